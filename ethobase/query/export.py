"""`export`: everything behind a paper's numbers, in one folder."""

from __future__ import annotations

import json
import shutil
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ethobase import schemas
from ethobase.errors import InputError, suggest
from ethobase.filters import Filter
from ethobase.ingest.files import checksum
from ethobase.lab import arrays, sql
from ethobase.pipeline.plan import Plan, finished
from ethobase.pipeline.scope import Scope
from ethobase.progress import progress_bar
from ethobase.query.answers import answer
from ethobase.query.export_nwb import file_names, write_results
from ethobase.query.formats import as_bytes
from ethobase.query.lineage import Lineage, trace

CHECKSUMS = "SHA256SUMS"
_RECORDS = ("subjects", "sessions", "channels", "units", "jobs")


@dataclass(frozen=True)
class Export:
    folder: Path
    results: list[str]  # ids of the results that it pinned
    notes: list[str]


def export(plan: Plan, study: str, folder: Path, progress: bool) -> Export:
    """Write a study's current results to a new folder, whole or not at all, and pin them."""
    scopes = _finished_scopes(plan, study)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError("it exists already", "Give --output a new folder.", folder)
    task_ids = sorted({task.id for scope in scopes for task in scope.tasks})
    lineage = trace(plan, study, [(study, scope.name) for scope in scopes], task_ids)
    folder.parent.mkdir(parents=True, exist_ok=True)
    staging = Path(tempfile.mkdtemp(prefix=".export-", dir=folder.parent))
    try:
        pin = {"pinned_at": sql.utc_now(), "pinned_for": f"export to {folder}"[:2048]}
        sql.insert(
            schemas.Pin, [pin | {"task_id": each} for each in task_ids], skip_duplicates=True
        )
        notes = _write(plan, scopes, lineage, staging / "export", progress)
        (staging / "export").replace(folder)
    finally:
        shutil.rmtree(staging)
    return Export(folder, task_ids, notes)


def _finished_scopes(plan: Plan, study: str) -> list[Scope]:
    if study not in plan.study_entries:
        raise InputError(f"there is no study {study!r}", suggest(study, plan.study_entries))
    scopes = [scope for (name, _), scope in plan.scopes.items() if name == study]
    tasks = {task.id: task for scope in scopes for task in plan.tasks(scope)}
    missing = len(tasks) - len(finished(tasks.values()))
    if missing or any(name == study for name, _ in plan.problems):
        cause = f"the study {study!r} has results that are outdated, failed or not computed"
        raise InputError(cause, "Run `ethobase populate`; `ethobase status` lists them.")
    if not tasks:
        raise InputError(f"the study {study!r} has no results", "See `ethobase status`.")
    return scopes


def _write(
    plan: Plan, scopes: list[Scope], lineage: Lineage, folder: Path, progress: bool
) -> list[str]:
    def save(name: str, content: bytes) -> None:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)

    study = scopes[0].study
    of_study = Filter("study", "=", (study.name,), study.name)
    views = {view.name for scope in scopes for view in scope.analysis.views}
    tables = {name: answer(plan, name, [of_study], ()) for name in sorted(views)}
    tables = {name: rows for name, rows in tables.items() if len(rows)}
    records = _records(plan, scopes, of_study)
    for name, rows in (records | tables).items():
        save(f"tables/{name}.csv", as_bytes(rows, "csv"))
    parameters = {"study": study.model_dump(mode="json"), "analyses": lineage.analyses}
    save("parameters.json", json.dumps(parameters, indent=1).encode())
    save("lineage.json", lineage.render("json").encode())
    save("lineage.prov.json", lineage.render("prov").encode())
    sources = pd.DataFrame(lineage.sources, columns=["name", "sha256", "size_bytes", "kind", "id"])
    save("sources.csv", as_bytes(sources.drop(columns="id"), "csv"))
    _copy_small_inputs(list(sources["id"]), save)
    notes = _write_sessions(plan, study.name, tables, folder / "nwb", progress)
    written = sorted(path for path in folder.rglob("*") if path.is_file())
    lines = [f"{checksum(path)}  {path.relative_to(folder).as_posix()}\n" for path in written]
    save(CHECKSUMS, "".join(lines).encode())
    return notes


def _records(plan: Plan, scopes: list[Scope], of_study: Filter) -> dict[str, pd.DataFrame]:
    """What describes the study's animals and sessions, and what could not be analysed."""
    tasks = [task for scope in scopes for task in scope.tasks]
    sessions = {each.session for each in scopes[0].sessions} | {task.session for task in tasks}
    subjects = {each.subject for each in plan.catalog.sessions.values() if each.session in sessions}
    subjects |= {subject for task in tasks for subject, _ in task.members}
    records = {}
    for name in _RECORDS:
        rows = answer(plan, name, [of_study] * (name == "jobs"), ())
        if name != "jobs":
            column, kept = ("subject", subjects) if name == "subjects" else ("session", sessions)
            rows = rows[rows[column].isin(kept)]
        if len(rows):
            records[name] = rows
    return records


def _copy_small_inputs(source_ids: list[str], save: Callable[[str, bytes], None]) -> None:
    sources = [row for row in sql.fetch(schemas.Source, source_id=source_ids) if row["stored_copy"]]
    names = file_names([source["file_name"] for source in sources])
    for source, name in zip(sources, names, strict=True):
        save(f"inputs/{name}", arrays.store().get_buffer(source["stored_copy"]))


def _write_sessions(
    plan: Plan, study: str, tables: dict[str, pd.DataFrame], folder: Path, progress: bool
) -> list[str]:
    by_session: dict[str, dict[str, pd.DataFrame]] = {}
    for name, rows in tables.items():
        for session, own in rows.groupby("session") if "session" in rows else ():
            by_session.setdefault(str(session), {})[name] = own
    sessions = [plan.catalog.sessions[name] for name in sorted(by_session)]
    timed = [session for session in sessions if session.start]
    names = file_names([f"{session.session}.nwb" for session in timed])
    with progress_bar("Exporting", len(timed), progress) as advance:
        for session, name in zip(timed, names, strict=True):
            folder.mkdir(exist_ok=True)
            subject = plan.catalog.subjects[session.subject]
            write_results(folder / name, study, session, subject, by_session[session.session])
            advance(session.session)
    untimed = len(sessions) - len(timed)
    note = f"{untimed} sessions have no start time, which NWB needs; they are in the tables only."
    return [note] * bool(untimed)
