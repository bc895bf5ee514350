"""Sessions, their blocks and their participants."""

from __future__ import annotations

import datetime
import zoneinfo
from dataclasses import replace

from ethobase.errors import suggest
from ethobase.ids import fold
from ethobase.ingest.record_sheets import fields
from ethobase.ingest.record_sheets.animals import add_passing_facts, filled
from ethobase.ingest.record_sheets.attributes import own_headers, read_attributes
from ethobase.ingest.record_sheets.fields import SESSION, SEX, SUBJECT, ids, required
from ethobase.ingest.record_sheets.interventions import DOSE_COLUMNS, add_doses
from ethobase.ingest.record_sheets.kind import Builder, Glance, Kind, Values, claims, pick
from ethobase.ingest.records import Record
from ethobase.ingest.sheet import CellError, Column, Row, Table
from ethobase.ingest.sheet.dates import is_date
from ethobase.schemas.session import Block, Participant, SessionRecord

_ROLES = ("recorded", "partner", "intruder", "observer", "receiver", "actor", "recipient", "object")
_ROLE = fields.one_of(
    {role: role for role in _ROLES} | {"stimulus": "partner", "focal": "recorded"}, "a role"
)
_PARTNERS = ids("partner", "stimulus_animal", "intruder")
_PARTICIPANT = Column("participant", synonyms=(*ids("participant"), *_PARTNERS), required=True)
_PARTNER_COLUMNS = (
    Column("partner", synonyms=_PARTNERS),
    replace(SEX, name="partner_sex", synonyms=("intruder_sex", "stimulus_sex")),
    Column("partner_state", synonyms=("intruder_state",)),
    Column("partner_role", convert=_ROLE),
)
_BLOCK = Column("block", synonyms=(*ids("block", "epoch"), "period"))


def _zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise CellError(f"{name!r} is not a time zone", "Write it as Europe/Berlin.") from None


def _build_sessions(table: Table, builder: Builder) -> None:
    attributes = read_attributes(table, builder, own_headers(table), "session")
    animals = builder.by_subject(table, introduces=True)
    add_passing_facts(table, builder, "sessions", animals)
    subjects = {id(row): subject for subject, rows in animals.items() for row in rows}
    named = [row for row in table.rows if id(row) in subjects]
    stored = {fold(session): session for session in builder.catalog.sessions}
    for name, rows in builder.by_id(table, "session", named).items():
        session, subject = stored.get(fold(name), name), subjects[id(rows[0])]
        builder.new_sessions[fold(name)] = session, subject
        if not _has_one_animal(table, builder, session, rows):
            continue
        if fold(name) not in stored and (longer := stored.get(fold(f"{subject}_{name}"))):
            builder.warn(f"the session {name!r} is new to the lab; did you mean {longer!r}?")
        stated = [
            (
                row,
                _start(table, row, builder.context.timezone)
                | pick(row, "paradigm", "phase", "session_s")
                | {"attributes": attributes[id(row)] or None},
            )
            for row in rows
        ]
        # A session takes several rows if it has several partners or drugs.
        has_lists = "partner" in table or "drug" in table
        (values,) = builder.distinct(table, stated, f"session {session!r}", quietly=has_lists)
        builder.add(Record({SessionRecord: [values]}, subject, session, "sheet", filled(values)))
        partners = [(row, partner) for row in rows if (partner := _partner(table, row, subject))]
        if partners:
            _add_participants(builder, session, builder.distinct(table, partners, quietly=True))
        for row in rows:
            row.update(start_s=None, stop_s=None)
        add_doses(table, builder, session, [row for row in rows if row["drug"]], quietly=True)


def _has_one_animal(table: Table, builder: Builder, session: str, rows: list[Row]) -> bool:
    owner, where = rows[0]["subject"], f"in row {rows[0].number}"
    for entry in builder.catalog.of_session(session, SessionRecord):
        if entry.name != "sheet":
            owner, where = entry.subject, "in its recording"
    strays = [row for row in rows if fold(row["subject"]) != fold(owner)]
    for row in strays:
        table.refuse(
            row,
            "session",
            f"session {session!r} is of {owner!r} {where}, and here of {row['subject']!r}",
            "A session is about one animal: give each its own id, such as m1_day1, and list "
            "the others as partners.",
        )
    return not strays


