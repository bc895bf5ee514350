"""Touch responses compared across units and animals. Every array has one entry a unit.

After Ebbesen, Bobrov, Rao and Brecht, "Subject sex and partner sex modulate social touch responses
across multiple cortical areas" (bioRxiv).
Only the mixed models
know which units share an animal; the other tests take units as independent, as published.
"""

from __future__ import annotations

import contextlib
import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ethobase.errors import NotAnalysable
from ethobase.methods.mixed import INTERCEPT, Estimate, MixedFit, fit_random_intercept

Floats = NDArray[np.float64]
MAX_FOLD = 32
# A cluster has six parameters; one of fewer units can shrink to a line and win on BIC.
MIN_CLUSTER = 6


@dataclass(frozen=True)
class Contingency:
    """Pearson's χ² of class against group, with adjusted standardised residuals."""

    groups: tuple[str, ...]
    classes: tuple[str, ...]
    counts: NDArray[np.int64]  # (group, class)
    expected: Floats
    residuals: Floats
    chi2: float
    df: int
    p: float


@dataclass(frozen=True)
class Directions:
    """Increases against decreases: their numbers (binomial) and sizes (Mann-Whitney)."""

    n_increased: int
    n_decreased: int
    p_count: float
    median_increase: float  # log2, NaN if there is none
    median_decrease: float  # log2, negative
    p_size: float


@dataclass(frozen=True)
class SexTerm:
    """One term of the model of male on female modulation, beside its values under shuffles."""

    estimate: Estimate  # a slope is tested against 1, anything else against 0
    shuffled: Floats

    @property
    def p_shuffled(self) -> float:
        """Two-sided: twice the smaller tail of the shuffles."""
        if len(self.shuffled) == 0:
            return math.nan
        value = self.estimate.value
        tail = min(np.sum(self.shuffled <= value), np.sum(self.shuffled >= value))
        return min(1.0, 2 * float(1 + tail) / (1 + len(self.shuffled)))


@dataclass(frozen=True)
class SexModel:
    """`terms` is keyed by ("bias" or "slope", "F", "M" or "M-F"), the sex of the subjects."""

    terms: dict[tuple[str, str], SexTerm]
    n_units: int
    n_subjects: int


@dataclass(frozen=True)
class Shapes:
    """Principal components of z-scored PSTHs, and the mixture with the lowest BIC."""

    components: Floats  # (2, bin)
    explained: Floats  # (2,) fractions of variance
    scores: Floats  # (unit, 2)
    cluster: NDArray[np.int64]  # (unit,) from 1, largest first
    bic: Floats  # for 1, 2, ... clusters; infinite where one has too few units


def class_by_group(classes: ArrayLike, groups: ArrayLike) -> Contingency:
    """Test whether classes are spread alike over groups, such as regions or layers."""
    table = stats.contingency.crosstab(np.asarray(groups, str), np.asarray(classes, str))
    counts = table.count
    if min(counts.shape) < 2:
        raise NotAnalysable("a χ² test needs two groups and two classes")
    test = stats.chi2_contingency(counts, correction=False)
    free = np.outer(1 - counts.sum(axis=1) / counts.sum(), 1 - counts.sum(axis=0) / counts.sum())
    residuals = (counts - test.expected_freq) / np.sqrt(test.expected_freq * free)
    group_names, class_names = (tuple(each.tolist()) for each in table.elements)
    return Contingency(
        group_names,
        class_names,
        counts,
        test.expected_freq,
        residuals,
        float(test.statistic),
        int(test.dof),
        float(test.pvalue),
    )


def compare_directions(log2_modulation: ArrayLike) -> Directions:
    """For modulated units. One that falls silent may be given as -inf: the tests use ranks."""
    values = np.asarray(log2_modulation, dtype=np.float64)
    up, down = values[values > 0], values[values < 0]
    if len(up) + len(down) == 0:
        raise NotAnalysable("no modulated units")
    return Directions(
        n_increased=len(up),
        n_decreased=len(down),
        p_count=float(stats.binomtest(len(up), len(up) + len(down)).pvalue),
        median_increase=float(np.median(up)) if len(up) else math.nan,
        median_decrease=float(np.median(down)) if len(down) else math.nan,
        p_size=float(stats.mannwhitneyu(up, -down).pvalue) if len(up) and len(down) else math.nan,
    )


def compare_onsets(onsets_s: ArrayLike, groups: ArrayLike) -> tuple[float, float]:
    """Kruskal-Wallis H and p of onsets between groups."""
    onsets, names = np.asarray(onsets_s, dtype=np.float64), np.asarray(groups)
    if len(np.unique(names)) < 2 or np.ptp(onsets) == 0:
        raise NotAnalysable("comparing onsets needs differing ones in two groups")
    test = stats.kruskal(*(onsets[names == name] for name in np.unique(names)))
    return float(test.statistic), float(test.pvalue)


