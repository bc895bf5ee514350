"""Injections, drugs and light."""

from __future__ import annotations

import functools
import re
from dataclasses import replace

from ethobase.ingest import vocabulary
from ethobase.ingest.record_sheets import fields
from ethobase.ingest.record_sheets.fields import REGION, SESSION, SUBJECT, required
from ethobase.ingest.record_sheets.kind import Builder, Kind, claims, in_order, pick
from ethobase.ingest.records import Record
from ethobase.ingest.sheet import Column, Row, Table
from ethobase.schemas.intervention import Dose, Injection, Light

_DOSE_UNITS = ("mg_kg", "ug_kg", "g_kg", "ml_kg", "mg_ml", "mg", "ug", "ng", "nmol", "ul", "nl")
_DRUG = Column("drug", synonyms=("drug_name", "compound", "substance"))
DOSE_COLUMNS = (
    _DRUG,
    Column("dose", "number", ("dosage", *(f"dose_{unit}" for unit in _DOSE_UNITS)), minimum=0),
    Column("dose_unit", synonyms=("dose_units", "unit", "units"), max_length=32),
    Column("route", synonyms=("administration",), max_length=64),
)
_MODES = {"open_loop": "open_loop", "closed_loop": "closed_loop", "yoked": "yoked"}
_MODES |= {"open": "open_loop", "closed": "closed_loop"}


def _build_injections(table: Table, builder: Builder) -> None:
    names = [column.name for column in INJECTIONS.columns if column is not SUBJECT]
    for subject, rows in builder.by_subject(table).items():
        for row in rows:
            fields.settle_place(table, row)
        injections = in_order(pick(row, *names) for row in rows)
        spoken_for = claims(injections, "region", "hemisphere", "injection_date")
        builder.add(Record({Injection: injections}, subject, name="injections", claims=spoken_for))


def add_doses(
    table: Table, builder: Builder, session: str, rows: list[Row], quietly: bool = False
) -> None:
    for row in rows:
        if row["dose"] is not None:
            row["dose_unit"] = row["dose_unit"] or _unit_in_header(row.part.found["dose"].text)
    names = ("start_s", "stop_s", "drug", "dose", "dose_unit", "route")
    doses = builder.distinct(
        table,
        [(row, pick(row, *names)) for row in rows],
        lambda dose: (
            repr(dose["drug"]) + f" at {dose['start_s']} s" * (dose["start_s"] is not None)
        ),
        quietly,
    )
    if doses:  # claimed by time and not by name, so that another drug then is a correction
        spoken_for = [f"drug from {start or 'the start'}" for start in claims(doses, "start_s")]
        builder.add(Record({Dose: doses}, session=session, name="drugs", claims=spoken_for))


def _unit_in_header(header: str) -> str | None:
    """mg/kg from `dose_mg_kg` or `Dose (mg/kg)`."""
    stated = re.fullmatch(r"dos(?:e|age)[\s_(\[]+([^)\]]{1,32})[)\]]?", header, re.IGNORECASE)
    return re.sub(r"_per_|_", "/", stated[1].strip()) if stated else None


def _build_drugs(table: Table, builder: Builder) -> None:
    for row in table.rows:
        fields.settle_times(table, row, needs_stop=False)
    for session, rows in builder.by_session(table).items():
        add_doses(table, builder, session, rows)


def _wavelength(nanometres: float) -> float:
    vocabulary.light_colour(nanometres)  # refuses what is not light
    return nanometres


def _build_light(table: Table, builder: Builder) -> None:
    for row in table.rows:
        fields.settle_times(table, row, needs_stop=True)
        row["light"] = row["light"] or vocabulary.light_colour(row["wavelength_nm"]) or "light"
    names = ("start_s", "stop_s", "light", "wavelength_nm", "power_mw", "pulse_hz", "pulse_ms")
    for session, rows in builder.by_session(table).items():
        trains = builder.distinct(
            table, [(row, pick(row, *names, "mode", "region")) for row in rows]
        )
        builder.add(Record({Light: trains}, session=session, name="light"))


INJECTIONS = Kind(
    "injections",
    "Viral injections, with their place and volume",
    40,
    (
        SUBJECT,
        Column("injection_date", "date", ("date", "surgery_date")),
        Column(
            "virus",
            synonyms=("virus_name", "construct", "vector", "aav", "tracer"),
            required=True,
            max_length=255,
        ),
        REGION,
        replace(
            fields.HEMISPHERE, convert=functools.partial(vocabulary.hemisphere, allow_both=True)
        ),
        Column("volume_nl", "number", ("vol",), unit="nl", needs_unit=True, minimum=0),
        fields.AP,
        fields.ML,
        fields.DV,
    ),
    lambda sheet: sheet.has("region", "volume_nl", "ap_mm", "injection_date"),
    _build_injections,
    "subject,virus,injection_date,region,hemisphere,volume_nl,ap_mm,ml_mm,dv_mm\n"
    "m1,AAV5-CaMKII-ChR2,2024-03-11,PrL,left,300,1.8,-0.3,2.3\n",
)
DRUGS = Kind(
    "drugs",
    "Drugs given in sessions, for the whole session or from a time",
    40,
    (
        SESSION,
        SUBJECT,
        required(replace(_DRUG, synonyms=(*_DRUG.synonyms, "treatment"))),
        *DOSE_COLUMNS[1:],
        *fields.TIMES,
    ),
    # "treatment" alone is as likely a group's name
    lambda sheet: (
        sheet.has("dose", "route")
        or (sheet.has("session") and "treat" not in sheet.header.matches["drug"][0].text.casefold())
    ),
    _build_drugs,
    "session,drug,dose,dose_unit,route,start_s,stop_s\nm1_day1,CNO,1.5,mg/kg,i.p.,,\n",
)
LIGHT = Kind(
    "light",
    "Trains of light stimulation",
    40,
    (
        SESSION,
        SUBJECT,
        replace(
            fields.START, synonyms=(*fields.START.synonyms, "light_on", "laser_on"), required=True
        ),
        replace(fields.STOP, synonyms=(*fields.STOP.synonyms, "light_off", "laser_off")),
        fields.DURATION,
        Column("light", synonyms=("laser", "light_color", "color", "colour"), max_length=64),
        Column("wavelength_nm", "number", unit="nm", convert=_wavelength),
        Column("power_mw", "number", ("laser_power", "light_power"), unit="mw", minimum=0),
        Column("pulse_hz", "number", ("frequency", "pulse_rate", "freq"), unit="hz", minimum=0),
        Column(
            "pulse_ms",
            "number",
            ("pulse_width", "pulse_duration", "pulse_length"),
            unit="ms",
            needs_unit=True,
            minimum=0,
        ),
        Column("mode", synonyms=("loop",), convert=fields.one_of(_MODES, "a mode")),
        REGION,
    ),
    lambda sheet: (
        sheet.has("stop_s", "duration_s")
        and (
            sheet.has("light", "wavelength_nm", "power_mw", "pulse_ms")
            or sheet.header.matches["start_s"][0].text.casefold().startswith(("light", "laser"))
        )
    ),
    _build_light,
    "session,start_s,stop_s,wavelength_nm,power_mw,pulse_hz,pulse_ms,mode,region\n"
    "m1_day1,320,330,473,5,20,5,open_loop,PrL\n",
)
