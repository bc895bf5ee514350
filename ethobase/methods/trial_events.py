"""The moment in each trial that an analysis is aligned to."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals

_SLACK_S = 1e-3  # a time that was rounded apart from its trial's edge


def event_times(
    starts_s: ArrayLike, stops_s: ArrayLike, times_s: ArrayLike, relative: bool = False
) -> NDArray[np.float64]:
    """A time column of a trial table as session times; NaN where a trial has no such event.

    `relative` times count from each trial's start. A stray time outside its trial, such as 0 for
    "never", is no event. If most are outside, the column is not on the clock it was said to be on,
    and is refused.
    """
    starts, times = np.asarray(starts_s, np.float64), np.asarray(times_s, np.float64)
    # With no stop on record a trial may run into the next, as real tasks with a long reward do.
    stops = _stops(starts, stops_s, trials_ahead=2)

    def inside(moments: NDArray) -> NDArray[np.bool_]:
        return (moments >= starts - _SLACK_S) & (moments <= stops + _SLACK_S) & np.isfinite(moments)

    events, otherwise = (starts + times, times) if relative else (times, starts + times)
    n_known, n_inside = np.isfinite(times).sum(), inside(events).sum()
    if 2 * n_inside < n_known:
        cause = f"{n_known - n_inside} of its {n_known} times fall outside their own trials"
        if 2 * inside(otherwise).sum() > n_known:
            clock = "the session's start" if relative else "the start of each trial"
            cause += f"; they would fit if counted from {clock}"
            cause += f", so set relative = {str(not relative).lower()}"
        raise NotAnalysable(cause)
    open_ended = ~(np.asarray(stops_s, np.float64) > starts) & np.isfinite(events)
    return np.where(inside(events) | (open_ended & (events >= starts)), events, np.nan)


def first_onsets(starts_s: ArrayLike, stops_s: ArrayLike, onsets_s: ArrayLike) -> NDArray:
    """The first of a label's onsets within each trial, or NaN."""
    starts = np.asarray(starts_s, np.float64)
    onsets = np.r_[np.sort(np.asarray(onsets_s, np.float64)), np.inf]
    first = onsets[np.searchsorted(onsets[:-1], starts)]
    return np.where(first < _stops(starts, stops_s, trials_ahead=1), first, np.nan)


def wholly_inside(windows: ArrayLike, time: ArrayLike) -> NDArray[np.bool_]:
    """Whether each (n, 2) window lies within `time` throughout."""
    spans = intervals.as_intervals(windows)
    return np.isclose(intervals.covered(spans, time), spans[:, 1] - spans[:, 0])


def _stops(starts: NDArray, stops_s: ArrayLike, trials_ahead: int) -> NDArray[np.float64]:
    """Each trial's stop; where that is missing, the start of a later trial."""
    ordered = np.r_[np.unique(starts), np.full(trials_ahead + 1, np.inf)]
    later = ordered[np.searchsorted(ordered[: -trials_ahead - 1], starts) + trials_ahead]
    stops = np.asarray(stops_s, np.float64)
    return np.where(stops > starts, stops, later)
