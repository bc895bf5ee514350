"""Implants, channel maps and region aliases."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from ethobase.errors import suggest
from ethobase.ids import fold
from ethobase.ingest import vocabulary
from ethobase.ingest.record_sheets import fields
from ethobase.ingest.record_sheets.animals import add_passing_facts
from ethobase.ingest.record_sheets.fields import (
    CHANNEL,
    HEMISPHERE,
    IMPLANT,
    REGION,
    SESSION,
    SUBJECT,
    required,
)
from ethobase.ingest.record_sheets.kind import Builder, Glance, Kind, Values, claims, pick
from ethobase.ingest.records import Record
from ethobase.ingest.sheet import CellError, Column, Row, Table, slug
from ethobase.schemas.ephys import Channel, Series
from ethobase.schemas.implant import ChannelMap, Implant, RegionAlias

MAX_MAPPED = 5_000_000  # channels in one file, after ranges are spelt out
# Only to recognise a map with one column a region. With --kind, any header is a region.
_USUAL_REGIONS = re.compile(
    r"[dvmlo]?(pfc|hpc|hipp?|hippocampus|ca[123]|dg|acc|ofc|ec|sub|pag|str|striatum|amy|amygdala)"
    r"|prl|pl|il|cg|bla|cea|mea|nac|nacc|vta|md|lh|lhb|vmh|vmhvl|bnst|mpoa|pvn|ls|[msva]1|m2"
    r"|prelimbic|infralimbic|insula|thalamus|thal|cortex"
)
_CHANNEL_WORDS = re.compile(
    r"^(?:ch|chan|channels?)[\s_]+|(?:[\s_]+(?:ch|chan|channels?|wire))?(?:[\s_]+\d+)?$", re.I
)
_NOTES = {"note", "notes", "comment", "comments", "remarks", "index", "unnamed_0"}


def _build_implants(table: Table, builder: Builder) -> None:
    names = [column.name for column in IMPLANTS.columns if column is not SUBJECT]
    for subject, rows in builder.by_subject(table).items():
        for row in rows:
            fields.settle_place(table, row)
            place = " ".join(filter(None, (row["hemisphere"], row["region"])))
            row["implant"] = row["implant"] or (row["region"] and place[:128])
            if not row["implant"]:
                table.refuse(row, "implant", "has no name and no region", "Give one of them.")
        implants = builder.distinct(
            table,
            [(row, pick(row, *names)) for row in rows if row["implant"]],
            lambda values: f"the implant {values['implant']!r}",
        )
        spoken_for = claims(implants, "implant")
        builder.add(Record({Implant: implants}, subject, name="implants", claims=spoken_for))


def recorded_channels(builder: Builder) -> dict[str, list[Values]]:
    """The channels in the lab's recordings, by folded subject."""

    def collect() -> dict[str, list[Values]]:
        channels: dict[str, list[Values]] = defaultdict(list)
        for entry in catalog.of_kind(Series):
            channels[fold(catalog.subject_of(entry) or "")] += catalog.rows(Channel, [entry])
        return dict(channels)

    catalog = builder.catalog
    return catalog.remember("recorded channels", collect)


def warn_of_unrecorded(builder: Builder, subject: str, channels: Iterable[int]) -> None:
    """Counting from 1 where the files count from 0 shows as a channel that no file has."""
    recorded = {row["channel"] for row in recorded_channels(builder).get(fold(subject), ())}
    if recorded and (absent := sorted(set(channels) - recorded)):
        builder.warn(
            f"no recording of {subject!r} has channel {', '.join(map(str, absent[:10]))}; "
            f"their NWB electrode ids run from {min(recorded)} to {max(recorded)}"
        )


def is_within_limit(table: Table, lists: Iterable[list[int] | None]) -> bool:
    if sum(len(channels or ()) for channels in lists) <= MAX_MAPPED:
        return True
    table.problems.add(0, f"lists more than {MAX_MAPPED:,} channels", "Split it.")
    return False


