"""The numbered steps from each format of a lab to the next."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from ethobase.lab.database import Database
from ethobase.lab.sql import Row


@dataclass(frozen=True)
class Migration:
    """One step. A new table needs none, because opening a lab declares it.

    MySQL commits each ALTER at once, so `apply` must be able to run again after an interruption.
    `convert` and `renamed_tables` do to the rows of an older archive what `apply` does to a live
    lab. They name tables as `SCHEMA/TABLE`, and a table renamed to None is dropped.
    """

    number: int  # the format that it leads to
    summary: str
    apply: Callable[[Database], None]
    convert: Callable[[str, Row], Row] = lambda table, row: row
    renamed_tables: Mapping[str, str | None] = field(default_factory=dict)


# The last number equals FORMAT in lab/settings.py. Format 1 is the first.
MIGRATIONS: list[Migration] = []


def after(lab_format: int) -> list[Migration]:
    return [migration for migration in MIGRATIONS if migration.number > lab_format]
