"""The regressions behind mediation, with an intercept for each group, and their effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ethobase.errors import NotAnalysable

LINKS = ("probit", "logit", "identity")
MAX_NEWTON_STEPS = 60
# Weights and slopes of normal distribution functions that add up to the logistic one within 3e-6
# (a least-squares fit), so that a normal mediator integrates out of a logit in closed form.
NORMAL_MIXTURES = {
    "probit": ((1.0, 1.0),),
    "logit": (
        (0.046419159, 1.117505796),
        (0.299940290, 0.799608507),
        (0.427387006, 0.573278989),
        (0.203553621, 0.409359335),
        (0.022699924, 0.290840929),
    ),
}


@dataclass(frozen=True)
class Regression:
    intercepts: NDArray  # one a group; infinite where a binary outcome never varies
    slopes: NDArray
    log_likelihood: float
    residual_sd: float  # 1 for a binary outcome
    weights: NDArray  # each row's information about its linear predictor

    def draw(self, x: NDArray, draws: int, rng: np.random.Generator) -> NDArray:
        """(draw, intercept and slopes) from the normal approximation. For one group only."""
        design = np.column_stack([np.ones(len(x)), x])
        root = np.linalg.cholesky((design.T * self.weights) @ design)
        noise = np.linalg.solve(root.T, rng.normal(size=(design.shape[1], draws)))
        return np.r_[self.intercepts, self.slopes] + noise.T


def group_means(x: NDArray, group: NDArray, weights: NDArray | None = None) -> NDArray:
    """(group, column) of x (row, column), whose rows are sorted by group 0, 1, ..."""
    starts = np.searchsorted(group, np.arange(group[-1] + 1))
    weights = np.ones(len(x)) if weights is None else weights
    return np.add.reduceat(x * weights[:, None], starts) / np.add.reduceat(weights, starts)[:, None]


def independent_columns(x: NDArray, group: NDArray) -> NDArray[np.bool_]:
    """Whether each column, of about unit size, adds to the intercepts and the columns before it."""
    within = x - group_means(x, group)[group]
    gram, kept = within.T @ within / len(x), np.zeros(x.shape[1], bool)
    for column in range(x.shape[1]):
        if gram[column, column] > 1e-10:
            kept[column] = True
            gram = gram - np.outer(gram[column], gram[column]) / gram[column, column]
    return kept


def linear(x: NDArray, y: NDArray, group: NDArray) -> Regression:
    freedom = len(y) - x.shape[1] - group[-1] - 1
    if freedom < 1:
        raise NotAnalysable(f"{len(y)} rows are too few for the model")
    intercepts, slopes, _ = _least_squares(x, y, group, np.ones(len(y)))
    squares = np.sum((y - intercepts[group] - x @ slopes) ** 2)
    if squares <= 1e-20 * np.sum(y**2):
        raise NotAnalysable("the outcome is an exact function of the other columns")
    log_likelihood = -len(y) / 2 * (np.log(2 * np.pi * squares / len(y)) + 1)
    variance = squares / freedom
    return Regression(
        intercepts, slopes, log_likelihood, variance**0.5, np.full(len(y), 1 / variance)
    )


def binary(x: NDArray, y: NDArray, group: NDArray, link: str) -> Regression:
    """Maximum likelihood by Newton's method. Every group must have both outcomes."""
    quantile = special.ndtri if link == "probit" else special.logit
    intercepts, slopes = quantile(group_means(y[:, None], group)[:, 0]), np.zeros(x.shape[1])
    side = 2 * y - 1
    for _ in range(MAX_NEWTON_STEPS):
        margin = side * (intercepts[group] + x @ slopes)
        if link == "probit":
            log_p = special.log_ndtr(margin)
            pull = np.exp(-(margin**2) / 2 - log_p) / np.sqrt(2 * np.pi)
            weights = pull * (pull + margin)
        else:
            log_p, pull = special.log_expit(margin), special.expit(-margin)
            weights = pull * special.expit(margin)
        weights = np.maximum(weights, np.finfo(float).tiny)
        try:
            shift, step, information = _least_squares(x, side * pull / weights, group, weights)
        except np.linalg.LinAlgError:
            break
        # Under separation the estimates run off, and the information about them vanishes.
        if not np.linalg.eigvalsh(information)[0] > 1e-9:
            break
        intercepts, slopes = intercepts + shift, slopes + step
        if np.abs(step).max() < 1e-6 * (1 + np.abs(slopes).max()) and np.abs(shift).max() < 1e-3:
            return Regression(intercepts, slopes, float(log_p.sum()), 1.0, weights)
    raise NotAnalysable(
        "perfect separation: the treatment, the mediator or a covariate predicts the outcome "
        "without error, so its effect has no finite estimate"
    )


def _least_squares(
    x: NDArray, y: NDArray, group: NDArray, weights: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    both = np.column_stack([x, y])
    means = group_means(both, group, weights)
    both -= means[group]
    products = (both[:, :-1].T * weights) @ both
    slopes = np.linalg.solve(products[:, :-1], products[:, -1])
    return means[:, -1] - means[:, :-1] @ slopes, slopes, products[:, :-1]


def mean_outcomes(
    baseline: NDArray,
    share: NDArray,
    direct: NDArray,
    indirect: NDArray,
    spread: NDArray,
    link: str,
) -> NDArray:
    """(draw, treatment, treatment that sets the mediator): the mean potential outcomes.

    On the scale of the link: `baseline` (draw, kind of row) is the untreated predictor, to which
    treatment adds `direct` and `indirect` (draw,), and the mediator's residual adds normal noise
    with SD `spread` (draw,). `share` is each kind's share of the rows.
    """
    shifts = np.column_stack([0 * direct, indirect, direct, direct + indirect])
    if link == "identity":
        return ((baseline @ share)[:, None] + shifts).reshape(-1, 2, 2)
    means = np.zeros(shifts.shape)
    for weight, slope in NORMAL_MIXTURES[link]:
        flattened = slope / np.hypot(1, slope * spread)
        if min(baseline.shape) > 16:  # many draws over a continuous covariate
            from ethobase.methods.mediation_kernel import mean_normal_cdf  # Numba loads slowly

            means += weight * mean_normal_cdf(baseline, share, shifts, flattened)
        else:
            predictor = (baseline[:, None] + shifts[..., None]) * flattened[:, None, None]
            means += weight * (special.ndtr(predictor) @ share)
    return means.reshape(-1, 2, 2)
