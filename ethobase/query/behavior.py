"""Views of scorers' agreement, video clocks, zones and pose."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ethobase.catalog import Catalog, labels, zones
from ethobase.catalog.clocks import aligned, recorded_span
from ethobase.errors import NotAnalysable
from ethobase.ids import fold
from ethobase.lab.sql import Row
from ethobase.methods import intervals
from ethobase.methods.agreement import cohens_kappa
from ethobase.pipeline.views import Request, View
from ethobase.schemas import Clock, LabelSet, Pose, Zone

_AGREEMENT = {
    **dict.fromkeys(("behavior", "scorer_a", "scorer_b"), "str"),
    **dict.fromkeys(("kappa", "agreement", "a_s", "b_s", "both_s", "compared_s"), "float"),
    **dict.fromkeys(("compared_over", "reason"), "str"),
}
_ZONES = {
    **dict.fromkeys(("zone", "shape", "outline"), "str"),
    "radius": "float",
    **dict.fromkeys(("behavior", "individual", "body_part"), "str"),
    **dict.fromkeys(("min_confidence", "max_gap_s"), "float"),
    "reason": "str",
}
_POSE = {
    **dict.fromkeys(("individual", "body_part"), "str"),
    "n_frames": "Int64",
    **dict.fromkeys(("start_s", "stop_s", "found", "median_confidence"), "float"),
    **dict.fromkeys(("x_min", "x_max", "y_min", "y_max"), "float"),
    "length_unit": "str",
}


def _table(catalog: Catalog, rows: list[Row], types: dict[str, str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["session", *types, "entry_id"])
    subjects = {name: session.subject for name, session in catalog.sessions.items()}
    table.insert(0, "subject", table["session"].map(subjects))
    return table.astype(types | dict.fromkeys(("subject", "session", "entry_id"), "str"))


def _agreement(request: Request) -> pd.DataFrame:
    rows = [row for session in request.sessions() for row in _pairs(request.catalog, session)]
    return _table(request.catalog, rows, _AGREEMENT)


def _pairs(catalog: Catalog, session: str) -> Iterator[Row]:
    """Each two scorers on each behavior that both looked for."""
    spellings: dict[str, dict[str, str]] = defaultdict(dict)
    for behavior, scorers in labels.scored(catalog, session).items():
        spellings[fold(behavior)] |= dict.fromkeys(scorers, behavior)
    if all(len(each) < 2 for each in spellings.values()):
        return
    bouts = labels.bouts(catalog, [session])
    times, places = bouts[["start_s", "stop_s"]].to_numpy(), bouts.groupby(["scorer", "behavior"])
    for by_scorer in spellings.values():
        for pair in itertools.combinations(sorted(by_scorer.items()), 2):
            first, second = (times[places.indices.get(each, [])] for each in pair)
            within, over = _compared(catalog, session, pair, times)
            result = cohens_kappa(first, second, within)
            reason = None
            if not result.compared_s:
                reason = "the scorers looked at no time in common"
            elif result.kappa is None and len(first) + len(second) and not result.first_s:
                reason = "point events take no time"
            elif result.kappa is None:
                reason = "both scorers gave one answer throughout"
            sets = catalog.of_session(session, LabelSet, Pose)
            yield vars(result) | {
                "session": session,
                "behavior": pair[0][1],
                "scorer_a": pair[0][0],
                "scorer_b": pair[1][0],
                "a_s": result.first_s,
                "b_s": result.second_s,
                "compared_over": over,
                "reason": reason,
                "entry_id": next((e for e in sets if e.name == pair[0][0]), sets[-1]).id,
            }


def _compared(
    catalog: Catalog, session: str, pair: tuple[tuple[str, str], ...], times: np.ndarray
) -> tuple[Any, str]:
    """The time to compare, and where that came from. Kappa depends on it."""
    spans = [labels.scored_span(catalog, session, *each) for each in pair]
    if stated := [span for span in spans if span is not None]:
        return intervals.intersect(stated[0], stated[-1]), "scored"
    if length_s := catalog.sessions[session].length_s:
        return [(0, length_s)], "session"
    if span := recorded_span(catalog, session):
        return [span], "recording"
    return [(times.min(initial=0), times.max(initial=0))], "labels"


def _clocks(request: Request) -> pd.DataFrame:
    catalog = request.catalog
    return catalog.frame(Clock, catalog.of_kind(Clock)).sort_values(["subject", "session"])


def _zones(request: Request) -> pd.DataFrame:
    catalog, rows, used = request.catalog, [], set()
    for session in catalog.sessions:
        entries = zones.zone_entries(catalog, session)
        used.update(entries)
        for zone in catalog.rows(Zone, entries):
            row = _described(zone) | {"session": session}
            try:
                for watch in zones.watches_of(zone, catalog.session_rows(session, Pose)):
                    point = {name: watch.point[name] for name in ("individual", "body_part")}
                    rows.append(row | point | {"behavior": watch.behavior})
            except NotAnalysable as why:
                rows.append(row | {"reason": str(why)})
    for entry in catalog.of_kind(Zone):
        if entry not in used:
            row = _described(catalog.rows(Zone, [entry])[0])
            rows.append(row | {"session": entry.session, "reason": "there is no pose for it"})
    return _table(catalog, rows, _ZONES)


def _described(zone: Row) -> Row:
    outline = "; ".join(f"{x:g} {y:g}" for x, y in zone["outline"])
    return zone | {"shape": "polygon" if zone["radius"] is None else "circle", "outline": outline}


def _pose(request: Request) -> pd.DataFrame:
    catalog, rows = request.catalog, []
    for session in request.sessions():
        for point in catalog.session_rows(session, Pose):
            track = zones.load_track(point)
            row = point | {"session": session, "n_frames": len(track)}
            found = track[np.isfinite(track[:, 1:3]).all(axis=1)]
            if len(track):
                span = aligned(catalog, session, point["clock"], track[[0, -1], 0])
                row |= {"start_s": span[0], "stop_s": span[1], "found": len(found) / len(track)}
            if len(found):
                row |= {"x_min": found[:, 1].min(), "x_max": found[:, 1].max()}
                row |= {"y_min": found[:, 2].min(), "y_max": found[:, 2].max()}
                row["median_confidence"] = np.median(found[:, 3])
            rows.append(row)
    return _table(catalog, rows, _POSE)


BEHAVIOR_VIEWS = [
    View(
        "agreement",
        "Cohen's kappa between each two scorers",
        _agreement,
        measures=("kappa", "agreement"),
        axes=("behavior",),
        kept=("scorer_a", "scorer_b"),
        paired=True,
    ),
    View("clocks", "each video's offset, drift and residual", _clocks, ("residual_s",)),
    View("zones", "named zones, and the point that each watches", _zones),
    View("pose", "tracked points", _pose, ("found", "median_confidence"), ("body_part",)),
]
