"""Touch episodes, and the checks on input that every analysis of a unit's episodes shares."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.methods import intervals
from ethobase.methods.intervals import Intervals

MAX_TIME_S = 1e10


@dataclass(frozen=True)
class Episodes:
    """Episodes in order of start."""

    times: Intervals  # (episode, 2) seconds
    partner: NDArray[np.int64]  # (episode,) index into `partner_sex`
    partner_sex: NDArray[np.str_]  # (partner,) "M", "F" or "U" for unknown

    @property
    def sex(self) -> NDArray[np.str_]:
        return self.partner_sex[self.partner]


def merge_bouts(
    bouts: ArrayLike,
    partner_sex: Iterable[str | None] | None = None,
    partners: Iterable[Hashable] | None = None,
) -> Episodes:
    """Merge the bouts (n, 2) with one partner that overlap or abut.

    Without `partners`, the bouts with one sex count as being with one partner.
    """
    times = intervals.as_intervals(bouts)
    _check_times(times, "episodes")
    sexes = ["U"] * len(times) if partner_sex is None else [_sex(each) for each in partner_sex]
    names = sexes if partners is None else list(partners)
    for argument, values in (("partner_sex", sexes), ("partners", names)):
        if len(values) != len(times):
            raise ValueError(f"{argument} has {len(values)} entries for {len(times)} episodes")
    rows: dict[Hashable, list[int]] = {}
    for row in np.lexsort(times.T[::-1]):
        rows.setdefault(names[row], []).append(row)
    for name, own in rows.items():
        if len({sexes[row] for row in own}) > 1:
            raise ValueError(f"partner {name!r} is given more than one sex")
    merged = [intervals.union(times[own]) for own in rows.values()]
    partner = np.repeat(np.arange(len(merged)), [len(each) for each in merged])
    times = np.concatenate([np.empty((0, 2)), *merged])
    order = np.lexsort(times.T[::-1])
    sex = np.array([sexes[own[0]] for own in rows.values()], dtype="U1")
    return Episodes(times[order], partner[order], sex)


def as_times(times: ArrayLike, name: str = "spike_times") -> NDArray[np.float64]:
    """Finite times in seconds, sorted."""
    array = np.asarray(times, dtype=np.float64)
    if array.ndim != 1:
        raise ValueError(f"{name} must have one dimension, not the shape {array.shape}")
    _check_times(array, name)
    return np.sort(array)


def observed_blocks(blocks: ArrayLike | None, observed: ArrayLike | None) -> list[Intervals]:
    """The observed time of each block, in order of start. None stands for all time."""
    always = [[-MAX_TIME_S, MAX_TIME_S]]
    spans = intervals.as_intervals(always if blocks is None else blocks)
    if len(spans) == 0:
        raise ValueError("blocks is empty; give the whole recording as one block")
    spans = spans[np.lexsort(spans.T[::-1])]
    if np.any(spans[1:, 0] < spans[:-1, 1] - 1e-9):
        raise ValueError("blocks must not overlap")
    spans[:-1, 1] = np.minimum(spans[:-1, 1], spans[1:, 0]).clip(min=spans[:-1, 0])
    seen = intervals.intersect(always, always if observed is None else observed)
    clipped = (seen.clip(start, stop) for start, stop in spans)
    return [each[each[:, 0] < each[:, 1]] for each in clipped]


def _check_times(times: NDArray[np.float64], name: str) -> None:
    if not np.all(np.abs(times) < MAX_TIME_S):
        raise ValueError(f"{name} must be finite, in seconds, and below {MAX_TIME_S:g}")


def _sex(value: object) -> str:
    if value is None or (isinstance(value, float) and np.isnan(value)) or value in ("", "U"):
        return "U"
    if value not in ("M", "F"):
        raise ValueError(f"a partner's sex must be 'M', 'F' or None, not {value!r}")
    return str(value)
