"""Views of what was recorded."""

from __future__ import annotations

import pandas as pd

from ethobase import schemas
from ethobase.catalog import anatomy, labels, recordings
from ethobase.catalog.owners import session_table, subject_table
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.pipeline.analyses.spectra import flat_channels
from ethobase.pipeline.views import Request, View
from ethobase.query.behavior import BEHAVIOR_VIEWS
from ethobase.schemas.base import Table

_PLACEMENT = ["placement", "included", "target_region", "verified_region", "miss_um"]


def _channels(request: Request) -> pd.DataFrame:
    catalog = request.catalog
    rows = [
        {"subject": catalog.subject_of(entry), "session": session} | series | channel
        for session in request.sessions()
        for entry in catalog.of_session(session, schemas.Series)
        for series in catalog.rows(schemas.Series, [entry])
        for channel in anatomy.channels(catalog, entry, request.rule)
    ]
    columns = ["subject", "session", "series", "channel", "region", "hemisphere", "rate_hz"]
    columns += [*_PLACEMENT, "layer", "is_bad", "probe", "implant", "entry_id", "number"]
    table = pd.DataFrame(rows, columns=columns)
    found = flat_channels(request.plan, set(table["entry_id"])) if request.plan else {}
    flat = pd.array(
        [found.get(key) for key in zip(table["entry_id"], table["number"], strict=True)], "boolean"
    )
    table.insert(columns.index("is_bad") + 1, "flat", flat)  # unknown until it is cleaned
    return table.assign(
        included=table["included"].astype(bool) & ~table["flat"].fillna(False).astype(bool)
    )


def _units(request: Request) -> pd.DataFrame:
    catalog = request.catalog
    rows = [
        {"subject": catalog.sessions[session].subject, "session": session}
        | unit
        | {"rate_hz": unit["n_spikes"] / unit["observed_s"] if unit["observed_s"] else None}
        for session in request.sessions()
        for unit in anatomy.units(catalog, session, request.rule)
    ]
    columns = ["subject", "session", "unit", "region", "layer", "n_spikes", "observed_s"]
    columns += ["rate_hz", "observed_from", "hemisphere", "probe", "channel", "quality"]
    table = pd.DataFrame(rows, columns=[*columns, *_PLACEMENT[:2], "attributes", "entry_id"])
    return recordings.spread_attributes(table.astype({"channel": "Int64", "rate_hz": float}))


def _labels(request: Request) -> pd.DataFrame:
    rows = labels.bouts(request.catalog, request.sessions())
    rows.insert(5, "duration_s", rows["stop_s"] - rows["start_s"])
    return rows.sort_values(["subject", "session", "start_s", "stop_s", "behavior", "scorer"])


def _trials(request: Request) -> pd.DataFrame:
    catalog = request.catalog
    entries = [e for s in request.sessions() for e in catalog.of_session(s, schemas.Trial)]
    rows = recordings.trials(catalog, entries)
    return rows.sort_values(["subject", "session", "table", "trial"])


def _sites(request: Request) -> pd.DataFrame:
    catalog = request.catalog
    rows = _stored_rows(schemas.Site, request).drop(columns="session")
    targets, distances, placements = [], [], []
    for site in map(sql.plain, rows.to_dict("records")):
        implants = catalog.subject_rows(site["subject"], schemas.Implant)
        wires = catalog.subject_rows(site["subject"], schemas.ChannelMap)
        wire = next((row for row in wires if row["channel"] == site["channel"]), {})
        name = fold(site["implant"] or wire.get("implant") or "")
        implant = next((row for row in implants if fold(row["implant"]) == name), {})
        targets.append(catalog.region(wire.get("region") or implant.get("region")))
        distances.append(anatomy.miss_um(site, implant))
        placements.append(anatomy.placement(catalog, site, implant, targets[-1], request.rule))
    distance = pd.Series(distances, rows.index, float)
    return rows.assign(miss_um=distance, target_region=targets, placement=placements)


def _sources(request: Request) -> pd.DataFrame:
    rows = sql.frame(schemas.Source)
    live = sql.frame(schemas.Provision, "source_id", is_current=True)["source_id"]
    for name in ("warnings", "not_imported"):
        rows[name] = rows[name].map("; ".join)
    rows = rows.assign(current=rows["source_id"].isin(live))
    rows = rows.rename(columns={"file_name": "file", "file_kind": "kind"})
    first = ["file", "kind", "current", "sha256"]
    rest = [name for name in rows if name not in (*first, "source_id", "stored_copy")]
    return rows[first + rest].sort_values(["file", "ingested_at"])


def _changes(request: Request) -> pd.DataFrame:
    return sql.frame(schemas.Change).drop(columns="change_id").sort_values("changed_at")


def _stored_rows(table: Table, request: Request) -> pd.DataFrame:
    catalog = request.catalog
    columns = [n for n in table.heading.names[1:] if sql.column_type(table, n) != "array"]
    rows = catalog.frame(table, catalog.of_kind(table), *columns)
    for name in {"region", "verified_region"} & set(columns):
        rows[name] = rows[name].map(catalog.region).astype("str")
    rows = rows.sort_values(["subject", "session"], kind="stable")
    return recordings.spread_attributes(rows) if "attributes" in rows else rows


def table_view(
    name: str, summary: str, table: Table, *without: str, **grouping: tuple[str, ...]
) -> View:
    """The current rows of a table as they are stored, `without` some columns."""

    def rows(request: Request) -> pd.DataFrame:
        return _stored_rows(table, request).drop(columns=list(without))

    return View(name, summary, rows, **grouping)  # type: ignore[arg-type]


RECORD_VIEWS = [
    View("subjects", "animals", lambda r: subject_table(r.catalog), ("n_sessions",)),
    table_view("cages", "where each animal lived, and when", schemas.Cage, "session"),
    View("sessions", "sessions, each about one animal", lambda r: session_table(r.catalog)),
    table_view("blocks", "named stretches of sessions", schemas.Block),
    table_view("participants", "who took part in each session", schemas.Participant),
    table_view("series", "continuous recordings", schemas.Series, "montage_id"),
    View("channels", "each channel's region and placement", _channels, axes=("region",)),
    View("units", "sorted units", _units, ("rate_hz", "n_spikes", "observed_s"), ("region",)),
    View("labels", "bouts and events", _labels, ("duration_s",), ("behavior",), ("scorer",)),
    *BEHAVIOR_VIEWS,
    View("trials", "interval tables, with their own columns", _trials, kept=("table",)),
    table_view("invalid_times", "time that no analysis uses", schemas.InvalidTime),
    table_view("implants", "implants and their targets", schemas.Implant, "session"),
    table_view("channel_maps", "regions given to channels", schemas.ChannelMap),
    table_view(
        "region_aliases", "other names of regions", schemas.RegionAlias, "subject", "session"
    ),
    table_view("sections", "histological sections", schemas.Section, "session"),
    View("sites", "verified sites of wires and fibers", _sites, ("miss_um",), ("target_region",)),
    table_view(
        "cell_counts",
        "cells by section and region",
        schemas.CellCount,
        "session",
        measures=("density_per_mm2", "n_cells"),
        axes=("region",),
        kept=("marker",),
    ),
    table_view("injections", "viral injections", schemas.Injection, "session"),
    table_view("drugs", "drug doses", schemas.Dose),
    table_view("light", "light stimulation", schemas.Light),
    View("sources", "ingested files, with checksums and warnings", _sources),
    View("changes", "deletes and replacements: who and when", _changes),
]
