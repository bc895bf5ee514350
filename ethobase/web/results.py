"""What pages and reports show of an analysis and a study."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from ethobase.errors import InputError, suggest
from ethobase.filters import Filter
from ethobase.pipeline.analysis import BUILT_IN
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import StudyFile, current_studies
from ethobase.pipeline.views import Request, View, select
from ethobase.query.answers import view_named
from ethobase.query.status import STATES
from ethobase.web.figures.base import Drawing, all_figures
from ethobase.web.lab import Readable

DROPPED = {"n_artifact": "with artifacts", "n_invalid": "invalid", "n_incomplete": "incomplete"}
_SCORED = {"n_windows": "windows scored", "n_left_out": "without a region or a Granger fit"}
_OF_ANY_MEASURE = ("contrast", "correlation")
_KINDS = [*(kind for kind in BUILT_IN if kind not in _OF_ANY_MEASURE), *_OF_ANY_MEASURE]
MANY_RESULTS = 100
_BY_EVENT = ("rasters", "electome_windows")
_P_COLUMNS = ("q", "p_adjusted", "p")


@dataclass(frozen=True)
class Summary:
    view: View
    rows: pd.DataFrame
    is_averaged: bool
    is_ranked: bool  # by p value


def equal(**columns: str) -> list[Filter]:
    """Filters in which commas, dots and signs are only text."""
    return [Filter.of(name, [value]) for name, value in columns.items()]


def studies(plan: Plan) -> dict[str, StudyFile]:
    return {study.name: study for study, _ in current_studies(plan.catalog)}


def study_named(plan: Plan, name: str) -> StudyFile:
    known = studies(plan)
    if name not in known:
        raise InputError(f"there is no study {name!r}", suggest(name, known))
    return known[name]


def scopes_of(plan: Plan, study: str) -> list[Scope]:
    """In the order of their kinds, which puts an analysis before those that build on it."""
    scopes = [scope for (name, _), scope in plan.scopes.items() if name == study]
    return sorted(scopes, key=lambda scope: (_rank(scope.analysis.kind), scope.name))


def _rank(kind: str) -> int:
    return _KINDS.index(kind) if kind in _KINDS else len(_KINDS)


def sessions_of(plan: Plan, study: str) -> list[str]:
    return [each.session for scope in scopes_of(plan, study)[:1] for each in scope.sessions]


def counts(jobs: pd.DataFrame) -> dict[str, int]:
    return {state: int((jobs["state"] == state).sum()) for state in STATES}


def troubles(jobs: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """The failed, outdated and skipped results, with why."""
    keys, found = ["study", "analysis", "session", "part", "why"], {}
    for state in ("failed", "outdated", "skipped"):
        grouped = jobs[jobs["state"] == state].groupby(keys, dropna=False, sort=False)
        if len(grouped):
            found[state] = grouped["table"].agg(tables=", ".join).reset_index().replace("", None)
    return found


def views_of(plan: Plan, scope: Scope) -> list[View]:
    """Those that the analysis fills under its parameters."""
    tables = {task.table for task in plan.tasks(scope)}
    return [view for view in scope.analysis.views if view.table in tables]


def figures_of(plan: Plan, scope: Scope) -> list[Drawing]:
    names = [view.name for view in views_of(plan, scope)]
    found = [each for each in all_figures().values() if each.view in names]
    return sorted(found, key=lambda each: (each.per_session, names.index(each.view)))


def is_long(view: View) -> bool:
    """Whether one session gives it thousands of rows."""
    return view.name in _BY_EVENT or bool({"frequency_hz", "time_s"} & set(view.axes))


def of_many_sessions(plan: Plan, scope: Scope) -> list[View]:
    """The views that gather more results than a page should read."""
    sizes = Counter(task.table for task in plan.tasks(scope))
    return [view for view in scope.analysis.views if sizes[view.table] > MANY_RESULTS]


def slow_figures(plan: Plan, scope: Scope) -> list[Drawing]:
    """Those that pages draw only when asked."""
    names = [view.name for view in of_many_sessions(plan, scope) if is_long(view)]
    return [each for each in all_figures().values() if each.view in names]


def summaries(lab: Readable, scope: Scope, views: Iterable[View]) -> Iterator[Summary]:
    """Each view across animals, or as it is if it has nothing to average."""
    filters = equal(study=scope.study.name, analysis=scope.name)
    for view in views:
        is_averaged = can_average(lab, view)
        rows = lab.query(view.name, filters, by=["study"] if is_averaged else [])
        rows = rows[rows["n_subjects"] > 0] if is_averaged else rows
        if p_column := next((name for name in _P_COLUMNS if name in rows), None):
            rows = rows.sort_values(p_column, kind="stable")
        if len(rows):
            yield Summary(
                view, rows.drop(columns=["study", "analysis"]), is_averaged, bool(p_column)
            )


def can_average(lab: Readable, view: View) -> bool:
    """Whether a view of results has something to average, and animals to average over."""
    return bool(view.measures or view.category) and "subject" in columns_of(lab, view)


def columns_of(lab: Readable, view: View) -> list[str]:
    return list(lab.query(view.name, [Filter("study", "=", ())]))


def left_out(lab: Readable, plan: Plan, scope: Scope) -> Iterator[pd.DataFrame]:
    """Within an analysis: the windows that were dropped, and the rows that have only a reason."""
    filters = equal(study=scope.study.name, analysis=scope.name)
    reasons = []
    for view in views_of(plan, scope):
        if view.name == "windows":
            totals = lab.query(view.name, filters).groupby("region")[["n_windows", *DROPPED]].sum()
            yield totals.rename(columns={"n_windows": "windows kept"} | DROPPED).reset_index()
        if view.name == "electome_sessions":
            totals = lab.query(view.name, filters).groupby("split")[list(_SCORED)].sum()
            yield totals.rename(columns=_SCORED).reset_index()
        if "reason" in columns_of(lab, view):
            rows = lab.query(view.name, [*filters, Filter("reason", "!=", ("",))])
            rows = rows.reindex(columns=["condition", "reason", "session", "probe", "unit"])
            counted = {"sessions": ("session", "nunique"), "units": ("unit", "count")}
            grouped = rows.drop_duplicates().groupby(["condition", "reason"], dropna=False)
            reasons += (
                grouped.agg(**counted).reset_index().assign(view=view.name).to_dict("records")
            )
    if reasons:
        rows = pd.DataFrame(reasons, columns=["view", "condition", "sessions", "units", "reason"])
        yield rows.astype(object).replace({"sessions": {0: None}, "units": {0: None}})


def exclusions(plan: Plan, study: StudyFile) -> dict[str, pd.DataFrame]:
    """The channels and units that the study leaves out, under its own rule for missed wires."""
    filters = [Filter("session", "=", tuple(sessions_of(plan, study.name)))]
    request = Request(plan.catalog, filters, rules={study.name: study.placement_rule}, plan=plan)
    found = {}
    for name, column in (("channels", "channel"), ("units", "unit")):
        rows = select(view_named(name), request)
        rows = rows[rows["included"].eq(False)]
        if len(rows):
            why = [why_excluded(row) for row in rows.to_dict("records")]
            found[name] = rows[["subject", "session", column, "region"]].assign(why=why)
    return found


def why_excluded(row: dict) -> str:
    if row.get("is_bad"):
        return "marked bad"
    if row["placement"] != "missed":
        return "flat"
    distance = row.get("miss_um")
    return "missed its target" + (f" by {distance:g} µm" if pd.notna(distance) else "")
