"""The events that a session's PSTHs are aligned to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ethobase.catalog.conditions import Condition
from ethobase.errors import NotAnalysable
from ethobase.pipeline.analyses.trial_design import Trials
from ethobase.pipeline.results import Job

if TYPE_CHECKING:
    from ethobase.methods.episodes import Episodes


@dataclass(frozen=True)
class Events:
    times: np.ndarray  # (event, 2) start and stop, in order of start
    partner_sex: np.ndarray  # (event,) M, F or U


def episodes_of(bouts: pd.DataFrame) -> Episodes:
    """Bouts merged by partner. Unnamed partners of one sex count as one."""
    from ethobase.methods.episodes import merge_bouts

    times = bouts[["start_s", "stop_s"]].to_numpy(float)
    if not np.isfinite(times).all():
        raise NotAnalysable("the condition has no start or no end; choose one that selects bouts")
    sexes = [sex if sex in ("M", "F") else "U" for sex in bouts["partner_sex"]]
    names = bouts["partner"].astype(object).fillna("")
    return merge_bouts(times, sexes, zip(names, sexes, strict=True))


def find_events(job: Job) -> tuple[dict[str, Events], dict[str, str]]:
    """The events of each condition, and the reason for each that has none."""
    events, reasons = {}, {}
    is_of_trials = "trials" in job.facts
    stated = job.facts["trials"]["conditions"] if is_of_trials else job.facts["events"]
    for name, fact in stated.items():
        try:
            found = _trial_events(job, name) if is_of_trials else _bout_events(job, fact)
            if len(found.times) == 0:
                raise NotAnalysable("no such event in the session")
            events[name] = found
        except NotAnalysable as why:
            reasons[name] = str(why)
    return events, reasons


def _bout_events(job: Job, condition: dict[str, Any]) -> Events:
    bouts = Condition(**condition).bouts(job.catalog, job.session)
    # A point event gets a length, or merging would drop it.
    episodes = episodes_of(bouts.assign(stop_s=bouts["stop_s"].clip(lower=bouts["start_s"] + 1e-6)))
    return Events(episodes.times, episodes.sex)


def _trial_events(job: Job, condition: str) -> Events:
    trials = Trials(job.facts["trials"], job.catalog, job.session)
    moments = trials.times("align")
    members, reasons = trials.members(moments)
    if condition in reasons:
        raise NotAnalysable(reasons[condition])
    times = np.sort(moments[members[condition] & np.isfinite(moments)])
    return Events(np.column_stack([times, times + 1e-6]), np.full(len(times), "U"))
