"""Storing planned tasks, so that workers can run them and lineage outlives the plan."""

from __future__ import annotations

from ethobase import schemas
from ethobase.ids import content_hash
from ethobase.lab import sql
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task


def register_tasks(plan: Plan, scope: Scope, tasks: list[Task]) -> None:
    """Store those of the scope's tasks that are new, and that the analysis wants them."""
    ids = [task.id for task in tasks]
    stored = {row["task_id"] for row in sql.fetch(schemas.Task, "task_id", task_id=ids)}
    if new := [task for task in tasks if task.id not in stored]:
        _store(new)
        _store_inputs(plan, scope, new)
    key = {"study": scope.study.name, "analysis": scope.name}
    rows = sql.fetch(schemas.Assignment, "task_id", is_latest=True, **key)
    latest = {row["task_id"] for row in rows}
    if dropped := latest - {task.id for task in plan.tasks(scope)}:
        sql.update(schemas.Assignment, {"is_latest": False}, task_id=dropped, **key)
    if added := set(ids) - latest:
        sql.delete(schemas.Assignment, task_id=added, **key)
        state = key | {"assigned_at": sql.utc_now(), "is_latest": True}
        sql.insert(schemas.Assignment, [state | {"task_id": each} for each in added])


def _store(tasks: list[Task]) -> None:
    parameters = {content_hash(task.parameters): task.parameters for task in tasks}
    cohorts = {task.cohort_id: task.cohort for task in tasks if task.cohort}
    # Not skip_duplicates, which on MySQL takes the right to update that members lack.
    for key in sql.distinct(schemas.ParameterSet, "parameters_id", parameters_id=list(parameters)):
        del parameters[key]
    for key in sql.distinct(schemas.Cohort, "cohort_id", cohort_id=list(cohorts)):
        del cohorts[key]
    rows = [{"parameters_id": key, "parameters": values} for key, values in parameters.items()]
    sql.insert(schemas.ParameterSet, rows)
    sql.insert(schemas.Cohort, [{"cohort_id": key} for key in cohorts])
    members = [
        {"cohort_id": key, "number": number, "subject": subject, "session": session}
        for key, cohort in cohorts.items()
        for number, (subject, session) in enumerate(cohort)
    ]
    sql.insert(schemas.Cohort.Member, members)
    sql.insert(schemas.Task, map(_row, tasks))
    edges = {(task.id, upstream.id) for task in tasks for upstream in task.upstream}
    sql.insert(schemas.Upstream, [{"task_id": a, "upstream_id": b} for a, b in edges])


def _row(task: Task) -> sql.Row:
    return {
        "task_id": task.id,
        "stage": task.table.__name__,
        "method_version": task.table.version,
        "parameters_id": content_hash(task.parameters),
        "session": task.session,
        "cohort_id": task.cohort_id,
        "part": task.part,
        "facts": task.facts,
    }


def _store_inputs(plan: Plan, scope: Scope, tasks: list[Task]) -> None:
    inputs = {}
    for task in tasks:
        for entry in (*task.cites, *plan.study_entries[scope.study.name]):
            inputs[task.id, entry.id] = False
        for entry in task.reads:
            inputs[task.id, entry.id] = True
    provisions = sql.fetch(schemas.Provision, entry_id={entry_id for _, entry_id in inputs})
    provisions.sort(key=lambda row: row["is_current"])
    sources = {row["entry_id"]: row["source_id"] for row in provisions}
    rows = [
        {"task_id": task, "entry_id": entry, "source_id": sources[entry], "is_read": is_read}
        for (task, entry), is_read in inputs.items()
    ]
    sql.insert(schemas.Task.Input, rows)
