"""Conditions: the stretches of a session that labels, blocks and interventions select."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict

from ethobase.catalog import labels, recordings
from ethobase.catalog.core import Catalog, EntryInfo
from ethobase.errors import NotAnalysable
from ethobase.filters import apply_filters, as_filters
from ethobase.ids import fold
from ethobase.methods import intervals
from ethobase.methods.intervals import Intervals
from ethobase.schemas import Block, Dose, LabelSet, Light

LABEL_KEYS = ("behavior", "actor", *labels.PARTNER_COLUMNS, "modifier")
TIMED_KEYS = {
    Block: ("block",),
    Dose: ("drug", "dose"),
    Light: ("light", "wavelength_nm", "power_mw", "mode"),
}


class Condition(BaseModel):
    """A condition with its references resolved, so that it stands alone in a task's facts.

    Everything that it states must hold at once. With nothing stated, it is the whole session.
    """

    model_config = ConfigDict(frozen=True)

    behaviors: tuple[str, ...] = ()  # any of them
    where: dict[str, Any] = {}  # the other LABEL_KEYS, TIMED_KEYS, and `trials`
    scorers: tuple[str, ...] = ()  # in order of preference; none if there is only one
    during: tuple[Condition, ...] = ()  # any of them
    without: tuple[Condition, ...] = ()

    @property
    def selects_bouts(self) -> bool:
        return bool(self.behaviors or self._stated(LABEL_KEYS))

    def as_fact(self) -> dict[str, Any]:
        """For `Task.facts`; `Condition(**fact)` reverses it."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def entries(self, catalog: Catalog, session: str) -> list[EntryInfo]:
        """What a task must read to evaluate this in the session."""
        found = []
        for part in self.walk():
            if part.selects_bouts:
                found += labels.label_entries(catalog, session, part._candidates(catalog, session))
            if part._stated(("actor", *labels.PARTNER_COLUMNS)):
                found += labels.partner_entries(catalog, session)
            tables = [table for table, keys in TIMED_KEYS.items() if part._stated(keys)]
            found += catalog.of_session(session, *tables)
            if "trials" in part.where:
                table = str(part.where["trials"].get("table", "trials"))
                found += recordings.trial_entries(catalog, session, table)
        return found

    def intervals(self, catalog: Catalog, session: str) -> Intervals:
        """The time that it covers, which may reach ±inf.

        Raises NotAnalysable where that is unknown, as in a session that nobody has scored.
        """
        if not self.selects_bouts:
            return self._limits(catalog, session)
        return intervals.union(self.bouts(catalog, session)[["start_s", "stop_s"]].to_numpy())

    def bouts(self, catalog: Catalog, session: str) -> pd.DataFrame:
        """The bouts that it selects, in order of time, cut to the rest of the condition.

        Without a label key they are its intervals. Their partner columns are right only if the
        task also reads `labels.partner_entries`.
        """
        limits = self._limits(catalog, session)
        if not self.selects_bouts:
            rows = pd.DataFrame(limits, columns=["start_s", "stop_s"])
            return rows.reindex(columns=labels.BOUT_COLUMNS)
        chosen = self._chosen_scorers(catalog, session)
        rows = catalog.remember(("bouts", session), lambda: labels.bouts(catalog, [session]))
        rows = rows[rows["behavior"].map(chosen) == rows["scorer"]]
        rows = apply_filters(rows, as_filters(self._stated(LABEL_KEYS)), "labels")
        return _cut(rows, limits).sort_values(["start_s", "stop_s", "behavior"], ignore_index=True)

    def unscored(self, catalog: Catalog, session: str) -> str | None:
        """For planning: why the session cannot say whether one of its behaviors occurred."""
        for part in self.walk():
            wanted = set(map(fold, part.behaviors))
            if wanted and not wanted & labels.answerable(catalog, session):
                return f"{' or '.join(part.behaviors)} was not scored in this session"
        return None

    def watched(self, catalog: Catalog, session: str) -> Intervals:
        """The time in which its behaviors were looked for. All time, unless the files say less."""
        chosen = self._chosen_scorers(catalog, session) if self.selects_bouts else {}
        if not chosen:  # the behavior never occurred, but the scorers watched all the same
            sets = [entry for entry in catalog.of_session(session, LabelSet) if entry.claims]
            chosen = {entry.claims[0]: entry.name for entry in sets}
        spans = [labels.scored_span(catalog, session, by, name) for name, by in chosen.items()]
        stated = [span for span in spans if span is not None]
        if not stated or len(stated) < len(spans):
            return intervals.complement([])
        return intervals.union(*stated)

    def walk(self) -> Iterator[Condition]:
        yield self
        for other in (*self.during, *self.without):
            yield from other.walk()

    def _stated(self, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: self.where[key] for key in keys if key in self.where}

    def _limits(self, catalog: Catalog, session: str) -> Intervals:
        limits = np.array([[-np.inf, np.inf]])
        for table, keys in TIMED_KEYS.items():
            if stated := self._stated(keys):
                rows = pd.DataFrame(
                    catalog.session_rows(session, table), columns=[*keys, "start_s", "stop_s"]
                )
                rows = apply_filters(rows, as_filters(stated), table.__name__)
                times = rows[["start_s", "stop_s"]].astype(float)
                spans = times.fillna({"start_s": -np.inf, "stop_s": np.inf}).to_numpy()
                limits = intervals.intersect(limits, spans)
        if "trials" in self.where:
            spans = recordings.trial_spans(catalog, session, self.where["trials"])
            limits = intervals.intersect(limits, spans)
        if self.during:
            within = intervals.union(*(each.intervals(catalog, session) for each in self.during))
            limits = intervals.intersect(limits, within)
        for other in self.without:
            limits = intervals.subtract(limits, other.intervals(catalog, session))
        return limits

    def _candidates(self, catalog: Catalog, session: str) -> list[str]:
        """The session's scorers that this may use, the preferred first."""
        present = sorted({s for each in labels.scored(catalog, session).values() for s in each})
        if not self.scorers:
            return present
        allowed = map(fold, (*self.scorers, labels.ZONE_SCORER))
        return [scorer for name in allowed for scorer in present if fold(scorer) == name]

    def _chosen_scorers(self, catalog: Catalog, session: str) -> dict[str, str]:
        """Whose bouts count for each behavior. Two scorers' bouts are never pooled."""
        candidates = self._candidates(catalog, session)
        wanted = {fold(behavior) for behavior in self.behaviors}
        by_name: dict[str, set[str]] = {}
        scored = labels.scored(catalog, session)
        for behavior, scorers in scored.items():
            if fold(behavior) in wanted or not wanted:
                by_name.setdefault(fold(behavior), set()).update(scorers)
        chosen = {}
        for behavior in scored:
            options = [each for each in candidates if each in by_name.get(fold(behavior), ())]
            if len(options) > 1 and not self.scorers:
                raise NotAnalysable(
                    f"{behavior} has several scorers ({', '.join(options)}); "
                    "choose one with `scorer` in the study file"
                )
            if options:
                chosen[behavior] = options[0]
        if not chosen and not set(candidates) - {labels.ZONE_SCORER}:
            by = f" by {' or '.join(self.scorers)}" if self.scorers else ""
            raise NotAnalysable(f"the session has no behavior labels{by}")
        return chosen


