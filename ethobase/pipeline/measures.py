"""One value an animal from any view, as the input of another analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Annotated, Any

import pandas as pd
from pydantic import Field

from ethobase.catalog import Catalog, EntryInfo, anatomy
from ethobase.catalog.owners import owner_columns, with_owner_columns
from ethobase.catalog.recordings import spread_attributes
from ethobase.errors import InputError, suggest
from ethobase.filters import Filter, apply_filters, as_filters, require_columns
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.analysis import AnalysisName, OneOrMore, Parameters, result_views
from ethobase.pipeline.averages import group_columns, per_animal
from ethobase.pipeline.results import Job
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Member, Task
from ethobase.pipeline.views import HIDDEN, TASK_COLUMNS, Request, View, select, with_lab_names
from ethobase.schemas import Dose, SessionRecord, SubjectRecord, Unit
from ethobase.schemas.base import Table

MAX_TESTS = 50_000  # in one analysis
SUBJECTS = View("subjects", "", lambda request: request.tasks[["subject"]])
Columns = Annotated[tuple[str, ...], OneOrMore, Field(max_length=32)]


class Measure(Parameters):
    view: str = Field(description="A view of results, or `subjects` for an animal's attribute.")
    measure: Columns = Field((), description="Its numeric columns; by default, all its measures.")
    where: dict[str, Any] = Field({}, description="Filters on the view, as in `query`.")
    by: Columns = Field((), description="More columns whose values are each treated apart.")
    analysis: AnalysisName | None = Field(
        None, description="Whose results to use, where several analyses give the view."
    )


@dataclass
class Planned:
    """What a task needs to get a measure: `fact` goes into its facts, and so into its hash."""

    fact: dict[str, Any]
    upstream: list[Task] = field(default_factory=list)
    reads: list[EntryInfo] = field(default_factory=list)
    cites: list[EntryInfo] = field(default_factory=list)
    members: list[Member] = field(default_factory=list)

    def task(self, table: Table, parameters: Row, facts: Row, *others: Planned) -> Task:
        """A task over the cohort, which depends on this measure and any others."""
        inputs = {
            name: [item for each in (self, *others) for item in getattr(each, name)]
            for name in ("upstream", "reads", "cites", "members")
        }
        return Task(table, parameters, None, "", facts, **inputs)


def plan_measure(scope: Scope, measure: Measure, also: Sequence[str] = ()) -> Planned:
    """`also` names more columns that the rows must have."""
    catalog, view = scope.catalog, _view(measure.view)
    source = _source(scope, view, measure.analysis) if view.table else scope
    own = _empty_rows(catalog, view)
    if "subject" not in own:
        raise InputError(f"the view {view.name} has no value for each animal", "Choose another.")
    filters = [with_lab_names(catalog, each) for each in as_filters(measure.where)]
    names = measure.measure or view.measures
    if not names:
        raise InputError(f"the view {view.name} has no usual measure", "Name one with `measure`.")
    named = dict.fromkeys([*names, *measure.by, *also, *(each.column for each in filters)])
    available = owner_columns(catalog, own) | ({"drug": "session"} if "session" in own else {})
    require_columns(named, [*own, *available], f"the view {view.name}")
    borrowed = {name: available[name] for name in named if name not in own}

    if view.table:
        tasks = [task for task in source.tasks if task.table is view.table]
        pairs = [member for task in tasks for member in _members(catalog, task)]
    else:
        tasks, pairs = [], [(name, None) for name in _subjects(scope)]
    owners = _owners(catalog, pairs, list(borrowed))
    for name in names:
        if not pd.api.types.is_numeric_dtype(values := (own if name in own else owners)[name]) and (
            name in own or values.notna().any()
        ):
            raise InputError(f"{name} holds no numbers", suggest(name, view.measures))
    # Sessions that are filtered out are no input, so that their corrections outdate nothing.
    early = [f for f in filters if f.column in borrowed or (f.column in own and f.column in owners)]
    owners = apply_filters(owners, early, view.name)
    members = [(row.subject, sql.plain(row.session)) for row in owners.itertuples()]
    kept = set(members)
    tasks = [task for task in tasks if kept.intersection(_members(catalog, task))]
    sessions = sorted({session for _, session in members if session})

    planned = Planned({}, tasks, members=members)
    for name, key in borrowed.items():
        for owner in owners[key].dropna().unique():
            planned.cites += (
                catalog.of_subject(owner, SubjectRecord)
                if key == "subject"
                else catalog.of_session(owner, Dose if name == "drug" else SessionRecord)
            )
    if "unit" in own:  # such views look up where each unit is now
        for session in sessions:
            planned.reads += catalog.of_session(session, Unit, SessionRecord)
            planned.reads += anatomy.anatomy_entries(catalog, session)
    subjects = {name: each.subject for name, each in catalog.sessions.items()}
    rows = [(subjects.get(t.session or ""), t.session, t.id) for t in tasks]
    planned.fact = {
        "view": view.name,
        "measures": list(names),
        "by": list(measure.by),
        "filters": sql.plain([asdict(each) for each in sorted(filters, key=repr)]),
        "tasks": sorted(rows, key=repr) if view.table else [(s, None, None) for s, _ in members],
        "borrowed": {
            name: [key, sql.plain(dict(zip(owners[key], owners[name], strict=True)))]
            for name, key in borrowed.items()
        },
        "rule": asdict(source.study.placement_rule) if "unit" in own else {},
    }
    return planned


def animal_values(
    job: Job, fact: dict[str, Any], also: Sequence[str] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """One row for each animal in each group, and the groups' columns, as `query --by` has them."""
    view = _view(fact["view"])
    filters = [Filter(**each | {"choices": tuple(each["choices"])}) for each in fact["filters"]]
    late = [each for each in filters if each.column in fact["borrowed"]]
    tasks = pd.DataFrame(
        [("", "", *row) for row in fact["tasks"]], columns=TASK_COLUMNS, dtype="str"
    )
    request = Request(
        job.catalog,
        [each for each in filters if each not in late],
        tasks,
        {"": anatomy.PlacementRule(**fact["rule"])},
    )
    rows = select(view, request).drop(columns=["study", "analysis"], errors="ignore")
    rows = rows.assign(
        **{name: rows[key].map(values) for name, (key, values) in fact["borrowed"].items()}
    )
    rows = apply_filters(rows, late, view.name)
    if "included" in rows and "included" not in [each.column for each in filters]:
        rows = rows[rows["included"].ne(False)]
    groups = group_columns(replace(view, table=None), rows, [*also, *fact["by"]], filters)
    groups = [name for name in groups if name not in fact["measures"]]
    animals = per_animal(rows, groups, fact["measures"])
    return animals.dropna(subset=fact["measures"], how="all"), groups


