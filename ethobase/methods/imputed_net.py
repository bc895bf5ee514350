"""An elastic net over incomplete rows of several animals, and how well it holds without each one.

After Schaich Borg et al. (Brain Behav 7:e00710, 2017). Missing values are filled by the
approximate Bayesian bootstrap (Rubin and Schenker, JASA 81:366, 1986). Whenever rows are held out,
for tuning or for testing, donors and scales come from the training rows alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods.elastic_net import Split, held_out_rows, tune

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
MIN_ANIMALS = 3  # one to test, and two for folds
_OVERLAP = 0.055  # the squared correlation of two Hamming segments that share half their samples


@dataclass(frozen=True)
class NetSettings:
    l1_ratios: tuple[float, ...] = (0.1, 0.5, 0.9)
    folds: int = 10
    folds_by_animal: bool = True
    imputations: int = 10
    seed: int = 0


@dataclass(frozen=True)
class ImputedNet:
    """One tuned fit an imputation. Coefficients are in the response's units per SD of a predictor.

    Complete rows need no second imputation, and get none.
    """

    coefs: Floats  # (imputation, predictor)
    penalties: Floats  # (imputation,), for the standardised response
    l1_ratios: Floats  # (imputation,)

    @property
    def coef(self) -> Floats:
        return np.median(self.coefs, axis=0)


@dataclass(frozen=True)
class Agreement:
    """Models that lack one animal, with the full model as the truth. NaN where a class is empty.

    An RMSE is that of the coefficients in its class. For true negatives it is zero by definition.
    """

    true_positive_rate: float
    false_negative_rate: float
    false_positive_rate: float
    true_negative_rate: float
    true_positive_rmse: float
    false_negative_rmse: float
    false_positive_rmse: float


@dataclass(frozen=True)
class LeftOut:
    """The analysis repeated without each animal, and what it then predicts for that animal."""

    animals: NDArray[np.generic]  # (animal,), sorted
    coefs: Floats  # (animal, predictor), each a median over imputations
    observed: Floats  # (row,), the response less what the training animals' covariates explain
    predicted: Floats  # (row,), a median over imputations
    null_predicted: Floats  # (row,), the training animals' median

    @property
    def times_kept(self) -> NDArray[np.int64]:
        return np.count_nonzero(self.coefs, axis=0)

    def error_fraction(self, rows: Mask | slice = slice(None)) -> float:
        """The median absolute error over that of predicting the median: 1 is no skill."""
        null_error = np.median(np.abs(self.observed - self.null_predicted)[rows])
        error = np.median(np.abs(self.observed - self.predicted)[rows])
        return float(error / null_error) if null_error > 0 else np.nan


def fit_imputed_net(
    x: ArrayLike,
    y: ArrayLike,
    animals: ArrayLike,
    settings: NetSettings,
    covariates: ArrayLike | None = None,
) -> ImputedNet:
    """Fit `y` (row,) from `x` (row, predictor), in which NaN is missing.

    With `covariates` (row, covariate), the response is its residual after a linear fit to them.
    """
    predictors, response, ids, others = _checked(x, y, animals, covariates)
    everyone = np.ones(len(response), dtype=bool)
    return _fit(predictors, _residual(response, others, everyone), ids, everyone, settings)[0]


def leave_each_animal_out(
    x: ArrayLike,
    y: ArrayLike,
    animals: ArrayLike,
    settings: NetSettings,
    covariates: ArrayLike | None = None,
) -> LeftOut:
    """Repeat all of `fit_imputed_net`, tuning included, without each animal in turn."""
    predictors, response, ids, others = _checked(x, y, animals, covariates)
    labels = np.unique(ids)
    coefs, (observed, predicted, null) = [], np.empty((3, len(ids)))
    for animal in labels:
        train = ids != animal
        residual = _residual(response, others, train)
        try:
            net, predicted[~train] = _fit(predictors, residual, ids, train, settings)
        except NotAnalysable as error:
            raise NotAnalysable(f"without {animal}, {error}") from error
        observed[~train], null[~train] = residual[~train], np.median(residual[train])
        coefs.append(net.coef)
    return LeftOut(labels, np.array(coefs), observed, predicted, null)


def agreement(full: Floats, reduced: Floats) -> Agreement:
    """Compare coefficients (predictor,) with one reduced model or many (model, predictor)."""
    full, reduced = np.broadcast_arrays(full, reduced)
    truth, kept = full != 0, reduced != 0

    def mean(values: NDArray[np.generic], where: Mask) -> float:
        return float(values[where].mean()) if where.any() else np.nan

    squares = (full - reduced) ** 2
    return Agreement(
        true_positive_rate=mean(kept, truth),
        false_negative_rate=mean(~kept, truth),
        false_positive_rate=mean(kept, ~truth),
        true_negative_rate=mean(~kept, ~truth),
        true_positive_rmse=mean(squares, truth & kept) ** 0.5,
        false_negative_rmse=mean(squares, truth & ~kept) ** 0.5,
        false_positive_rmse=mean(squares, ~truth & kept) ** 0.5,
    )


def kept_bands(coef: Floats, frequencies_hz: Floats) -> list[slice]:
    """The runs of neighbouring whole frequencies whose coefficients share a sign."""
    signs = np.sign(coef)
    breaks = np.flatnonzero((np.diff(signs) != 0) | (np.diff(frequencies_hz) > 1)) + 1
    edges = [0, *breaks.tolist(), len(signs)]
    return [slice(start, stop) for start, stop in pairwise(edges) if signs[start] != 0]


def debiased_coherence(coherence: ArrayLike, n_windows: ArrayLike, segment_s: float) -> Floats:
    """Pooled squared coherence less its bias, which is about (1 − C)² over the number of segments.

    An animal that avoids a zone leaves fewer windows in it, so the bias alone predicts avoidance
    (the bias: Carter, Knapp and Nuttall, IEEE Trans Audio Electroacoust 21:337, 1973).
    """
    values, segments = np.asarray(coherence, dtype=np.float64), int(2 / segment_s + 1e-9) - 1
    n = np.asarray(n_windows) * segments / (1 + 2 * _OVERLAP * (1 - 1 / segments))
    n = np.where(n > 1, n, np.nan)
    return values - (1 - values) ** 2 * (n + 1) / (n * (n - 1))


def impute(x: Floats, donors: Mask, rng: np.random.Generator) -> Floats:
    """A copy of `x` in which each incomplete row has its gaps filled from one of the `donors` rows.

    The complete donors are resampled, and each incomplete row draws from that sample. With fewer
    than two complete donors (every animal lacks some region, say), the same is done apart for each
    set of predictors that go missing together. A predictor that no donor has becomes zero.
    """
    missing = np.isnan(x)
    usable = ~missing[donors].all(axis=0)
    filled = np.where(usable, x, 0.0)
    missing &= usable
    blocks = [usable]
    if np.count_nonzero(donors & ~missing.any(axis=1)) < 2:
        patterns, which = np.unique(np.packbits(missing, axis=0), axis=1, return_inverse=True)
        blocks = [usable & (which == each) for each in range(patterns.shape[1])]
    for block in blocks:
        incomplete = missing[:, block].any(axis=1)
        complete = np.flatnonzero(donors & ~incomplete)
        sample = rng.choice(complete, len(complete))
        for row in np.flatnonzero(incomplete):
            np.copyto(filled[row], x[rng.choice(sample)], where=missing[row] & block)
    return filled


def _checked(
    x: ArrayLike, y: ArrayLike, animals: ArrayLike, covariates: ArrayLike | None
) -> tuple[Floats, Floats, NDArray[np.generic], Floats]:
    predictors, response = np.asarray(x, dtype=np.float64), np.asarray(y, dtype=np.float64)
    ids = np.asarray(animals)
    others = np.empty((len(ids), 0)) if covariates is None else np.asarray(covariates, np.float64)
    tables = predictors.ndim == others.ndim == 2
    if not (tables and response.shape == ids.shape == predictors.shape[:1] == others.shape[:1]):
        raise ValueError("x, y, animals and covariates must have the same rows")
    if np.isinf(predictors).any() or not np.isfinite(np.c_[response, others]).all():
        raise ValueError("y and covariates must be finite, and x finite or NaN")
    if (found := len(np.unique(ids))) < MIN_ANIMALS:
        raise NotAnalysable(f"the elastic net needs {MIN_ANIMALS} animals or more, and has {found}")
    return predictors, response, ids, others


def _residual(y: Floats, covariates: Floats, train: Mask) -> Floats:
    if covariates.shape[1] == 0:
        return y
    design = np.column_stack([np.ones(len(y)), _standardised(covariates, train)])
    residual = y - design @ np.linalg.lstsq(design[train], y[train])[0]
    if residual[train].std() <= 1e-9 * y[train].std():
        raise NotAnalysable("the other behaviors explain all of the response")
    return residual


def _standardised(x: Floats, train: Mask) -> Floats:
    """Z-scores by the training rows. A column that is constant there becomes zero."""
    shifted = x - x[np.argmax(train)]
    shifted -= (train / train.sum()) @ shifted
    spread = np.sqrt((train / train.sum()) @ shifted**2)
    shifted /= np.where(spread > 0, spread, np.inf)
    return shifted


def _split(x: Floats, y: Floats, train: Mask, rng: np.random.Generator) -> Split:
    ready = _standardised(impute(x, train, rng), train)
    return Split(ready[train], y[train], ready[~train], y[~train])


def _fit(
    x: Floats, y: Floats, animals: NDArray[np.generic], train: Mask, settings: NetSettings
) -> tuple[ImputedNet, Floats]:
    """The model of the training rows, and its predictions for the others."""
    if settings.imputations < 1:
        raise ValueError(f"imputations must be 1 or more, not {settings.imputations}")
    if np.ptp(y[train]) == 0:
        raise NotAnalysable("the response is the same in every row")
    scale = y[train].std()
    y = y / scale
    groups = animals[train] if settings.folds_by_animal else None
    x_train, y_train = x[train], y[train]
    fits, predictions = [], []
    for imputation in range(settings.imputations if np.isnan(x_train).any() else 1):
        # A stream for each use, so that a held-out animal's gaps cannot move the training draws.
        seeds = np.random.SeedSequence([settings.seed, imputation])
        tuning, training, testing = map(np.random.default_rng, seeds.spawn(3))
        held_out = held_out_rows(len(y_train), settings.folds, groups, int(tuning.integers(2**32)))
        splits = (_split(x_train, y_train, ~test, tuning) for test in held_out)
        filled = x.copy()
        filled[train] = impute(x_train, train[train], training)
        filled[~train] = impute(x, train, testing)[~train]
        ready = _standardised(filled, train)
        fits.append(tune(ready[train], y_train, settings.l1_ratios, splits))
        predictions.append(fits[-1].predict(ready[~train]))
    net = ImputedNet(
        coefs=scale * np.array([fit.coef for fit in fits]),
        penalties=np.array([fit.penalty for fit in fits]),
        l1_ratios=np.array([fit.l1_ratio for fit in fits]),
    )
    return net, scale * np.median(predictions, axis=0)
