"""The partner of each bout: the one that it names, or else the one that was there."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ethobase.catalog.core import Catalog, EntryInfo
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.methods import intervals
from ethobase.methods.intervals import Intervals
from ethobase.schemas import Block, Bout, LabelSet, Participant, SessionRecord, SubjectRecord

PARTNER_COLUMNS = ("partner", "partner_sex", "partner_role", "partner_state")
_Partner = tuple[str | None, ...]  # the values of PARTNER_COLUMNS


class _Presence(NamedTuple):
    partner: _Partner
    when: Intervals


def partner_entries(catalog: Catalog, session: str) -> list[EntryInfo]:
    """What the partner columns of the session's bouts depend on."""
    names = {row["participant"] for row in catalog.session_rows(session, Participant)}
    named = catalog.remember("named in bouts", lambda: _named_in_bouts(catalog))
    names = names.union(*(named[entry.id] for entry in catalog.of_session(session, LabelSet)))
    others = sorted({fold(name) for name in names} - {_subject(catalog, session)})
    records = [entry for name in others for entry in catalog.of_subject(name, SubjectRecord)]
    # Any record of the session tells its animal. Those of sheets are corrected most often.
    own = sorted(catalog.of_session(session, SessionRecord), key=lambda e: e.name == "sheet")
    return [*own[:1], *catalog.of_session(session, Participant, Block), *records]


def partner_columns(catalog: Catalog, session: str, bouts: dict[str, np.ndarray]) -> np.ndarray:
    """(bout, PARTNER_COLUMNS) for columns of bouts on the session clock, with "" for no text.

    The partner is always the one that the session's animal dealt with, whoever acted. Where
    several were there and the bout names none, only what they have in common is given.
    """
    subject, present = _subject(catalog, session), _presences(catalog, session)
    middles = (bouts["start_s"] + bouts["stop_s"]) / 2
    # Bouts fall into few situations, each of which is settled once.
    edges = np.unique(np.concatenate([[-np.inf], *(each.when.ravel() for each in present)]))
    moments = edges[np.searchsorted(edges, middles, side="right") - 1]
    situations = list(
        zip(bouts["partner"], bouts["actor"], bouts["modifier"], moments, strict=True)
    )
    known = {fold(each.partner[0] or "") for each in present}
    settled = {}
    for situation in set(situations):
        named, actor, modifier, moment = situation
        if fold(named) == subject:
            named = "" if fold(actor) == subject else actor
            is_alias = known and fold(named) not in known and not _sex(catalog, named)
            named = "" if is_alias else named  # such as "intruder", for whoever is there
        named = named or next((n for n in (actor, *modifier.split("|")) if fold(n) in known), "")
        own = [each for each in present if not named or fold(each.partner[0] or "") == fold(named)]
        there = [e for e in own if ((e.when[:, 0] <= moment) & (moment < e.when[:, 1])).any()]
        if candidates := {each.partner for each in there or (own if named else [])}:
            columns = (set(values) for values in zip(*candidates, strict=True))
            settled[situation] = tuple(each.pop() if len(each) == 1 else None for each in columns)
        else:
            settled[situation] = (named or None, _sex(catalog, named), None, None)
    return np.array([settled[each] for each in situations], dtype=object)


def _subject(catalog: Catalog, session: str) -> str | None:
    records = catalog.of_session(session, SessionRecord)
    return fold(records[0].subject or "") if records else None


def _sex(catalog: Catalog, name: str) -> str | None:
    if not catalog.of_subject(name, SubjectRecord):
        return None
    sexes = catalog.remember(
        "sexes", lambda: {fold(s): r["sex"] for s, r in catalog.subjects.items()}
    )
    return sexes[fold(name)]


def _presences(catalog: Catalog, session: str) -> list[_Presence]:
    found = []
    for row in catalog.session_rows(session, Participant):
        name = row["participant"]
        if fold(name) == _subject(catalog, session):
            continue
        start, stop = row["start_s"], row["stop_s"]
        spans = [(-np.inf if start is None else start, np.inf if stop is None else stop)]
        if row["block"]:
            blocks = catalog.session_rows(session, Block)
            spans = [
                (b["start_s"], b["stop_s"])
                for b in blocks
                if fold(b["block"]) == fold(row["block"])
            ]
        partner = (name, _sex(catalog, name) or row["sex"], row["role"], row["state"])
        found.append(_Presence(partner, intervals.as_intervals(spans)))
    return found


def _named_in_bouts(catalog: Catalog) -> dict[str, set[str]]:
    """The animals that each label set's bouts name, without fetching the bouts."""
    ids = [entry.id for entry in catalog.of_kind(LabelSet)]
    condition, values = sql.where(Bout, {"entry_id": ids}, [("partner IS NOT NULL", [])])
    query = (
        f"SELECT DISTINCT entry_id, partner, actor FROM {Bout.full_table_name} WHERE {condition}"
    )
    named: dict[str, set[str]] = defaultdict(set)
    for entry_id, *names in Bout.connection.query(query, values).fetchall():
        named[entry_id].update(filter(None, names))
    return named
