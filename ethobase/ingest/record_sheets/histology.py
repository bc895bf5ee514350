"""Sections, and the sites where wires and fibers ended up."""

from __future__ import annotations

import re
from dataclasses import replace

from ethobase.errors import suggest
from ethobase.ids import fold
from ethobase.ingest.record_sheets import fields
from ethobase.ingest.record_sheets.fields import CHANNEL, IMPLANT, SECTION, SUBJECT, required
from ethobase.ingest.record_sheets.implants import (
    is_within_limit,
    recorded_channels,
    warn_of_unrecorded,
)
from ethobase.ingest.record_sheets.kind import Builder, Glance, Kind, Values, claims, pick
from ethobase.ingest.records import Record
from ethobase.ingest.sheet import Column, Table
from ethobase.schemas.histology import Section, Site
from ethobase.schemas.implant import ChannelMap, Implant

_VERIFIED = ("verified", "actual_region", "histology_region", "histology", "verified_location")
_PLAIN_REGION = ("region", "brain_region", "location", "site")


def _build_sections(table: Table, builder: Builder) -> None:
    names = [column.name for column in SECTIONS.columns if column is not SUBJECT]
    for subject, rows in builder.by_subject(table).items():
        sections = builder.distinct(table, [(row, pick(row, *names)) for row in rows])
        spoken_for = claims(sections, "section", "stain")
        builder.add(Record({Section: sections}, subject, name="sections", claims=spoken_for))


def _about(site: Values) -> str:
    if site["channel"] is not None:
        return f"channel {site['channel']}"
    return f"implant {fold(site['implant'])}"


def _build_sites(table: Table, builder: Builder) -> None:
    if not is_within_limit(table, (row["channel"] for row in table.rows)):
        return
    names = [column.name for column in SITES.columns if column is not SUBJECT]
    for subject, rows in builder.by_subject(table).items():
        stated = []
        for row in rows:
            fields.settle_place(table, row, "verified_region")
            if row["channel"] or row["implant"]:
                channels = row["channel"] or [None]
                stated += [(row, pick(row, *names) | {"channel": each}) for each in channels]
            else:
                table.refuse(row, "", "names no channel and no implant", "Give one of them.")
        sites = builder.distinct(table, stated, _about)
        warn_of_unrecorded(builder, subject, {site["channel"] for site in sites} - {None})
        implants = {site["implant"] for site in sites if site["channel"] is None}
        _warn_of_unwired(builder, subject, implants)
        builder.add(Record({Site: sites}, subject, name="sites", claims=sorted(map(_about, sites))))


def _warn_of_unwired(builder: Builder, subject: str, implants: set[str]) -> None:
    """A site for a misspelt implant would quietly take no channel out."""
    known = {row["probe"] for row in recorded_channels(builder).get(fold(subject), ())}
    for table in (Implant, ChannelMap):
        known |= {row["implant"] for row in builder.known_rows(table, subject) if row["implant"]}
    for implant in sorted(implants):
        if known and fold(implant) not in set(map(fold, known)):
            builder.warn(f"{subject!r} has no implant {implant!r}. {suggest(implant, known)}")


def _lists_sites(sheet: Glance) -> bool:
    regions = sheet.header.matches.get("verified_region", ())
    is_verified = any(match.rank <= 1 + len(_VERIFIED) for match in regions)
    return sheet.has("channel", "implant") and (is_verified or sheet.has("miss_um", "layer"))


def _layer(cell: str) -> str:
    """pandas writes layer 5 as 5.0 once its column has a gap."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


SECTIONS = Kind(
    "sections",
    "Histology sections, with their stains and images",
    40,
    (
        SUBJECT,
        required(SECTION),
        Column("stain", synonyms=("staining", "antibody")),
        fields.AP,
        Column("thickness_um", "number", unit="um", minimum=0),
        Column("image", synonyms=("image_file", "image_path", "file", "path"), max_length=2048),
    ),
    lambda sheet: sheet.has("stain", "ap_mm", "thickness_um", "image"),
    _build_sections,
    "subject,section,stain,ap_mm,thickness_um,image\nm1,s12,Nissl,1.8,40,slides/m1_s12.tif\n",
)
SITES = Kind(
    "sites",
    "Where histology found each wire or fiber, and how far it missed",
    42,
    (
        SUBJECT,
        CHANNEL,
        IMPLANT,
        replace(fields.REGION, name="verified_region", synonyms=(*_VERIFIED, *_PLAIN_REGION)),
        fields.HEMISPHERE,
        Column("layer", synonyms=("cortical_layer",), max_length=32, convert=_layer),
        Column(
            "miss_um",
            "number",
            (
                "miss_distance",
                "distance_from_target",
                "distance_to_target",
                "distance",
                "off_target",
            ),
            unit="um",
            needs_unit=True,
            minimum=0,
        ),
        fields.AP,
        fields.ML,
        fields.DV,
        SECTION,
    ),
    _lists_sites,
    _build_sites,
    "subject,implant,channel,verified_region,hemisphere,layer,miss_um,ap_mm,ml_mm,dv_mm,section\n"
    "m1,PrL bundle,3,IL,left,5,350,1.7,-0.3,2.8,s12\n",
)
