"""Electome networks: a supervised non-negative autoencoder (dCSFA-NMF), after Grossman et al."""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d, validate_data

from ethobase.errors import NotAnalysable, suggest
from ethobase.methods.electome_loss import Loss, NAdam, Weights, softplus
from ethobase.methods.electome_start import Windows, feature_moments, informed_start, random_start
from ethobase.methods.row_blocks import RowSource, read_rows, row_blocks

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper": {"start": "random", "max_steps": 30_000, "patience": None},
}
SLOPE_SIGNS = {"free": 0, "positive": 1, "negative": -1}
MAX_NETWORKS = 100
STEPS_PER_CHECK = 20
MAX_CHECKED_WINDOWS = 4000
MIN_IMPROVEMENT = 1e-3  # of the held-out loss, as a fraction


class Electome(ClassNamePrefixFeaturesOutMixin, ClassifierMixin, TransformerMixin, BaseEstimator):
    """Networks that rebuild non-negative features, the first of which predicts a behavior.

    Scores are `softplus(X @ encoder_.T + bias_)`, the reconstruction is `scores @ components_`,
    and the log odds of `classes_[1]` are `slope_ * scores[:, 0] + intercept_`.

    Parameters
    ----------
    n_networks : the supervised network included.
    random_state : seeds the start, the held-out animals and the batches.
    supervision : λ, the weight of cross-entropy against the fraction of variance unexplained.
    penalty : the weight of the elastic net on the encoder.
    sign : "positive" or "negative" fixes whether the first score rises or falls in `classes_[1]`.
    start : "informed" (see `electome_start`) or "random".
    max_steps, learning_rate, batch_size : of NAdam.
    patience : stop after this many checks, 20 steps apart, without a better held-out loss, and
        keep the best weights. None runs every step on every animal and keeps the last.
    validation_fraction : the share of animals held out for that.

    Attributes
    ----------
    components_ : (network, feature) in the units of X, the supervised network first.
    validation_rows_ : the rows that were held out.
    validation_losses_ : their loss at the start and at each check.
    n_steps_ : the steps behind the weights that were kept.
    """

    def __init__(
        self,
        n_networks: int = 8,
        random_state: Any = 0,
        *,
        supervision: float = 1.0,
        penalty: float = 1e-4,
        sign: str = "free",
        start: str = "informed",
        max_steps: int = 3000,
        learning_rate: float = 1e-3,
        batch_size: int = 100,
        patience: int | None = 2,
        validation_fraction: float = 0.2,
    ) -> None:
        self.n_networks = n_networks
        self.random_state = random_state
        self.supervision = supervision
        self.penalty = penalty
        self.sign = sign
        self.start = start
        self.max_steps = max_steps
        self.learning_rate = learning_rate
        self.batch_size = batch_size
        self.patience = patience
        self.validation_fraction = validation_fraction

    @classmethod
    def preset(cls, name: str, **overrides: Any) -> Electome:
        """The "default" settings, or the "paper"'s: 30,000 steps from a random start."""
        if name not in PRESETS:
            raise ValueError(f"There is no preset {name!r}. {suggest(name, PRESETS)}")
        return cls(**PRESETS[name] | overrides)

    def fit(self, X: Any, y: ArrayLike, groups: ArrayLike | None = None) -> Electome:
        """Learn from features X (window, feature), two classes y, and each window's animal.

        X may be a memory map or another `RowSource`; it is never copied whole. Without `groups`,
        the last windows of each class are held out in place of animals.
        """
        self._check_settings()
        labels = self._labels(y)
        source = self._source(X, reset=True)
        if len(labels) != source.shape[0]:
            raise ValueError(f"X has {source.shape[0]} windows but y has {len(labels)} labels")
        if len(self.classes_) == 1:
            raise NotAnalysable("the windows are all of one class, and a network needs two")
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        fitted, held_out = self._split(source, labels, groups, rng)
        moments = feature_moments(fitted)
        sign = SLOPE_SIGNS[self.sign]
        if self.start == "random":
            weights = random_start(moments, self.n_networks, rng)
        else:
            weights = informed_start(fitted, held_out, moments, self.n_networks, sign, rng)
        mean, sd = moments.mean.astype(np.float32), moments.sd.astype(np.float32)
        loss = Loss(mean, sd, float(self.supervision), float(self.penalty))
        weights = self._descend(loss, weights, fitted, held_out, rng)
        self.encoder_, bias, self.components_, classifier = (w.astype(float) for w in weights)
        self.bias_ = bias - self.encoder_ @ mean
        self.slope_, self.intercept_ = map(float, classifier)
        self._n_features_out = self.n_networks
        return self

    def transform(self, X: Any) -> NDArray[np.float64]:
        """Scores (window, network), the supervised network first."""
        check_is_fitted(self)
        blocks = row_blocks(self._source(X, reset=False), dtype=np.float64)
        return softplus(np.vstack([block @ self.encoder_.T for _, block in blocks]) + self.bias_)

    def inverse_transform(self, scores: ArrayLike) -> NDArray[np.float64]:
        """The features (window, feature) that the scores stand for."""
        check_is_fitted(self)
        return np.asarray(scores) @ self.components_

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """The log odds of `classes_[1]` in each window."""
        first = np.asarray(self.transform(X))[:, 0]
        return self.slope_ * first + self.intercept_

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """Probabilities (window, class), in the order of `classes_`."""
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def predict(self, X: Any) -> NDArray:
        """The likelier class of each window."""
        second = self.decision_function(X) > 0
        return self.classes_[second.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.positive_only = True
        return tags

    def _check_settings(self) -> None:
        def within(value: Any, kind: type, low: float, high: float = np.inf) -> bool:
            return isinstance(value, kind) and bool(low <= value < high)  # type: ignore[operator]

        tiny = np.finfo(float).tiny.item()
        rules = {
            "n_networks": (
                within(self.n_networks, Integral, 1, MAX_NETWORKS + 1),
                f"a whole number from 1 to {MAX_NETWORKS}",
            ),
            "supervision": (within(self.supervision, Real, 0), "0 or more"),
            "penalty": (within(self.penalty, Real, 0), "0 or more"),
            "sign": (self.sign in SLOPE_SIGNS, "'free', 'positive' or 'negative'"),
            "start": (self.start in ("informed", "random"), "'informed' or 'random'"),
            "max_steps": (within(self.max_steps, Integral, 0), "a whole number, 0 or more"),
            "learning_rate": (within(self.learning_rate, Real, tiny), "above 0"),
            "batch_size": (within(self.batch_size, Integral, 1), "a whole number, 1 or more"),
            "patience": (
                self.patience is None or within(self.patience, Integral, 1),
                "None, or a whole number, 1 or more",
            ),
            "validation_fraction": (
                within(self.validation_fraction, Real, tiny, 1),
                "between 0 and 1",
            ),
        }
        for name, (holds, wanted) in rules.items():
            if not holds:
                raise ValueError(f"{name} must be {wanted}, not {getattr(self, name)!r}")

    def _source(self, X: Any, reset: bool) -> RowSource:
        in_memory = hasattr(X, "__array__") or hasattr(X, "toarray") or not hasattr(X, "shape")
        source = X
        if in_memory and not (isinstance(X, np.memmap) and X.ndim == 2 and X.size):
            source = check_array(X, ensure_all_finite=False, estimator=self)
        validate_data(self, X, reset=reset, skip_check_array=True)
        for place, block in row_blocks(source):
            lowest = block.min()
            if not np.isfinite([lowest, block.max()]).all():
                row = place.start + np.argmin(np.isfinite(block).all(axis=1))
                raise ValueError(f"X has NaN or infinity in row {row}. Leave such windows out.")
            if reset and lowest < 0:
                raise ValueError(
                    "Negative values in data passed to Electome: networks add up non-negative "
                    "features, so do not pass logarithms or z-scores."
                )
        return source

    def _labels(self, y: ArrayLike) -> NDArray[np.float32]:
        if y is None:
            raise ValueError("Electome requires y to be passed, but the target y is None")
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) > 2:
            raise ValueError(f"Only binary classification is supported. y has {self.classes_}")
        return codes.astype(np.float32)

    def _split(
        self, source: RowSource, y: NDArray, groups: ArrayLike | None, rng: np.random.Generator
    ) -> tuple[Windows, Windows | None]:
        animal = np.zeros(len(y), np.intp)
        if groups is not None:
            if np.shape(groups) != y.shape:
                raise ValueError(f"groups must name an animal for each of the {len(y)} windows")
            animal = np.unique(np.asarray(groups), return_inverse=True)[1]
        held = np.zeros(len(y), bool)
        if self.patience is not None and groups is not None:
            held = hold_out_animals(y, animal, self.validation_fraction, rng)
        elif self.patience is not None:
            for rows in (np.flatnonzero(y == 0), np.flatnonzero(y == 1)):
                held[rows[len(rows) - int(len(rows) * self.validation_fraction) :]] = True
        self.validation_rows_ = np.flatnonzero(held)

        def windows(rows: NDArray[np.intp]) -> Windows:
            each = Windows(source, rows, y[rows], np.unique(animal[rows], return_inverse=True)[1])
            # Where the label belongs to the animal (a genotype), its own mean holds the signal.
            within = each.contrast.var() > 0.25 * each.y.var()
            return each if within else Windows(source, rows, y[rows], 0 * rows)

        checked = self.validation_rows_
        if len(checked) > MAX_CHECKED_WINDOWS:
            checked = np.sort(rng.choice(checked, MAX_CHECKED_WINDOWS, replace=False))
        return windows(np.flatnonzero(~held)), windows(checked) if len(checked) else None

    def _descend(
        self,
        loss: Loss,
        start: Weights,
        fitted: Windows,
        held_out: Windows | None,
        rng: np.random.Generator,
    ) -> Weights:
        weights = Weights(*(np.array(each, np.float32, order="C") for each in start))
        optimiser = NAdam(weights, loss.natural_steps(), float(self.learning_rate))
        batches = _batches(len(fitted.rows), self.batch_size, rng)
        best, lowest = weights, np.inf
        self.validation_losses_: list[float] = []
        for step in range(self.max_steps + 1):
            if step:
                batch = next(batches)
                x = read_rows(fitted.source, fitted.rows[batch])
                optimiser.step(loss.gradient(weights, x, fitted.y[batch]))
            np.maximum(weights.decoder, 0, out=weights.decoder)
            if weights.classifier[0] * SLOPE_SIGNS[self.sign] < 0:
                weights.classifier[0] = 0
            if held_out is None or self.patience is None:
                self.n_steps_ = step
            elif step % STEPS_PER_CHECK == 0 or step == self.max_steps:
                blocks = row_blocks(held_out.source, held_out.rows)
                total = sum(len(x) * loss.value(weights, x, held_out.y[at]) for at, x in blocks)
                self.validation_losses_.append(total / len(held_out.rows))
                if self.validation_losses_[-1] < lowest * (1 - MIN_IMPROVEMENT):
                    best = Weights(*(each.copy() for each in weights))
                    lowest, self.n_steps_ = self.validation_losses_[-1], step
                elif step - self.n_steps_ >= self.patience * STEPS_PER_CHECK:
                    break
        return best


def hold_out_animals(
    y: NDArray, animal: NDArray, fraction: float, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Whether each window is held out: whole animals, with both classes (0, 1) on both sides."""
    names, codes = np.unique(animal, return_inverse=True)
    has = np.column_stack([np.bincount(codes, y == label) > 0 for label in (0, 1)])
    if has.sum(axis=0).min() < 2:
        raise NotAnalysable(
            f"too few animals to hold any out: of {len(names)}, only {has.sum(axis=0).min()} "
            "had windows of the rarer class, and at least 2 must"
        )
    held, wanted = np.zeros(len(names), bool), max(1, round(fraction * len(names)))
    order = rng.permutation(len(names))
    for needs_a_class in (True, False):
        for each in order:
            missing = ~has[held].any(axis=0)
            useful = (has[each] & missing).any() if needs_a_class else held.sum() < wanted
            if useful and not held[each] and (has[~held].sum(axis=0) > has[each]).all():
                held[each] = True
    return held[codes]


def _batches(n_windows: int, size: int, rng: np.random.Generator) -> Iterator[NDArray[np.intp]]:
    while True:
        order = rng.permutation(n_windows)
        for start in range(0, max(1, n_windows - size + 1), size):
            yield np.sort(order[start : start + size])
