"""Contrasts between sets of trials: their size, stability, trend and onset, and their tests."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ethobase.methods.contrast import benjamini_hochberg
from ethobase.methods.multitaper import ratio


def mean_of_known(values: NDArray, axis: int | tuple[int, ...]) -> NDArray:
    """The mean of the values that are not NaN; NaN, without a warning, where there are none."""
    known = ~np.isnan(values)
    count = known.sum(axis=axis, dtype=values.dtype)
    return ratio(np.where(known, values, 0).sum(axis=axis), count)


def draw_trials(member: NDArray, count: int, draws: int, rng: np.random.Generator) -> NDArray:
    """(draw, trial): `count` of a set's trials at a time, without replacement."""
    trials = np.flatnonzero(member)
    drawn = np.zeros((draws, len(member)), dtype=bool)
    drawn[:, trials] = rng.permuted(np.tile(np.arange(len(trials)) < count, (draws, 1)), axis=1)
    return drawn


def equal_counts(members: ArrayLike, seed: int = 0) -> NDArray[np.bool_]:
    """(set, trial) with each set cut at random to the size of the smallest that has a trial."""
    sets, rng = np.asarray(members, dtype=bool), np.random.default_rng(seed)
    sizes = sets.sum(axis=1)
    fewest = min(sizes[sizes > 0], default=0)
    return np.vstack([draw_trials(member, fewest, 1, rng) for member in sets])


def mean_over_trials(values: NDArray, members: NDArray) -> NDArray:
    """(..., trial) to (set, ...): the mean of the known values in each (set, trial) row."""
    known, weights = ~np.isnan(values), members.T.astype(values.dtype)
    return np.moveaxis(ratio(np.where(known, values, 0) @ weights, known @ weights), -1, 0)


def trend(values: NDArray, position: ArrayLike) -> NDArray:
    """Least-squares slope of (..., trial) values on each trial's position, ignoring NaN.

    With positions from 0 to 1 it is the change from the start of a session to its end.
    """
    x = np.where(np.isnan(values), np.nan, np.asarray(position, dtype=np.float64))
    x -= mean_of_known(x, axis=-1)[..., None]
    slope = ratio(np.nansum(x * values, axis=-1), np.nansum(x**2, axis=-1))
    return np.where(np.isfinite(x).sum(axis=-1) > 2, slope, np.nan)


@dataclass(frozen=True)
class SignedRank:
    """A two-sided Wilcoxon test of each column against zero. Arrays are (column,)."""

    n: NDArray[np.int64]
    mean: NDArray[np.float64]
    sem: NDArray[np.float64]
    p: NDArray[np.float64]


def signed_rank(differences: ArrayLike, *groupings: ArrayLike) -> SignedRank:
    """Test (pair, column) differences against zero, ignoring NaN.

    Each grouping names every pair's group, finest first. With sessions, pairs are averaged within
    a session and sessions are tested; with sessions and animals, those are averaged in turn.
    """
    values = np.asarray(differences, dtype=np.float64)
    rows = np.arange(len(values))
    for grouping in groupings:
        _, first, group = np.unique(
            np.asarray(grouping)[rows], return_index=True, return_inverse=True
        )
        values = mean_over_trials(values.T, group == np.arange(len(first))[:, None])
        rows = rows[first]
    n, mean = np.isfinite(values).sum(axis=0), mean_of_known(values, axis=0)
    sem = np.sqrt(ratio(np.nansum((values - mean) ** 2, axis=0), n * (n - 1.0)))
    return SignedRank(n, mean, sem, _wilcoxon_columns(values[~np.isnan(values).all(axis=1)]))


def _wilcoxon_columns(values: NDArray) -> NDArray[np.float64]:
    # SciPy picks one method for a whole array, so columns with zeros, ties or gaps go singly.
    sizes = np.sort(np.abs(values), axis=0)
    plain = (np.diff(sizes, axis=0, prepend=0) > 0).all(axis=0) & (len(values) > 1)
    p = np.empty(values.shape[1])
    p[plain] = stats.wilcoxon(values[:, plain]).pvalue if plain.any() else []
    p[~plain] = [_wilcoxon_p(column) for column in values[:, ~plain].T]
    return p


def _wilcoxon_p(column: NDArray) -> float:
    known = column[~np.isnan(column)]
    if len(known) < 2:
        return np.nan
    return float(stats.wilcoxon(known).pvalue) if known.any() else 1.0


def stability(resampled: NDArray, weights: NDArray, estimate: float) -> tuple[float, float, float]:
    """The middle 95% of weighted means of (session, resample) values, and their share that has
    the sign of the estimate.

    Resamples of 75% of trials overlap, so the range is narrower than a confidence interval.
    """
    known = ~np.isnan(resampled)
    means = ratio(weights @ np.where(known, resampled, 0), weights.astype(np.float64) @ known)
    means = means[~np.isnan(means)]
    if len(means) == 0:
        return np.nan, np.nan, np.nan
    low, high = np.quantile(means, [0.025, 0.975])
    return float(low), float(high), float(np.mean(np.sign(means) == np.sign(estimate)))


def emergence(
    times_s: ArrayLike, course: SignedRank, alpha: float = 0.05, sustained: int = 2
) -> float:
    """The first time of `sustained` windows in a row that differ from zero the same way, or NaN.

    `course` has a column for each time. Its p values are adjusted over times first.
    """
    signs = np.where(benjamini_hochberg(course.p) < alpha, np.sign(course.mean), 0)
    if len(signs) < sustained:
        return np.nan
    runs = np.abs(np.convolve(signs, np.ones(sustained), mode="valid")) == sustained
    return float(np.asarray(times_s)[runs.argmax()]) if runs.any() else np.nan
