"""Storing one file: whole or not at all, and never over other content unless asked."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ethobase.catalog import Catalog, EntryInfo
from ethobase.catalog.core import load_entries
from ethobase.errors import InputError
from ethobase.ids import content_hash, fold
from ethobase.ingest import consistency, entries, files
from ethobase.ingest.entries import NewEntry
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reader, Reading
from ethobase.lab import arrays, sql
from ethobase.lab.database import active
from ethobase.lab.sql import Row
from ethobase.schemas import Provision, SessionRecord, Source
from ethobase.schemas.changes import changing, log_change, mark_changed

Status = Literal["ingested", "replaced", "unchanged", "refused"]
_MAX_DIFFERENCES = 8


@dataclass(frozen=True)
class FileReport:
    path: Path
    status: Status
    kind: str | None = None
    message: str = ""  # what was stored, or why it was refused
    warnings: list[str] = field(default_factory=list)
    not_imported: list[str] = field(default_factory=list)


def remembered_options(path: Path, options: Options) -> Options:
    """A file that is given again without options is read with those it had."""
    if options.model_copy(update={"skip": ()}) != Options():
        return options
    earlier = _current_sources(**files.location_of(path)) or [
        source for source in _current_sources(file_name=path.name) if files.is_copy(path, source)
    ]
    if len(earlier) != 1:
        return options
    return Options(**earlier[0]["read_options"] | {"skip": options.skip})


def load(path: Path, reader: Reader, options: Options, replace: bool) -> FileReport:
    stated = options.model_dump(mode="json", exclude_defaults=True)
    sha256 = files.checksum(path)
    source = {
        "source_id": content_hash(sha256, reader.kind, reader.version, stated),
        "sha256": sha256,
        "size_bytes": files.size_bytes(path),
        "file_name": path.resolve().name,
        "file_kind": reader.kind,
        "reader_version": reader.version,
        "read_options": stated,
        **files.location_of(path),
    }
    with changing():
        is_known = bool(_current_sources(source_id=source["source_id"]))
        if is_known and reader.is_recording and not _earlier_versions(source, reader):
            _follow_move(source)
            return FileReport(path, "unchanged", reader.kind)
        reading = reader.read(path, Context(options, Catalog(), active().settings.timezone))
        if files.checksum(path) != sha256:
            raise InputError("it changed while it was read", "Ingest it once it is complete.")
        if not reading.records:
            raise InputError("it holds nothing to store", "Fill it in, or leave it out.")
        new = {entry.info.id: entry for entry in map(entries.prepare, reading.records)}
        plan = _Replacement(source, reader, list(new.values()), is_known)
        if plan.is_needed and not replace:
            raise plan.refusal()
        if not (plan.is_needed or plan.additions or (plan.providing and not is_known)):
            _follow_move(source)
            return FileReport(path, "unchanged", reader.kind)
        _store_source(path, source, reader, reading)
        plan.carry_out()
        mark_changed()
        warnings = reading.warnings + _subject_warnings(plan.providing)
    status: Status = "replaced" if plan.is_needed else "ingested" if plan.additions else "unchanged"
    summary = _summary(plan.providing)
    return FileReport(path, status, reader.kind, summary, warnings, reading.not_imported)


class _Replacement:
    """What a file adds to the current entries, and what it would push out."""

    def __init__(self, source: Row, reader: Reader, new: list[NewEntry], is_known: bool) -> None:
        self.source, self.reader = source, reader
        self.current = _current_beside([entry.info for entry in new])
        self.versions = _earlier_versions(source, reader)
        self.providing, self.rivals = self._rivals(new, is_known)
        current_ids = {entry.id for group in self.current.values() for entry in group}
        self.additions = [e for e in self.providing if e.info.id not in current_ids]
        # The same bytes read with other options replace the first reading, which needs no
        # permission if that loses nothing, as when a skipped part is added.
        self.readings = [
            other
            for other in _current_sources(sha256=source["sha256"])
            if other["source_id"] != source["source_id"] and _same_use(source, other, reader)
        ]
        kept = {entry.info.id for entry in new}
        self.lost = [e for e in _provided_by(self.versions + self.readings) if e.id not in kept]
        if not self.versions and not self.rivals and not self.additions and self.readings:
            self.providing, self.lost = [], []  # a reading that only skips more
        self.is_needed = bool(self.versions or self.rivals or self.lost)

    def refusal(self) -> InputError:
        by_id = {new.info.id: new for new in self.providing}
        pairs = list(self.rivals)
        for old in self.lost:
            twins = (e for e in self.additions if _same_slot(e.info, old))
            if (twin := next(twins, None)) and (old, twin.info) not in pairs:
                pairs.append((old, twin.info))
        if not (self.versions or self.readings):
            for old, new in pairs:
                if old.kind == "SessionRecord" and not entries.clashes(old, new):
                    return consistency.conflict_error(new, old)
        paired = {entry for pair in pairs for entry in pair}
        lines = [entries.difference(old, by_id[new.id]) for old, new in pairs[:_MAX_DIFFERENCES]]
        lines += [f"{entries.describe(old)} is gone" for old in self.lost if old not in paired]
        lines += [
            f"{entries.describe(e.info)} is new" for e in self.additions if e.info not in paired
        ]
        if len(lines) > _MAX_DIFFERENCES:
            lines[_MAX_DIFFERENCES:] = ["and more"]
        differences = "".join(f"\n  {line}" for line in lines or ["nothing that is stored"])
        fix = "\nPass --replace if it is a correction"
        if self.versions:
            return InputError(
                f"it has changed since it was ingested. What differs:{differences}", fix + "."
            )
        names = sorted({s["file_name"] for s in self.readings or self._rival_sources()})
        if any(new.session for _, new in pairs) or self.reader.is_recording:
            fix += ", or --session if it is another session"
        if any(new.kind == "LabelSet" for _, new in pairs) and not self.reader.is_recording:
            fix += ", or --scorer if another scorer made it"
        cause = f"it differs from what was ingested from {', '.join(names)}:{differences}"
        return InputError(cause, fix + ".")

    def carry_out(self) -> None:
        rivals = self._rival_sources()
        # Half of a recording's file would describe no real session; a sheet's other rows stand.
        whole = [s for s in rivals if self.reader.is_recording and s["stored_copy"] is None]
        retired = self.versions + self.readings + whole
        sql.update(Provision, {"is_current": False}, source_id=[s["source_id"] for s in retired])
        sql.update(Provision, {"is_current": False}, entry_id=[old.id for old, _ in self.rivals])
        entries.store(self.providing)
        key = {"source_id": self.source["source_id"]}
        ids = [entry.info.id for entry in self.providing]
        rows = [key | {"entry_id": each, "is_current": True} for each in ids]
        sql.insert(Provision, rows, skip_duplicates=True)
        sql.update(Provision, {"is_current": True}, entry_id=ids, **key)
        if self.is_needed:
            old = sorted({f"{s['file_name']} ({s['sha256'][:12]})" for s in retired + rivals})
            new = f"{self.source['file_name']} ({self.source['sha256'][:12]})"
            log_change("replace", f"{new} replaces {', '.join(old)}")

    def _rivals(
        self, new: list[NewEntry], is_known: bool
    ) -> tuple[list[NewEntry], list[tuple[EntryInfo, EntryInfo]]]:
        providing, rivals = [], []
        for entry in new:
            others = self.current[entries.owner(entry.info)]
            against = [other for other in others if entries.clashes(other, entry.info)]
            if SessionRecord in entry.rows and others:
                start = entry.rows[SessionRecord][0].get("start_utc")
                against += consistency.session_conflict(entry.info, start, others)
            # The same sheet again does not undo a later file's correction of some of its rows.
            if not (against and is_known and not self.versions):
                providing.append(entry)
                rivals += [(other, entry.info) for other in dict.fromkeys(against)]
        return providing, rivals

    def _rival_sources(self) -> list[Row]:
        rows = sql.fetch(Provision, entry_id=[old.id for old, _ in self.rivals], is_current=True)
        return sql.fetch(Source, source_id=[row["source_id"] for row in rows])


def _current_sources(**equal: object) -> list[Row]:
    sources = sql.fetch(Source, **equal)
    ids = [source["source_id"] for source in sources]
    live = {p["source_id"] for p in sql.fetch(Provision, source_id=ids, is_current=True)}
    return [source for source in sources if source["source_id"] in live]


def _earlier_versions(source: Row, reader: Reader) -> list[Row]:
    """Current sources that were other bytes at the same place."""
    here = _current_sources(root=source["root"], location=source["location"])
    return [s for s in here if s["sha256"] != source["sha256"] and _same_use(source, s, reader)]


def _same_use(source: Row, other: Row, reader: Reader) -> bool:
    """A recording is in the lab once. A sheet may serve several sessions, scorers or kinds."""

    def use(row: Row) -> list[str]:
        named = [row["read_options"].get(key, "") for key in ("subject", "session", "scorer")]
        return [row["file_kind"], *map(fold, named)]

    return reader.is_recording or use(source) == use(other)


def _same_slot(first: EntryInfo, second: EntryInfo) -> bool:
    return entries.owner(first) == entries.owner(second) and first.name == second.name


def _provided_by(sources: list[Row]) -> list[EntryInfo]:
    rows = sql.fetch(Provision, source_id=[s["source_id"] for s in sources], is_current=True)
    return load_entries(entry_id=[row["entry_id"] for row in rows])


def _current_beside(new: list[EntryInfo]) -> dict[tuple, list[EntryInfo]]:
    """The current entries that have the kind and owner of one of these, by owner."""
    kinds = list({entry.kind for entry in new})
    sessions = list({entry.session for entry in new if entry.session})
    subjects = list({entry.subject for entry in new if entry.subject})
    found = [
        *load_entries(entry_kind=kinds, session=sessions),
        *load_entries(entry_kind=kinds, session=None, subject=subjects),
        *load_entries(entry_kind=kinds, session=None, subject=None),
    ]
    live = sql.fetch(Provision, "entry_id", entry_id=[e.id for e in found], is_current=True)
    live_ids = {row["entry_id"] for row in live}
    by_owner = defaultdict(list)
    for entry in found:
        if entry.id in live_ids:
            by_owner[entries.owner(entry)].append(entry)
    return by_owner


def _store_source(path: Path, source: Row, reader: Reader, reading: Reading) -> None:
    copy = None if reader.is_recording else f"sources/{source['sha256']}"
    if copy:
        arrays.put(copy, path.read_bytes())
    record = {
        "stored_copy": copy,
        "warnings": reading.warnings,
        "not_imported": reading.not_imported,
        "ingested_at": sql.utc_now(),
        "ingested_by": active().user,
    }
    sql.insert(Source, [source | record], skip_duplicates=True)
    _move(source, source_id=source["source_id"])


def _follow_move(source: Row) -> None:
    for known in sql.fetch(Source, sha256=source["sha256"]):
        if not files.is_copy(files.path_of(known), known):
            _move(source, source_id=known["source_id"])


def _move(source: Row, **equal: object) -> None:
    sql.update(Source, {name: source[name] for name in ("root", "location")}, **equal)


def _subject_warnings(provided: list[NewEntry]) -> list[str]:
    stated = [entry.info for entry in provided if entry.info.kind == "SubjectRecord"]
    return [
        warning
        for (kind, _, subject), group in _current_beside(stated).items()
        if len(group) > 1
        for warning in consistency.subject_warnings(str(subject), group)
    ]


def _summary(provided: list[NewEntry]) -> str:
    counts: dict[str, int] = defaultdict(int)
    for entry in provided:
        for table, rows in entry.rows.items():
            counts[table.__name__] += len(rows)
    sessions = sorted({entry.info.session for entry in provided if entry.info.session})
    hidden = {"Segment", "LabelSet"} | ({"SessionRecord"} if len(sessions) == 1 else set())
    if len(counts) > 1 and len(sessions) == 1:
        hidden.add("SubjectRecord")
    shown = {name: n for name, n in counts.items() if n and name not in hidden}
    stored = ", ".join(f"{n} {entries.noun(name, n)}" for name, n in shown.items())
    return ": ".join(filter(None, [f"session {sessions[0]}" if len(sessions) == 1 else "", stored]))
