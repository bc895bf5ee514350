"""Where each channel and unit is, after channel maps, aliases and histology."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

from ethobase.catalog.core import Catalog, EntryInfo
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.schemas import (
    CellCount,
    Channel,
    ChannelMap,
    Implant,
    RegionAlias,
    Series,
    Site,
    Unit,
)

_AXES = ("ap_mm", "ml_mm", "dv_mm")


@dataclass(frozen=True)
class PlacementRule:
    """What a study does with a wire that missed its target."""

    misplaced: Literal["exclude", "relabel", "keep"] = "exclude"
    max_miss_um: float = 200.0


def channels(catalog: Catalog, series: EntryInfo, rule: PlacementRule) -> list[Row]:
    """The series' Channel rows in the order of its columns, with the columns of `_placed`."""
    return _placed(catalog, str(series.session), catalog.rows(Channel, [series]), rule)


def montage(catalog: Catalog, series: EntryInfo, rule: PlacementRule) -> tuple[Row, ...]:
    """`channels` without their gains. It is one object for all series that have the same."""

    def derive() -> tuple[Row, ...]:
        columns = ("channel", "probe", "region", "hemisphere", "is_bad")
        return tuple(
            _placed(catalog, session, sql.fetch(Channel, *columns, entry_id=series.id), rule)
        )

    session, (row,) = str(series.session), catalog.rows(Series, [series])
    records = (entry.id for entry in anatomy_entries(catalog, session))
    return catalog.remember(("montage", row["montage_id"], rule, *records), derive)


def units(catalog: Catalog, session: str, rule: PlacementRule) -> list[Row]:
    """The session's Unit rows, without arrays, with the columns of `_placed`."""
    return _placed(catalog, session, catalog.session_rows(session, Unit), rule)


def anatomy_entries(catalog: Catalog, session: str) -> list[EntryInfo]:
    """What the regions of a session's channels and units may come from, for a task to cite."""
    subject = catalog.sessions[session].subject
    return [
        *catalog.of_session(session, ChannelMap),
        *catalog.of_subject(subject, ChannelMap, Implant, Site),
        *catalog.of_kind(RegionAlias),
    ]


def known_regions(catalog: Catalog) -> set[str]:
    """Every region that the lab's current records name."""
    names = {row["region"] for row in catalog.rows(Channel, catalog.of_kind(Series))}
    for table in (Unit, ChannelMap, Implant, CellCount):
        names.update(row["region"] for row in catalog.rows(table, catalog.of_kind(table)))
    names.update(row["verified_region"] for row in catalog.rows(Site, catalog.of_kind(Site)))
    return {str(catalog.region(name)) for name in names if name}


def miss_um(site: Row, implant: Row) -> float | None:
    """The distance from the target: as stated, or else between the two coordinates."""
    if site.get("miss_um") is not None:
        return float(site["miss_um"])
    found, target = ([row.get(axis) for axis in _AXES] for row in (site, implant))
    if None in found or None in target:
        return None
    # Depth is written with either sign, and a wire is never above the skull.
    found[2], target[2] = abs(site["dv_mm"]), abs(implant["dv_mm"])
    return round(1000 * math.dist(found, target), 6)  # type: ignore[arg-type]


def placement(
    catalog: Catalog, site: Row, implant: Row, target: str | None, rule: PlacementRule
) -> str:
    """`on_target`, `missed` or `unverified`. The distance decides where it is known."""
    distance, verified = miss_um(site, implant), catalog.region(site.get("verified_region"))
    if distance is not None:
        return "missed" if distance > rule.max_miss_um else "on_target"
    if verified is None:
        return "unverified"
    return "missed" if target and fold(verified) != fold(target) else "on_target"


def _placed(catalog: Catalog, session: str, rows: list[Row], rule: PlacementRule) -> list[Row]:
    """Adds placement, included, target_region, verified_region, miss_um, layer and implant."""
    subject = catalog.sessions[session].subject
    maps = [*catalog.subject_rows(subject, ChannelMap), *catalog.session_rows(session, ChannelMap)]
    by_channel = {row["channel"]: row for row in maps}
    implants = {fold(row["implant"]): row for row in catalog.subject_rows(subject, Implant)}
    sites = {
        fold(row["implant"] or "") if row["channel"] is None else row["channel"]: row
        for row in catalog.subject_rows(subject, Site)
    }
    placed = []
    for row in rows:
        mapped = by_channel.get(row["channel"], {})
        # Without a map, an implant that is named like the NWB electrode group is that group.
        name = fold(mapped.get("implant") or row["probe"])
        site = sites.get(row["channel"]) or sites.get(name) or {}
        implant = implants.get(fold(site.get("implant") or name), {})
        region = target = catalog.region(_first("region", mapped, row, implant))
        hemisphere = _first("hemisphere", mapped, row, implant)
        verified = catalog.region(site.get("verified_region"))
        where = placement(catalog, site, implant, target, rule) if site else "unverified"
        relabelled = verified and (not target or (where, rule.misplaced) == ("missed", "relabel"))
        if relabelled:
            region, hemisphere = verified, site["hemisphere"] or hemisphere
        is_bad = bool(row.get("is_bad") or mapped.get("is_bad"))
        is_lost = where == "missed" and not relabelled and rule.misplaced != "keep"
        placed.append(
            row
            | {
                "region": region,
                "hemisphere": hemisphere,
                "layer": _first("layer", site, row),
                "implant": _first("implant", implant, mapped, site),
                "target_region": target,
                "verified_region": verified,
                "miss_um": miss_um(site, implant) if site else None,
                "placement": where,
                "is_bad": is_bad,
                "included": not (is_bad or is_lost),
            }
        )
    return placed


def _first(column: str, *rows: Row) -> str | None:
    for row in rows:
        if row.get(column):
            return str(row[column])
    return None
