"""Behavior labels on the session clock, with the partner of each bout."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable

import pandas as pd

from ethobase.catalog.core import Catalog, EntryInfo
from ethobase.schemas import Block, Bout, LabelSet, Participant, SubjectRecord

ZONE_SCORER = "zones"
PARTNER_COLUMNS = ("partner", "partner_sex", "partner_role", "partner_state")
BOUT_COLUMNS = ("behavior", "start_s", "stop_s", "actor", *PARTNER_COLUMNS, "modifier", "scorer")


def scored(catalog: Catalog, session: str) -> dict[str, list[str]]:
    """Each behavior that was scored in the session, with its scorers. Reads no bouts."""
    scorers = defaultdict(list)
    for entry in catalog.of_session(session, LabelSet):
        for behavior in entry.claims:
            scorers[behavior].append(entry.name)
    return dict(sorted(scorers.items()))


def label_entries(catalog: Catalog, session: str, scorers: Collection[str]) -> list[EntryInfo]:
    """What the times of these scorers' bouts depend on."""
    return [entry for entry in catalog.of_session(session, LabelSet) if entry.name in scorers]


def partner_entries(catalog: Catalog, session: str) -> list[EntryInfo]:
    """What the partner columns of the session's bouts depend on."""
    names = {row["participant"] for row in catalog.session_rows(session, Participant)}
    records = [entry for name in sorted(names) for entry in catalog.of_subject(name, SubjectRecord)]
    return [*catalog.of_session(session, Participant, Block), *records]


def bouts(catalog: Catalog, sessions: Iterable[str]) -> pd.DataFrame:
    """Every scorer's bouts: subject, session, BOUT_COLUMNS and entry_id."""
    entries = [entry for session in sessions for entry in catalog.of_session(session, LabelSet)]
    rows = catalog.frame(Bout, entries)
    rows["scorer"] = rows["entry_id"].map({entry.id: entry.name for entry in entries})
    return rows.reindex(columns=["subject", "session", *BOUT_COLUMNS, "entry_id"])
