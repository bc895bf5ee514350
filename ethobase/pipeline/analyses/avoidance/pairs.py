"""Pairs of animals that a study forbids: ones that meet again, and cagemates."""

from __future__ import annotations

import datetime
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

from ethobase.catalog import Catalog, SessionInfo
from ethobase.ids import fold
from ethobase.schemas import Cage, Participant


def partners(catalog: Catalog, session: SessionInfo) -> list[str]:
    """The other animals in a session."""
    rows = catalog.session_rows(session.session, Participant)
    names = {row["participant"] for row in rows if row["role"] != "object"}
    return sorted(name for name in names if fold(name) != fold(session.subject))


def pair_warnings(
    catalog: Catalog, sessions: Sequence[SessionInfo], forbidden: Sequence[str]
) -> dict[str, str]:
    """What is wrong with the pair of each session, given the sessions in order of time."""
    warnings = defaultdict(list)
    first_meeting: dict[frozenset[str], SessionInfo] = {}
    for session in sessions if forbidden else ():
        for partner in partners(catalog, session):
            pair = frozenset(map(fold, (session.subject, partner)))
            first = first_meeting.setdefault(pair, session)
            # One meeting may be entered twice, once for each of its animals.
            is_same = first is session or (
                first.subject != session.subject and first.start == session.start
            )
            if "repeated_pairs" in forbidden and not is_same:
                warnings[session.session].append(f"met {partner} before, in {first.session}")
            if "cagemates" in forbidden and (cage := _shared_cage(catalog, session, partner)):
                warnings[session.session].append(f"shared cage {cage} with {partner}")
    return {session: "; ".join(each) for session, each in warnings.items()}


def _shared_cage(catalog: Catalog, session: SessionInfo, partner: str) -> str | None:
    """A cage that both lived in at once, on or before the session's day."""
    day = session.start.date() if session.start else datetime.date.max
    stays = (_stays(catalog, subject) for subject in (session.subject, partner))
    for (cage, *own), (other_cage, *other) in product(*stays):
        since, until = max(own[0], other[0]), min(own[1], other[1])
        if fold(cage) == fold(other_cage) and since < until and since <= day:
            return cage
    return None


def _stays(catalog: Catalog, subject: str) -> list[tuple[str, datetime.date, datetime.date]]:
    """A stay with no stated end lasts until the next one."""
    rows = catalog.subject_rows(subject, Cage)
    starts = [row["from_date"] or datetime.date.min for row in rows]
    return [
        (
            row["cage"],
            start,
            row["to_date"] or min((s for s in starts if s > start), default=datetime.date.max),
        )
        for row, start in zip(rows, starts, strict=True)
    ]
