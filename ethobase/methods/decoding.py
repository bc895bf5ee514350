"""Decoding a trial's condition from single-trial coherence, by linear discriminant analysis.

Each pair in each trial is one observation of one number, so the discriminant with equal priors is
a threshold midway between the two class means. After Dal Monte, Chu, Fagan and Chang (2020).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from ethobase.errors import NotAnalysable
from ethobase.methods.compiled import kernel
from ethobase.methods.contrast import benjamini_hochberg
from ethobase.methods.multitaper import ratio
from ethobase.methods.trial_contrasts import mean_of_known

MIN_TRIALS = 8  # of each class


@dataclass(frozen=True)
class Decoding:
    """Each array is (window, frequency), and NaN where a class has no observation."""

    accuracy: NDArray[np.float64]  # balanced, on held-out trials; the mean over repeats
    shuffled_accuracy: NDArray[np.float64]
    p: NDArray[np.float64]
    q: NDArray[np.float64]  # p adjusted over the frequencies of a window (Benjamini-Hochberg)


@dataclass(frozen=True)
class Splits:
    """Trial indices, (split, trial), to train and test on for the first and the second class."""

    train: tuple[NDArray[np.int64], NDArray[np.int64]]
    test: tuple[NDArray[np.int64], NDArray[np.int64]]


def draw_splits(is_second: NDArray, repeats: int, train: float, seed: int) -> Splits:
    """`repeats` stratified splits of whole trials, then as many with the labels shuffled."""
    rng = np.random.default_rng(seed)
    classes = [np.tile(np.flatnonzero(is_second == side), (repeats, 1)) for side in (False, True)]
    real = np.hstack([rng.permuted(trials, axis=1) for trials in classes])
    order = np.vstack([real, rng.permuted(real, axis=1)])
    first, second = np.split(order, [classes[0].shape[1]], axis=1)
    a, b = (
        int(np.clip(round(train * each.shape[1]), 1, each.shape[1] - 1)) for each in (first, second)
    )
    return Splits((first[:, :a], second[:, :b]), (first[:, a:].copy(), second[:, b:].copy()))


def decode(
    windows: Iterable[NDArray],
    is_second: ArrayLike,
    repeats: int = 100,
    train: float = 0.75,
    seed: int = 0,
) -> Decoding:
    """How well each window and frequency tells two classes of trial apart.

    `windows` yields (pair, frequency, trial) arrays with NaN for a missing observation, and
    `is_second` is each trial's class. All pairs of a trial fall on the same side of a split.

    `p` is the upper tail, at the mean accuracy, of a normal fitted to the accuracies with shuffled
    labels. Counting them instead could not go below 1 / (repeats + 1), which no correction at 0.01
    survives. It errs on the safe side, since a mean of splits varies less than a single one.
    """
    labels = np.asarray(is_second, dtype=bool)
    if not 0 < train < 1 or repeats < 2:
        raise ValueError("train must lie between 0 and 1, and repeats be 2 or more")
    fewest = min(labels.sum(), (~labels).sum())
    if fewest < MIN_TRIALS:
        raise NotAnalysable(f"a condition has {fewest} trials, and decoding needs {MIN_TRIALS}")
    splits = draw_splits(labels, repeats, train, seed)
    scores = np.stack([split_accuracies(values, splits) for values in windows])
    accuracy = mean_of_known(scores[..., :repeats], axis=-1)
    chance = mean_of_known(scores[..., repeats:], axis=-1)
    squares = (scores[..., repeats:] - chance[..., None]) ** 2
    spread = np.sqrt(ratio(np.nansum(squares, axis=-1), np.isfinite(squares).sum(axis=-1) - 1))
    p = special.ndtr(ratio(chance - accuracy, spread))
    return Decoding(accuracy, chance, p, np.stack([benjamini_hochberg(row) for row in p]))


def split_accuracies(values: NDArray, splits: Splits) -> NDArray[np.float64]:
    """Balanced accuracy, (frequency, split), from one window's (pair, frequency, trial)."""
    n_trials = sum(each.shape[1] for each in (*splits.train, *splits.test))
    if values.ndim != 3 or values.shape[2] != n_trials:
        raise ValueError(f"a window must be (pair, frequency, {n_trials}), not {values.shape}")
    by_trial = np.ascontiguousarray(values.transpose(1, 2, 0), dtype=np.float32)
    totals, counts = _totals(by_trial)

    def over(per_trial: NDArray, trials: NDArray) -> NDArray:
        members = np.zeros((len(trials), n_trials))
        np.put_along_axis(members, trials, 1, axis=1)
        return per_trial @ members.T

    first, second = (ratio(over(totals, side), over(counts, side)) for side in splits.train)
    threshold = ((first + second) / 2).astype(np.float32)
    share_above = [
        ratio(_count_above(by_trial, threshold, side), over(counts, side)) for side in splits.test
    ]
    return 0.5 + np.sign(second - first) * (share_above[1] - share_above[0]) / 2


@kernel(fastmath={"reassoc"})
def _totals(values: NDArray) -> tuple[NDArray, NDArray]:
    totals, counts = np.empty(values.shape[:2]), np.empty(values.shape[:2])
    for f in range(values.shape[0]):
        for trial in range(values.shape[1]):
            row, total, count = values[f, trial], 0.0, 0
            for pair in range(len(row)):
                known = not np.isnan(row[pair])
                total += row[pair] if known else 0.0
                count += known
            totals[f, trial], counts[f, trial] = total, count
    return totals, counts


@kernel(fastmath={"reassoc"})
def _count_above(values: NDArray, threshold: NDArray, trials: NDArray) -> NDArray:
    above = np.zeros(threshold.shape)
    for f in range(threshold.shape[0]):
        for split in range(threshold.shape[1]):
            limit = threshold[f, split]
            for trial in trials[split]:
                row, count = values[f, trial], np.float32(0)
                for pair in range(len(row)):
                    count += np.float32(row[pair] > limit)
                above[f, split] += count
    return above
