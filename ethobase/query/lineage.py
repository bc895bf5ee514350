"""`lineage`: from a view's rows to parameters, versions and file checksums."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from ethobase import schemas
from ethobase.catalog import Catalog, anatomy, labels
from ethobase.catalog.core import load_entries
from ethobase.errors import InputError, suggest
from ethobase.filters import Filter
from ethobase.ingest import files
from ethobase.ingest.entries import describe
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.results import result_tables
from ethobase.pipeline.views import select
from ethobase.query.answers import request_for, view_named
from ethobase.query.lineage_formats import RENDERERS


@dataclass(frozen=True)
class Lineage:
    """A graph of plain values, in which results name their `upstream` results and `inputs`."""

    view: str
    roots: list[str]  # ids of the results and inputs that the rows show
    analyses: list[Row]  # with all their parameters
    results: list[Row]
    inputs: list[Row]  # entries, each with the ids of its `sources`
    sources: list[Row]  # files, each with its `name` and `sha256`

    def render(self, format: str = "tree") -> str:
        """As `tree`, `json`, `prov` (W3C PROV-JSON) or `mermaid`."""
        if format not in RENDERERS:
            raise InputError(f"there is no format {format!r}", suggest(format, RENDERERS))
        return RENDERERS[format](vars(self))

    __str__ = render


def lineage(plan: Plan, name: str, filters: Sequence[Filter]) -> Lineage:
    view = view_named(name)
    request = request_for(plan, view, filters)
    rows = select(view, request)
    if rows.empty:
        fix = "Check --where, and `ethobase status` for results that are not computed."
        raise InputError(f"no row of {name} matches", fix)
    owners = rows[["study", "analysis"]].drop_duplicates() if "analysis" in rows else None
    keys = [] if owners is None else list(owners.itertuples(index=False, name=None))
    task_ids = rows["task_id"].dropna().unique() if "task_id" in rows else []
    return trace(plan, name, keys, task_ids, _shown_entries(plan.catalog, name, rows))


def trace(
    plan: Plan,
    title: str,
    analyses: Iterable[tuple[str, str]],
    task_ids: Iterable[str],
    entry_ids: Iterable[str] = (),
) -> Lineage:
    """The lineage of these results of these (study, analysis), and of these entries."""
    scopes = [plan.scopes[key] for key in analyses if key in plan.scopes]
    roots = sorted(task_ids)
    # A wanted result rests on today's records; a superseded one on those it was made from.
    inputs: dict[str, set[str]] = defaultdict(set)
    wanted_by = []
    for scope in scopes:
        tasks = plan.tasks(scope)
        for task in tasks:
            entries = (*task.reads, *task.cites, *plan.study_entries[scope.study.name])
            inputs[task.id].update(entry.id for entry in entries)
        if {task.id for task in tasks}.intersection(roots):
            wanted_by.append(scope)
    results, made_from = _results(roots, inputs)
    of_results = {entry_id for result in results for entry_id in result["inputs"]}
    entries_rows = _inputs({*entry_ids, *of_results}, made_from)
    return Lineage(
        view=title,
        roots=[r["id"] for r in results if r["id"] in set(roots)]
        + [row["id"] for row in entries_rows if row["id"] not in of_results],
        analyses=[
            {
                "study": scope.study.name,
                "analysis": scope.name,
                "kind": scope.analysis.kind,
                "parameters": scope.parameters.pick(),
            }
            for scope in wanted_by
        ],
        results=results,
        inputs=entries_rows,
        sources=_sources({source for row in entries_rows for source in row["sources"]}),
    )


def upstream_of(task_ids: Iterable[str]) -> dict[str, list[str]]:
    """These stored tasks and all that they read, each with its own upstream."""
    found: dict[str, list[str]] = {}
    pending = set(task_ids)
    while pending:
        found |= {task_id: [] for task_id in pending}
        edges = sql.fetch(schemas.Upstream, task_id=pending)
        for edge in edges:
            found[edge["task_id"]].append(edge["upstream_id"])
        pending = {edge["upstream_id"] for edge in edges} - set(found)
    return found


def _shown_entries(catalog: Catalog, view: str, rows: pd.DataFrame) -> set[str]:
    """Entries that the rows show directly, beside any that a result read."""
    ids = set(rows["entry_id"].dropna()) if "entry_id" in rows else set()
    entries = []
    for session in rows["session"].dropna().unique() if "session" in rows else ():
        if session not in catalog.sessions:
            continue
        if {"unit", "channel"} & set(rows):
            entries += anatomy.anatomy_entries(catalog, session)
        if view == "labels":
            scorers = set(rows.loc[rows["session"] == session, "scorer"])
            entries += labels.label_entries(catalog, session, scorers)
            entries += labels.partner_entries(catalog, session)
        if view == "sessions":
            entries += catalog.of_session(session, schemas.SessionRecord)
    for subject in rows["subject"] if view == "subjects" else ():
        entries += catalog.of_subject(subject, schemas.SubjectRecord)
    return ids | {entry.id for entry in entries}


def _results(
    roots: list[str], wanted_inputs: Mapping[str, set[str]]
) -> tuple[list[Row], dict[str, set[str]]]:
    """The results, and the files that provided each entry when a superseded one was made."""
    upstream = upstream_of(roots)
    tasks = sql.fetch(schemas.Task, task_id=list(upstream))
    sets = sql.fetch(schemas.ParameterSet, parameters_id={task["parameters_id"] for task in tasks})
    parameters = {row["parameters_id"]: row["parameters"] for row in sets}
    runs = {
        row.pop("task_id"): row
        for stage in {task["stage"] for task in tasks} & set(result_tables())
        for row in sql.fetch(result_tables()[stage], task_id=list(upstream))
    }
    members, inputs, made_from = defaultdict(list), defaultdict(set), defaultdict(set)
    for row in sql.fetch(schemas.Cohort.Member, cohort_id={t["cohort_id"] for t in tasks} - {None}):
        members[row["cohort_id"]].append({"subject": row["subject"], "session": row["session"]})
    for row in sql.fetch(schemas.Task.Input, task_id=set(upstream) - set(wanted_inputs)):
        inputs[row["task_id"]].add(row["entry_id"])
        made_from[row["entry_id"]].add(row["source_id"])
    results = [
        {
            "id": task["task_id"],
            "table": task["stage"],
            "session": task["session"],
            "part": task["part"],
            "method_version": task["method_version"],
            "parameters": parameters[task["parameters_id"]],
            "facts": task["facts"],
            **runs.get(task["task_id"], {}),
            "cohort": members[task["cohort_id"]],
            "upstream": sorted(upstream[task["task_id"]]),
            "inputs": sorted(wanted_inputs.get(task["task_id"]) or inputs[task["task_id"]]),
        }
        for task in sorted(tasks, key=lambda t: (t["session"] or "", t["part"], t["stage"]))
    ]
    return sql.plain(results), made_from


def _inputs(entry_ids: set[str], made_from: Mapping[str, set[str]]) -> list[Row]:
    current = defaultdict(set)
    for row in sql.fetch(schemas.Provision, entry_id=entry_ids, is_current=True):
        current[row["entry_id"]].add(row["source_id"])
    return [
        {
            "id": entry.id,
            "what": describe(entry),
            "table": entry.kind,
            "current": entry.id in current,
            "sources": sorted(made_from.get(entry.id) or current.get(entry.id) or []),
        }
        for entry in load_entries(entry_id=entry_ids)
    ]


def _sources(source_ids: set[str]) -> list[Row]:
    return [
        {
            "id": row["source_id"],
            "name": row["file_name"],
            "sha256": row["sha256"],
            "size_bytes": row["size_bytes"],
            "path": str(files.path_of(row)),
            "kind": row["file_kind"],
            "reader_version": row["reader_version"],
            "options": row["read_options"],
            "ingested_at": row["ingested_at"].isoformat(),
            "ingested_by": row["ingested_by"],
        }
        for row in sorted(
            sql.fetch(schemas.Source, source_id=source_ids), key=lambda row: row["file_name"]
        )
    ]
