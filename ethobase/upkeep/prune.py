"""`prune`: removing what corrections have superseded."""

from __future__ import annotations

from ethobase import schemas
from ethobase.catalog import Catalog
from ethobase.lab import sql
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.results import result_tables
from ethobase.pipeline.scope import last_trained
from ethobase.upkeep.cascade import Cascade, column_of, spread
from ethobase.upkeep.removal import Removal, by_kind


def needed_tasks(plan: Plan) -> set[str]:
    """The tasks that some analysis wants now, or may rest on."""
    needed = {task.id for scope in plan.scopes.values() for task in plan.tasks(scope)}
    tables = result_tables()
    tasks = {
        row["task_id"]: row for row in sql.fetch(schemas.Task, "task_id", "stage", "cohort_id")
    }
    models = set()
    for row in sql.fetch(schemas.Assignment):
        key, task = (row["study"], row["analysis"]), tasks[row["task_id"]]
        if key in plan.problems:  # an analysis that cannot be planned here loses nothing
            needed.add(row["task_id"])
        if key in plan.scopes and task["cohort_id"] and task["stage"] in tables:
            models.add((*key, tables[task["stage"]]))
    # The last model says which animals its analysis is frozen on.
    return needed | {model["task_id"] for each in models if (model := last_trained(*each))}


def _last_asked_for(plan: Plan) -> set[str]:
    """What each analysis last populated, unless an input of it was corrected since.

    That may be a retraining under way, or come from a folder of the lab with other settings.
    """
    rows = sql.fetch(schemas.Assignment, is_latest=True)
    latest = {row["task_id"] for row in rows if (row["study"], row["analysis"]) in plan.scopes}
    old = column_of(schemas.Entry, "entry_id") - {entry.id for entry in plan.catalog.entries}
    studies = column_of(schemas.Study, "entry_id")  # an edit to one need not concern each task
    corrected = column_of(schemas.Task.Input, "task_id", entry_id=old - studies)
    return latest - spread(corrected, downstream=True)


def remove_superseded() -> Removal:
    cascade, plan = Cascade(), Plan(Catalog())
    needed = spread(needed_tasks(plan) | _last_asked_for(plan), downstream=False)
    kept = needed | spread(column_of(schemas.Pin, "task_id"), downstream=False)
    cascade.remove_tasks(column_of(schemas.Task, "task_id") - kept)

    inputs = sql.fetch(schemas.Task.Input, "entry_id", "source_id")
    current = sql.fetch(schemas.Provision, is_current=True)
    entries = {row["entry_id"] for row in [*inputs, *current]}
    sources = {row["source_id"] for row in [*inputs, *current]}
    old = [
        e
        for e in sql.fetch(schemas.Entry, "entry_id", "entry_kind")
        if e["entry_id"] not in entries
    ]
    files = [
        s
        for s in sql.fetch(schemas.Source, "source_id", "file_name")
        if s["source_id"] not in sources
    ]
    cascade.remove(schemas.Entry, "entry_id", (entry["entry_id"] for entry in old))
    cascade.remove(schemas.Source, "source_id", (file["source_id"] for file in files))
    cascade.remove_unused(schemas.Session, "session")
    cascade.remove_unused(schemas.Subject, "subject")

    notes = [f"Kept all of {'.'.join(key)}, which cannot be planned." for key in plan.problems]
    if pinned := len(kept - needed):
        notes.append(f"Kept {pinned} superseded results that are pinned.")
    return Removal(
        files=sorted(f"an earlier {file['file_name']}" for file in files),
        records=by_kind(entry["entry_kind"] for entry in old),
        results=cascade.n_results,
        own_rows=cascade.users_rows,
        notes=notes,
    )
