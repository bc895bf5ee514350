"""Behavior in a choice task: preference, reaction time and gaze."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.trial_contrasts import trend


@dataclass(frozen=True)
class Preference:
    """How one option fared against another in a session."""

    n_a: int
    n_b: int
    preference: float  # (a - b) / (a + b), from -1 to 1
    p: float  # two-sided binomial test against indifference
    trend: float  # the fitted change in preference from the session's first trial to its last


def preference(chose_a: ArrayLike, chose_b: ArrayLike) -> Preference:
    """From two (trial,) masks over all of a session's trials, in their order."""
    a, b = np.asarray(chose_a, dtype=bool), np.asarray(chose_b, dtype=bool)
    if (a & b).any():
        raise NotAnalysable(f"{(a & b).sum()} trials count for both options")
    n_a, n_b = int(a.sum()), int(b.sum())
    if n_a + n_b == 0:
        raise NotAnalysable("neither option was ever chosen")
    choices = np.select([a, b], [1.0, -1.0], np.nan)
    return Preference(
        n_a=n_a,
        n_b=n_b,
        preference=(n_a - n_b) / (n_a + n_b),
        p=float(stats.binomtest(n_a, n_a + n_b).pvalue),
        trend=float(trend(choices, np.linspace(0, 1, len(a)))),
    )


@dataclass(frozen=True)
class ReactionTimes:
    """Seconds from cue to response, over the trials that have both."""

    n_trials: int
    n_early: int  # responses before their cue, which are left out
    mean_s: float
    median_s: float


def reaction_times(cues_s: ArrayLike, responses_s: ArrayLike) -> ReactionTimes:
    """From two (trial,) arrays of times, with NaN where the event did not happen."""
    delays = np.asarray(responses_s, dtype=np.float64) - np.asarray(cues_s, dtype=np.float64)
    valid, n_early = delays[delays >= 0], int((delays < 0).sum())
    if len(valid) == 0:
        return ReactionTimes(0, n_early, np.nan, np.nan)
    return ReactionTimes(len(valid), n_early, float(valid.mean()), float(np.median(valid)))


@dataclass(frozen=True)
class Gaze:
    """Looking at one zone, as means over trials."""

    looks_per_trial: float  # gaze shifts that land in the zone during the window
    fraction_of_trials: float  # with any time in the zone
    fraction_of_time: float


def gaze(looks: ArrayLike, windows: ArrayLike) -> Gaze:
    """From the (n, 2) intervals spent looking at a zone, and each trial's (trial, 2) window.

    A look may be an instant, with its stop equal to its start.
    """
    spans, visits = intervals.as_intervals(windows), intervals.as_intervals(looks)
    if len(spans) == 0:
        raise NotAnalysable("no trial has the event that gaze is timed from")
    landings = np.diff(np.searchsorted(np.unique(visits[:, 0]), spans)).ravel()
    dwell = intervals.covered(spans, visits)
    return Gaze(
        looks_per_trial=float(landings.mean()),
        fraction_of_trials=float(np.mean((landings > 0) | (dwell > 0))),
        fraction_of_time=float(dwell.sum() / np.diff(spans).sum()),
    )
