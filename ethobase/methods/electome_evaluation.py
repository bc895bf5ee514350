"""Judging and describing an electome: AUC by animal, the number of networks, and anatomy."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special, stats
from sklearn.base import clone

from ethobase.errors import NotAnalysable
from ethobase.methods.contrast import benjamini_hochberg
from ethobase.methods.electome import Electome
from ethobase.methods.electome_features import Feature, regions_of
from ethobase.methods.electome_loss import softplus
from ethobase.methods.row_blocks import RowSource, row_blocks

ENERGY_THRESHOLD, DIRECTION_THRESHOLD = 0.4, 0.3
SINGLE_REGION_NETWORKS = 4


@dataclass(frozen=True)
class Performance:
    """Arrays have one value an animal, which is NaN for an animal with one class only."""

    animals: NDArray
    auc: NDArray
    accuracy: NDArray  # the mean of the two classes' hit rates, so that chance is 0.5
    mean_auc: float
    sem: float
    p: float  # two-sided Wilcoxon signed-rank test of the AUCs against 0.5
    information_bits: float  # 1 − H(mean accuracy)


def auc_by_animal(
    evidence: ArrayLike, y: ArrayLike, animal: ArrayLike, threshold: float = 0.0
) -> Performance:
    """How well `evidence` tells windows with y true from the others, within each animal.

    Accuracy counts evidence above `threshold` as a positive call.
    """
    evidence, y, animal = np.asarray(evidence, float), np.asarray(y, bool), np.asarray(animal)
    animals = np.unique(animal)
    auc, accuracy = np.full((2, len(animals)), np.nan)
    for index, name in enumerate(animals):
        values, positive = evidence[animal == name], y[animal == name]
        if positive.any() and not positive.all():
            rank_sum, n = stats.rankdata(values)[positive].sum(), positive.sum()
            auc[index] = (rank_sum - n * (n + 1) / 2) / (n * (len(values) - n))
            right = (values > threshold) == positive
            accuracy[index] = (right[positive].mean() + right[~positive].mean()) / 2
    known = auc[~np.isnan(auc)]
    if not len(known):
        raise NotAnalysable("no animal has windows of both classes")
    hit_rate, testable = np.nanmean(accuracy), len(known) > 1 and (known != 0.5).any()
    return Performance(
        animals,
        auc,
        accuracy,
        mean_auc=float(known.mean()),
        sem=float(stats.sem(known)) if len(known) > 1 else np.nan,
        p=float(stats.wilcoxon(known - 0.5).pvalue) if testable else np.nan,
        information_bits=float(1 - special.entr([hit_rate, 1 - hit_rate]).sum() / np.log(2)),
    )


def balanced_threshold(y_training: ArrayLike) -> float:
    """The log odds at which a model trained on these labels finds both classes equally likely."""
    return float(special.logit(np.asarray(y_training).mean()))


@dataclass(frozen=True)
class NetworkCount:
    """One candidate number of networks. Cosines are of the supervised network to the best's."""

    n_networks: int
    squared_error: float  # mean, on the animals held out from fitting
    bic: float
    network_cosine: float
    encoder_cosine: float


def choose_n_networks(
    estimator: Electome,
    X: RowSource,
    y: ArrayLike,
    groups: ArrayLike,
    candidates: Iterable[int] = range(1, 21),
) -> tuple[int, list[NetworkCount]]:
    """The number of networks with the lowest BIC, and every candidate. Pass training animals only.

    BIC is `K p log N + N p log(squared error)` for N held-out windows of p features: a Gaussian
    likelihood with its variance fitted. Every candidate holds out the same animals.
    """
    settings: dict[str, Any] = {"patience": estimator.patience or Electome().patience}
    if not isinstance(estimator.random_state, int):
        settings["random_state"] = 0
    fits, errors, bics = {}, {}, {}
    for k in candidates:
        fit = fits[k] = clone(estimator).set_params(n_networks=k, **settings).fit(X, y, groups)
        n, p, total = len(fit.validation_rows_), X.shape[1], 0.0
        for _, x in row_blocks(X, fit.validation_rows_, np.float64):
            residual = softplus(x @ fit.encoder_.T + fit.bias_) @ fit.components_ - x
            total += np.vdot(residual, residual)
        errors[k] = total / (n * p)
        bics[k] = float(k * p * np.log(n) + n * p * np.log(errors[k]))
    best = min(bics, key=bics.__getitem__)
    return best, [
        NetworkCount(
            k,
            errors[k],
            bics[k],
            cosine(fit.components_[0], fits[best].components_[0]),
            cosine(fit.encoder_[0], fits[best].encoder_[0]),
        )
        for k, fit in fits.items()
    ]


def cosine(a: NDArray, b: NDArray) -> float:
    lengths = np.linalg.norm(a) * np.linalg.norm(b)
    return float(a @ b / lengths) if lengths else np.nan


@dataclass(frozen=True)
class RegionModel:
    region: str
    performance: Performance
    q: float  # Benjamini-Hochberg across regions


def single_region_models(
    estimator: Electome,
    features: Sequence[Feature],
    X: NDArray,
    y: NDArray,
    animal: NDArray,
    is_test: NDArray[np.bool_],
) -> list[RegionModel]:
    """For each region, four networks on its power alone, judged on the test animals."""
    if np.isin(animal[is_test], animal[~is_test]).any():
        raise ValueError("an animal has windows in both the training and the test set")
    models, threshold = [], balanced_threshold(y[~is_test])
    for region in regions_of(feature for feature in features if feature.kind == "power"):
        power = X[:, [feature.regions == (region,) for feature in features]]
        fit = clone(estimator).set_params(n_networks=SINGLE_REGION_NETWORKS)
        fit.fit(power[~is_test], y[~is_test], animal[~is_test])
        evidence = fit.decision_function(power[is_test])
        performance = auc_by_animal(evidence, y[is_test], animal[is_test], threshold)
        models.append(RegionModel(region, performance, np.nan))
    q = benjamini_hochberg([model.performance.p for model in models])
    return [replace(model, q=float(each)) for model, each in zip(models, q, strict=True)]


def relative_energy(components: NDArray, mean_scores: NDArray) -> NDArray[np.float64]:
    """Each network's share (network, feature) of each feature's mean reconstruction."""
    energy = np.asarray(mean_scores, float)[:, None] * components
    total = energy.sum(axis=0)
    return np.divide(energy, total, out=np.zeros_like(energy), where=total > 0)


def direction_offsets(features: Sequence[Feature], energy: NDArray) -> NDArray[np.float64]:
    """For each Granger feature, its relative energy less that of the reverse; NaN for the rest.

    The last axis of `energy` is the feature. Above `DIRECTION_THRESHOLD`, a direction is shown.
    """
    column = {feature: index for index, feature in enumerate(features)}
    reverse = np.array(
        [
            column.get(replace(f, regions=f.regions[::-1]), -1) if f.kind == "granger" else -1
            for f in features
        ]
    )
    return np.where(reverse >= 0, energy - energy[..., reverse], np.nan)
