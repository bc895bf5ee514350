"""`delete`: removing animals, sessions, files or studies with all that rests on them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from ethobase import schemas
from ethobase.catalog import Catalog, EntryInfo
from ethobase.catalog.core import load_entries
from ethobase.catalog.owners import sessions_where, subject_table
from ethobase.errors import InputError, suggest
from ethobase.filters import Filter, apply_filters
from ethobase.ids import fold
from ethobase.ingest import files
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.plan import Plan
from ethobase.upkeep.cascade import Cascade, column_of, spread
from ethobase.upkeep.prune import needed_tasks
from ethobase.upkeep.removal import Removal, by_kind

_SESSION_RECORD = schemas.SessionRecord.__name__


@dataclass(frozen=True)
class Selection:
    """What the user named. Exactly one of the lists is filled."""

    subjects: Sequence[str] = ()
    sessions: Sequence[str] = ()
    sources: Sequence[str] = ()
    studies: Sequence[str] = ()
    filters: Sequence[Filter] = ()
    view: str | None = None  # what the filters select: subjects, or by default sessions

    def __post_init__(self) -> None:
        given = (self.subjects, self.sessions, self.sources, self.studies, self.filters)
        if sum(map(bool, given)) != 1 or (self.view and not self.filters):
            fix = "Give one of --subject, --session, --source, --study and --where."
            raise InputError("it is not clear what to delete", fix)
        if self.view not in (None, "subjects", "sessions"):
            raise InputError(f"cannot delete from {self.view!r}", "Write subjects or sessions.")


@dataclass
class _Doomed:
    subjects: set[str] = field(default_factory=set)
    sessions: set[str] = field(default_factory=set)
    studies: set[str] = field(default_factory=set)
    sources: set[str] = field(default_factory=set)
    entries: set[str] = field(default_factory=set)


def remove_selected(selection: Selection) -> Removal:
    catalog, entries, sources = Catalog(), load_entries(), sql.fetch(schemas.Source)
    doomed = _named(selection, catalog, sources)
    _add_dependents(doomed, entries, sources)
    tasks = _tasks(doomed)
    pinned = column_of(schemas.Pin, "pinned_for", task_id=tasks)

    cascade = Cascade()
    cascade.remove_tasks(tasks)
    _release_inputs(doomed)
    sql.delete(schemas.Assignment, study=doomed.studies)
    cascade.remove(schemas.Entry, "entry_id", doomed.entries)
    cascade.remove(schemas.Source, "source_id", doomed.sources)
    cascade.remove(schemas.Session, "session", doomed.sessions)
    cascade.remove(schemas.Subject, "subject", doomed.subjects)
    # An animal that only loses its last file keeps the rows that users hung on it.
    cascade.remove_unused(schemas.Subject, "subject")

    left = Catalog()
    return Removal(
        subjects=sorted(doomed.subjects | (catalog.subjects.keys() - left.subjects.keys())),
        sessions=sorted(doomed.sessions),
        studies=sorted(doomed.studies),
        files=sorted({s["file_name"] for s in sources if s["source_id"] in doomed.sources}),
        records=by_kind(entry.kind for entry in entries if entry.id in doomed.entries),
        results=cascade.n_results,
        pinned=sorted(pinned),
        own_rows=cascade.users_rows,
    )


def _named(selection: Selection, catalog: Catalog, sources: list[Row]) -> _Doomed:
    doomed = _Doomed(
        subjects=_stored("animal", selection.subjects, column_of(schemas.Subject, "subject")),
        sessions=_stored("session", selection.sessions, column_of(schemas.Session, "session")),
        studies=_stored("study", selection.studies, column_of(schemas.Study, "study")),
        sources={each for name in selection.sources for each in _sources_named(name, sources)},
    )
    filters = list(selection.filters)
    if filters and selection.view == "subjects":
        doomed.subjects = set(
            apply_filters(subject_table(catalog), filters, "an animal")["subject"]
        )
    elif filters:
        doomed.sessions = {each.session for each in sessions_where(catalog, filters)}
    if filters and not (doomed.subjects or doomed.sessions):
        view = selection.view or "sessions"
        raise InputError(f"no {view} match", f"Try the conditions with `ethobase query {view}`.")
    return doomed


def _stored(what: str, typed: Iterable[str], known: set[str]) -> set[str]:
    """Every stored spelling of the names, each of which must be known."""
    found = set()
    for name in typed:
        if not (spellings := {each for each in known if fold(each) == fold(name)}):
            raise InputError(f"there is no {what} {name!r}", suggest(name, known))
        found |= spellings
    return found


def _sources_named(name: str, sources: list[Row]) -> set[str]:
    """A file by its path, its content or its bare name, with its earlier versions."""

    def place(source: Row) -> tuple[str, str]:
        return source["root"], source["location"]

    path = Path(name).expanduser()
    found = [source for source in sources if place(source) == place(files.location_of(path))]
    if not found and name and (path.is_file() or files.is_zarr(path)):
        found = [source for source in sources if files.is_copy(path, source)]
    found = found or [source for source in sources if source["file_name"] == name]
    if not found:
        fix = suggest(path.name, {source["file_name"] for source in sources})
        raise InputError(f"no file {name!r} was ingested", fix)
    places = {place(source): str(files.path_of(source)) for source in found}
    if len(places) > 1:
        fix = f"Give its whole path: {', '.join(sorted(places.values()))}"
        raise InputError(f"{len(places)} ingested files match {name!r}", fix)
    return {source["source_id"] for source in sources if place(source) in places}


def _add_dependents(doomed: _Doomed, entries: list[EntryInfo], sources: list[Row]) -> None:
    providers, current_providers, provided = defaultdict(set), defaultdict(set), defaultdict(set)
    for row in sql.fetch(schemas.Provision):
        providers[row["entry_id"]].add(row["source_id"])
        provided[row["source_id"]].add(row["entry_id"])
        if row["is_current"]:
            current_providers[row["entry_id"]].add(row["source_id"])
    recordings = {source["source_id"] for source in sources if source["stored_copy"] is None}
    doomed.entries = column_of(schemas.Study, "entry_id", study=doomed.studies)
    records = [entry for entry in entries if entry.kind == _SESSION_RECORD]
    size = None
    while size != (size := (len(doomed.entries), len(doomed.sources), len(doomed.sessions))):
        doomed.entries |= {
            entry.id
            for entry in entries
            if entry.subject in doomed.subjects
            or entry.session in doomed.sessions
            or (providers[entry.id] and providers[entry.id] <= doomed.sources)
        }
        # A session that no file defines any more takes its labels and blocks with it.
        touched = {
            str(record.session)
            for record in records
            if record.id in doomed.entries or providers[record.id] & doomed.sources
        }
        doomed.sessions |= touched - {
            record.session
            for record in records
            if record.id not in doomed.entries and current_providers[record.id] - doomed.sources
        }
        # A recording goes as a whole, and a sheet when nothing of it is left.
        doomed.sources |= {
            source
            for source, own in provided.items()
            if own <= doomed.entries or (source in recordings and own & doomed.entries)
        }


def _tasks(doomed: _Doomed) -> set[str]:
    cohorts = column_of(schemas.Cohort.Member, "cohort_id", subject=doomed.subjects)
    cohorts |= column_of(schemas.Cohort.Member, "cohort_id", session=doomed.sessions)
    inputs = sql.fetch(schemas.Task.Input, entry_id=doomed.entries)
    tasks = {row["task_id"] for row in inputs if row["is_read"]}
    tasks |= column_of(schemas.Task, "task_id", session=doomed.sessions)
    tasks |= column_of(schemas.Task, "task_id", cohort_id=cohorts)
    # A result that only cites an entry, as each cites its study, stays if it is wanted without it.
    if citing := {row["task_id"] for row in inputs} - tasks:
        live = sql.fetch(schemas.Provision, is_current=True)
        left = {row["entry_id"] for row in live if row["source_id"] not in doomed.sources}
        needed = needed_tasks(Plan(Catalog(sorted(left - doomed.entries))))
        tasks |= citing - spread(needed - tasks, downstream=False)
    return spread(tasks, downstream=True)


def _release_inputs(doomed: _Doomed) -> None:
    """Results that stay let go of what goes, and name another file that holds the same entry."""
    sql.delete(schemas.Task.Input, entry_id=doomed.entries)
    for entry in column_of(schemas.Task.Input, "entry_id", source_id=doomed.sources):
        others = sql.fetch(schemas.Provision, entry_id=entry)
        others = [row for row in others if row["source_id"] not in doomed.sources]
        source = max(others, key=lambda row: row["is_current"])["source_id"]
        sql.update(
            schemas.Task.Input, {"source_id": source}, entry_id=entry, source_id=doomed.sources
        )
