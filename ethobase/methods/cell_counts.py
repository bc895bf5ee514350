"""Cell densities between groups and against behavior, one region at a time.

After Schaich Borg et al. (Brain Behav 7:e00710, 2017).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ethobase.errors import NotAnalysable
from ethobase.methods.mixed import Estimate, fit_random_intercept

Floats = NDArray[np.float64]
MAX_GROUPS = 50


@dataclass(frozen=True)
class GroupContrast:
    """The natural log of the density in `group` over that in `reference_group`."""

    group: str
    reference_group: str
    estimate: Estimate
    p_bonferroni: float  # over the region's pairs of groups


@dataclass(frozen=True)
class RegionModel:
    contrasts: tuple[GroupContrast, ...]
    animal_variance: float
    section_variance: float
    n_winsorised: int
    n_zeros: int


@dataclass(frozen=True)
class AddedVariance:
    """What each region adds to a regression, in the order given. Arrays are (region,)."""

    n_animals: int
    total_r2: Floats  # with this region and those before it
    added_r2: Floats  # beyond the regions before it
    added_p: Floats
    unique_r2: Floats  # beyond all the others, as if it were entered last
    unique_p: Floats


def winsorise(values: ArrayLike) -> Floats:
    """Values pulled in to 1.5 hinge spreads beyond Tukey's hinges.

    A hinge is the median of one half, and an odd count's middle value belongs to both halves. Equal
    hinges (most sections have no cell, say) would erase all variation, so they change nothing.
    """
    array = np.asarray(values, dtype=np.float64)
    ranked, half = np.sort(array), (len(array) + 1) // 2
    low, high = np.median(ranked[:half]), np.median(ranked[-half:])
    reach = 1.5 * (high - low) if high > low else np.inf
    return np.clip(array, low - reach, high + reach)


def compare_groups(density: ArrayLike, animals: ArrayLike, groups: ArrayLike) -> RegionModel:
    """Fit `log(density) ~ group + (1 | animal)` to one region's sections, all arrays (section,).

    The sections of all groups are winsorised together, so that the clipping cannot favour a group.
    A zero has no log, and counts as half the region's least density above zero.
    """
    values, group_of = np.asarray(density, dtype=np.float64), np.asarray(groups, dtype=str)
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError("densities must be finite and not negative")
    names = np.unique(group_of).tolist()
    if not 2 <= len(names) <= MAX_GROUPS:
        raise NotAnalysable(f"a comparison needs 2 to {MAX_GROUPS} groups, and has {len(names)}")
    if not values.any():
        raise NotAnalysable("no section has a cell")
    clipped = winsorise(values)
    logs = np.log(np.where(clipped > 0, clipped, values[values > 0].min() / 2))
    design = {f"group {name}": group_of == name for name in names[1:]}
    fit = fit_random_intercept(logs, design, animals)
    pairs, contrasts = list(combinations(names, 2)), []
    for reference, group in pairs:
        weights = {f"group {group}": 1.0, f"group {reference}": -1.0}
        estimate = fit.estimate({term: weights[term] for term in weights if term in design})
        contrasts.append(GroupContrast(group, reference, estimate, min(1, estimate.p * len(pairs))))
    return RegionModel(
        contrasts=tuple(contrasts),
        animal_variance=fit.group_variance,
        section_variance=fit.residual_variance,
        n_winsorised=int(np.count_nonzero(clipped != values)),
        n_zeros=int(np.count_nonzero(clipped == 0)),
    )


def added_variance(means: ArrayLike, behavior: ArrayLike) -> AddedVariance:
    """A hierarchical regression of `behavior` (animal,) on `means` (animal, region), with F tests.

    Every step uses the same animals: those that have the behavior and all the regions.
    """
    table = np.column_stack([means, behavior]).astype(np.float64)
    table = table[~np.isnan(table).any(axis=1)]
    n, k = len(table), table.shape[1] - 1
    if n < k + 2:
        raise NotAnalysable(
            f"{k} regions need {k + 2} animals or more that have all of them, and {n} do"
        )
    if np.any(np.ptp(table, axis=0) == 0):
        raise NotAnalysable("the behavior or a region is the same in every animal")
    table = stats.zscore(table) / np.sqrt(n)
    if np.linalg.matrix_rank(table, tol=1e-8) <= k:
        raise NotAnalysable("the behavior or a region is an exact sum of the other regions")
    triangle = np.linalg.qr(table).R
    inverse, added = np.linalg.inv(triangle[:k, :k]), triangle[:k, k] ** 2
    unique = (inverse @ triangle[:k, k]) ** 2 / np.sum(inverse**2, axis=1)
    total, df = np.cumsum(added), n - 2 - np.arange(k)
    return AddedVariance(
        n_animals=n,
        total_r2=total,
        added_r2=added,
        added_p=stats.f.sf(added * df / (1 - total), 1, df),
        unique_r2=unique,
        unique_p=stats.f.sf(unique * df[-1] / (1 - total[-1]), 1, df[-1]),
    )
