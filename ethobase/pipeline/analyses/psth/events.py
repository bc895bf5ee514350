"""The events that a session's PSTHs are aligned to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ethobase.catalog.conditions import Condition
from ethobase.catalog.recordings import trials
from ethobase.errors import InputError, NotAnalysable, suggest
from ethobase.filters import apply_filters, as_filters
from ethobase.pipeline.results import Job
from ethobase.schemas import Trial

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
    events, reasons = {}, {}
    for name, fact in job.facts["events"].items():
        try:
            found = (_trial_events if "align" in job.facts else _bout_events)(job, fact)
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


def _trial_events(job: Job, where: dict[str, Any]) -> Events:
    rows, align = trials(job.catalog, job.catalog.of_kind(Trial)), job.facts["align"]
    align = {"start_time": "start_s", "stop_time": "stop_s"}.get(align, align)  # NWB's names
    if align not in rows:
        raise NotAnalysable(f"the trials have no column {align!r}. {suggest(align, rows.columns)}")
    try:
        column = apply_filters(rows, as_filters(where), "the table of trials")[align].dropna()
    except InputError as error:
        raise NotAnalysable(str(error)) from None
    if len(column) and column.dtype.kind not in "iuf":
        raise NotAnalysable(f"the column {align!r} of the trials does not hold times")
    times = np.sort(column.to_numpy(float))
    return Events(np.column_stack([times, times + 1e-6]), np.full(len(times), "U"))
