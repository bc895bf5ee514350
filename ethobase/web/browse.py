"""One page of a view's rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from ethobase.filters import Filter, require_columns
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.views import Request, View, narrowed
from ethobase.web.lab import Readable

PAGE_ROWS = 100
_FIRST_SESSIONS = 16
_ALL_AT_ONCE = 64  # sessions
_LONG_RECORDS = ("agreement", "channels", "labels", "pose", "trials", "units")


@dataclass(frozen=True)
class Page:
    rows: pd.DataFrame
    number: int
    n_rows: int | None  # unknown while later sessions have not been read
    notes: Sequence[str] = ()

    @property
    def first(self) -> int:
        return (self.number - 1) * PAGE_ROWS + 1

    @property
    def last(self) -> int:
        return self.first + len(self.rows) - 1

    @property
    def has_next(self) -> bool:
        return self.n_rows is None or self.last < self.n_rows


def page_of(rows: pd.DataFrame, number: int, is_whole: bool = True) -> Page:
    number = max(1, min(number, -(-len(rows) // PAGE_ROWS)))
    shown = rows.iloc[(number - 1) * PAGE_ROWS : number * PAGE_ROWS]
    return Page(shown, number, len(rows) if is_whole else None, rows.attrs.get("notes", ()))


def browse(
    lab: Readable,
    plan: Plan,
    view: View,
    filters: list[Filter],
    by: list[str],
    sort: str,
    number: int,
) -> Page:
    """In a large lab, reads only as many sessions as it takes to reach the page."""
    sessions = [] if by or sort else _sessions(plan, view, filters)
    if len(sessions) <= _ALL_AT_ONCE:
        rows = lab.query(view.name, filters, by)
        if sort:
            column = sort.removeprefix("-")
            require_columns([column], rows.columns, f"the view {view.name}")
            rows = rows.sort_values(column, ascending=column == sort, kind="stable", key=_sortable)
        return page_of(rows, number)
    count = _FIRST_SESSIONS
    while True:
        rows = lab.query(view.name, [*filters, Filter("session", "=", tuple(sessions[:count]))])
        if count >= len(sessions) or len(rows) > number * PAGE_ROWS:
            # By session, so that reading more of them only ever adds rows at the end.
            return page_of(
                rows.sort_values("session", kind="stable"), number, count >= len(sessions)
            )
        count *= 4


def _sessions(plan: Plan, view: View, filters: list[Filter]) -> list[str]:
    """The sessions that may have rows, if each row comes from one session alone."""
    if view.name in _LONG_RECORDS:
        return sorted(Request(plan.catalog, filters).sessions())
    if not view.table:
        return []
    sessions = narrowed(Request(plan.catalog, filters, plan.shown(view))).tasks["session"]
    return sorted(set(sessions)) if sessions.notna().all() else []


def _sortable(values: pd.Series) -> pd.Series:
    return values.astype("str") if values.dtype == object else values
