"""Which tracked point each zone watches, and the labels that follow."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ethobase.catalog.clocks import aligned
from ethobase.catalog.core import Catalog, EntryInfo
from ethobase.errors import NotAnalysable, suggest
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.methods.intervals import Intervals
from ethobase.methods.tracking import zone_visits
from ethobase.schemas import Pose, Zone

_CENTERS = ("center", "centre", "centroid", "bodycenter", "bodycentre", "midbody", "body")


@dataclass(frozen=True)
class Watch:
    """One zone and one tracked point, which together give a behavior."""

    behavior: str
    zone: Row
    point: Row

    def visits(self, catalog: Catalog, session: str) -> Intervals:
        settings = (self.zone[name] for name in ("radius", "min_confidence", "max_gap_s"))
        visits = zone_visits(load_track(self.point), self.zone["outline"], *settings)
        return aligned(catalog, session, self.point["clock"], np.round(visits, 9))


def load_track(point: Row) -> np.ndarray:
    """The (frame, 4) array of a Pose row, on its own clock."""
    key = {name: point[name] for name in ("entry_id", "number")}
    return sql.fetch(Pose, "track", **key)[0]["track"].load()


def zone_entries(catalog: Catalog, session: str) -> list[EntryInfo]:
    """The zones of a session with pose. Its own overrule those of the lab with the same name."""
    if not catalog.of_session(session, Pose):
        return []
    shared = catalog.remember(
        "lab's zones", lambda: [e for e in catalog.of_kind(Zone) if not e.session]
    )
    by_name = {fold(entry.name): entry for entry in (*shared, *catalog.of_session(session, Zone))}
    return [by_name[name] for name in sorted(by_name)]


def watches(catalog: Catalog, session: str) -> list[Watch]:
    """Every zone that finds its point. The view `zones` says why another does not."""
    found = []
    if entries := zone_entries(catalog, session):
        for zone in catalog.rows(Zone, entries):
            try:
                found += watches_of(zone, catalog.session_rows(session, Pose))
            except NotAnalysable:
                continue
    return found


def watches_of(zone: Row, pose: list[Row]) -> list[Watch]:
    """One for each animal. With several, each gets its own behavior, so that none are pooled."""
    points = points_named(pose, zone["individual"], zone["body_part"])
    if len(points) == 1:
        return [Watch(zone["zone"], zone, points[0])]
    return [Watch(f"{zone['zone']} ({point['individual']})", zone, point) for point in points]


def points_named(pose: list[Row], individual: str | None, body_part: str | None) -> list[Row]:
    """That body part of one animal or of each. By default the only part, or the body's center."""
    animals = {row["individual"] for row in pose if row["individual"]}
    if individual and animals:
        pose = [row for row in pose if fold(row["individual"] or "") == fold(individual)]
        if not pose:
            raise NotAnalysable(f"the pose has no {individual!r}. {suggest(individual, animals)}")
    parts = {_squeezed(row["body_part"]): row["body_part"] for row in pose}
    wanted = _squeezed(body_part or "")
    if wanted not in parts and wanted in ("", *_CENTERS[:2]):
        sole = [*parts] if len(parts) == 1 and not wanted else []
        wanted = next((name for name in (*sole, *_CENTERS) if name in parts), wanted)
    if wanted not in parts:
        cause = f"the pose has no {body_part!r}" if body_part else "it needs a body_part"
        raise NotAnalysable(f"{cause}. {suggest(body_part or '', parts.values())}")
    points = [row for row in pose if _squeezed(row["body_part"]) == wanted]
    if max(Counter(row["individual"] for row in points).values()) > 1:
        raise NotAnalysable(f"two trackers give {parts[wanted]!r}; delete the file of one")
    return points


def _squeezed(name: str) -> str:
    return "".join(filter(str.isalnum, fold(name)))
