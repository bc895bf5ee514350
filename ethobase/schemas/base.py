"""Schemas that are defined on import and bound to a database when a lab opens."""

from __future__ import annotations

import sys
from typing import Any, TypeVar

import datajoint as dj

from ethobase.lab import arrays as arrays  # registers the codec that definitions name

Table = Any
"""A DataJoint table class. Its operators live on a metaclass that type checkers cannot follow."""

T = TypeVar("T", bound=type)


class Schema:
    """A decorator that collects tables. Each lab holds it as `<prefix>_<name>`."""

    defined: list[Schema] = []
    tables: list[tuple[Schema, Table]] = []  # of all schemas, parents before children

    def __init__(self, name: str) -> None:
        self.name = name
        Schema.defined.append(self)

    def __call__(self, table: T) -> T:
        Schema.tables.append((self, table))
        return table


def parts(table: Table) -> list[Table]:
    """The part tables of a master, in the order of their definition."""
    members = vars(table).values()
    return [each for each in members if isinstance(each, type) and issubclass(each, dj.Part)]


def all_tables() -> list[Table]:
    """Every master and part, parents before children."""
    return [table for _, master in Schema.tables for table in (master, *parts(master))]


def declaration_context(table: Table) -> dict[str, Any]:
    """The names that a table's foreign keys may use."""
    return vars(sys.modules[table.__module__]) | getattr(table, "context", {})
