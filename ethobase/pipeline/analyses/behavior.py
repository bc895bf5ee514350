"""Behavior as an outcome: time, bouts and latency by condition."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

import datajoint as dj
import numpy as np
from pydantic import Field

from ethobase.catalog import labels
from ethobase.catalog.clocks import recorded_span
from ethobase.catalog.conditions import LABEL_KEYS, Condition
from ethobase.errors import NotAnalysable
from ethobase.ids import fold
from ethobase.lab.sql import Row
from ethobase.methods import intervals
from ethobase.methods.bouts import measure_bouts
from ethobase.methods.intervals import Intervals
from ethobase.pipeline.analysis import Analysis, ConditionName, Parameters, register
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import ALL
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas import Series, SessionRecord, Unit
from ethobase.schemas.base import Schema

schema = Schema("outcome")
_TIMES = ["start_s", "stop_s"]
_NO_LENGTH = "the session's length is unknown; give duration_s in a sessions sheet"


class BehaviorParameters(Parameters):
    conditions: list[ConditionName] | None = Field(None, description="By default, the study's.")
    latency_if_absent: bool = Field(
        False, description="Give a behavior that never occurs the longest possible latency."
    )


@schema
class BehaviorTimes(Result):
    """How long, how often and how soon each condition held in a session."""

    class Measure(dj.Part):
        definition = """
        -> master
        condition : varchar(400)
        ---
        duration_s = null : float64  # overlapping bouts count once
        fraction = null : float64  # of observed_s
        n_bouts = null : int64  # as scored
        latency_s = null : float64
        n_episodes = null : int64  # bouts that overlap or touch are one
        observed_s = null : float64  # in which the behavior could have been seen
        observed_from = null : varchar(16)  # session, scored, recording or condition
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        rows = [{"condition": name, "reason": why} for name, why in job.facts["unscored"].items()]
        for name, fact in job.facts["conditions"].items():
            try:
                rows.append({"condition": name} | _measured(Condition(**fact), job))
            except NotAnalysable as why:
                rows.append({"condition": name, "reason": str(why)})
        job.insert(self.Measure, rows)


def _measured(condition: Condition, job: Job) -> Row:
    catalog, session = job.catalog, job.session
    pieces = condition.bouts(catalog, session)[_TIMES].to_numpy(float)
    whole, frame = pieces, intervals.complement([])
    if condition.selects_bouts:
        # A block, light or `during` sets the time that counts; `without` only takes bouts away.
        of_labels = {key: value for key, value in condition.where.items() if key in LABEL_KEYS}
        timed = {key: value for key, value in condition.where.items() if key not in LABEL_KEYS}
        uncut = Condition(behaviors=condition.behaviors, where=of_labels, scorers=condition.scorers)
        whole = uncut.bouts(catalog, session)[_TIMES].to_numpy(float)
        frame = Condition(where=timed, during=condition.during).intervals(catalog, session)
    span, source = _observed(condition, job)
    observed = intervals.intersect(frame, span)
    if not len(observed):
        raise NotAnalysable("the session has no time in which this condition could hold")
    if not np.isfinite(intervals.intersect(pieces, observed)).all():
        raise NotAnalysable(_NO_LENGTH)

    found = measure_bouts(whole, pieces, observed)
    is_bounded = bool(np.isfinite(observed).all())
    notes = [] if is_bounded else [f"no fraction: {_NO_LENGTH}"]
    if found.n_outside:
        notes.append(f"{found.n_outside} bouts lie outside the {source} time, and are left out")
    first_s = found.first_s
    if first_s is None and job.parameters["latency_if_absent"] and is_bounded:
        first_s = observed[-1, 1]
    latency_s = first_s
    if first_s is not None and np.isfinite(frame[0, 0]):
        latency_s = intervals.duration(intervals.intersect(frame, [[-np.inf, first_s]]))
    return {
        "duration_s": found.duration_s,
        "fraction": found.duration_s / intervals.duration(observed) if is_bounded else None,
        "n_bouts": found.n_bouts,
        "latency_s": latency_s,
        "n_episodes": found.n_episodes,
        "observed_s": intervals.duration(observed) if is_bounded else None,
        "observed_from": source or ("condition" if is_bounded else None),
        "reason": "; ".join(notes) or None,
    }


def _observed(condition: Condition, job: Job) -> tuple[Intervals, str | None]:
    """The time that was watched, and who says so. All time if nobody does."""
    catalog, session = job.catalog, job.session
    watched = condition.watched(catalog, session)
    length_s = job.facts["length_s"]
    limit = np.array([[0, length_s]] if length_s else [[-np.inf, np.inf]], dtype=float)
    if np.isfinite(watched).all():
        return intervals.intersect(limit, watched), "scored"
    if length_s:
        return limit, "session"
    if span := catalog.remember("recorded span", lambda: recorded_span(catalog, session)):
        bouts = catalog.remember(("bouts", session), lambda: labels.bouts(catalog, [session]))
        times = np.append(bouts[_TIMES].to_numpy(float), span)
        return np.array([[times.min(), times.max()]]), "recording"
    return limit, None


def plan(scope: Scope) -> Iterator[Task]:
    catalog, names = scope.catalog, scope.parameters.conditions
    written = {each.session: labels.noted(catalog, each.session) for each in scope.sessions}
    repertoire = defaultdict(set)  # what a scorer noted in any session of a paradigm
    for info in scope.sessions:
        spelt = {fold(name): name for name in labels.scorers_by_name(catalog, info.session)}
        for scorer, behavior in written[info.session]:
            repertoire[info.columns["paradigm"], fold(scorer)].add(spelt[fold(behavior)])

    for info in scope.sessions:
        session = info.session
        if not (scored := set(map(fold, labels.scored(catalog, session)))):
            continue
        conditions = scope.conditions(session, names)
        if names is None:
            del conditions[ALL]
        if names is None and not scope.study.conditions:
            scorers = {fold(scorer) for scorer, _ in written[session]}
            usual = set().union(*(repertoire[info.columns["paradigm"], each] for each in scorers))
            absent = [name for name in sorted(usual - {ALL}) if fold(name) not in scored]
            conditions |= {name: scope.condition(name) for name in absent}
        reasons = {name: each.unscored(catalog, session) for name, each in conditions.items()}
        known = {name: each for name, each in conditions.items() if not reasons[name]}
        reads = [entry for each in known.values() for entry in each.entries(catalog, session)]
        if not info.length_s:
            reads += catalog.of_session(session, Series) or catalog.of_session(session, Unit)
        facts = {
            "conditions": {name: each.as_fact() for name, each in known.items()},
            "unscored": {name: why for name, why in reasons.items() if why},
            "length_s": info.length_s,
        }
        yield Task(
            BehaviorTimes,
            scope.parameters.pick("latency_if_absent"),
            session,
            facts=facts,
            reads=reads,
            cites=catalog.of_session(session, SessionRecord),
        )


register(
    Analysis(
        kind="behavior",
        summary="The time, number of bouts and latency of each condition in each scored session.",
        parameters=BehaviorParameters,
        plan=plan,
        views=[
            result_view(
                "behavior",
                "time, bouts and latency by condition",
                BehaviorTimes.Measure,
                BehaviorTimes,
                measures=("duration_s", "fraction", "n_bouts", "latency_s"),
            )
        ],
    )
)
