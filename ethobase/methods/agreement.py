"""Agreement between two scorers."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from ethobase.methods.intervals import duration, intersect


@dataclass(frozen=True)
class Agreement:
    kappa: float | None  # None if both scorers said the same thing throughout
    agreement: float | None  # the share of the time in which they agree
    first_s: float
    second_s: float
    both_s: float
    compared_s: float


def cohens_kappa(first: ArrayLike, second: ArrayLike, within: ArrayLike) -> Agreement:
    """Cohen's (1960) kappa for two sets of bouts of one behavior, over the intervals `within`.

    Time is not binned, so this is the frame-by-frame kappa at any rate that resolves the bouts.
    """
    one, other = intersect(first, within), intersect(second, within)
    total, a, b, both = map(duration, (within, one, other, intersect(one, other)))
    if not total:
        return Agreement(None, None, a, b, both, total)
    differing, by_chance = a + b - 2 * both, (a * (total - b) + b * (total - a)) / total
    kappa = 1 - differing / by_chance if by_chance > 0 else None
    return Agreement(kappa, 1 - differing / total, a, b, both, total)
