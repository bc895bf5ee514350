"""Cells whose firing depends on the outcome of a trial."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.trial_events import wholly_inside


@dataclass(frozen=True)
class Selectivity:
    """A one-way analysis of variance of one unit's firing rate."""

    f: float  # infinite if the rate differs between outcomes but never within one
    p: float
    rates_hz: NDArray[np.float64]  # (outcome,); NaN for an outcome with no trial
    n_trials: int


def outcome_selectivity(
    spike_times: ArrayLike, windows: ArrayLike, members: ArrayLike, observed: ArrayLike
) -> Selectivity:
    """Whether the firing rate in each trial's window differs between outcomes.

    `windows` is (trial, 2) in seconds, `members` is (outcome, trial), and `observed` is when the
    unit was recorded. A window that is not observed throughout is left out, not taken as silent.
    """
    spans, sets = intervals.as_intervals(windows), np.asarray(members, dtype=bool)
    if sets.sum(axis=0).max(initial=0) > 1:
        raise NotAnalysable("some trials belong to two of the outcomes")
    lengths = spans[:, 1] - spans[:, 0]
    seen = wholly_inside(spans, observed)
    counts = np.diff(np.searchsorted(np.sort(np.asarray(spike_times)), spans)).ravel()
    # Rounded, or equal counts would differ by the rounding errors of their windows' edges.
    rates = counts / np.round(lengths, 9)
    by_outcome = [rates[member & seen] for member in sets]
    groups = [group for group in by_outcome if len(group)]
    n_trials = sum(map(len, groups))
    if len(groups) < 2 or n_trials <= len(groups):
        raise NotAnalysable("too few trials of two or more outcomes while the unit was observed")
    if np.ptp(np.concatenate(groups)) == 0:
        raise NotAnalysable("the unit has the same spike count in every trial")
    means = np.array([group.mean() if len(group) else np.nan for group in by_outcome])
    if not any(np.ptp(group) for group in groups):
        return Selectivity(np.inf, 0.0, means, n_trials)
    test = stats.f_oneway(*groups)
    return Selectivity(float(test.statistic), float(test.pvalue), means, n_trials)
