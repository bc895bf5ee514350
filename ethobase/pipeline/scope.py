"""What an analysis may consult while it plans."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

from ethobase import schemas
from ethobase.catalog import Catalog, EntryInfo, SessionInfo, labels
from ethobase.catalog.conditions import Condition
from ethobase.catalog.owners import sessions_where
from ethobase.errors import InputError, suggest
from ethobase.filters import as_filters
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.pipeline.studies import ALL, StudyFile
from ethobase.pipeline.tasks import Member, Task, with_upstream
from ethobase.schemas.base import Table


class Scope:
    """One analysis of one study."""

    def __init__(
        self,
        catalog: Catalog,
        study: StudyFile,
        name: str,
        peers: Mapping[tuple[str, str], Scope],
        retrain: bool = False,
    ) -> None:
        self.catalog, self.study, self.name = catalog, study, name
        self.analysis, parameters = study.analysis(name)
        self.parameters: Any = parameters
        self.settings = active().settings
        self.notes: list[str] = []  # what `status` should say about the plan
        self._peers, self._retrain = peers, retrain
        self._is_planning = False

    @cached_property
    def sessions(self) -> list[SessionInfo]:
        """The sessions that the study's filter selects, in order of id."""
        return self.sessions_where({})

    def sessions_where(self, columns: Mapping[str, Any]) -> list[SessionInfo]:
        """The study's sessions that also match these columns of sessions and subjects."""
        filters = as_filters(self.study.sessions) + as_filters(columns)
        return sessions_where(self.catalog, filters, missing_is_empty=True)

    def conditions(self, session: str, names: Iterable[str] | None = None) -> dict[str, Condition]:
        """The named conditions; by default `all` and the study's, or else each behavior."""
        if names is not None:
            return {name: self.condition(name) for name in names}
        found = {name: self.condition(name) for name in (ALL, *self.study.conditions)}
        if self.study.conditions:
            return found
        for behavior, scorers in labels.scorers_by_name(self.catalog, session).items():
            name = behavior if behavior != ALL else f"{ALL} (behavior)"
            if len(scorers) == 1 or self.study.scorer:
                found[name] = Condition(behaviors=(behavior,), scorers=self.study.scorer)
            else:
                for scorer in scorers:
                    found[f"{name} ({scorer})"] = Condition(
                        behaviors=(behavior,), scorers=(scorer,)
                    )
        return found

    def condition(self, name: str) -> Condition:
        key = ("condition", id(self.study), name)
        return self.catalog.remember(key, lambda: self.study.condition(name))

    def condition_inputs(
        self, session: str, names: Iterable[str] | None = None
    ) -> tuple[dict[str, Any], list[EntryInfo]]:
        """`conditions` as a task's fact, and the entries that evaluating them reads."""
        conditions = self.conditions(session, names)
        reads = [e for each in conditions.values() for e in each.entries(self.catalog, session)]
        return {name: each.as_fact() for name, each in conditions.items()}, reads

    def other(self, name: str) -> Scope:
        """Another analysis: `NAME` in this study, or `STUDY.NAME`."""
        known = {f"{study}.{each}": scope for (study, each), scope in self._peers.items()}
        known |= {n: scope for (study, n), scope in self._peers.items() if study == self.study.name}
        if name not in known:
            raise InputError(f"there is no analysis {name!r}", suggest(name, known))
        return known[name]

    def names_of_kind(self, kind: str) -> list[str]:
        return [name for name, own in self.study.analyses.items() if own.get("kind", name) == kind]

    def only(self, kind: str, name: str | None, key: str) -> Scope:
        """The analysis that the parameter `key` names, or else the study's one of this kind."""
        names = [name] if name else self.names_of_kind(kind)
        if len(names) != 1 or self.other(names[0]).analysis.kind != kind:
            cause = f"{name!r} is not" if name else f"the study has {len(names)} analyses"
            raise InputError(f"{cause} of kind {kind!r}", f"Name one with `{key}`.")
        return self.other(names[0])

    @cached_property
    def wanted(self) -> list[Task]:
        """The tasks that the analysis asks for. Its views show these."""
        if self._is_planning:
            raise InputError(f"the analysis {self.name!r} depends on itself", "Break the loop.")
        self._is_planning = True
        try:
            return list({task.id: task for task in self.analysis.plan(self)}.values())
        finally:
            self._is_planning = False

    @cached_property
    def tasks(self) -> list[Task]:
        """`wanted` with everything upstream."""
        return with_upstream(self.wanted)

    def frozen_members(self, table: Table, available: Iterable[Member]) -> list[Member]:
        """The cohort that this analysis last trained `table` on, less those no longer available.

        Before its first model, and when the user asks for a new one, it is all of `available`.
        """
        members = list(available)
        trained = None if self._retrain else last_trained(self.study.name, self.name, table)
        if trained is None:
            return members
        rows = sql.fetch(schemas.Cohort.Member, cohort_id=trained["cohort_id"])
        frozen = {(fold(row["subject"]), row["session"]) for row in rows}
        kept = [member for member in members if (fold(member[0]), member[1]) in frozen]
        if kept and (later := set(members) - set(kept)):
            animals = {subject for subject, _ in later} - {subject for subject, _ in kept}
            self.notes.append(
                f"more data is available than the model was trained on: {len(animals)} new "
                f"animals, {len(later)} new sessions. `ethobase populate {self.name} --retrain` "
                "trains a new one."
            )
        return kept or members


def last_trained(study: str, analysis: str, table: Table) -> sql.Row | None:
    """The analysis's most recently assigned task of this table that gave numbers."""
    assigned = sql.fetch(schemas.Assignment, study=study, analysis=analysis)
    when = {row["task_id"]: row["assigned_at"] for row in assigned}
    done = [row["task_id"] for row in sql.fetch(table, "task_id", task_id=list(when), reason=None)]
    return sql.fetch(schemas.Task, task_id=max(done, key=when.__getitem__))[0] if done else None
