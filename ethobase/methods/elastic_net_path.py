"""The elastic net along a path of penalties, by Newton's method on the dual.

With far fewer rows than predictors the residual is the short vector. Every coefficient is a soft
threshold of its predictor's product with the residual, so a Newton step solves a rows × rows
system, and is exact once the signs stop changing. The lasso has no ridge term to divide by, and
borrows a shrinking one centred on the last answer (Li, Sun and Toh, SIAM J Optim 28:433, 2018).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods.compiled import kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
_FAST = {"reassoc", "contract", "nsz"}
_NEAR = 0.9  # predictors this near the threshold are followed in double precision
_FIRST_RIDGE, _LEAST_RIDGE = 1e-4, 1e-11  # relative to the largest predictor's variance
_TOLERANCE = 1e-9  # on the conditions for an optimum, relative to the L1 penalty
_MOST_STEPS = 2000


def coefficient_path(x: Floats, y: Floats, penalties: Floats, l1_ratio: float) -> Floats:
    """Coefficients (penalty, predictor) for centred `x` (row, predictor) and `y` (row,).

    Each minimises `|y − x b|² / 2n + penalty × (l1_ratio × |b|₁ + (1 − l1_ratio) × |b|² / 2)`.
    Penalties are positive and fall gradually, since each answer starts the next.
    """
    path = np.zeros((len(penalties), x.shape[1]))
    x_norm, y_norm = np.sqrt(np.einsum("ij,ij->j", x, x).max()), np.linalg.norm(y)
    if x_norm == 0 or y_norm == 0:
        return path
    # The slight excess keeps the model empty at the largest penalty, whatever the rounding.
    l1 = penalties * l1_ratio * len(y) / (x_norm * y_norm) * (1 + 1e-12)
    l2 = penalties * (1 - l1_ratio) * len(y) / x_norm**2
    if x.shape[0] > x.shape[1]:
        rotation, x = np.linalg.qr(x)
        y = rotation.T @ y
    columns = np.ascontiguousarray(x.T) / x_norm
    if not _follow(columns, columns.astype(np.float32), y / y_norm, l1, l2, path):
        raise NotAnalysable("the elastic net did not converge")
    path *= y_norm / x_norm
    return path


@kernel(fastmath=_FAST)
def _dot(rows: Floats, row: int, vector: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += rows[row, i] * vector[i]
    return total


@kernel(fastmath=_FAST)
def _solve(gram: Floats, ridge: float, factor: Floats, vector: Floats) -> None:
    """Replace `vector` by (I + gram / ridge)⁻¹ vector, by a Cholesky factor held by columns."""
    n = len(vector)
    for i in range(n):
        for k in range(n):
            factor[i, k] = gram[i, k]
        factor[i, i] += ridge
        vector[i] *= ridge
    for i in range(n):
        # Whole vector registers: the few entries left of the diagonal that this spoils are unused.
        first = np.uint64(i - i % 8)
        for j in range(i):
            weight = factor[j, i]
            vector[i] -= weight * vector[j]
            for k in range(first, np.uint64(n)):
                factor[i, k] -= weight * factor[j, k]
        scale = 1 / np.sqrt(factor[i, i])
        vector[i] *= scale
        for k in range(first, np.uint64(n)):
            factor[i, k] *= scale
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]


@kernel(fastmath=_FAST)
def _shrink(value: float, l1: float) -> float:
    return value - min(max(value, -l1), l1)


@kernel(fastmath=_FAST)
def _step_length(
    pull: Floats, change: Floats, count: int, l1: float, ridge: float, slope: float, curve: float
) -> float:
    """Where the dual is least along a step: the root of a rising, piecewise linear slope."""
    length, low, high = 1.0, 0.0, np.inf
    for _ in range(60):
        first, second = slope * ridge + length * curve * ridge, curve * ridge
        for w in range(count):
            excess = _shrink(pull[w] + length * change[w], l1)
            first += excess * change[w]
            second += change[w] * change[w] * (excess != 0)
        if abs(first) <= 1e-6 * second * length:
            break
        if first > 0:
            high = length
        else:
            low = length
        length -= first / second
        if not low < length < high:
            length = (low + high) / 2
    return length


@kernel(fastmath=_FAST)
def _newton(
    columns: Floats,
    y: Floats,
    l1: float,
    ridge: float,
    working: Indices,
    pull: Floats,
    residual: Floats,
    signs: Floats,
    gram: Floats,
) -> bool:
    """Minimise the dual over the working predictors, whose coefficients are shrink(pull) / ridge.

    `gram` is the sum of outer products of the predictors whose `signs` are not zero.
    """
    n, count = len(y), len(working)
    step, change, factor = np.empty(n), np.empty(count), np.empty((n, n))
    exact = False
    for _ in range(_MOST_STEPS):
        for i in range(n):
            step[i] = y[i] - residual[i]
        for w in range(count):
            j, excess = working[w], _shrink(pull[w], l1)
            sign = 1.0 * (excess > 0) - 1.0 * (excess < 0)
            if sign != signs[j]:
                for i in range(n):
                    weight = (abs(sign) - abs(signs[j])) * columns[j, i]
                    for k in range(n):
                        gram[i, k] += weight * columns[j, k]
                signs[j], exact = sign, False
            if sign != 0:
                weight = excess / ridge
                for i in range(n):
                    step[i] -= weight * columns[j, i]
        if exact:
            return True
        _solve(gram, ridge, factor, step)
        slope = curve = size = 0.0
        for i in range(n):
            slope += (residual[i] - y[i]) * step[i]
            curve += step[i] * step[i]
            size += residual[i] * residual[i]
        for w in range(count):
            change[w] = _dot(columns, working[w], step)
        negligible = curve <= 1e-26 * size
        length = 1.0 if negligible else _step_length(pull, change, count, l1, ridge, slope, curve)
        for i in range(n):
            residual[i] += length * step[i]
        for w in range(count):
            pull[w] += length * change[w]
        if negligible:
            return True
        exact = length == 1.0
    return False


@kernel(fastmath=_FAST)
def _follow(
    columns: Floats, rough: NDArray[np.float32], y: Floats, l1s: Floats, l2s: Floats, path: Floats
) -> bool:
    """Fill `path`. `rough` is `columns` in single precision, which only nominates predictors."""
    p, n = columns.shape
    residual, gram, signs, pull = np.empty(n), np.zeros((n, n)), np.zeros(p), np.empty(p)
    coef, working, rough_residual = np.zeros(p), np.empty(p, np.int64), np.empty(n, np.float32)
    for i in range(n):
        residual[i] = y[i]
    count = 0
    for at in range(len(l1s)):
        l1, l2 = l1s[at], l2s[at]
        if count > 0:  # the scaling that leaves the signs as they were
            for i in range(n):
                residual[i] *= l1 / l1s[at - 1]
        ridge = max(l2, _FIRST_RIDGE)
        for attempt in range(_MOST_STEPS + 1):
            borrowed, error = ridge - l2, 0.0
            for w in range(count):
                pull[w] = _dot(columns, working[w], residual) + borrowed * coef[working[w]]
            solved = _newton(columns, y, l1, ridge, working[:count], pull, residual, signs, gram)
            if not solved or attempt == _MOST_STEPS:
                return False
            for w in range(count):
                j, value = working[w], _shrink(pull[w], l1) / ridge
                error = max(error, borrowed * abs(value - coef[j]))
                coef[j] = value
            if error > _TOLERANCE * l1:
                ridge = max(l2, ridge / 100, _LEAST_RIDGE)
                continue
            for i in range(n):
                rough_residual[i] = residual[i]
            products, count = np.dot(rough, rough_residual), 0
            for j in range(p):
                if abs(products[j]) > _NEAR * l1 or signs[j] != 0:
                    working[count] = j
                    count += 1
                    if coef[j] == 0:
                        error = max(error, abs(_dot(columns, j, residual)) - l1)
            if error <= _TOLERANCE * l1:
                break
            ridge = max(l2, _FIRST_RIDGE)
        for w in range(count):
            path[at, working[w]] = coef[working[w]]
    return True