def _start(table: Table, row: Row, timezone: str) -> Values:
    start, day = row["start_time"] or row["date"], row["date"]
    if isinstance(start, datetime.time):
        if day is None:
            table.refuse(row, "start_time", "has a time of day but no date", "Add the date.")
        start = day and datetime.datetime.combine(day.date(), start)
    elif start and day and start.date() != day.date():
        table.refuse(row, "date", f"is not the day of the start time, {start.date()}")
    if start is None:
        return {"start_utc": None, "utc_offset_min": None}
    if start.tzinfo is None:
        start = start.replace(tzinfo=row["timezone"] or zoneinfo.ZoneInfo(timezone))
        if (
            start.time() != datetime.time()
            and start.utcoffset() != start.replace(fold=1).utcoffset()
        ):
            cause = f"the clocks change at {start:%Y-%m-%d %H:%M} in {start.tzinfo}"
            table.refuse(row, "start_time", cause, f"Add the offset, as in {start.isoformat()}.")
    offset = start.utcoffset()
    return {
        "start_utc": start.replace(tzinfo=None) - offset,
        "utc_offset_min": round(offset.total_seconds() / 60),
    }


def _partner(table: Table, row: Row, subject: str) -> Values | None:
    name = row["partner"]
    if name and fold(name) in ("none", "alone"):
        return None
    if name is None and not (row["partner_sex"] or row["partner_state"]):
        return None
    if name and fold(name) == fold(subject):
        table.refuse(row, "partner", f"{name!r} cannot be its own partner")
    return {
        "start_s": None,
        "stop_s": None,
        "block": None,
        "participant": name or "unnamed",
        "role": row["partner_role"] or _role_in_header(row, "partner"),
        "sex": row["partner_sex"],
        "state": row["partner_state"],
    }


def _role_in_header(row: Row, column: str) -> str:
    match = row.part.found.get(column)
    return "intruder" if match and "intruder" in match.text.casefold() else "partner"


def _add_participants(builder: Builder, session: str, rows: list[Values]) -> None:
    # By place and not by name, so that another animal in the same place is a correction.
    spoken_for = claims(rows, "role", "block", "start_s")
    builder.add(Record({Participant: rows}, None, session, "participants", spoken_for))


def _build_participants(table: Table, builder: Builder) -> None:
    for session, rows in builder.by_session(table).items():
        blocks = {row["block"] for row in builder.known_rows(Block, session=session)}
        for block in sorted({row["block"] for row in rows if row["block"]}):
            if fold(block) not in set(map(fold, blocks)):
                builder.warn(
                    f"session {session!r} has no block {block!r}. {suggest(block, blocks)}"
                )
        for row in rows:
            fields.settle_times(table, row, needs_stop=row["start_s"] is not None)
            if row["block"] and row["start_s"] is not None:
                table.refuse(row, "block", "the row has times too", "Give a block or times.")
            is_focal = fold(row["participant"]) == fold(builder.subject_of(session))
            usual = "recorded" if is_focal else _role_in_header(row, "participant")
            row["role"] = row["role"] or usual
        names = ("start_s", "stop_s", "block", "participant", "role", "sex", "state")
        present = builder.distinct(
            table,
            [(row, pick(row, *names)) for row in rows],
            lambda values: f"{values['participant']!r} {_when(values['block'], values['start_s'])}",
        )
        _add_participants(builder, session, present)


def _when(block: str | None, start_s: float | None) -> str:
    return f"in {block!r}" if block else "throughout" if start_s is None else f"at {start_s} s"


def _build_blocks(table: Table, builder: Builder) -> None:
    for row in table.rows:
        fields.settle_times(table, row, needs_stop=True)
    for session, rows in builder.by_session(table).items():
        _add_blocks(table, builder, session, rows)
        partners = [
            (row, partner | pick(row, "start_s", "stop_s"))
            for row in rows
            if (partner := _partner(table, row, builder.subject_of(session)))
        ]
        if partners:
            _add_participants(builder, session, builder.distinct(table, partners, quietly=True))


def _add_blocks(table: Table, builder: Builder, session: str, rows: list[Row]) -> None:
    blocks = builder.distinct(
        table,
        [(row, pick(row, "start_s", "stop_s", "block")) for row in rows],
        lambda values: f"{values['block']!r} at {values['start_s']} s",
        quietly="partner" in table,
    )
    spoken_for = claims(blocks, "block") + [f"at {start} s" for start in claims(blocks, "start_s")]
    builder.add(Record({Block: blocks}, None, session, "blocks", spoken_for))


