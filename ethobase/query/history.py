"""Views of the work itself: what is wanted now, and every result that is stored."""

from __future__ import annotations

import pandas as pd

from ethobase import schemas
from ethobase.lab import sql
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.results import result_tables
from ethobase.pipeline.views import Request, View
from ethobase.query.status import jobs


def stored_results(plan: Plan) -> pd.DataFrame:
    columns = ("task_id", "computed_at", "run_s", "reason")
    runs = pd.concat([sql.frame(table, *columns) for table in result_tables().values()])
    tasks = sql.frame(schemas.Task, "task_id", "stage", "session", "part")
    assigned = sql.frame(schemas.Assignment, "study", "analysis", "task_id")
    wanted = [(*key, task.id) for key, scope in plan.scopes.items() for task in plan.tasks(scope)]
    current = pd.DataFrame(wanted, columns=assigned.columns, dtype="str")
    rows = assigned.merge(current, how="outer", indicator="current")
    rows = rows.merge(tasks.rename(columns={"stage": "table"})).merge(runs)
    subjects = {name: each.subject for name, each in plan.catalog.sessions.items()}
    rows.insert(0, "result", rows["task_id"])
    rows.insert(6, "subject", rows["session"].map(subjects))
    pinned = sql.frame(schemas.Pin, "task_id")["task_id"]
    rows = rows.assign(current=rows["current"] != "left_only", pinned=rows["task_id"].isin(pinned))
    return rows.sort_values(["study", "analysis", "session", "table", "computed_at"])


def _plan(request: Request) -> Plan:
    return request.plan or Plan(request.catalog)


WORK_VIEWS = [
    View("jobs", "each wanted result, with its state and why", lambda r: jobs(_plan(r))),
    View("results", "each stored result, current or not", lambda r: stored_results(_plan(r))),
]
