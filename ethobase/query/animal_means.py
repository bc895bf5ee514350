"""Each animal's means in a large lab, whose rows are too many to fetch."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ethobase.catalog.owners import with_owner_columns
from ethobase.filters import apply_filters
from ethobase.lab import sql
from ethobase.pipeline.averages import group_columns
from ethobase.pipeline.views import TASK_COLUMNS, Request, View, clauses, is_exact_in_sql, select
from ethobase.query.packed_sums import can_answer, packed_sums

# Below this, rows are fetched: that is quick enough, and sums in one order on any server.
MIN_TASKS = 40


def is_worthwhile(view: View, request: Request) -> bool:
    is_plain = view.part is not None and bool(view.measures) and not view.category
    # Its own rows must not name a study, an animal or a session: those come from the tasks.
    is_plain = is_plain and not set(TASK_COLUMNS[:-1]) & set(view.part.heading.names)
    return is_plain and len(request.tasks) >= MIN_TASKS


def of_many(view: View, request: Request, by: Sequence[str]) -> pd.DataFrame:
    """Rows that average across animals as those of `select` would: one an animal and group.

    Their text may be categorical, which groups faster.
    """
    empty = select(view, replace(request, tasks=request.tasks[:0]), by)
    groups = list(dict.fromkeys([*group_columns(view, empty, by, request.filters), "subject"]))
    stored = view.part.heading.names
    of_tasks = [each for each in request.filters if each.column not in stored]
    of_rows = [each for each in request.filters if each.column in stored]
    names = [*by, *(each.column for each in of_tasks)]
    tasks = with_owner_columns(request.catalog, request.tasks, names)
    tasks = apply_filters(tasks, of_tasks, view.name)
    outer = [name for name in groups if name not in stored]
    tasks = tasks.assign(_bucket=tasks.groupby(outer, dropna=False).ngroup())
    measures = [name for name in view.measures if name not in groups]
    flags = [name for name in view.flags if name not in groups]
    inner = [name for name in groups if name in stored]
    sums = None
    if can_answer(view, [*inner, *(each.column for each in of_rows)]) and flags == [*view.flags]:
        sums = packed_sums(view, request.catalog, tasks, of_rows, "frequency_hz" in groups)
    if sums is None:
        sums = _server_sums(view, replace(request, filters=of_rows), tasks, inner, measures, flags)

    totals = sums.groupby(["_bucket", *inner], dropna=False, sort=False).sum(numeric_only=True)
    means = {name: totals[name] / totals[f"_n_{name}"] for name in measures}
    rows = pd.DataFrame(means | {name: totals[name] > 0 for name in flags}).reset_index()
    owners = tasks[[*outer, "_bucket"]].drop_duplicates()
    owners = owners.astype({name: "category" for name in outer if owners[name].dtype == "str"})
    return rows.merge(owners, on="_bucket")


def _server_sums(
    view: View,
    request: Request,
    tasks: pd.DataFrame,
    groups: list[str],
    measures: list[str],
    flags: list[str],
) -> pd.DataFrame:
    """For each `_bucket` of the tasks, the sum and the count `_n_*` of each measure that passes."""
    part = view.part
    # Filters on text follow our rules and not the server's, so their columns are not summed over.
    later = [each for each in request.filters if not is_exact_in_sql(part, each)]
    unsummed = {*groups, *(each.column for each in later)}
    if view.paired:
        unsummed |= {
            name[:-1] + side for name in unsummed if name[-2:] in ("_a", "_b") for side in "ab"
        }
    keys = [name for name in part.heading.names if name in unsummed]
    totals = {name: f"SUM({sql.quote(part, name)})" for name in measures}
    totals |= {f"_n_{name}": f"COUNT({sql.quote(part, name)})" for name in measures}
    totals |= {name: f"COUNT(NULLIF({sql.quote(part, name)}, FALSE))" for name in flags}
    grouping = ", ".join(["bucket_number", *(sql.quote(part, name) for name in keys)])
    buckets, bucket_values = _buckets(part, tasks)
    condition, values = sql.where(part, {}, clauses(part, request.filters))
    query = (
        f"SELECT {grouping}, {', '.join(totals.values())} FROM {part.full_table_name} "
        f"JOIN {buckets} ON task_id = bucket_task WHERE {condition} GROUP BY {grouping}"
    )
    rows = part.connection.query(query, [*bucket_values, *values]).fetchall()
    types = {"_bucket": "int64"} | {name: sql.pandas_type(part, name) for name in keys}
    types |= dict.fromkeys(totals, "float64")
    sums = pd.DataFrame(list(rows), columns=list(types), dtype=object).astype(types)
    return select(replace(view, rows=lambda _: sums), Request(request.catalog, later))


def _buckets(part: object, tasks: pd.DataFrame) -> sql.Clause:
    """A table of each task with the number of its animal and group."""
    ids, numbers = tasks["task_id"].tolist(), tasks["_bucket"].tolist()
    if sql.is_postgres(part):
        return "unnest(%s::char(32)[], %s::int[]) AS b(bucket_task, bucket_number)", [ids, numbers]
    task = "bucket_task CHAR(32) CHARACTER SET utf8mb4 COLLATE utf8mb4_bin PATH '$[0]'"
    table = f"JSON_TABLE(%s, '$[*]' COLUMNS ({task}, bucket_number INT PATH '$[1]')) AS b"
    return table, [json.dumps(list(zip(ids, numbers, strict=True)))]
