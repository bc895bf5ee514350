"""Removing rows with everything that hangs on them, in our tables and in users' own."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from ethobase import schemas
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.pipeline.results import result_tables
from ethobase.schemas.base import Table, all_tables
from ethobase.upkeep import layout
from ethobase.upkeep.layout import Link, Name, quoted

_BATCH = 2000
Keys = Sequence[tuple[Any, ...]]


class Cascade:
    """Use within a transaction. It counts what it removes."""

    def __init__(self) -> None:
        self._links = layout.links()
        self._counts: Counter[Name] = Counter()
        self.n_results = 0

    def count(self, table: Table) -> int:
        return self._counts[Name.of(table)]

    @property
    def users_rows(self) -> dict[str, int]:
        ours = {Name.of(table) for table in all_tables()}
        return {str(name): n for name, n in sorted(self._counts.items()) if n and name not in ours}

    def remove(self, table: Table, column: str, values: Iterable[str]) -> None:
        self._remove(Name.of(table), (column,), [(value,) for value in sorted(values)], ())

    def remove_unused(self, table: Table, column: str) -> None:
        """Remove the rows that nothing refers to but their own parts."""
        name = Name.of(table)
        unused = column_of(table, column)
        for link in self._links.get(name, ()):
            if unused and _master(link.child) != name:
                query = f"SELECT DISTINCT {quoted(link.columns[column])} FROM {link.child.sql}"
                unused -= {value for (value,) in active().query(query).fetchall()}
        self.remove(table, column, unused)

    def remove_tasks(self, ids: Collection[str]) -> None:
        """Remove tasks with their results. `ids` holds all that is downstream too."""
        database, name = active(), Name.of(schemas.Task)
        if not database.is_postgres:
            database.query("SET SESSION innodb_lock_wait_timeout = 1000000")
        # A worker that is computing one of them has its row locked, so this waits for its result.
        for condition, values in _batches(("task_id",), [(each,) for each in sorted(ids)]):
            database.query(f"SELECT task_id FROM {name.sql} WHERE {condition} FOR UPDATE", *values)
        tasks = sql.fetch(schemas.Task, "stage", task_id=set(ids))
        self.remove(schemas.Task, "task_id", ids)
        tables = result_tables()
        for stage in {task["stage"] for task in tasks} & tables.keys():
            sql.delete(tables[stage].job_table(), task_id=set(ids))
        self.n_results = sum(map(self.count, tables.values()))
        self.remove_unused(schemas.Cohort, "cohort_id")
        self.remove_unused(schemas.ParameterSet, "parameters_id")

    def _remove(
        self, table: Name, columns: tuple[str, ...], keys: Keys, above: tuple[Name, ...]
    ) -> None:
        if not keys:
            return
        above = (*above, table)
        for link in self._links.get(table, ()):
            if link.child == table:
                continue
            if set(columns) <= link.columns.keys():
                own, found = tuple(link.columns[name] for name in columns), keys
            else:
                own = tuple(link.columns.values())
                found = _select(table, tuple(link.columns), columns, keys)
            # A part never goes alone: its master would look complete without it.
            if (up := self._to_master(link.child)) and up.parent not in above:
                masters = _select(link.child, tuple(up.columns.values()), own, found)
                self._remove(up.parent, tuple(up.columns), masters, above)
            else:
                self._remove(link.child, own, found, above)
        for condition, values in _batches(columns, keys):
            deleted = active().query(f"DELETE FROM {table.sql} WHERE {condition}", *values)
            self._counts[table] += deleted.rowcount

    def _to_master(self, part: Name) -> Link | None:
        master = _master(part)
        below = self._links.get(master, ()) if master else ()
        return next((link for link in below if link.child == part), None)


def spread(ids: Iterable[str], *, downstream: bool) -> set[str]:
    """Stored tasks with all that read them, or else with all that they read."""
    start, end = ("upstream_id", "task_id") if downstream else ("task_id", "upstream_id")
    onward = defaultdict(list)
    for edge in sql.fetch(schemas.Upstream):
        onward[edge[start]].append(edge[end])
    reached, pending = set(), list(ids)
    while pending:
        if (task := pending.pop()) not in reached:
            reached.add(task)
            pending += onward[task]
    return reached


def column_of(table: Table, name: str, **equal: Any) -> set[Any]:
    return set(sql.distinct(table, name, **equal)) - {None}


def _master(table: Name) -> Name | None:
    """DataJoint names a part `<master>__<part>`."""
    part = re.fullmatch(r"(.*[^_])__[^_].*", table.table)
    return Name(table.schema, part[1]) if part else None


def _batches(columns: tuple[str, ...], keys: Keys) -> Iterator[tuple[str, list[Any]]]:
    names, marks = ", ".join(map(quoted, columns)), f"({', '.join(['%s'] * len(columns))})"
    for first in range(0, len(keys), _BATCH):
        batch = keys[first : first + _BATCH]
        yield f"({names}) IN ({', '.join([marks] * len(batch))})", [v for k in batch for v in k]


def _select(table: Name, wanted: tuple[str, ...], columns: tuple[str, ...], keys: Keys) -> Keys:
    start = f"SELECT DISTINCT {', '.join(map(quoted, wanted))} FROM {table.sql} WHERE "
    found = (active().query(start + where, *values) for where, values in _batches(columns, keys))
    return [tuple(row) for rows in found for row in rows.fetchall()]
