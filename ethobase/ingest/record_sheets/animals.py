"""Subjects and cages."""

from __future__ import annotations

import datetime
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import replace

from ethobase.ids import fold
from ethobase.ingest.record_sheets.attributes import own_headers, read_attributes
from ethobase.ingest.record_sheets.fields import ANIMAL_FACTS, SUBJECT, ids, required
from ethobase.ingest.record_sheets.kind import Builder, Glance, Kind, Values, claims, pick
from ethobase.ingest.records import Record
from ethobase.ingest.sheet import Column, Row, Table, slug
from ethobase.schemas.subject import Cage, SubjectRecord

FACTS = tuple(column.name for column in ANIMAL_FACTS)
_CAGE = Column("cage", synonyms=(*ids("cage"), "home_cage"))


def filled(values: Values) -> list[str]:
    """The names of the fields and attributes that have a value."""
    names = [name for name, value in values.items() if value is not None and name != "attributes"]
    return sorted([*names, *(values["attributes"] or ())])


def add_passing_facts(
    table: Table,
    builder: Builder,
    name: str,
    groups: Mapping[str, list[Row]],
    attributes: Mapping[str, Values] | None = None,
) -> None:
    """Keep what a sheet about something else says of its animals. A subjects sheet overrules it."""
    for subject, rows in groups.items():
        values = {fact: _agreed(table, subject, rows, fact) for fact in FACTS}
        values["attributes"] = (attributes or {}).get(subject) or None
        if filled(values):
            builder.add(Record({SubjectRecord: [values]}, subject, name=name, claims=()))


def _agreed(table: Table, subject: str, rows: Iterable[Row], fact: str) -> object:
    stating = [row for row in rows if row[fact] is not None]
    for row in stating:
        if row[fact] != stating[0][fact]:
            cause = f"{subject!r} has another {fact} in row {stating[0].number}"
            table.refuse(row, fact, cause, "Make them agree.")
    return stating[0][fact] if stating else None


def _build_subjects(table: Table, builder: Builder) -> None:
    attributes = read_attributes(table, builder, own_headers(table), "subject")
    for subject, rows in builder.by_subject(table, introduces=True).items():
        stated = [
            (row, pick(row, *FACTS, "cage") | {"attributes": attributes[id(row)] or None})
            for row in rows
        ]
        (values,) = builder.distinct(table, stated, f"the animal {subject!r}")
        cage = values.pop("cage")
        builder.add(Record({SubjectRecord: [values]}, subject, name="sheet", claims=filled(values)))
        if cage:
            _add_stays(builder, subject, [{"from_date": None, "to_date": None, "cage": cage}])


def _build_cages(table: Table, builder: Builder) -> None:
    for subject, rows in builder.by_subject(table).items():
        rows.sort(key=lambda row: row["from_date"] or datetime.date.min)
        for row in rows:
            if row["from_date"] and row["to_date"] and row["to_date"] < row["from_date"]:
                table.refuse(row, "to_date", f"is before the stay began, on {row['from_date']}")
        for earlier, row in itertools.pairwise(rows):
            since, until = row["from_date"], earlier["to_date"]
            overlaps = since == earlier["from_date"] or (until is not None and since < until)
            if overlaps and fold(row["cage"]) != fold(earlier["cage"]):
                cause = f"{subject!r} is then still in {earlier['cage']!r} (row {earlier.number})"
                table.refuse(row, "from_date", cause, "Give each stay its dates.")
        stays = [(row, pick(row, "from_date", "to_date", "cage")) for row in rows]
        _add_stays(builder, subject, builder.distinct(table, stays))


def _add_stays(builder: Builder, subject: str, stays: list[Values]) -> None:
    spoken_for = [f"cage from {date or 'the start'}" for date in claims(stays, "from_date")]
    builder.add(Record({Cage: stays}, subject, name="cages", claims=spoken_for))


def _lists_animals(sheet: Glance) -> bool:
    """Whole numbers under unknown headers could as well be a channel map."""
    subjects = sheet.cells("subject")
    is_described = any(not cell.isdigit() for at in sheet.others for cell in sheet.cells(at))
    return 2 * len(set(subjects)) >= len(subjects) and (sheet.has(*FACTS) or is_described)


SUBJECTS = Kind(
    "subjects",
    "Animals: species, sex, strain, birth date and your own columns",
    20,
    (required(replace(SUBJECT, synonyms=(*SUBJECT.synonyms, "id"))), *ANIMAL_FACTS, _CAGE),
    lambda sheet: (
        _lists_animals(sheet)
        and (sheet.has(*FACTS) or sheet.header.matches["subject"][0].text.casefold() != "id")
    ),
    _build_subjects,
    "subject,species,sex,strain,genotype,birth_date,cohort,group\n"
    "m1,Mus musculus,M,C57BL/6J,wild type,2024-01-15,1,control\n",
    uses_extra_columns=True,
)
# One row an animal with its sex is a subjects sheet, whichever virus or implant it names.
SEXED_SUBJECTS = replace(
    SUBJECTS,
    fits=lambda sheet: (
        sheet.has("sex", "birth_date")
        and len(set(sheet.cells("subject"))) == len(sheet.cells("subject"))
        and not any(slug(header).partition("_")[0] == "ap" for header in sheet.others.values())
    ),
    template=None,
)
CAGES = Kind(
    "cages",
    "Which cage each animal lived in, and when",
    40,
    (
        SUBJECT,
        required(_CAGE),
        Column("from_date", "date", ("from", "start_date", "start", "since", "date_in", "date")),
        Column("to_date", "date", ("to", "end_date", "end", "stop", "until", "date_out")),
    ),
    lambda sheet: (
        sheet.has("subject")
        and (not sheet.others or (sheet.has("from_date") and sheet.has("to_date")))
    ),
    _build_cages,
    "subject,cage,from_date,to_date\nm1,A12,2024-02-05,2024-04-01\n",
)
