"""A set of entries, with their rows loaded on demand."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import pandas as pd

from ethobase.errors import InputError, suggest
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.schemas import Entry, Provision, RegionAlias, SessionRecord, SubjectRecord
from ethobase.schemas.base import Table

T = TypeVar("T")
SUBJECT_COLUMNS = ("species", "sex", "strain", "genotype", "birth_date", "cohort")


@dataclass(frozen=True)
class EntryInfo:
    id: str
    kind: str
    subject: str | None
    session: str | None
    name: str
    claims: tuple[str, ...]


@dataclass(frozen=True)
class SessionInfo:
    session: str
    subject: str
    start: datetime.datetime | None
    length_s: float | None  # only where a file states it
    columns: Row  # start_time, paradigm, phase and the lab's own attributes


class Catalog:
    """The current entries of the lab, or only those that one task reads.

    Entries never change, so a catalog is a consistent snapshot however late it loads their rows.
    """

    def __init__(self, entry_ids: Sequence[str] | None = None) -> None:
        self._ids = entry_ids
        self._rows: dict[Table, dict[str, list[Row]]] = {}
        self._derived: dict[Any, Any] = {}

    @cached_property
    def entries(self) -> list[EntryInfo]:
        ids = self._ids
        if ids is None:
            ids = [row["entry_id"] for row in sql.fetch(Provision, "entry_id", is_current=True)]
        return load_entries(entry_id=list(set(ids)))

    def of_kind(self, table: Table) -> list[EntryInfo]:
        """The entries whose first table this is, whoever owns them."""
        return self._index.get((table.__name__,), [])

    def of_session(self, session: str, *tables: Table) -> list[EntryInfo]:
        return self._owned("session", session, tables)

    def of_subject(self, subject: str, *tables: Table) -> list[EntryInfo]:
        return self._owned("subject", fold(subject), tables)

    def rows(self, table: Table, entries: Iterable[EntryInfo]) -> list[Row]:
        """Rows of a table that has few for each entry, without their arrays and not to be changed.

        All of the catalog's are fetched on first use, and kept.
        """
        if table not in self._rows:
            by_entry = defaultdict(list)
            columns = [n for n in table.heading.names if sql.column_type(table, n) != "array"]
            for row in sql.fetch(table, *columns, entry_id=[entry.id for entry in self.entries]):
                by_entry[row["entry_id"]].append(row)
            self._rows[table] = dict(by_entry)
        return [row for entry in entries for row in self._rows[table].get(entry.id, ())]

    def session_rows(self, session: str, table: Table) -> list[Row]:
        entries = self.of_session(session, table)
        return self.rows(table, entries) if entries else []

    def subject_rows(self, subject: str, table: Table) -> list[Row]:
        entries = self.of_subject(subject, table)
        return self.rows(table, entries) if entries else []

    def frame(self, table: Table, entries: Iterable[EntryInfo], *columns: str) -> pd.DataFrame:
        """Rows of a large table for these entries, with each entry's subject and session."""
        by_id = {entry.id: entry for entry in entries}
        rows = sql.frame(table, *(("entry_id", *columns) if columns else ()), entry_id=list(by_id))
        owners = {
            "session": {key: entry.session for key, entry in by_id.items()},
            "subject": {key: self.subject_of(entry) for key, entry in by_id.items()},
        }
        for name, by_entry in owners.items():
            rows.insert(0, name, rows["entry_id"].map(by_entry).astype("str"))
        return rows

    def remember(self, key: Any, derive: Callable[[], T]) -> T:
        """Derive something from this catalog once."""
        if key not in self._derived:
            self._derived[key] = derive()
        return self._derived[key]

    def subject_of(self, entry: EntryInfo) -> str | None:
        session = self.sessions.get(entry.session or "")
        return entry.subject or (session.subject if session else None)

    @cached_property
    def subjects(self) -> dict[str, Row]:
        """Each animal's species, sex and so on, with the lab's own attributes."""
        subjects = {}
        for subject in sorted({entry.subject for entry in self.entries if entry.subject}):
            merged = self._merged(SubjectRecord, self.of_subject(subject, SubjectRecord), "sheet")
            subjects[subject] = dict.fromkeys(SUBJECT_COLUMNS) | sql.plain(merged)
        return subjects

    @cached_property
    def sessions(self) -> dict[str, SessionInfo]:
        sessions = {}
        for session in sorted({str(entry.session) for entry in self.of_kind(SessionRecord)}):
            entries = self.of_session(session, SessionRecord)
            columns = self._merged(SessionRecord, entries, "sheet")
            # The session clock counts from the start that its recording states.
            timed = [row for row in self.rows(SessionRecord, entries) if row["start_utc"]]
            recorded = {entry.id for entry in entries if entry.name == "nwb"}
            timed.sort(key=lambda row: row["entry_id"] not in recorded)
            start = start_time(timed[0]) if timed else None
            length_s = columns.pop("session_s", None)
            for name in ("start_utc", "utc_offset_min"):
                columns.pop(name, None)
            fixed = {"start_time": start and start.isoformat(), "paradigm": None, "phase": None}
            columns = fixed | columns
            sessions[session] = SessionInfo(
                session, str(entries[0].subject), start, length_s, columns
            )
        return sessions

    def require_session(self, session: str) -> str:
        """The stored spelling of a session's id."""
        known = self.remember("folded sessions", lambda: {fold(s): s for s in self.sessions})
        if fold(session) not in known:
            fix = "If it is new, ingest its NWB file or a sessions sheet first."
            raise InputError(
                f"there is no session {session!r}", f"{suggest(session, known.values())} {fix}"
            )
        return known[fold(session)]

    def region(self, name: str | None) -> str | None:
        """The lab's one name for a region."""
        return self._aliases.get(fold(name), name) if isinstance(name, str) else None

    @cached_property
    def _aliases(self) -> dict[str, str]:
        entries = self.of_kind(RegionAlias)
        rows = self.rows(RegionAlias, entries) if entries else []
        return {fold(row[column]): row["region"] for column in ("region", "alias") for row in rows}

    @cached_property
    def _index(self) -> dict[tuple[str, ...], list[EntryInfo]]:
        index: dict[tuple[str, ...], list[EntryInfo]] = defaultdict(list)
        for entry in self.entries:
            index[(entry.kind,)].append(entry)
            if entry.session:
                index[entry.kind, "session", entry.session].append(entry)
            elif entry.subject:
                index[entry.kind, "subject", fold(entry.subject)].append(entry)
        return dict(index)

    def _owned(self, role: str, owner: str, tables: Sequence[Table]) -> list[EntryInfo]:
        return [e for table in tables for e in self._index.get((table.__name__, role, owner), ())]

    def _merged(self, table: Table, entries: list[EntryInfo], overruling: str) -> Row:
        """What the files say together. Where equals disagree, the value is missing."""
        merged: Row = {}
        for rank in (False, True):
            ranked = [entry for entry in entries if (entry.name == overruling) == rank]
            for name, values in stated_values(self.rows(table, ranked)).items():
                merged[name] = values[0] if len(values) == 1 else None
        return merged


def stated_values(rows: Iterable[Row]) -> dict[str, list[Any]]:
    """The distinct values that rows give for each column and attribute."""
    stated: dict[str, list[Any]] = defaultdict(list)
    for row in rows:
        for name, value in {**dict(sorted((row.get("attributes") or {}).items())), **row}.items():
            if name in ("entry_id", "attributes") or value is None or value in stated[name]:
                continue
            stated[name].append(value)
    return dict(stated)


def start_time(record: Row) -> datetime.datetime:
    """A session record's start on the lab's own clock."""
    zone = datetime.timezone(datetime.timedelta(minutes=record.get("utc_offset_min") or 0))
    return record["start_utc"].replace(tzinfo=datetime.UTC).astimezone(zone)


def load_entries(**equal: Any) -> list[EntryInfo]:
    """Entries in an order that does not depend on when they were ingested."""
    columns = ("entry_id", "entry_kind", "subject", "session", "entry_name", "claims")
    rows = [list(row.values()) for row in sql.fetch(Entry, *columns, **equal)]
    entries = [EntryInfo(*row[:-1], tuple(row[-1])) for row in rows]  # type: ignore[call-arg]
    return sorted(entries, key=lambda e: (e.kind, e.session or "", e.subject or "", e.name, e.id))
