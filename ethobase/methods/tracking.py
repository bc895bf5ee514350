"""Bouts from samples: runs of frames, and visits of a tracked point to a zone."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.methods.intervals import Intervals, union


def sample_spans(times_s: ArrayLike, step_s: float | None = None) -> Intervals:
    """The time that each of some rising samples stands for: up to the next one.

    The last sample, and one before a gap of over 1.5 steps, lasts one step. The step defaults to
    the median.
    """
    times = np.asarray(times_s, dtype=np.float64)
    steps = np.diff(times)
    if np.any(steps <= 0) or (step_s is None and not len(steps)):
        raise ValueError("samples need rising times, and at least two of them or a step")
    step = float(np.median(steps)) if step_s is None else step_s
    stops = times + step
    stops[:-1] = np.where(steps > 1.5 * step, stops[:-1], times[1:])
    return np.column_stack([times, stops])


def in_zone(
    points: ArrayLike, outline: ArrayLike, radius: float | None = None
) -> NDArray[np.bool_]:
    """Whether each (x, y) point lies in a polygon, or within `radius` of the outline's one point.

    Polygons follow the even-odd rule and are half-open, so that a point on the border between
    two zones is in exactly one.
    """
    x, y = np.asarray(points, dtype=np.float64).T
    corners = np.asarray(outline, dtype=np.float64)
    if radius is not None:
        return np.hypot(x - corners[0, 0], y - corners[0, 1]) < radius
    inside = np.zeros(len(x), dtype=bool)
    for one, other in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        (x0, y0), (x1, y1) = (one, other) if one[1] < other[1] else (other, one)
        if y0 < y1:
            inside ^= (y0 <= y) & (y < y1) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside


def tracked(
    track: ArrayLike, min_confidence: float, max_gap_s: float
) -> tuple[Intervals, NDArray[np.float64]]:
    """The span and the (x, y) of each frame in which a point was found.

    `track` is (frame, 4): seconds, x, y and confidence, which is NaN where the tracker gives none.
    A position holds through a gap of up to `max_gap_s`.
    """
    frames = np.asarray(track, dtype=np.float64)
    frames = frames[np.isfinite(frames[:, 0])]
    frames = frames[np.unique(frames[:, 0], return_index=True)[1]]
    if len(frames) < 2:
        return np.empty((0, 2)), np.empty((0, 2))
    found = np.isfinite(frames[:, 1:3]).all(axis=1) & ~(frames[:, 3] < min_confidence)
    spans = sample_spans(frames[:, 0])[found]
    is_short = spans[1:, 0] - spans[:-1, 1] <= max_gap_s * (1 + 1e-9)
    spans[:-1, 1] = np.where(is_short, spans[1:, 0], spans[:-1, 1])
    return spans, frames[found, 1:3]


def zone_visits(
    track: ArrayLike,
    outline: ArrayLike,
    radius: float | None = None,
    min_confidence: float = 0.6,
    max_gap_s: float = 0.5,
) -> Intervals:
    """When a tracked point was in a zone. Through a longer gap in tracking it is in none."""
    spans, points = tracked(track, min_confidence, max_gap_s)
    return union(spans[in_zone(points, outline, radius)])
