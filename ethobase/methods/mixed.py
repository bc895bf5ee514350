"""A linear model with a random intercept for each animal, fitted by REML in statsmodels.

The design is a mapping from names to numeric columns. No formula is built, so a name is only ever
a label. Tests use Student's t with Satterthwaite's degrees of freedom (Biometrics Bulletin 2:110,
1946), because the normal approximation rejects too often with the few animals of a real study.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from ethobase.errors import NotAnalysable, suggest

Floats = NDArray[np.float64]
INTERCEPT = "intercept"
_OPTIMISERS = ("bfgs", "powell", "nm")
_MOST_ITERATIONS = 500
_ROUNDING = 1e-10  # relative to a sum of squares


@dataclass(frozen=True)
class Estimate:
    """A weighted sum of coefficients, with its 95% interval and its test against zero."""

    value: float
    standard_error: float
    df: float
    low: float
    high: float
    p: float
    p_wald: float  # the normal approximation, which is what statsmodels prints

    @classmethod
    def from_error(cls, value: float, error: float, df: float, null: float = 0.0) -> Estimate:
        margin, size = float(stats.t.ppf(0.975, df)) * error, abs(value - null) / error
        p, p_wald = 2 * float(stats.t.sf(size, df)), 2 * float(stats.norm.sf(size))
        return cls(value, error, df, value - margin, value + margin, p, p_wald)


@dataclass(frozen=True)
class MixedFit:
    """A fitted model. Arrays follow `names`, which starts with "intercept"."""

    names: tuple[str, ...]
    coefficients: Floats
    covariance: Floats
    group_variance: float  # zero when animals differ no more than their rows predict
    residual_variance: float
    n_rows: int
    n_groups: int
    _covariance_slopes: Floats = field(repr=False)  # (2, term, term), by each variance
    _variance_covariance: Floats = field(repr=False)  # (2, 2)

    @property
    def standard_errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def p_values(self) -> Floats:
        return np.array([self.estimate(name).p for name in self.names])

    def estimate(self, terms: str | Mapping[str, float], null: float = 0.0) -> Estimate:
        """One coefficient, or a weighted sum such as `{"b": 1, "a": -1}`, tested against `null`."""
        weights = self._weights(terms)
        value = float(weights @ self.coefficients)
        error = float(np.sqrt(weights @ self.covariance @ weights))
        return Estimate.from_error(value, error, self._df(weights), null)

    def _weights(self, terms: str | Mapping[str, float]) -> Floats:
        weights = np.zeros(len(self.names))
        for name, weight in ({terms: 1.0} if isinstance(terms, str) else terms).items():
            if name not in self.names:
                raise ValueError(f"the model has no term {name!r}. {suggest(name, self.names)}")
            weights[self.names.index(name)] = weight
        if not weights.any():
            raise ValueError("a contrast needs a weight that is not zero")
        return weights

    def _df(self, weights: Floats) -> float:
        slopes = self._covariance_slopes @ weights @ weights
        variance = slopes @ [self.group_variance, self.residual_variance]
        return float(2 * variance**2 / (slopes @ self._variance_covariance @ slopes))


def fit_random_intercept(
    response: ArrayLike, design: Mapping[str, ArrayLike], groups: ArrayLike
) -> MixedFit:
    """Fit `response ~ 1 + design + (1 | groups)`.

    `response`, `groups` and each column of `design` have one value a row. Code a class as 0/1
    columns and an interaction as a product. Raises `NotAnalysable` when the data cannot separate
    the terms or the two variances, or when no optimiser converges.
    """
    y, x, codes = _checked(response, design, groups)
    # The optimisers' tolerances are absolute, so they see unit-free columns.
    spread = np.r_[1.0, x[:, 1:].std(axis=0)]
    to_units = np.diag(1 / spread)
    to_units[0, 1:] = -x[:, 1:].mean(axis=0) / spread[1:]
    x, centre, scale = x @ to_units, y.mean(), y.std()
    y = (y - centre) / scale
    _require_identified(y, x, codes)
    beta, covariance, between, within = _fit(y, x, codes)
    slopes, variance_covariance = _satterthwaite_terms(x, codes, between, within)
    coefficients = scale * to_units @ beta
    coefficients[0] += centre
    return MixedFit(
        names=(INTERCEPT, *design),
        coefficients=coefficients,
        covariance=scale**2 * to_units @ covariance @ to_units.T,
        group_variance=float(between * scale**2),
        residual_variance=float(within * scale**2),
        n_rows=len(y),
        n_groups=int(codes.max()) + 1,
        _covariance_slopes=to_units @ slopes @ to_units.T,
        _variance_covariance=variance_covariance * scale**4,
    )


def _checked(
    response: ArrayLike, design: Mapping[str, ArrayLike], groups: ArrayLike
) -> tuple[Floats, Floats, NDArray[np.intp]]:
    y = np.asarray(response, dtype=np.float64)
    columns = [np.asarray(column, dtype=np.float64) for column in design.values()]
    if y.ndim != 1 or any(np.shape(each) != y.shape for each in (*columns, groups)):
        raise ValueError("the response, the groups and each design column need one value a row")
    if INTERCEPT in design:
        raise ValueError(f"the model adds {INTERCEPT!r} itself; leave it out of the design")
    x = np.column_stack([np.ones(len(y)), *columns])
    if not (np.isfinite(y).all() and np.isfinite(x).all()):
        raise ValueError("the response and the design must be finite; leave out missing rows")
    labels, codes = np.unique(np.asarray(groups), return_inverse=True)
    if len(labels) < 2:
        raise NotAnalysable(f"a mixed model needs 2 animals or more, and has {len(labels)}")
    for name, column in zip(("the response", *map(repr, design)), (y, *columns), strict=True):
        if np.ptp(column) == 0:
            raise NotAnalysable(f"{name} does not vary")
    return y, x, codes


def _group_means(values: Floats, codes: NDArray[np.intp]) -> Floats:
    sums = np.zeros((codes.max() + 1, values.shape[1]))
    np.add.at(sums, codes, values)
    return sums / np.bincount(codes)[:, None]


def _require_identified(y: Floats, x: Floats, codes: NDArray[np.intp]) -> None:
    both = np.column_stack([x, y])
    inside = both - _group_means(both, codes)[codes]
    floor = np.sqrt(_ROUNDING * len(y))
    if np.linalg.matrix_rank(x, tol=floor) < x.shape[1]:
        raise NotAnalysable("the terms of the model are confounded with each other")
    rank_inside = np.linalg.matrix_rank(inside[:, :-1], tol=floor)
    if codes.max() + 1 <= x.shape[1] - rank_inside:
        raise NotAnalysable("there are no more animals than terms that differ between animals")
    if np.linalg.matrix_rank(inside, tol=floor) == rank_inside:
        raise NotAnalysable("no variation is left within animals, so a mixed model is undefined")


def _fit(y: Floats, x: Floats, codes: NDArray[np.intp]) -> tuple[Floats, Floats, float, float]:
    """Coefficients, their covariance, and the variances between and within groups."""
    from statsmodels.regression.mixed_linear_model import MixedLM

    if (ordinary := _at_boundary(y, x, codes)) is not None:
        return ordinary
    for optimiser in _OPTIMISERS:
        result: Any = None
        # Convergence is judged from the result; the warnings would only repeat it.
        with warnings.catch_warnings(action="ignore"):
            try:
                result = MixedLM(y, x, codes).fit(
                    reml=True, method=optimiser, maxiter=_MOST_ITERATIONS
                )
            except np.linalg.LinAlgError:
                continue
        covariance = np.asarray(result.cov_params())[: x.shape[1], : x.shape[1]]
        usable = result.converged and np.isfinite(result.llf) and np.isfinite(covariance).all()
        if usable and np.linalg.eigvalsh(covariance)[0] > 0:
            between = float(result.cov_re[0, 0])
            return np.asarray(result.fe_params), covariance, between, float(result.scale)
    raise NotAnalysable("the mixed model did not converge")


def _at_boundary(
    y: Floats, x: Floats, codes: NDArray[np.intp]
) -> tuple[Floats, Floats, float, float] | None:
    """Least squares, if no variance between groups is more likely than any amount of it.

    That is a proper optimum, but one that statsmodels cannot reach or give a covariance for.
    """
    both, sizes = np.column_stack([x, y]), np.bincount(codes)
    means = _group_means(both, codes)
    inside = both - means[codes]
    ratios = np.r_[0.0, np.logspace(-4, 6, 101)]
    weights = sizes / (1 + ratios[:, None] * sizes)
    scatter = inside.T @ inside + np.einsum("rg,gi,gj->rij", weights, means, means)
    pivots = np.diagonal(np.linalg.cholesky(scatter), axis1=1, axis2=2) ** 2
    df = len(y) - x.shape[1]
    deviance = df * np.log(pivots[:, -1]) + np.log(pivots[:, :-1]).sum(1) - np.log(weights).sum(1)
    if np.argmin(deviance) > 0:
        return None
    inverse, within = np.linalg.inv(x.T @ x), float(pivots[0, -1] / df)
    return inverse @ x.T @ y, within * inverse, 0.0, within


def _satterthwaite_terms(
    x: Floats, codes: NDArray[np.intp], between: float, within: float
) -> tuple[Floats, Floats]:
    """Slopes of the coefficients' covariance by the two variances, and those variances' covariance.

    The covariance of the rows is diagonal once each group is split into its mean and the rest, so
    every matrix below is a vector: one entry a group, and a last one for all the rest.
    """
    sizes, means = np.bincount(codes), _group_means(x, codes)
    inside = x - means[codes]
    variance = np.r_[within + sizes * between, within]
    by_variance = np.array([np.r_[sizes, 0.0], np.ones(len(variance))])
    repeats = np.r_[np.ones(len(sizes)), len(x) - len(sizes)]

    def scatter(weights: Floats) -> Floats:
        return (means.T * sizes * weights[:-1]) @ means + weights[-1] * inside.T @ inside

    covariance = np.linalg.inv(scatter(1 / variance))
    pulls = np.array([covariance @ scatter(each / variance**2) for each in by_variance])
    information = np.empty((2, 2))
    for i, j in np.ndindex(2, 2):
        product = by_variance[i] * by_variance[j] / variance**2
        crossed = np.trace(pulls[i] @ pulls[j] - 2 * covariance @ scatter(product / variance))
        information[i, j] = (repeats @ product + crossed) / 2
    return pulls @ covariance, np.linalg.inv(information).astype(np.float64)
