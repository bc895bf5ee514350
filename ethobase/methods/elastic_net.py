"""The elastic net (Zou and Hastie, J R Stat Soc B 67:301, 2005), tuned by cross-validation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods.elastic_net_path import Floats, coefficient_path

N_PENALTIES = 100
PENALTY_RANGE = 1e-3  # the least penalty, relative to the one that keeps nothing
MAX_SIDE = 2000  # rows or predictors, whichever are fewer


@dataclass(frozen=True)
class ElasticNetFit:
    """The model of all rows at the mix and penalty that predicted held-out rows best.

    As in scikit-learn, `penalty` is `alpha` and `l1_ratio` weights the lasso term.
    """

    coef: Floats  # (predictor,)
    intercept: float
    penalty: float
    l1_ratio: float
    penalties: Floats  # (mix, penalty)
    cv_error: Floats  # (mix, penalty), the mean over folds of the mean squared error

    def predict(self, X: ArrayLike) -> Floats:
        return np.asarray(X, dtype=np.float64) @ self.coef + self.intercept


class Split(NamedTuple):
    x_train: Floats
    y_train: Floats
    x_test: Floats
    y_test: Floats


def elastic_net_cv(
    X: ArrayLike,
    y: ArrayLike,
    l1_ratios: ArrayLike,
    folds: int = 10,
    groups: ArrayLike | None = None,
    seed: int = 0,
) -> ElasticNetFit:
    """Fit `y` (row,) from `X` (row, predictor), trying 100 penalties for each of `l1_ratios`.

    The objective and the penalties are those of scikit-learn's `ElasticNetCV`: there is an
    intercept, and `X` is used as given, so standardise predictors that differ in their units.
    With `groups` (row,), such as animals, no group is split and there are at most `folds` folds.
    Without, the folds are those of `KFold(folds, shuffle=True, random_state=seed)`.
    """
    x, response = np.asarray(X, dtype=np.float64), np.asarray(y, dtype=np.float64)
    if x.ndim != 2 or x.shape[1] == 0 or response.shape != x.shape[:1]:
        raise ValueError(
            f"X must be (row, predictor) and y (row,), not {x.shape}, {response.shape}"
        )
    if not (np.isfinite(x).all() and np.isfinite(response).all()):
        raise ValueError("X and y must be finite; impute or leave out missing values first")
    held_out = held_out_rows(len(x), folds, groups, seed)
    splits = (Split(x[~test], response[~test], x[test], response[test]) for test in held_out)
    return tune(x, response, l1_ratios, splits)


def held_out_rows(n: int, folds: int, groups: ArrayLike | None, seed: int) -> NDArray[np.bool_]:
    """Which of `n` rows each fold holds out, as (fold, row)."""
    if folds < 2:
        raise ValueError(f"cross-validation needs 2 folds or more, not {folds}")
    if groups is not None and np.shape(groups) != (n,):
        raise ValueError(f"groups must have one value for each of the {n} rows")
    labels, codes = np.unique(np.arange(n) if groups is None else groups, return_inverse=True)
    if len(labels) < 2:
        what = "rows" if groups is None else "animals"
        raise NotAnalysable(f"cross-validation needs 2 {what} or more, and has {len(labels)}")
    order = np.random.RandomState(seed).permutation(len(labels))
    return np.array(
        [np.isin(codes, part) for part in np.array_split(order, min(folds, len(order)))]
    )


def tune(x: Floats, y: Floats, l1_ratios: ArrayLike, splits: Iterable[Split]) -> ElasticNetFit:
    """Choose the mix and penalty on `splits`, each prepared apart, and fit all rows."""
    mixes = np.atleast_1d(np.asarray(l1_ratios, dtype=np.float64))
    if mixes.ndim != 1 or mixes.size == 0 or not np.all((mixes > 0) & (mixes <= 1)):
        raise ValueError("l1_ratios must be one or more numbers above 0 and at most 1")
    if min(x.shape) > MAX_SIDE:
        raise ValueError(f"either the rows or the predictors must number {MAX_SIDE} or fewer")
    x_centred, y_centred = _centred(x), _centred(y)
    largest = np.abs(y_centred @ x_centred).max() / len(y)
    if largest == 0:
        raise NotAnalysable("the response is constant, or no predictor varies with it")
    penalties = np.outer(largest / mixes, np.geomspace(1, PENALTY_RANGE, N_PENALTIES))
    errors = np.mean([_test_errors(split, mixes, penalties) for split in splits], axis=0)
    mix, step = np.unravel_index(np.argmin(errors), errors.shape)
    coef = coefficient_path(x_centred, y_centred, penalties[mix, : step + 1], mixes[mix])[-1].copy()
    intercept = float(y.mean() - x.mean(axis=0) @ coef)
    return ElasticNetFit(
        coef, intercept, float(penalties[mix, step]), float(mixes[mix]), penalties, errors
    )


def _centred(values: Floats) -> Floats:
    shifted = values - values[0]  # a constant becomes exactly zero
    return shifted - shifted.mean(axis=0)


def _test_errors(split: Split, mixes: Floats, penalties: Floats) -> Floats:
    x, y = np.asfortranarray(_centred(split.x_train)), _centred(split.y_train)
    x_test, y_test = split.x_test - split.x_train.mean(axis=0), split.y_test - split.y_train.mean()
    return np.array(
        [
            np.mean((coefficient_path(x, y, row, mix) @ x_test.T - y_test) ** 2, axis=1)
            for mix, row in zip(mixes, penalties, strict=True)
        ]
    )
