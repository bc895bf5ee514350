"""An algebra of half-open time intervals, held as (n, 2) arrays of start and stop in seconds."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

Intervals = NDArray[np.float64]


def as_intervals(intervals: ArrayLike) -> Intervals:
    """The input as an (n, 2) float array, in its own order. Refuses NaN and reversed rows."""
    array = np.asarray(intervals, dtype=np.float64)
    if array.size == 0:
        return np.empty((0, 2))
    if array.ndim != 2 or array.shape[1] != 2:
        raise ValueError(f"intervals must have shape (n, 2), not {array.shape}")
    if not np.all(array[:, 0] <= array[:, 1]):
        raise ValueError("every interval needs a start and a stop, and cannot stop first")
    return array


def union(*sets: ArrayLike) -> Intervals:
    """The time in any of the sets, as sorted intervals that neither overlap nor touch."""
    rows = np.concatenate([np.empty((0, 2)), *(as_intervals(each) for each in sets)])
    rows = rows[rows[:, 0] < rows[:, 1]]
    if len(rows) == 0:
        return rows
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    reach = np.maximum.accumulate(rows[:, 1])
    breaks = rows[1:, 0] > reach[:-1]
    return np.column_stack([rows[np.r_[True, breaks], 0], reach[np.r_[breaks, True]]])


def complement(intervals: ArrayLike) -> Intervals:
    """All the time outside the intervals, from -inf to inf."""
    return union(np.r_[-np.inf, union(intervals).ravel(), np.inf].reshape(-1, 2))


def intersect(first: ArrayLike, second: ArrayLike) -> Intervals:
    """The time in both."""
    return complement(union(complement(first), complement(second)))


def subtract(intervals: ArrayLike, removed: ArrayLike) -> Intervals:
    """The time in `intervals` that is not in `removed`."""
    return complement(union(complement(intervals), removed))


def duration(intervals: ArrayLike) -> float:
    """Seconds covered, counting overlaps once."""
    return float(np.diff(union(intervals)).sum())


def contains(intervals: ArrayLike, times: ArrayLike) -> NDArray[np.bool_]:
    """Whether each time lies in an interval."""
    return np.searchsorted(union(intervals).ravel(), np.asarray(times), side="right") % 2 == 1


def covered(windows: ArrayLike, intervals: ArrayLike) -> NDArray[np.float64]:
    """Seconds of each (finite) window that the intervals cover."""
    spans = as_intervals(windows)
    merged = intersect(intervals, [[spans.min(), spans.max()]]) if len(spans) else spans
    if len(merged) == 0:
        return np.zeros(len(spans))
    total = np.cumsum(merged[:, 1] - merged[:, 0])
    at_edges = np.column_stack([np.r_[0.0, total[:-1]], total]).ravel()
    return np.diff(np.interp(spans, merged.ravel(), at_edges)).ravel()


def mostly_inside(windows: ArrayLike, intervals: ArrayLike) -> NDArray[np.bool_]:
    """Whether the intervals cover more than half of each window."""
    spans = as_intervals(windows)
    # Exactly half must not pass on a rounding error.
    return covered(spans, intervals) > 0.5 * (spans[:, 1] - spans[:, 0]) + 1e-9
