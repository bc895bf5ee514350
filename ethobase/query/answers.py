"""`query`: a view's current rows, or their average across animals."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ethobase.errors import InputError, suggest
from ethobase.filters import Filter, apply_filters
from ethobase.lab import sql
from ethobase.pipeline.analysis import result_views
from ethobase.pipeline.averages import across_animals, group_columns
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.views import HIDDEN, Request, View, narrowed, select
from ethobase.query import animal_means
from ethobase.query.history import WORK_VIEWS
from ethobase.query.records import RECORD_VIEWS


def all_views() -> dict[str, View]:
    return {view.name: view for view in (*RECORD_VIEWS, *WORK_VIEWS)} | result_views()


def view_named(name: str) -> View:
    views = all_views()
    if name not in views:
        raise InputError(f"there is no view {name!r}", suggest(name, views))
    return views[name]


def request_for(plan: Plan, view: View, filters: Sequence[Filter]) -> Request:
    rules = {scope.study.name: scope.study.placement_rule for scope in plan.scopes.values()}
    return Request(plan.catalog, filters, plan.shown(view), rules, plan)


def answer(plan: Plan, name: str, filters: Sequence[Filter], by: Sequence[str]) -> pd.DataFrame:
    """The rows, with `attrs["notes"]` saying what is not among them."""
    view = view_named(name)
    # Proportions are of all units, so a filter on the class only picks which to show.
    late = [each for each in filters if by and each.column == view.category]
    request = request_for(plan, view, [each for each in filters if each not in late])
    if by and animal_means.is_worthwhile(view, request):
        rows = animal_means.of_many(view, request, by)
    else:
        rows = select(view, request, by)
    notes = _notes(view, narrowed(request)) if view.table else []
    if by:
        named = [*by, *(each.column for each in filters)]
        if view.measures and "included" in rows and "included" not in named:
            excluded = rows["included"].eq(False).fillna(False)
            notes += [f"{excluded.sum()} excluded rows are left out."] * bool(excluded.any())
            rows = rows[~excluded]
        rows = across_animals(view, rows, group_columns(view, rows, by, filters))
        rows = apply_filters(rows, late, name)
    rows = rows.drop(columns=[each for each in HIDDEN if each in rows]).reset_index(drop=True)
    rows.attrs["notes"] = notes
    return rows


def _notes(view: View, request: Request) -> list[str]:
    ids = set(request.tasks["task_id"])
    reasons = [row["reason"] for row in sql.fetch(view.table, "reason", task_id=ids)]
    notes = []
    if missing := len(ids) - len(reasons):
        notes.append(
            f"{missing} of {len(ids)} results behind {view.name} are outdated or not computed yet, "
            "and are left out. Run `ethobase populate`."
        )
    if skipped := sum(map(bool, reasons)):
        notes.append(f"{skipped} of {len(ids)} could not be analysed; `ethobase status` says why.")
    return notes