def _add_maps(
    table: Table, builder: Builder, wires: dict[int, list[Values]]
) -> dict[str, list[Row]]:
    """Store the `wires` of each row, by its `id`. Returns the rows that are for whole animals."""
    is_for_session = {id(row): row["session"] or builder.options.session for row in table.rows}
    animals = builder.by_subject(table, [row for row in table.rows if not is_for_session[id(row)]])
    sessions = builder.by_session(table, [row for row in table.rows if is_for_session[id(row)]])
    owners = [(subject, None, rows) for subject, rows in animals.items()]
    for subject, session, rows in [*owners, *((None, *each) for each in sessions.items())]:
        mapped = builder.distinct(
            table,
            [(row, wire) for row in rows for wire in wires[id(row)]],
            lambda wire: f"channel {wire['channel']}",
        )
        if not mapped:
            builder.reading.not_imported.append(f"{subject or session!r}, which has no channel")
            continue
        channels = [wire["channel"] for wire in mapped]
        warn_of_unrecorded(builder, subject or builder.subject_of(str(session)), channels)
        spoken_for = [f"channel {channel}" for channel in channels]
        builder.add(Record({ChannelMap: mapped}, subject, session, "channel_map", spoken_for))
    return animals


def _build_long_map(table: Table, builder: Builder) -> None:
    if not is_within_limit(table, (row["channel"] for row in table.rows)):
        return
    wires = {}
    for row in table.rows:
        fields.settle_place(table, row)
        is_bad = bool(row["is_bad"]) or row["is_good"] is False
        shared = pick(row, "region", "hemisphere", "implant") | {"is_bad": is_bad}
        wires[id(row)] = [{"channel": channel} | shared for channel in row["channel"]]
    _add_maps(table, builder, wires)


def _build_wide_map(table: Table, builder: Builder) -> None:
    places = _region_columns(table, builder)
    wires: dict[int, list[Values]] = {}
    for row in table.rows:
        cells, own = row.extra, wires.setdefault(id(row), [])
        for header in (header for header in places if header in cells):
            region, side = places[header]
            shared = {"region": region, "hemisphere": side, "implant": None, "is_bad": False}
            try:
                own += [{"channel": each} | shared for each in fields.channel_list(cells[header])]
            except CellError as error:
                table.refuse(row, header, error.cause, error.fix)
    if places:
        add_passing_facts(table, builder, "channel_map", _add_maps(table, builder, wires))


def _place_in(header: str) -> tuple[str | None, str | None]:
    return vocabulary.region_and_hemisphere(_CHANNEL_WORDS.sub("", header)[:255])


def _region_columns(table: Table, builder: Builder) -> dict[str, tuple[str | None, str | None]]:
    """The region and side of each column, from one numbering if the sheet holds several."""
    places = {header: _place_in(header) for header in table.extra if slug(header) not in _NOTES}
    by_prefix = defaultdict(set)
    for region, _ in places.values():
        prefix, _, last = (region or "").rpartition("_")
        by_prefix[prefix].add(last)
    prefixes = sorted(
        prefix for prefix, regions in by_prefix.items() if prefix and len(regions) > 1
    )
    chosen = builder.options.map_prefix
    if chosen:
        start = f"{chosen.rstrip('_')}_".casefold()
        places = {
            header: _place_in(header[len(start) :])
            for header in places
            if header.casefold().startswith(start)
        }
        if not places:
            table.problems.add(0, f"no column starts with {start!r}", suggest(chosen, prefixes))
    elif chosen is None and len(prefixes) > 1 and by_prefix[prefixes[0]] & by_prefix[prefixes[1]]:
        flags = " or ".join(f"--map-prefix {prefix}" for prefix in prefixes)
        table.problems.add(
            0,
            f"numbers its channels in {len(prefixes)} ways",
            f"Pass {flags}, whichever gives the electrode ids of your NWB files. If these are "
            "all different regions, pass --map-prefix ''.",
        )
        return {}
    elif not places:
        table.problems.add(0, "has no column 'channel', nor one for each region", "Add them.")
    builder.reading.not_imported += [f"column {h!r}" for h in table.extra if h not in places]
    return places


def _has_region_columns(sheet: Glance) -> bool:
    headers = {at: header for at, header in sheet.others.items() if slug(header) not in _NOTES}
    regions = [
        re.split(r"[\s_]+", _place_in(header)[0] or "")[-1].casefold()
        for header in headers.values()
    ]
    n_usual = sum(bool(_USUAL_REGIONS.fullmatch(region)) for region in regions)
    cells = [cell for at in headers for cell in sheet.cells(at)]
    n_lists = sum(bool(re.fullmatch(r"(\d|\.0\b|ch|[-–,; \[\]])+", cell)) for cell in cells)
    return (
        sheet.has("subject", "session")
        and 0 < len(regions) <= 2 * n_usual
        and n_lists >= 0.8 * len(cells)
    )