def evaluate_all(
    facts: Mapping[str, Any], catalog: Catalog, session: str
) -> tuple[dict[str, Intervals], dict[str, str]]:
    """The intervals of each condition in a task's fact, and the reason for each that has none."""
    times, reasons = {}, {}
    for name in sorted(facts):
        try:
            times[name] = Condition(**facts[name]).intervals(catalog, session)
        except NotAnalysable as why:
            reasons[name] = str(why)
    return times, reasons


def _cut(rows: pd.DataFrame, limits: Intervals) -> pd.DataFrame:
    """Each bout's pieces inside sorted, separate limits. A point event is inside or not."""
    starts, stops = rows["start_s"].to_numpy(float), rows["stop_s"].to_numpy(float)
    first = np.searchsorted(limits[:, 1], starts, side="right")
    ends = np.where(starts == stops, np.nextafter(stops, np.inf), stops)
    counts = np.maximum(np.searchsorted(limits[:, 0], ends, side="left") - first, 0)
    bout = np.repeat(np.arange(len(rows)), counts)
    limit = first[bout] + np.arange(len(bout)) - np.repeat(np.cumsum(counts) - counts, counts)
    return rows.iloc[bout].assign(
        start_s=np.maximum(starts[bout], limits[limit, 0]),
        stop_s=np.minimum(stops[bout], limits[limit, 1]),
    )
