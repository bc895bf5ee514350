"""Comparisons and correlations of values that stand for one animal each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ethobase.errors import NotAnalysable

Floats = NDArray[np.float64]
Test = Literal["t", "welch", "wilcoxon", "mann_whitney"]
_TESTS = {True: ("t", "wilcoxon"), False: ("welch", "t", "mann_whitney")}
_ROUNDING = 1e-12  # relative to the values
_MOST_PERMUTATIONS = 9999


@dataclass(frozen=True)
class Contrast:
    """`a` against `b`. Every signed field is positive when `a` is the larger."""

    test: str
    paired: bool
    n_a: int
    n_b: int
    mean_a: float
    mean_b: float
    difference: float  # of the means
    low: float  # the 95% t interval of `difference`, whichever test gave `p`
    high: float
    statistic: float
    df: float  # NaN for a rank test
    p: float  # two-sided
    effect_size: float
    effect: str  # "cohen_dz", "hedges_g" or "rank_biserial"


@dataclass(frozen=True)
class Correlation:
    """A coefficient with its two-sided p value and 95% interval (NaN with three animals)."""

    method: str
    n: int
    r: float
    low: float
    high: float
    p: float


def compare(
    a: ArrayLike, b: ArrayLike, *, paired: bool = False, test: Test | None = None
) -> Contrast:
    """Compare two sets of animals, or two values of each animal when `paired`.

    NaN is a missing animal, and takes its partner with it when paired. The default test is the
    paired t or Welch's t. Raises `NotAnalysable` with fewer than two animals a side, or when the
    test has no variation to work with.
    """
    name = test or _TESTS[paired][0]
    if name not in _TESTS[paired]:
        kind = "paired" if paired else "unpaired"
        raise ValueError(f"{name!r} is no test of {kind} values; use {' or '.join(_TESTS[paired])}")
    if paired:
        first, second = _complete_pairs(a, b)
    else:
        first, second = (values[~np.isnan(values)] for values in (_values(a), _values(b)))
    if min(len(first), len(second)) < 2:
        found = f"{len(first)} with both values" if paired else f"{len(first)} and {len(second)}"
        raise NotAnalysable(f"a comparison needs 2 animals or more a side, and has {found}")

    difference = float(first.mean() - second.mean())
    error, df, spread = _uncertainty(first, second, paired, pooled=name == "t")
    rounding = _ROUNDING * max(np.abs(first).max(), np.abs(second).max())
    if spread <= rounding and (name in ("t", "welch") or abs(difference) <= rounding):
        what = "the difference is" if paired else "the values of each side are"
        raise NotAnalysable(f"{what} the same in every animal, so there is no variation to test")
    margin = float(stats.t.ppf(0.975, df)) * error
    if name in ("t", "welch"):
        statistic = difference / error
        p = 2 * float(stats.t.sf(abs(statistic), df))
        small_sample = 1 if paired else 1 - 3 / (4 * (len(first) + len(second)) - 9)
        size, effect = small_sample * difference / spread, "cohen_dz" if paired else "hedges_g"
    else:
        statistic, p, size = (_signed_rank if paired else _rank_sum)(first, second)
        df, effect = np.nan, "rank_biserial"
    return Contrast(
        test=name,
        paired=paired,
        n_a=len(first),
        n_b=len(second),
        mean_a=float(first.mean()),
        mean_b=float(second.mean()),
        difference=difference,
        low=difference - margin,
        high=difference + margin,
        statistic=statistic,
        df=df,
        p=p,
        effect_size=size,
        effect=effect,
    )


def compare_to(values: ArrayLike, null: float = 0.0, *, test: Test | None = None) -> Contrast:
    """Compare one value of each animal with a constant, by "t" or "wilcoxon"."""
    return compare(values, np.full(np.shape(values), null), paired=True, test=test)


def correlate(
    x: ArrayLike, y: ArrayLike, method: Literal["pearson", "spearman"] = "pearson"
) -> Correlation:
    """Correlate two values of each animal, leaving out animals that lack either.

    Spearman's p value comes from permutations up to 12 animals (all of them up to 7), where the
    usual t approximation is too small. Intervals use Fisher's transformation, with the variance of
    Bonett and Wright (Psychometrika 65:23, 2000) for Spearman's coefficient.
    """
    if method not in ("pearson", "spearman"):
        raise ValueError(f"method must be 'pearson' or 'spearman', not {method!r}")
    first, second = _complete_pairs(x, y)
    n = len(first)
    if n < 3:
        raise NotAnalysable(f"a correlation needs 3 animals or more with both values, and has {n}")
    if any(np.ptp(each) <= _ROUNDING * np.abs(each).max() for each in (first, second)):
        raise NotAnalysable("one of the two values is the same in every animal")
    ranked = method == "spearman"
    if ranked:
        first, second = stats.rankdata(first), stats.rankdata(second)
    r, p = map(float, stats.pearsonr(first, second))
    if ranked and n <= 12:
        p = float(stats.pearsonr(first, second, method=_permutations()).pvalue)
    error = np.sqrt((1 + ranked * r**2 / 2) / (n - 3)) if n > 3 else np.nan
    with np.errstate(divide="ignore"):
        low, high = np.tanh(np.arctanh(r) + stats.norm.ppf([0.025, 0.975]) * error)
    return Correlation(method, n, r, float(low), float(high), p)


def benjamini_hochberg(p_values: ArrayLike) -> Floats:
    """False-discovery-rate q values of the same shape. NaN stays NaN and counts as no test."""
    p = np.asarray(p_values, dtype=np.float64)
    q, tested = np.full(p.shape, np.nan), ~np.isnan(p)
    if tested.any():
        q[tested] = stats.false_discovery_control(p[tested])
    return q


def _values(values: ArrayLike) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    if array.ndim != 1 or np.isinf(array).any():
        raise ValueError("give one finite value an animal, or NaN for a missing one")
    return array


def _complete_pairs(a: ArrayLike, b: ArrayLike) -> tuple[Floats, Floats]:
    first, second = _values(a), _values(b)
    if len(first) != len(second):
        raise ValueError(f"paired values must be equally many, not {len(first)} and {len(second)}")
    both = ~(np.isnan(first) | np.isnan(second))
    return first[both], second[both]


def _uncertainty(a: Floats, b: Floats, paired: bool, pooled: bool) -> tuple[float, float, float]:
    """The difference's standard error, its degrees of freedom, and the SD that scales an effect."""
    if paired:
        spread = float(np.std(a - b, ddof=1))
        return spread / len(a) ** 0.5, len(a) - 1.0, spread
    sizes, variances = np.array([len(a), len(b)]), np.array([a.var(ddof=1), b.var(ddof=1)])
    df = float(sizes.sum() - 2)
    spread = float(np.sqrt((sizes - 1) @ variances / df))
    if pooled or spread == 0:
        return spread * float(np.sqrt((1 / sizes).sum())), df, spread
    parts = variances / sizes
    return (
        float(np.sqrt(parts.sum())),
        float(1 / ((parts / parts.sum()) ** 2 @ (1 / (sizes - 1)))),
        spread,
    )


def _permutations() -> stats.PermutationMethod:
    return stats.PermutationMethod(n_resamples=_MOST_PERMUTATIONS, random_state=0)


def _signed_rank(a: Floats, b: Floats) -> tuple[float, float, float]:
    differences = (a - b)[a != b]
    ranks = stats.rankdata(np.abs(differences))
    size = float(np.sign(differences) @ ranks / ranks.sum())
    if len(differences) == 1:  # SciPy refuses it, though either sign is plainly as likely
        return 0.0, 1.0, size
    result = stats.wilcoxon(differences)
    return float(result.statistic), float(result.pvalue), size


def _rank_sum(a: Floats, b: Floats) -> tuple[float, float, float]:
    # With ties SciPy falls back on the normal approximation, however few the animals.
    few_and_tied = len(np.unique(np.r_[a, b])) < len(a) + len(b) <= 15
    result = stats.mannwhitneyu(a, b, method=_permutations() if few_and_tied else "auto")
    u = float(result.statistic)
    return u, float(result.pvalue), 2 * u / (len(a) * len(b)) - 1
