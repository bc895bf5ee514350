"""Time and counts of a behavior's bouts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.methods.intervals import Intervals, as_intervals, duration, intersect, union


@dataclass(frozen=True)
class BoutMeasures:
    duration_s: float
    n_bouts: int
    n_episodes: int
    first_s: float | None
    n_outside: int  # bouts that were kept, but not in the observed time


def measure_bouts(bouts: ArrayLike, kept: ArrayLike, observed: ArrayLike) -> BoutMeasures:
    """Measure the parts `kept` of some bouts, as far as they lie in the time `observed`.

    All are (n, 2) in seconds. A bout counts once however it was cut, and a point event, which
    stops when it starts, counts but takes no time. Episodes are bouts joined where they overlap.
    """
    whole, pieces, watched = as_intervals(bouts), as_intervals(kept), union(observed)
    events = pieces[pieces[:, 0] == pieces[:, 1], 0]
    # An event on the last edge belongs to it, since that edge may have come from the event.
    latest = np.searchsorted(watched[:, 0], events, side="right")
    seen = events[events <= np.r_[-np.inf, watched[:, 1]][latest]]
    time = intersect(pieces, watched)
    n_bouts = int(_overlap(whole, time).sum()) + len(seen)
    starts = np.r_[time[:1, 0], seen]
    return BoutMeasures(
        duration_s=duration(time),
        n_bouts=n_bouts,
        n_episodes=int(_overlap(union(whole), time).sum()) + len(np.unique(seen)),
        first_s=float(starts.min()) if len(starts) else None,
        n_outside=int(_overlap(whole, union(pieces)).sum()) + len(events) - n_bouts,
    )


def _overlap(bouts: Intervals, time: Intervals) -> NDArray[np.bool_]:
    """Whether each bout shares time with sorted, separate intervals."""
    first = np.searchsorted(time[:, 1], bouts[:, 0], side="right")
    return (first < np.searchsorted(time[:, 0], bouts[:, 1])) & (bouts[:, 0] < bouts[:, 1])
