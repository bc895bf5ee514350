"""Why a wanted result is not the one that was computed before."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from ethobase import schemas
from ethobase.catalog import EntryInfo
from ethobase.catalog.core import load_entries
from ethobase.ingest.entries import describe
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.results import result_tables
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task

_MAX_CAUSES = 4


def explain(scope: Scope, missing: list[Task]) -> dict[str, str]:
    """For each missing task that follows an earlier result, what changed in between.

    `missing` is in dependency order, so that a task can take over the causes of its upstream.
    """
    earlier = _earlier_results(scope) if missing else {}
    pairs = [(task, old) for task in missing if (old := earlier.get(_slot(task)))]
    stored = _Stored([old for _, old in pairs])
    causes: dict[str, list[str]] = {}
    for task, old in pairs:
        inherited = [cause for each in task.upstream for cause in causes.get(each.id, ())]
        found = list(dict.fromkeys([*stored.changes(old, task), *inherited]))
        causes[task.id] = found or ["a result that it reads changed"]
    return {task_id: _sentence(found) for task_id, found in causes.items()}


def _sentence(causes: list[str]) -> str:
    more = len(causes) - _MAX_CAUSES
    return "; ".join(causes[:_MAX_CAUSES] + [f"and {more} more"] * (more > 0))


def _slot(task: Task) -> tuple[str, str | None, str]:
    return task.table.__name__, task.session, task.part


def _earlier_results(scope: Scope) -> dict[tuple[str, str | None, str], Row]:
    """The analysis's last finished task of each table, session and part."""
    own = sql.fetch(schemas.Assignment, study=scope.study.name, analysis=scope.name)
    when = {row["task_id"]: row["assigned_at"] for row in own}
    tasks = sql.fetch(schemas.Task, task_id=list(when))
    done = {
        row["task_id"]
        for stage in {task["stage"] for task in tasks} & set(result_tables())
        for row in sql.fetch(result_tables()[stage], "task_id", task_id=list(when))
    }
    tasks = sorted((t for t in tasks if t["task_id"] in done), key=lambda t: when[t["task_id"]])
    return {(task["stage"], task["session"], task["part"]): task for task in tasks}


class _Stored:
    """What stored tasks were made from."""

    def __init__(self, tasks: list[Row]) -> None:
        sets = sql.fetch(schemas.ParameterSet, parameters_id={t["parameters_id"] for t in tasks})
        self.parameters = {row["parameters_id"]: row["parameters"] for row in sets}
        inputs = sql.fetch(schemas.Task.Input, task_id=[task["task_id"] for task in tasks])
        entries = {e.id: e for e in load_entries(entry_id={row["entry_id"] for row in inputs})}
        self.inputs: dict[tuple[str, bool], set[EntryInfo]] = defaultdict(set)
        for row in inputs:
            self.inputs[row["task_id"], row["is_read"]].add(entries[row["entry_id"]])
        self.members = defaultdict(set)
        cohorts = {task["cohort_id"] for task in tasks} - {None}
        for row in sql.fetch(schemas.Cohort.Member, cohort_id=cohorts):
            self.members[row["cohort_id"]].add((row["subject"], row["session"]))

    def changes(self, old: Row, new: Task) -> Iterator[str]:
        if old["method_version"] != new.table.version:
            yield "the method has a new version"
        parameters = self.parameters[old["parameters_id"]]
        for name in _differing(parameters, new.parameters):
            yield f"parameter {name} was {parameters.get(name)}, is {new.parameters.get(name)}"
        before, after = self.members[old["cohort_id"]], set(new.members)
        for verb, members in (("joined", after - before), ("left", before - after)):
            if names := sorted({session or subject for subject, session in members}):
                yield f"{', '.join(names[:3])}{', ...' * (len(names) > 3)} {verb} the cohort"
        if before != after:
            return
        read = list(_entry_changes(self.inputs[old["task_id"], True], new.reads))
        yield from read
        if facts := _differing(old["facts"], new.facts):
            cited = {e for e in self.inputs[old["task_id"], False] if e.kind != "Study"}
            sources = list(_entry_changes(cited, set(new.cites) - set(new.reads)))
            yield from sources or ([] if read else [f"its {', '.join(facts)} changed"])


def _differing(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    now = sql.plain(after)
    return sorted(name for name in {*before, *now} if before.get(name) != now.get(name))


def _entry_changes(before: set[EntryInfo], after: Iterable[EntryInfo]) -> Iterator[str]:
    gone, come = (
        {describe(e) for e in each} for each in (before - set(after), set(after) - before)
    )
    for name in sorted(gone | come):
        yield f"{name} {'removed' if name not in come else 'changed' if name in gone else 'added'}"
