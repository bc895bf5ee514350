"""The animal and the session that an NWB file is about."""

from __future__ import annotations

import datetime
from typing import Any
from zoneinfo import ZoneInfo

from ethobase.errors import InputError
from ethobase.ids import fold, tidy
from ethobase.ingest import vocabulary
from ethobase.ingest.nwb.contents import Contents
from ethobase.ingest.nwb.storage import Node
from ethobase.ingest.records import Context, Record
from ethobase.schemas.session import SessionRecord
from ethobase.schemas.subject import SubjectRecord


def read_session(contents: Contents, context: Context) -> tuple[str, list[Record]]:
    """The session's id, and the records of the animal and the session."""
    root = contents.root
    animal = root.get("general/subject")
    subject = _subject_id(contents, animal, context.options.subject)
    start = _moment(contents, "session_start_time", context.timezone)
    own_id = vocabulary.known(root.value("general/session_id")) or f"{start:%Y-%m-%dT%H:%M:%S}"
    session = tidy(context.options.session or f"{subject}_{own_id}")

    # Age and weight change from day to day, so they belong to the session.
    attributes = {name: value for name in ("age", "weight") if (value := _stated(animal, name))}
    if root.value("timestamps_reference_time") not in (None, root.value("session_start_time")):
        zero = _moment(contents, "timestamps_reference_time", context.timezone)
        if zero != start:
            attributes["time_zero"] = zero.isoformat()
            contents.warnings.append(
                f"Its times count from {zero.isoformat()}, not from the start of the session. "
                "Labels and other files of this session must count from there too."
            )
    offset = start.utcoffset() or datetime.timedelta()
    row = {
        "start_utc": (start - offset).replace(tzinfo=None),
        "utc_offset_min": round(offset.total_seconds() / 60),
        "attributes": attributes or None,
    }
    return session, [
        Record({SubjectRecord: [_animal(contents, animal)]}, subject, name="nwb", claims=()),
        Record({SessionRecord: [row]}, subject, session, name="nwb", claims=()),
    ]


def _stated(animal: Node | None, name: str) -> str | None:
    return vocabulary.known(animal.value(name)) if animal else None


def _subject_id(contents: Contents, animal: Node | None, given: str | None) -> str:
    own, given = _stated(animal, "subject_id"), tidy(given or "")
    if own and given and fold(own) != fold(given):
        contents.warnings.append(f"It names the animal {own!r}, but --subject makes it {given!r}.")
    subject = given or own
    if not subject:
        raise InputError("it names no animal", "Say which with --subject ID.", place="subject_id")
    return subject


def _moment(contents: Contents, name: str, timezone: str) -> datetime.datetime:
    written = str(contents.root.value(name)).strip()
    try:
        moment = datetime.datetime.fromisoformat(written)
    except ValueError as error:
        fix = "Write it as in 2024-03-05T14:30:00-05:00."
        raise InputError(f"{written!r} is not an ISO 8601 time", fix, place=name) from error
    if moment.tzinfo is None:
        contents.warnings.append(f"{name} states no offset, and was read as {timezone} time.")
        return moment.replace(tzinfo=ZoneInfo(timezone))
    return moment


def _animal(contents: Contents, animal: Node | None) -> dict[str, Any]:
    row: dict[str, Any] = {key: _stated(animal, key) for key in ("species", "strain", "genotype")}
    row |= {"sex": None, "birth_date": None}
    if animal is None:
        return row
    contents.take(animal)
    try:
        row["sex"] = vocabulary.sex(animal.value("sex"))
    except ValueError as error:
        contents.warn(animal, f"{error}. The sex is left unknown.")
    if born := _stated(animal, "date_of_birth"):
        try:
            row["birth_date"] = datetime.datetime.fromisoformat(born).date()
        except ValueError:
            contents.warn(animal, f"{born!r} is not an ISO 8601 date. The birth is left unknown.")
    return row
