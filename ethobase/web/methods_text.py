"""A methods section, from what the finished results were really computed with."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pydantic import ValidationError

from ethobase.lab import sql
from ethobase.pipeline import analyses
from ethobase.pipeline.analysis import Parameters, all_analyses
from ethobase.pipeline.plan import Plan, finished
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import ConditionText, StudyFile
from ethobase.pipeline.tasks import Task
from ethobase.web.markup import Table, counted, table

AVERAGING = (
    "Means across animals were taken within each animal first, so that each counts once, and SEM "
    "is the standard error across animals."
)
_MISPLACED = {
    "exclude": "were excluded",
    "relabel": "were given their verified region, or excluded if they had none",
    "keep": "were kept under their target region",
}


@dataclass(frozen=True)
class Methods:
    text: str
    parameters: Table
    software: str


def of_analysis(plan: Plan, scope: Scope) -> Methods:
    reasons = finished(plan.tasks(scope))
    tasks = [task for task in plan.tasks(scope) if task.id in reasons and not reasons[task.id]]
    if not tasks:
        text = f"{scope.analysis.summary} It has no results yet; these are its planned parameters."
        return Methods(text, table(_parameters(scope, tasks)), "")
    shown = set(scope.wanted).intersection(tasks)
    sessions = {task.session for task in shown} | {s for task in shown for _, s in task.members}
    sessions &= set(plan.catalog.sessions)
    animals = {plan.catalog.sessions[str(session)].subject for session in sessions}
    animals |= {subject for task in shown for subject, _ in task.members}
    sentences = [scope.analysis.summary]
    if animals:
        held = f"{counted(len(sessions), 'session')} of " * bool(sessions)
        sentences.append(f"It read {held}{counted(len(animals), 'animal')}.")
        sentences.append("A single result may rest on fewer.")
    if preset := scope.study.analyses[scope.name].get("preset"):
        sentences.append(f"Parameters start from the preset “{preset}”.")
    return Methods(" ".join(sentences), table(_parameters(scope, tasks)), _software(tasks))


def of_study(study: StudyFile) -> list[str]:
    """Sentences on which sessions, channels and times the study takes."""
    chosen = _tests(study.sessions)
    sentences = [f"The study takes the sessions where {chosen}." if chosen else ""]
    if study.scorer:
        sentences.append(f"Behavior labels are those of {_either(study.scorer)}.")
    sentences.append(
        f"Channels and units that histology placed more than {study.max_miss_um:g} µm from their "
        f"target (or, with no distance, in another region) {_MISPLACED[study.misplaced]}."
    )
    for name, condition in sorted(study.conditions.items()):
        sentences.append(f"The condition “{name}” is {_condition(condition)}.")
    if not study.conditions:
        sentences.append("Unless an analysis names others, each behavior is a condition.")
    return [*filter(None, sentences), "The condition “all” is the whole session.", AVERAGING]


def _condition(condition: ConditionText) -> str:
    stated = condition.model_dump(exclude_defaults=True)
    others = {"during": stated.pop("during", ()), "without": stated.pop("without", ())}
    trials = {f"the trial's {name}": value for name, value in stated.pop("trials", {}).items()}
    tests = _tests(stated | trials)
    parts = [f"the time in which {tests}" if tests else "the session"]
    parts += [f"{word} {' and '.join(names)}" for word, names in others.items() if names]
    return ", ".join(parts)


def _tests(wanted: dict[str, Any]) -> str:
    return " and ".join(f"{name} is {_either(value)}" for name, value in wanted.items())


def _either(value: Any) -> str:
    return " or ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _parameters(scope: Scope, tasks: Iterable[Task]) -> pd.DataFrame:
    """The analysis's own, then those of the analyses that it builds on.

    A task's value stands, since it may come from elsewhere, as the lab's mains does.
    """
    own, stated = scope.analysis, scope.parameters.pick()
    kinds = {_home(each.plan): each for each in all_analyses().values()}
    used: dict[str, dict[str, dict[str, None]]] = {own.kind: {}}
    for task in tasks:
        values = used.setdefault(kinds.get(_home(task.table), own).kind, {})
        for name, value in task.parameters.items():
            values.setdefault(name, {})[_value(value)] = None
    ours = used[own.kind]
    used[own.kind] = {
        name: ours.get(name) or {_value(value): None}
        for name, value in stated.items()
        if name in ours or _applies(scope.parameters, name)
    }
    rows = []
    for kind, values in used.items():
        step = None if kind == own.kind else kind
        for name, field in all_analyses()[kind].parameters.model_fields.items():
            if name in values:
                rows.append((name, "; ".join(values[name]), step, field.description))
    found = pd.DataFrame(rows, columns=["parameter", "value", "earlier step", "meaning"])
    return found.drop_duplicates(["parameter", "value", "meaning"])


def _home(defined: Any) -> tuple[str, ...]:
    """The module or package of the analysis that defines a table or function."""
    return tuple(defined.__module__.split(".")[: analyses.__name__.count(".") + 2])


def _applies(parameters: Parameters, name: str) -> bool:
    """A default does not if stating it would be refused, as with training an ingested model."""
    if name in parameters.model_fields_set:
        return True
    try:
        parameters.model_validate(parameters.pick(name, *parameters.model_fields_set))
    except ValidationError:
        return False
    return True


def _value(value: Any) -> str:
    if value is None:
        return "not set"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _software(tasks: list[Task]) -> str:
    versions: dict[str, set[str]] = defaultdict(set)
    for stage in {task.table for task in tasks}:
        ids = [task.id for task in tasks if task.table is stage]
        for row in sql.fetch(stage, "versions", task_id=ids):
            for name, version in row["versions"].items():
                versions[name].add(version)
    names = sorted(versions, key=lambda name: (name != "ethobase", name))
    listed = ", ".join(f"{name} {' and '.join(sorted(versions[name]))}" for name in names)
    return f"Computed with {listed}."