def with_family(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """An `extend` that makes columns of `attributes`, in their place."""
    rows = rows.assign(
        attributes=[each if isinstance(each, dict) else {} for each in rows["attributes"]]
    )
    spread, names = spread_attributes(rows), list(rows.columns)
    at, added = names.index("attributes"), [name for name in spread if name not in names]
    return spread[[*names[:at], *sorted(added), *names[at + 1 :]]]


def _view(name: str) -> View:
    views = result_views() | {SUBJECTS.name: SUBJECTS}
    if name not in views:
        raise InputError(f"there is no view of results {name!r}", suggest(name, views))
    return views[name]


def _source(scope: Scope, view: View, analysis: str | None) -> Scope:
    """The analysis whose rows of the view are meant."""
    names = [analysis] if analysis else list(scope.study.analyses)
    giving = [name for name in names if view in scope.other(name).analysis.views]
    if len(giving) > 1:
        fix = f"Choose one with `analysis`: {', '.join(giving)}."
        raise InputError(f"several analyses give the view {view.name}", fix)
    if not giving:
        cause = f"{analysis or 'no analysis of the study'} gives {'no' if analysis else 'the'}"
        raise InputError(
            f"{cause} view {view.name}", "Add one that does, or name it in `analysis`."
        )
    return scope.other(giving[0])


def _empty_rows(catalog: Catalog, view: View) -> pd.DataFrame:
    """The view's columns with their types. No result is read for this."""

    def derive() -> pd.DataFrame:
        tasks = pd.DataFrame(columns=TASK_COLUMNS, dtype="str")
        rows = view.rows(Request(catalog, (), tasks))
        return rows.drop(columns=[*HIDDEN, "study", "analysis"], errors="ignore")

    return catalog.remember(("empty view", view.name), derive)


def _members(catalog: Catalog, task: Task) -> list[Member]:
    return [(catalog.sessions[task.session].subject, task.session)] if task.session else task.cohort


def _subjects(scope: Scope) -> list[str]:
    """The study's animals. Without a filter on sessions, those that have none count too."""
    if scope.study.sessions:
        return sorted({session.subject for session in scope.sessions})
    return list(scope.catalog.subjects)


def _owners(catalog: Catalog, members: list[Member], columns: list[str]) -> pd.DataFrame:
    """The animals and sessions, with these columns of theirs."""
    rows = pd.DataFrame(
        sorted(set(members), key=repr), columns=["subject", "session"], dtype=object
    )
    rows = with_owner_columns(catalog, rows, columns)
    if "drug" in columns and "drug" not in rows:
        doses = (catalog.session_rows(session or "", Dose) for session in rows["session"])
        drugs = ["+".join(sorted({dose["drug"] for dose in each})) or "none" for each in doses]
        rows["drug"] = pd.Series(drugs, dtype=object)
    return rows
