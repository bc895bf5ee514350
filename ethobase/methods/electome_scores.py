"""What is done with a network's scores: their course around onsets, and unit firing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ethobase.errors import NotAnalysable

MIN_COUPLING_WINDOWS = 40  # fewer have too few shifts to reach 2.5%


@dataclass(frozen=True)
class OnsetCourse:
    lags_s: NDArray
    mean: NDArray  # NaN where no bout has a scored window
    n_bouts: NDArray


def onset_course(
    windows: NDArray, scores: NDArray, onsets_s: ArrayLike, lags_s: ArrayLike = range(-3, 4)
) -> OnsetCourse:
    """The mean score of the windows that hold each onset plus each lag.

    `windows` is (window, 2), sorted starts and stops in seconds; gaps and NaN scores are skipped.
    """
    lags = np.asarray(lags_s, float)
    times = np.asarray(onsets_s, float)[:, None] + lags
    index = np.searchsorted(windows[:, 0], times, side="right") - 1
    # Index −1, before the first window, finds the padding.
    values = np.where(times < np.r_[windows[:, 1], -np.inf][index], np.r_[scores, 0][index], np.nan)
    n_bouts = np.sum(~np.isnan(values), axis=0)
    return OnsetCourse(
        lags, np.nansum(values, axis=0) / np.where(n_bouts, n_bouts, np.nan), n_bouts
    )


@dataclass(frozen=True)
class UnitCoupling:
    rho: float
    null_low: float  # 2.5%
    null_high: float  # 97.5%
    p: float  # two-sided
    label: str  # "positive", "negative" or "none"
    n_windows: int


def unit_coupling(
    spike_counts: ArrayLike,
    scores: ArrayLike,
    condition: ArrayLike,
    shuffles: int = 1000,
    null: str = "shift",
    seed: int = 0,
) -> UnitCoupling:
    """Spearman's rho of a unit's spikes with the score, in windows given in order of time.

    The null keeps each window's condition, and so whatever both owe to behavior. "shift" rotates
    the windows of each condition, which keeps slow drift too. "shuffle" permutes them, as
    published, and rejects too often when both series drift.
    """
    if null not in ("shift", "shuffle") or shuffles < 1:
        raise ValueError("null must be 'shift' or 'shuffle', and shuffles 1 or more")
    counts, values = np.asarray(spike_counts, float), np.asarray(scores, float)
    usable = ~np.isnan(counts + values)
    counts, values, condition = counts[usable], values[usable], np.asarray(condition)[usable]
    if len(counts) < MIN_COUPLING_WINDOWS:
        raise NotAnalysable(
            f"{len(counts)} scored windows were observed; the test needs {MIN_COUPLING_WINDOWS}"
        )
    if np.ptp(counts) == 0 or np.ptp(values) == 0:
        raise NotAnalysable("the spike count or the score is the same in every window")
    counts, values = _unit_ranks(counts), _unit_ranks(values)
    rng, chance = np.random.default_rng(seed), np.zeros(shuffles)
    for name in np.unique(condition):
        a, b = counts[condition == name], values[condition == name]
        if null == "shift":
            at_every_shift = np.fft.irfft(np.fft.rfft(a).conj() * np.fft.rfft(b), len(a))
            chance += rng.choice(at_every_shift, shuffles)
        else:
            chance += [rng.permutation(a) @ b for _ in range(shuffles)]
    # Rounded so that a tie with the observed value is a tie, however it was summed.
    rho = float(counts @ values)
    excess = np.round(chance - rho, 12)
    above, below = (np.sum(excess >= 0) + 1, np.sum(excess <= 0) + 1)
    p = min(1.0, 2 * min(above, below) / (shuffles + 1))
    label = "none" if p > 0.05 else "positive" if above < below else "negative"
    low, high = np.quantile(chance, [0.025, 0.975])
    return UnitCoupling(rho, float(low), float(high), float(p), label, len(counts))


def _unit_ranks(values: NDArray) -> NDArray:
    ranks = stats.rankdata(values) - (len(values) + 1) / 2
    return ranks / np.linalg.norm(ranks)
