"""Views: named tables across animals, and selecting rows from them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd

from ethobase.catalog import Catalog, anatomy
from ethobase.catalog.anatomy import PlacementRule
from ethobase.catalog.owners import owner_columns, with_owner_columns
from ethobase.filters import Filter, apply_filters, require_columns
from ethobase.lab import sql
from ethobase.pipeline.tasks import Task
from ethobase.schemas.base import Table

if TYPE_CHECKING:
    from ethobase.pipeline.plan import Plan

HIDDEN = ("task_id", "entry_id", "number")  # the first two lead from a row to its lineage
TASK_COLUMNS = ("study", "analysis", "subject", "session", "task_id")


@dataclass(frozen=True)
class Request:
    """What a view builds its rows from. It may return rows that fail the filters."""

    catalog: Catalog
    filters: Sequence[Filter] = ()
    tasks: pd.DataFrame = field(default_factory=pd.DataFrame)  # TASK_COLUMNS, for results
    rules: dict[str, PlacementRule] = field(default_factory=dict)  # by study
    plan: Plan | None = None  # only outside a computation

    @property
    def rule(self) -> PlacementRule:
        """For rows outside any study: the rule that all studies share, or else the default."""
        rules = set(self.rules.values())
        return rules.pop() if len(rules) == 1 else PlacementRule()

    def sessions(self) -> list[str]:
        """The sessions that filters on subject and session leave."""
        owners = [(each.subject, each.session) for each in self.catalog.sessions.values()]
        rows = pd.DataFrame(owners, columns=["subject", "session"], dtype="str")
        filters = [each for each in self.filters if each.column in rows]
        return list(apply_filters(rows, filters, "sessions")["session"])


@dataclass(frozen=True, eq=False)
class View:
    name: str
    summary: str
    rows: Callable[[Request], pd.DataFrame]
    measures: tuple[str, ...] = ()  # what `by` averages
    axes: tuple[str, ...] = ()  # kept by `by`, unless a filter picks several to average
    kept: tuple[str, ...] = ()  # always kept by `by`, like study and condition
    flags: tuple[str, ...] = ()  # true in an average if true in any of its rows
    category: str | None = None  # a class, of which `by` gives proportions
    table: Table = None  # the computed table, for a view of results
    part: Table = None  # the table whose rows it shows unchanged, if that is all it does
    packed: Table = None  # a copy of that table's numbers; see packed.py
    paired: bool = False  # region_a and region_b are in no meaningful order


def result_view(
    name: str,
    summary: str,
    part: Table,
    master: Table,
    *,
    extend: Callable[[pd.DataFrame, Request], pd.DataFrame] | None = None,
    with_reasons: bool = False,
    across_animals: bool = False,
    **grouping: object,
) -> View:
    """The view of a part table's current rows.

    `extend` adds or renames columns. `with_reasons` adds a row for each task that gave a reason
    instead of numbers. The tasks of a view `across_animals` have no session of their own, so
    subject and session appear only if the part has them. `grouping` goes to View.
    """

    def rows(request: Request) -> pd.DataFrame:
        tasks = request.tasks
        if across_animals:
            tasks = tasks.drop(columns=["subject", "session"])
        columns = [n for n in part.heading.names if sql.column_type(part, n) != "array"]
        ids = list(set(tasks["task_id"]))
        found = sql.frame(part, *columns, clauses=clauses(part, request.filters), task_id=ids)
        if with_reasons:
            reasons = sql.frame(master, "task_id", "reason", task_id=ids).dropna()
            found = pd.concat([found, reasons], ignore_index=True)
        found = tasks.drop(columns=[n for n in columns[1:] if n in tasks]).merge(
            found, on="task_id"
        )
        return extend(found, request) if extend else found

    plain = None if extend or with_reasons or across_animals else part
    return View(name, summary, rows, table=master, part=plain, **grouping)  # type: ignore[arg-type]


def with_unit_anatomy(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    """An `extend` for rows with probe and unit: adds where each unit is now.

    Units that their study's rule excludes are left out, so histology needs no recomputation.
    """
    keys, added = ["study", "session", "probe", "unit"], ["region", "hemisphere", "layer"]
    placed = [
        {"study": study, "session": session} | unit
        for study, session in rows[keys[:2]].drop_duplicates().itertuples(index=False)
        for unit in anatomy.units(request.catalog, session, request.rules[study])
    ]
    table = pd.DataFrame(placed, columns=[*keys, *added, "included"])
    table = table.astype(rows.dtypes[keys].to_dict() | dict.fromkeys(added, "str"))
    joined = rows.merge(table, on=keys, how="left")
    at = list(rows.columns).index("unit") + 1
    columns = [*rows.columns[:at], *added, *rows.columns[at:]]
    return joined.loc[joined["included"].ne(False), columns]


def shown_tasks(catalog: Catalog, tasks: Iterable[tuple[str, str, Task]]) -> pd.DataFrame:
    """TASK_COLUMNS for tasks that are given with their study and analysis."""
    subjects = {name: session.subject for name, session in catalog.sessions.items()}
    rows = [(*names, subjects.get(t.session or ""), t.session, t.id) for *names, t in tasks]  # type: ignore[misc]
    return pd.DataFrame(rows, columns=TASK_COLUMNS, dtype="str")


def narrowed(request: Request) -> Request:
    """The request without tasks that its filters rule out, so that their rows are not read."""
    tasks = request.tasks
    if tasks.empty:
        return request
    columns = TASK_COLUMNS[: 4 if tasks["session"].notna().all() else 2]
    filters = [each for each in request.filters if each.column in columns]
    return replace(request, tasks=apply_filters(tasks, filters, "tasks"))


def select(view: View, request: Request, also: Sequence[str] = ()) -> pd.DataFrame:
    """The view's rows that pass the filters, with its HIDDEN columns.

    Columns of subjects and sessions are added where a filter or `also` names them.
    """
    catalog = request.catalog
    filters = [with_lab_names(catalog, each) for each in request.filters]
    rows = view.rows(narrowed(replace(request, filters=filters)))
    names = [*also, *(each.column for each in filters)]
    known = [name for name in rows if name not in HIDDEN]
    require_columns(names, [*known, *owner_columns(catalog, known)], f"the view {view.name}")
    rows = with_owner_columns(catalog, rows, names)
    passed = apply_filters(rows, filters, view.name)
    if view.paired and any(each.column.endswith(("_a", "_b")) for each in filters):
        mirrored = apply_filters(rows, map(_mirrored, filters), view.name)
        passed = rows.loc[passed.index.union(mirrored.index)]
    return passed.reset_index(drop=True)


def _mirrored(each: Filter) -> Filter:
    other = {"_a": "_b", "_b": "_a"}.get(each.column[-2:])
    return (
        replace(each, column=each.column[:-2] + other) if other and each.operator == "=" else each
    )


def with_lab_names(catalog: Catalog, each: Filter) -> Filter:
    if "region" not in each.column and each.column not in ("source", "target"):
        return each
    choices = tuple(str(catalog.region(choice)) for choice in each.choices)
    return replace(each, choices=choices, literal=catalog.region(each.literal))


def is_exact_in_sql(part: Table, each: Filter) -> bool:
    """Whether `clauses` keeps exactly the rows that pass this filter on one of its columns."""
    is_numeric = sql.column_type(part, each.column) in ("float", "int")
    return is_numeric and each.operator != "!=" and bool(each.choices) and all(each.choices)


def clauses(part: Table, filters: Iterable[Filter]) -> Iterator[sql.Clause]:
    """SQL that keeps at least the rows which pass, so that the rest never leave the server."""
    for each in (each for each in filters if each.column in part.heading.names):
        column = sql.quote(part, each.column)
        if is_exact_in_sql(part, each):
            ends = [min(max(end, -1e300), 1e300) for bound in each.bounds() for end in bound]
            yield " OR ".join([f"{column} BETWEEN %s AND %s"] * (len(ends) // 2)), ends
        elif each.column == "condition" and each.operator == "=" and _is_plain(each.choices):
            yield f"LOWER({column}) = %s", [each.choices[0].lower()]


def _is_plain(choices: tuple[str, ...]) -> bool:
    """One name whose case every server folds as we do."""
    return len(choices) == 1 and bool(re.fullmatch(r"[A-Za-z][\w ]*", choices[0], re.ASCII))
