"""The tasks that the lab wants now. They follow from its current entries and nothing else."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from ethobase.catalog import Catalog, EntryInfo
from ethobase.errors import EthobaseError, InputError, suggest
from ethobase.lab import sql
from ethobase.pipeline.analysis import all_analyses
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import current_studies
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import View, shown_tasks


class Plan:
    def __init__(self, catalog: Catalog, retrain: Iterable[tuple[str, str]] = ()) -> None:
        self.catalog = catalog
        self.scopes: dict[tuple[str, str], Scope] = {}
        self.study_entries: dict[str, list[EntryInfo]] = {}
        # An analysis that cannot be planned, as when one that it reads was removed, stops no other.
        self.problems: dict[tuple[str, str], str] = {}
        afresh = set(retrain)
        for study, entries in current_studies(catalog):
            self.study_entries[study.name] = entries
            for name in study.analyses:
                key = (study.name, name)
                try:
                    self.scopes[key] = Scope(catalog, study, name, self.scopes, key in afresh)
                except EthobaseError as error:
                    self.problems[key] = str(error)

    def tasks(self, scope: Scope) -> list[Task]:
        """The scope's tasks with everything upstream."""
        try:
            return scope.tasks
        except EthobaseError as error:
            self.problems[scope.study.name, scope.name] = str(error)
            return []

    def named(self, names: Iterable[str]) -> list[Scope]:
        """Analyses by name, kind, study or `STUDY.NAME`; all of them if none is named."""
        known: dict[str, list[Scope]] = {kind: [] for kind in all_analyses()}
        for (study, name), scope in self.scopes.items():
            for alias in (name, scope.analysis.kind, study, f"{study}.{name}"):
                known.setdefault(alias, []).append(scope)
        chosen = []
        for name in names:
            if not known.get(name):
                used = [alias for alias in known if known[alias]]
                raise InputError(f"no study has an analysis {name!r}", suggest(name, used))
            chosen += known[name]
        return list(dict.fromkeys(chosen or self.scopes.values()))

    def shown(self, view: View) -> pd.DataFrame:
        """The tasks behind a view of results, as `Request.tasks` holds them."""
        scopes = [s for s in self.scopes.values() if view in s.analysis.views]
        return shown_tasks(
            self.catalog,
            [
                (scope.study.name, scope.name, task)
                for scope in scopes
                for task in self.tasks(scope)
                if task.table is view.table
            ],
        )


def finished(tasks: Iterable[Task]) -> dict[str, str | None]:
    """The reason, or None, of each of the tasks that has a result."""
    by_table: dict[type, list[str]] = {}
    for task in tasks:
        by_table.setdefault(task.table, []).append(task.id)
    return {
        row["task_id"]: row["reason"]
        for table, ids in by_table.items()
        for row in sql.fetch(table, "task_id", "reason", task_id=ids)
    }
