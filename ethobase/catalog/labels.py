"""Behavior labels on the session clock, with the partner of each bout."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from ethobase.catalog import zones
from ethobase.catalog.clocks import aligned
from ethobase.catalog.core import Catalog, EntryInfo
from ethobase.catalog.partners import PARTNER_COLUMNS as PARTNER_COLUMNS
from ethobase.catalog.partners import partner_columns
from ethobase.catalog.partners import partner_entries as partner_entries
from ethobase.ids import fold
from ethobase.methods import intervals
from ethobase.methods.intervals import Intervals
from ethobase.methods.tracking import tracked
from ethobase.schemas import Bout, Clock, LabelSet, Pose

ZONE_SCORER = "zones"
BOUT_COLUMNS = ("behavior", "start_s", "stop_s", "actor", *PARTNER_COLUMNS, "modifier", "scorer")
_TIMES = ["start_s", "stop_s"]


def scored(catalog: Catalog, session: str) -> dict[str, list[str]]:
    """Each behavior that was scored in the session, with its scorers. Reads no bouts."""

    def derive() -> dict[str, list[str]]:
        scorers = defaultdict(set)
        for entry in catalog.of_session(session, LabelSet):
            for behavior in entry.claims:
                scorers[behavior].add(entry.name)
        for watch in zones.watches(catalog, session):
            scorers[watch.behavior].add(ZONE_SCORER)
        return {behavior: sorted(scorers[behavior]) for behavior in sorted(scorers)}

    return catalog.remember(("scored", session), derive)


def scorers_by_name(catalog: Catalog, session: str) -> dict[str, list[str]]:
    """`scored`, with one spelling across the lab for names that differ only by case."""

    def spellings() -> dict[str, str]:
        names = {name for each in catalog.sessions for name in scored(catalog, each)}
        return {fold(name): name for name in sorted(names)}  # lower case wins

    merged = defaultdict(set)
    for behavior, scorers in scored(catalog, session).items():
        merged[catalog.remember("behavior names", spellings)[fold(behavior)]].update(scorers)
    return {behavior: sorted(merged[behavior]) for behavior in sorted(merged)}


def noted(catalog: Catalog, session: str) -> list[tuple[str, str]]:
    """(scorer, behavior) from files that list only what occurred, as people's do."""
    entries = catalog.of_session(session, LabelSet)
    return [
        (entry.name, behavior)
        for entry, row in zip(entries, catalog.rows(LabelSet, entries), strict=True)
        if row["origin"] in ("person", "unknown")
        for behavior in entry.claims
    ]


def answerable(catalog: Catalog, session: str) -> set[str]:
    """The folded behaviors whose absence from the session's bouts means that they did not occur.

    People leave out what they did not see. Classifiers and zones list all that they looked for.
    """

    def by_people() -> set[str]:
        return {fold(name) for each in catalog.sessions for _, name in noted(catalog, each)}

    def derive() -> set[str]:
        own = set(map(fold, scored(catalog, session)))
        return own | catalog.remember("noted", by_people) if noted(catalog, session) else own

    return catalog.remember(("answerable", session), derive)


def label_entries(catalog: Catalog, session: str, scorers: Collection[str]) -> list[EntryInfo]:
    """What the times of these scorers' bouts depend on."""
    found = [entry for entry in catalog.of_session(session, LabelSet) if entry.name in scorers]
    clocks = catalog.of_session(session, Clock)
    rows = catalog.rows(LabelSet, found) if clocks else []
    if ZONE_SCORER in scorers and (watches := zones.watches(catalog, session)):
        found += [*zones.zone_entries(catalog, session), *catalog.of_session(session, Pose)]
        rows += [watch.point for watch in watches]
    return found + clocks if any(row["clock"] == "video" for row in rows) else found


def scored_span(catalog: Catalog, session: str, scorer: str, behavior: str) -> Intervals | None:
    """The session time in which the scorer looked for the behavior, where the file states it."""
    for entry in catalog.of_session(session, LabelSet):
        if entry.name == scorer and behavior in entry.claims:
            row = catalog.rows(LabelSet, [entry])[0]
            span = [[row["scored_start_s"], row["scored_stop_s"]]]
            return None if None in span[0] else aligned(catalog, session, row["clock"], span)
    for watch in zones.watches(catalog, session) if scorer == ZONE_SCORER else ():
        if watch.behavior == behavior:
            settings = watch.zone["min_confidence"], watch.zone["max_gap_s"]
            spans = intervals.union(
                np.round(tracked(zones.load_track(watch.point), *settings)[0], 9)
            )
            return aligned(catalog, session, watch.point["clock"], spans)
    return None


def bouts(catalog: Catalog, sessions: Iterable[str]) -> pd.DataFrame:
    """Every scorer's bouts: subject, session, BOUT_COLUMNS and entry_id."""
    names = list(sessions)
    entries = [entry for session in names for entry in catalog.of_session(session, LabelSet)]
    rows = catalog.frame(Bout, entries)
    rows["scorer"] = rows["entry_id"].map({entry.id: entry.name for entry in entries})
    _align(catalog, rows, entries)
    if visits := [each for session in names for each in _zone_bouts(catalog, session)]:
        rows = pd.concat([rows, *visits] if len(rows) else visits, ignore_index=True)
    rows = rows.reindex(columns=["subject", "session", *BOUT_COLUMNS, "entry_id"])
    _add_partners(catalog, rows)
    return rows.astype({name: float if name in _TIMES else "str" for name in rows})


def _align(catalog: Catalog, rows: pd.DataFrame, entries: list[EntryInfo]) -> None:
    if timed := [entry for entry in entries if catalog.of_session(str(entry.session), Clock)]:
        times, places = rows[_TIMES].to_numpy(copy=True), rows.groupby("entry_id").indices
        for entry in timed:
            clock, own = catalog.rows(LabelSet, [entry])[0]["clock"], places.get(entry.id, [])
            times[own] = aligned(catalog, str(entry.session), clock, times[own])
        rows[_TIMES] = times


def _zone_bouts(catalog: Catalog, session: str) -> Iterable[pd.DataFrame]:
    for watch in zones.watches(catalog, session):
        if len(visits := watch.visits(catalog, session)):
            yield pd.DataFrame(visits, columns=_TIMES).assign(
                subject=catalog.subject_of(catalog.of_session(session, Pose)[0]),
                session=session,
                behavior=watch.behavior,
                actor=watch.point["individual"],
                scorer=ZONE_SCORER,
                entry_id=watch.point["entry_id"],
            )


def _add_partners(catalog: Catalog, rows: pd.DataFrame) -> None:
    columns = {name: rows[name].to_numpy(float) for name in _TIMES}
    for name in ("partner", "actor", "modifier"):
        columns[name] = rows[name].astype(object).fillna("").to_numpy()
    values = np.full((len(rows), len(PARTNER_COLUMNS)), None)
    for session, own in rows.groupby("session").indices.items():
        of_session = {name: column[own] for name, column in columns.items()}
        values[own] = partner_columns(catalog, str(session), of_session)
    for name, column in zip(PARTNER_COLUMNS, values.T, strict=True):
        rows[name] = column
