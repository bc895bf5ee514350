"""Groups of animals, and the columns in which estimates between them are stored."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

from ethobase.catalog import Catalog, EntryInfo
from ethobase.errors import InputError, suggest
from ethobase.ids import fold
from ethobase.lab.sql import Row
from ethobase.schemas import SubjectRecord

if TYPE_CHECKING:
    from ethobase.methods.mixed import Estimate


def one_spelling(names: Iterable[str]) -> dict[str, str]:
    """For each name, the first in order of those that differ from it only by case."""
    listed = set(names)
    chosen = {fold(name): name for name in sorted(listed, reverse=True)}
    return {name: chosen[fold(name)] for name in listed}


def groups_of(catalog: Catalog, subjects: Iterable[str], column: str) -> dict[str, str | None]:
    """Each animal's value in a column of the subjects view, as text."""
    known = catalog.remember("subject columns", lambda: set().union(*catalog.subjects.values()))
    values = {subject: catalog.subjects[subject].get(column) for subject in subjects}
    if values and column not in known:
        raise InputError(f"animals have no column {column!r}", suggest(column, known))
    texts = {
        subject: str(value).removesuffix(".0") if isinstance(value, float) else str(value)
        for subject, value in values.items()
        if value is not None
    }
    spelling = one_spelling(texts.values())
    return {subject: spelling[texts[subject]] if subject in texts else None for subject in values}


def subject_entries(catalog: Catalog, subjects: Iterable[str]) -> list[EntryInfo]:
    """Where the animals' columns came from, for a task to cite."""
    return [entry for subject in subjects for entry in catalog.of_subject(subject, SubjectRecord)]


def estimate_columns(estimate: Estimate, name: str, unit: str = "") -> Row:
    """The value as `name`, with its `_se`, `_low` and `_high` in the same unit, then df and p."""
    spread = {"_se": estimate.standard_error, "_low": estimate.low, "_high": estimate.high}
    sized = {name + key + unit: value for key, value in ({"": estimate.value} | spread).items()}
    return sized | {"df": estimate.df, "p": estimate.p}
