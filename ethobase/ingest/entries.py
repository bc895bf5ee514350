"""Records as entries: their ids, their rows, and how two of them differ."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from ethobase.catalog import EntryInfo
from ethobase.errors import InputError
from ethobase.ids import content_hash, fold, tidy
from ethobase.ingest.records import Record
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.schemas import Entry, Session, Subject
from ethobase.schemas.base import Table

_NAMED = {"LabelSet", "RegionAlias", "Series", "Study", "Trial", "Zone"}
_WORDS = {
    "ChannelMap": "channel map",
    "Clock": "clock alignment",
    "LabelSet": "labels",
    "Light": "light",
    "Pose": "pose",
    "RegionAlias": "region alias",
    "SessionRecord": "session details",
    "Site": "histology sites",
    "Study": "study",
    "SubjectRecord": "subject details",
}


@dataclass(frozen=True)
class NewEntry:
    info: EntryInfo
    rows: dict[Table, list[Row]]


def prepare(record: Record) -> NewEntry:
    """The record with its content hash, and its owners under their stored spelling."""
    rows = {
        table: [
            ({"number": number} if "number" in table.heading.primary_key else {}) | dict(row)
            for number, row in enumerate(table_rows)
        ]
        for table, table_rows in record.rows.items()
    }
    claims = tuple(sorted({record.name} if record.claims is None else set(record.claims)))
    # Without empty columns, so that a column added in a later format changes no id.
    content = {
        table.__name__: [{k: v for k, v in row.items() if v is not None} for row in table_rows]
        for table, table_rows in rows.items()
    }
    owners = [owner and fold(owner) for owner in (record.subject, record.session)]
    info = EntryInfo(
        id=content_hash(owners, record.name, claims, content),
        kind=next(iter(rows)).__name__,
        subject=_identified(Subject, "subject", record.subject),
        session=_identified(Session, "session", record.session),
        name=record.name,
        claims=claims,
    )
    return NewEntry(info, rows)


def store(entries: list[NewEntry]) -> None:
    """Insert the entries that the lab has never held."""
    held = sql.fetch(Entry, "entry_id", entry_id=[entry.info.id for entry in entries])
    held_ids = {row["entry_id"] for row in held}
    new = [entry for entry in entries if entry.info.id not in held_ids]
    names = ("entry_id", "entry_kind", "subject", "session", "entry_name", "claims")
    sql.insert(Entry, [dict(zip(names, vars(e.info).values(), strict=True)) for e in new])
    by_table: dict[Table, list[Row]] = {}
    for entry in new:
        for table, rows in entry.rows.items():
            by_table.setdefault(table, []).extend({"entry_id": entry.info.id} | row for row in rows)
    for table, rows in by_table.items():
        sql.insert(table, rows)


def owner(entry: EntryInfo) -> tuple[str, str | None, str | None]:
    """Entries with the same owner can clash."""
    return entry.kind, entry.session, None if entry.session else entry.subject


def clashes(first: EntryInfo, second: EntryInfo) -> bool:
    """Whether two entries of one owner speak for the same thing."""
    # Two scorers may score one behavior.
    rivals = first.kind != "LabelSet" or fold(first.name) == fold(second.name)
    shared = {fold(claim) for claim in first.claims} & {fold(claim) for claim in second.claims}
    return first.id != second.id and rivals and bool(shared)


def describe(entry: EntryInfo) -> str:
    """Such as "labels (ann) of m1_day2"."""
    name = f" ({entry.name})" if entry.kind in _NAMED and entry.name not in ("", "nwb") else ""
    of = f" of {entry.session or entry.subject}" if entry.session or entry.subject else ""
    return f"{_WORDS.get(entry.kind) or noun(entry.kind)}{name}{of}"


def noun(table_name: str, count: int = 2) -> str:
    """What users call rows of a table."""
    words = re.sub(r"(?<=.)([A-Z])", r" \1", table_name.removesuffix("Record")).lower()
    if count == 1 or words.endswith("series"):
        return words
    return words + ("es" if words.endswith("s") else "s")


def difference(old: EntryInfo, new: NewEntry) -> str:
    """What differs between a stored entry and the one that would replace it."""
    found = []
    for table, rows in new.rows.items():
        stored = [_comparable(table, row) for row in sql.fetch(table, entry_id=old.id)]
        given = [_comparable(table, row) for row in rows]
        before, after = (Counter(map(content_hash, each)) for each in (stored, given))
        gone, come = before - after, after - before
        if gone.total() == come.total() == 1:
            was = next(row for row in stored if content_hash(row) in gone)
            now = next(row for row in given if content_hash(row) in come)
            changed = [name for name in was | now if was.get(name) != now.get(name)]
            found += [f"{n} was {was.get(n)!r:.60}, is {now.get(n)!r:.60}" for n in changed]
        elif gone or come:
            found.append(f"{noun(table.__name__)}: {gone.total()} gone, {come.total()} new")
    return f"{describe(new.info)}: {'; '.join(found) or 'other values'}"


def _comparable(table: Table, row: Row) -> dict[str, Any]:
    kinds = {name: sql.column_type(table, name) for name in row}
    shown = [n for n in row if kinds[n] != "array" and n not in ("entry_id", "number")]
    values = {n: sql.plain(row[n]) for n in shown if row[n] is not None}
    return {n: float(v) if kinds[n] == "float" and v is not None else v for n, v in values.items()}


def _identified(table: Table, column: str, typed: str | None) -> str | None:
    if typed is None:
        return None
    if not tidy(typed) or not tidy(typed).isprintable():
        fix = f"Give one with --{column}."
        raise InputError(f"the {column} id {typed!r} is empty or has control characters", fix)
    key = {f"{column}_key": content_hash(fold(typed))}
    if known := sql.fetch(table, column, **key):
        return str(known[0][column])
    sql.insert(table, [{column: tidy(typed), **key}])
    return tidy(typed)