def _lists_sessions(sheet: Glance) -> bool:
    sessions = sheet.cells("session")
    if sheet.has("subject"):  # one id for several animals is still recognised, to be explained
        sessions = [f"{a}|{b}" for a, b in zip(sessions, sheet.cells("subject"), strict=False)]
    return 4 * len(set(sessions)) >= len(sessions) and (
        sheet.has("subject") or _describes_sessions(sheet)
    )


def _describes_sessions(sheet: Glance) -> bool:
    is_dated = sheet.has("start_time") and any(map(is_date, sheet.cells("start_time")))
    return is_dated or sheet.has("date", "paradigm")


def _lists_participants(sheet: Glance) -> bool:
    is_named_so = "participant" in sheet.header.matches["participant"][0].text.casefold()
    if not is_named_so and sheet.has("block") and sheet.has("start_s") and sheet.cells("start_s"):
        return False  # blocks, each with its partner
    return sheet.has("session", "role", "block", "start_s") and (
        is_named_so or not sheet.has("subject") or sheet.has("block", "stop_s")
    )


SESSIONS = Kind(
    "sessions",
    "Sessions, with or without a recording: animal, start, paradigm and your own columns",
    30,
    (
        required(SESSION),
        SUBJECT,
        Column(
            "start_time",
            "datetime_or_time",
            ("start", "session_start_time", "session_start", "date_time", "time_of_day", "time"),
        ),
        Column("date", "datetime", ("session_date", "recording_date", "test_date", "start_date")),
        Column("timezone", convert=_zone),
        Column("paradigm", synonyms=("task", "assay")),
        Column("phase"),
        Column(
            "session_s",
            "number",
            ("duration", "session_duration", "session_length", "length"),
            unit="s",
            needs_unit=True,
            minimum=0,
        ),
        *_PARTNER_COLUMNS,
        *(replace(column, synonyms=()) for column in DOSE_COLUMNS),
        *fields.ANIMAL_FACTS,
    ),
    _lists_sessions,
    _build_sessions,
    "session,subject,start_time,duration_s,paradigm,phase,partner,partner_sex,day\n"
    "m1_day1,m1,2024-04-15 14:30,1200,resident_intruder,test,f7,F,1\n",
    uses_extra_columns=True,
)
# A sheet that dates its sessions is a sessions sheet, whichever partners or drugs it names.
DATED_SESSIONS = replace(
    SESSIONS,
    fits=lambda sheet: (
        sheet.has("subject")
        and _describes_sessions(sheet)
        and not {"block", "epoch", "participant"} & set(map(fold, sheet.others.values()))
        and len(set(sheet.cells("session"))) == len(sheet.cells("session"))
    ),
    template=None,
)
BLOCKS = Kind(
    "blocks",
    "Named stretches of sessions, such as home cage and encounter",
    40,
    (
        SESSION,
        SUBJECT,
        required(replace(_BLOCK, synonyms=(*_BLOCK.synonyms, "phase", "stage"))),
        required(fields.START),
        fields.STOP,
        fields.DURATION,
        *_PARTNER_COLUMNS,
    ),
    lambda sheet: sheet.has("stop_s", "duration_s"),
    _build_blocks,
    "session,block,start_s,stop_s\nm1_day1,encounter,300,900\n",
)
PARTICIPANTS = Kind(
    "participants",
    "Who or what was in a session: throughout, in a block, or between two times",
    41,
    (
        SESSION,
        SUBJECT,
        _PARTICIPANT,
        Column("role", synonyms=("partner_role",), convert=_ROLE),
        replace(SEX, synonyms=("partner_sex", "intruder_sex", "participant_sex", "gender")),
        Column("state", synonyms=("partner_state", "intruder_state")),
        _BLOCK,
        *fields.TIMES,
    ),
    _lists_participants,
    _build_participants,
    "session,participant,role,sex,state,block,start_s,stop_s\n"
    "m1_day1,f7,intruder,F,estrus,encounter,,\n",
    is_doubtful=lambda sheet: sheet.has("start_s") and sheet.mentions("actor", "scorer"),  # labels
)