def _build_aliases(table: Table, builder: Builder) -> None:
    aliases = builder.distinct(
        table,
        [(row, pick(row, "alias", "region")) for row in table.rows],
        lambda values: f"the alias {values['alias']!r}",
    )
    entries = builder.catalog.of_kind(RegionAlias)
    stored = builder.catalog.rows(RegionAlias, entries) if entries else []
    meanings = {fold(each["alias"]): each for each in [*stored, *aliases]}
    # An alias that differs from its region only in case just fixes the spelling.
    meanings = {key: each for key, each in meanings.items() if key != fold(each["region"])}
    targets = {fold(each["region"]): each for each in meanings.values()}
    spellings: dict[str, Row] = {}
    fix = "Point every alias straight at the one name that you keep."
    for row in table.rows:
        alias, region = row["alias"], row["region"]
        first = spellings.setdefault(fold(region), row)
        if onward := meanings.get(fold(region)):
            cause = f"{region!r} is itself an alias of {onward['region']!r}"
            table.refuse(row, "region", cause, fix)
        elif fold(alias) != fold(region) and (earlier := targets.get(fold(alias))):
            table.refuse(row, "alias", f"{alias!r} is the name kept for {earlier['alias']!r}", fix)
        elif first["region"] != region:
            table.refuse(row, "region", f"is spelt {first['region']!r} in row {first.number}", fix)
    for values in aliases:
        builder.add(Record({RegionAlias: [values]}, name=fold(values["alias"])[:255]))


_REGION_OR_AREA = replace(REGION, synonyms=(*REGION.synonyms, "area"))
IMPLANTS = Kind(
    "implants",
    "Bundles, tetrodes, probes and fibers, with their targets and coordinates",
    40,
    (
        SUBJECT,
        IMPLANT,
        Column("implant_type", synonyms=("type", "kind", "device"), max_length=64),
        Column("surgery_date", "date", ("implant_date", "date")),
        _REGION_OR_AREA,
        HEMISPHERE,
        fields.AP,
        fields.ML,
        fields.DV,
    ),
    lambda sheet: (
        (sheet.has("implant") and sheet.has("region", "implant_type", "ap_mm"))
        or (sheet.has("region") and sheet.has("ap_mm") and sheet.has("ml_mm"))
    ),
    _build_implants,
    "subject,implant,implant_type,surgery_date,region,hemisphere,ap_mm,ml_mm,dv_mm\n"
    "m1,PrL bundle,bundle,2024-04-01,PrL,left,1.8,-0.3,2.3\n",
    is_doubtful=lambda sheet: (  # injections
        not sheet.has("implant", "implant_type") and sheet.mentions("volume", "vol", "injection")
    ),
)
LONG_MAP = Kind(
    "channel_map",
    "The region of each channel: one row a channel, or one column a region",
    41,
    (
        SUBJECT,
        SESSION,
        required(CHANNEL),
        _REGION_OR_AREA,
        HEMISPHERE,
        IMPLANT,
        Column("is_bad", "bool", ("bad", "bad_channel", "exclude", "excluded", "dead", "broken")),
        Column("is_good", "bool", ("good", "include", "included", "use")),
    ),
    lambda sheet: sheet.has("region", "is_bad", "is_good", "implant"),
    _build_long_map,
    "subject,channel,region,hemisphere,implant,is_bad\nm1,0-3,PrL,left,PrL bundle,no\n",
)
WIDE_MAP = replace(
    LONG_MAP,
    columns=(SUBJECT, SESSION, *fields.ANIMAL_FACTS),
    fits=_has_region_columns,
    build=_build_wide_map,
    template=None,
    uses_extra_columns=True,
)
ALIASES = Kind(
    "region_aliases",
    "Other names for a region, so that PrL and prelimbic are one",
    20,
    (
        Column("alias", synonyms=("synonym", "other_name"), required=True, max_length=255),
        required(replace(REGION, synonyms=("canonical", "preferred_name", *REGION.synonyms))),
    ),
    lambda sheet: True,
    _build_aliases,
    "alias,region\nprelimbic,PrL\n",
)