def modulation_correlation(female: ArrayLike, male: ArrayLike) -> tuple[float, float]:
    """Kendall's τ and p between the two modulations."""
    pairs = np.column_stack([female, male])
    if len(pairs) < 3 or np.any(pairs.min(axis=0) == pairs.max(axis=0)):
        raise NotAnalysable("a correlation needs three units with differing modulations")
    test = stats.kendalltau(*pairs.T)
    return float(test.statistic), float(test.pvalue)


def bias_and_potentiation(
    modulation: ArrayLike,
    subject: ArrayLike,
    subject_sex: ArrayLike,
    shuffled: ArrayLike | None = None,
) -> SexModel:
    """Fit `male ~ female * subject_sex + (1 | subject)` in log2, without units beyond 32-fold.

    `modulation` is (unit, 2): the female and the male rate ratio, NaN where missing. `shuffled`
    is (unit, shuffle, 2), the same with partner sexes permuted. Noise in the female modulation
    pulls a slope below 1, so judge it against the shuffles. With subjects of one sex, that sex's
    terms alone are fitted; subjects of unknown sex are left out.
    """
    subjects, sexes = np.asarray(subject), np.asarray(subject_sex)
    fit, contrasts = _fit_sexes(np.asarray(modulation, dtype=np.float64), subjects, sexes)
    values: dict[tuple[str, str], list[float]] = {key: [] for key in contrasts}
    for each in () if shuffled is None else np.asarray(shuffled, np.float64).swapaxes(0, 1):
        with contextlib.suppress(NotAnalysable):
            refit, available = _fit_sexes(each, subjects, sexes)
            if available == contrasts:
                coefficient = dict(zip(refit.names, refit.coefficients, strict=True))
                for key, weights in contrasts.items():
                    values[key].append(sum(coefficient[name] for name in weights))
    terms = {
        (term, sex): SexTerm(
            fit.estimate(weights, null=float(term == "slope" and sex != "M-F")),
            np.array(values[term, sex]),
        )
        for (term, sex), weights in contrasts.items()
    }
    return SexModel(terms, fit.n_rows, fit.n_groups)


def _fit_sexes(
    modulation: Floats, subjects: NDArray, sexes: NDArray
) -> tuple[MixedFit, dict[tuple[str, str], dict[str, float]]]:
    moderate = np.all((modulation >= 1 / MAX_FOLD) & (modulation <= MAX_FOLD), axis=1)
    used = moderate & ((sexes == "F") | (sexes == "M"))
    if not used.any():
        raise NotAnalysable("no unit of a subject of known sex has both modulations")
    (female, male), is_male = np.log2(modulation[used]).T, sexes[used] == "M"
    design, first = {"female": female}, "M" if is_male.all() else "F"
    terms = {("bias", first): [INTERCEPT], ("slope", first): ["female"]}
    if is_male.any() and not is_male.all():
        design |= {"male_subject": is_male, "interaction": female * is_male}
        terms |= {
            ("bias", "M"): [INTERCEPT, "male_subject"],
            ("slope", "M"): ["female", "interaction"],
            ("bias", "M-F"): ["male_subject"],
            ("slope", "M-F"): ["interaction"],
        }
    contrasts = {key: dict.fromkeys(names, 1.0) for key, names in terms.items()}
    return fit_random_intercept(male, design, subjects[used]), contrasts


def information_excess(differences: list[Floats]) -> Estimate:
    """Fit `real - shuffled ~ 1 + (1 | unit)`, given each unit's differences in bits per spike."""
    if len(differences) < 2:
        raise NotAnalysable("it takes two units with information about sex")
    unit = np.repeat(np.arange(len(differences)), [len(each) for each in differences])
    return fit_random_intercept(np.concatenate(differences), {}, unit).estimate(INTERCEPT)


def response_shapes(psths: ArrayLike, max_clusters: int = 6, seed: int = 0) -> Shapes:
    """Cluster PSTHs (unit, bin), which must be finite and not flat, on two components."""
    from sklearn.decomposition import PCA
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    rates = np.asarray(psths, dtype=np.float64)
    if len(rates) < 10:
        raise NotAnalysable(f"too few responsive units to cluster: {len(rates)}, and 10 are needed")
    if not np.all(np.ptp(rates, axis=1) > 0):
        raise ValueError("every PSTH must be finite and must vary")
    pca = PCA(2, svd_solver="full")
    scores = pca.fit_transform(stats.zscore(rates, axis=1))
    sizes = range(1, max(1, min(max_clusters, len(rates) // MIN_CLUSTER)) + 1)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        mixtures = [
            GaussianMixture(
                size, n_init=3, reg_covar=1e-3 * scores.var(), random_state=seed % 2**32
            ).fit(scores)
            for size in sizes
        ]
    bic = np.array([mixture.bic(scores) for mixture in mixtures])
    labels = [mixture.predict(scores) for mixture in mixtures]
    for size, each in zip(sizes, labels, strict=True):
        if np.bincount(each, minlength=size).min() < MIN_CLUSTER:
            bic[size - 1] = np.inf
    found = labels[int(np.argmin(bic))]
    rank = np.argsort(np.argsort(-np.bincount(found), kind="stable"))
    return Shapes(pca.components_, pca.explained_variance_ratio_, scores, rank[found] + 1, bic)
