"""How an animal used the zones in one session."""

from __future__ import annotations

import datajoint as dj
import numpy as np

from ethobase.catalog import labels, zones
from ethobase.catalog.clocks import aligned
from ethobase.catalog.conditions import Condition
from ethobase.errors import NotAnalysable
from ethobase.ids import fold
from ethobase.lab.sql import Row
from ethobase.methods import intervals
from ethobase.methods.intervals import Intervals
from ethobase.methods.tracking import tracked
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.schemas import Clock, Pose
from ethobase.schemas.base import Schema

schema = Schema("avoidance")
_MIN_CONFIDENCE, _MAX_GAP_S = 0.6, 0.5  # for a point that no zone watches


@schema
class ZoneTimes(Result):
    """Time in each zone and in other behaviors, transitions and distance."""

    class Zone(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        condition : varchar(400)
        is_zone : bool  # or else another behavior
        duration_s = null : float64
        fraction = null : float64  # of the time in any zone
        n_entries = null : int32
        n_transitions = null : int32  # of the session, from one zone into another
        distance = null : float64  # covered in it, where there is a pose
        length_unit = null : varchar(32)
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.avoidance import count_transitions, distance_within

        places = {name: _times(job, name) for name in job.facts["zones"]}
        observed_s = intervals.duration(intervals.union(*places.values()))
        if observed_s == 0:
            raise NotAnalysable(f"no time is labelled as {' or '.join(places)}")
        transitions = count_transitions(list(places.values()))
        point = _tracked_point(job)
        rows = []
        for name in job.facts["conditions"]:
            row: Row = {"condition": name, "is_zone": name in places, "n_transitions": transitions}
            try:
                times = places[name] if name in places else _times(job, name)
            except NotAnalysable as why:
                rows.append(row | {"reason": str(why)})
                continue
            seconds = intervals.duration(times)
            row |= {
                "duration_s": seconds,
                "fraction": seconds / observed_s,
                "n_entries": len(times),
            }
            if point:
                row |= {"distance": distance_within(*point[:2], times), "length_unit": point[2]}
            rows.append(row)
        job.insert(self.Zone, rows)


def zone_task(scope: Scope, session: str) -> Task:
    parameters, catalog = scope.parameters, scope.catalog
    names = [parameters.zone, *parameters.other_zones]
    conditions, reads = scope.condition_inputs(session, [*names, *parameters.behaviors])
    facts: Row = {"zones": names, "conditions": conditions}
    facts["subject"] = catalog.sessions[session].subject
    for name in parameters.behaviors:
        if reason := scope.condition(name).unscored(catalog, session):
            facts.setdefault("unscored", {})[name] = reason
    if pose := catalog.of_session(session, Pose):
        reads += [*pose, *catalog.of_session(session, Clock)]
        reads += labels.label_entries(catalog, session, [labels.ZONE_SCORER])
    return Task(ZoneTimes, session=session, facts=facts, reads=reads)


def _times(job: Job, name: str) -> Intervals:
    if reason := job.facts.get("unscored", {}).get(name):
        raise NotAnalysable(reason)
    times = Condition(**job.facts["conditions"][name]).intervals(job.catalog, job.session)
    if not np.isfinite(times).all():
        raise NotAnalysable(f"the condition {name} has no end, so its time is unknown")
    return times


def _tracked_point(job: Job) -> tuple[Intervals, np.ndarray, str] | None:
    """Spans, positions and unit of the point that the zones watch, or else the body's center."""
    wanted = {fold(name) for name in _zone_behaviors(job)}
    watches = [w for w in zones.watches(job.catalog, job.session) if fold(w.behavior) in wanted]
    if watches:
        point, zone = watches[0].point, watches[0].zone
        settings = zone["min_confidence"], zone["max_gap_s"]
    else:
        pose = job.catalog.session_rows(job.session, Pose)
        several = len({row["individual"] for row in pose}) > 1
        try:
            (point,) = zones.points_named(pose, job.facts["subject"] if several else None, None)
        except NotAnalysable:
            return None
        settings = _MIN_CONFIDENCE, _MAX_GAP_S
    spans, positions = tracked(zones.load_track(point), *settings)
    return aligned(job.catalog, job.session, point["clock"], spans), positions, point["length_unit"]


def _zone_behaviors(job: Job) -> list[str]:
    conditions = (Condition(**job.facts["conditions"][name]) for name in job.facts["zones"])
    return [behavior for each in conditions for part in each.walk() for behavior in part.behaviors]
