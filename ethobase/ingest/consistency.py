"""Checks of what several files say about one session or animal."""

from __future__ import annotations

from ethobase.catalog import Catalog, EntryInfo
from ethobase.catalog.core import start_time, stated_values
from ethobase.errors import InputError
from ethobase.schemas import SessionRecord, SubjectRecord


def session_conflict(new: EntryInfo, start: object, others: list[EntryInfo]) -> list[EntryInfo]:
    """The other records of a session that give it another animal, or recordings another start."""
    catalog = Catalog([entry.id for entry in others])
    starts = {row["entry_id"]: row["start_utc"] for row in catalog.rows(SessionRecord, others)}
    return [
        other
        for other in others
        if other.subject != new.subject
        or (other.name == new.name == "nwb" and starts[other.id] != start)
    ]


def conflict_error(new: EntryInfo, other: EntryInfo) -> InputError:
    row = Catalog([other.id]).rows(SessionRecord, [other])[0]
    differs = (
        f"belongs to {other.subject}, not {new.subject}"
        if other.subject != new.subject
        else f"has another start time, {start_time(row).isoformat()}"
    )
    fix = "Give this one its own id with --session, or pass --replace if it is a correction."
    return InputError(f"the session {new.session!r} exists and {differs}", fix)


def subject_warnings(subject: str, entries: list[EntryInfo]) -> list[str]:
    """Where an animal's files disagree and no subjects sheet settles it."""
    catalog = Catalog([entry.id for entry in entries])
    settled = stated_values(catalog.rows(SubjectRecord, [e for e in entries if e.name == "sheet"]))
    return [
        f"files disagree on the {name} of {subject} ({', '.join(sorted(map(str, values)))}), "
        "so it is left empty until a subjects sheet states it"
        for name, values in stated_values(catalog.rows(SubjectRecord, entries)).items()
        if len(values) > 1 and name not in settled and name in SubjectRecord.heading.names
    ]
