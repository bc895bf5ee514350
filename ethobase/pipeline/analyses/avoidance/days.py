"""The days of a study: which sessions they are, and each one's avoidance."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ethobase.catalog import EntryInfo, SessionInfo
from ethobase.errors import InputError, suggest
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.avoidance.zone_times import ZoneTimes, zone_task
from ethobase.pipeline.groups import groups_of, subject_entries
from ethobase.pipeline.results import Job
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Member, Task
from ethobase.schemas import SessionRecord

UNGROUPED = "all"


@dataclass(frozen=True)
class Days:
    """What a task over the days of a study needs, so that `read_days` works in it."""

    sessions: list[SessionInfo]  # in order of time
    facts: Row
    upstream: list[Task]
    cites: list[EntryInfo]

    @property
    def members(self) -> list[Member]:
        return [(each.subject, each.session) for each in self.sessions]


def plan_days(scope: Scope, *, controls: bool = True) -> Days:
    """The sessions of an avoidance analysis that lie in its phases, with or without controls."""
    parameters, catalog = scope.parameters, scope.catalog
    phases = {fold(name): name for name in (parameters.baseline, *parameters.testing)}
    _require_phases(scope, list(phases.values()))
    sessions = [each for each in scope.sessions if fold(each.columns["phase"] or "") in phases]
    if not controls:
        groups = groups_in(scope, sessions)
        sessions = [each for each in sessions if not is_control(scope, groups[each.subject])]
    sessions.sort(key=_in_time)
    subjects = sorted({each.subject for each in sessions})
    facts = {
        "zone": parameters.zone,
        "phases": list(phases.values()),
        "phase_of": {each.session: phases[fold(each.columns["phase"])] for each in sessions},
    }
    cites = [e for each in sessions for e in catalog.of_session(each.session, SessionRecord)]
    upstream = [zone_task(scope, each.session) for each in sessions]
    return Days(sessions, facts, upstream, cites + subject_entries(catalog, subjects))


def groups_in(scope: Scope, sessions: list[SessionInfo]) -> dict[str, str | None]:
    subjects = sorted({each.subject for each in sessions})
    if scope.parameters.group is None:
        return dict.fromkeys(subjects, UNGROUPED)
    return groups_of(scope.catalog, subjects, scope.parameters.group)


def is_control(scope: Scope, group: str | None) -> bool:
    return fold(group or "") in map(fold, scope.parameters.controls)


def phase_days(days: Days) -> dict[str, int]:
    """Each session's day in its phase, from 1: by the calendar, or else by its place in order."""
    series = defaultdict(list)
    for each in days.sessions:
        series[each.subject, days.facts["phase_of"][each.session]].append(each)
    numbers = {}
    for sessions in series.values():
        dates = [each.start.date() for each in sessions if each.start]
        for place, each in enumerate(sessions):
            is_dated = len(dates) == len(sessions)
            numbers[each.session] = 1 + ((dates[place] - dates[0]).days if is_dated else place)
    return numbers


def read_days(job: Job) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each session's avoidance or the reason that it has none, and its seconds in each condition.

    Both are indexed by session, in order of animal and session.
    """
    from ethobase.methods.avoidance import baseline_means

    done = {each.session: each for each in job.upstream(ZoneTimes)}
    session_of = {each.task_id: session for session, each in done.items()}
    rows = sql.frame(ZoneTimes.Zone, task_id=list(session_of))
    rows["session"] = rows["task_id"].map(session_of)
    zone = rows[rows["condition"] == job.facts["zone"]].set_index("session")
    days = pd.DataFrame(job.members, columns=["subject", "session"]).set_index("session")
    days = days.assign(
        phase=pd.Series(job.facts["phase_of"]),
        zone_s=zone["duration_s"],
        zone_fraction=zone["fraction"],
        zones_s=rows[rows["is_zone"]].groupby("session")["duration_s"].sum(),
        n_transitions=zone["n_transitions"],
        distance=rows[rows["is_zone"]].groupby("session")["distance"].sum(min_count=1),
        length_unit=zone["length_unit"],
    )
    baseline = job.facts["phases"][0]
    usual = baseline_means(
        days[["zone_s", "zone_fraction", "zones_s"]], days["subject"], days["phase"] == baseline
    )
    days["baseline_s"], days["baseline_zones_s"] = usual[:, 0], usual[:, 2]
    days["avoidance_s"] = usual[:, 0] - days["zone_s"]
    days["avoidance_fraction"] = usual[:, 1] - days["zone_fraction"]
    no_baseline = f"the animal has no {baseline} session with time in the zones"
    days["reason"] = [
        done[session].reason or (no_baseline if np.isnan(mean) else None)
        for session, mean in zip(days.index, usual[:, 0], strict=True)
    ]
    seconds = rows.pivot(index="session", columns="condition", values="duration_s")
    return days, seconds.reindex(days.index)


def _require_phases(scope: Scope, wanted: list[str]) -> None:
    """A phase may be yet to come. It is taken for a slip when an unused one is spelt like it."""
    present = {fold(phase): phase for each in scope.sessions if (phase := each.columns["phase"])}
    unused = {key: name for key, name in present.items() if key not in map(fold, wanted)}
    for name in wanted:
        if fold(name) in present:
            continue
        if difflib.get_close_matches(fold(name), unused):
            raise InputError(f"no session has the phase {name!r}", suggest(name, unused.values()))
        note = f"no session has the phase {name!r} yet."
        if note not in scope.notes:
            scope.notes.append(note)


def _in_time(session: SessionInfo) -> tuple[float, str]:
    padded = re.sub(r"\d+", lambda digits: digits[0].zfill(12), session.session)
    return session.start.timestamp() if session.start else np.inf, padded
