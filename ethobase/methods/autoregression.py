"""Two-signal autoregressions by least squares, thousands at a time.

Each fit equals statsmodels' `VAR(x).fit(order, trend="n")`: no intercept, and nothing removed
from the data. See Lütkepohl (2005), New Introduction to Multiple Time Series Analysis, ch. 3–4.

The products of lagged samples are summed once for all signals. Each pair's normal equations
follow from those sums by a recurrence, and are solved side by side so that the innermost loop,
over fits, is the vectorised one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods.compiled import kernel

MAX_ORDER = 200
_LANES = 64
# A lagged signal that the others explain to all but this share of its own energy is redundant.
_SINGULAR = 1e-12

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Autoregression:
    """Fits of x[t] = Σ_k coefficients[k - 1] @ x[t - k] + noise. Singular fits are NaN."""

    coefficients: Floats  # (..., lag, target, source)
    noise_covariance: Floats  # (..., 2, 2), divided by n_rows - 2 × order
    stable: NDArray[np.bool_]  # (...); False for a singular fit too
    n_rows: int  # predicted samples behind each fit

    @property
    def order(self) -> int:
        return self.coefficients.shape[-3]

    def polynomial(self, rate_hz: float, frequencies_hz: ArrayLike) -> NDArray[np.complex128]:
        """A(f) = I − Σ_k A_k exp(−2πi f k / rate), as (..., target, source, frequency).

        Its inverse is the transfer function H(f).
        """
        lags = np.arange(1, self.order + 1)
        phases = -np.exp(-2j * np.pi / rate_hz * np.outer(lags, np.asarray(frequencies_hz)))
        by_lag = np.moveaxis(self.coefficients, -3, -1)
        result = (by_lag.reshape(-1, self.order) @ phases.view(np.float64)).view(np.complex128)
        result = result.reshape(*by_lag.shape[:-1], phases.shape[1])
        result[..., 0, 0, :] += 1
        result[..., 1, 1, :] += 1
        return result

    @property
    def bic(self) -> Floats:
        """Schwarz's criterion of each fit, comparable between fits of the same rows."""
        noise = self.noise_covariance * (1 - 2 * self.order / self.n_rows)
        determinant = noise[..., 0, 0] * noise[..., 1, 1] - noise[..., 0, 1] ** 2
        return np.log(determinant) + 4 * self.order * np.log(self.n_rows) / self.n_rows


def fit_each(trials: ArrayLike, order: int) -> Autoregression:
    """One fit for each trial of (..., 2, sample)."""
    return fit_pooled(np.expand_dims(np.atleast_2d(trials), -3), order)


def fit_pooled(trials: ArrayLike, order: int) -> Autoregression:
    """One fit over all the trials of (..., trial, 2, sample). No lag reaches across trials."""
    data = np.asarray(trials)
    if data.ndim < 3 or data.shape[-2] != 2:
        raise ValueError(f"trials must have shape (..., trial, 2, sample), not {data.shape}")
    batch = data.shape[:-3]
    return _fit(data.reshape(int(np.prod(batch)), *data.shape[-3:]), order, batch)


def fit_pairs(windows: ArrayLike, order: int) -> Autoregression:
    """Fits as (window, pair) from (window, signal, sample), in `itertools.combinations` order."""
    data = np.asarray(windows)
    if data.ndim != 3:
        raise ValueError(f"windows must have shape (window, signal, sample), not {data.shape}")
    n_windows, n_signals, _ = data.shape
    return _fit(data[:, None], order, (n_windows, n_signals * (n_signals - 1) // 2))


def order_by_bic(trials: ArrayLike, max_order: int) -> int:
    """The order from 1 to `max_order` with the least BIC, pooled over (trial, 2, sample).

    Every order predicts the same samples, as in statsmodels' `select_order`.
    """
    data = np.asarray(trials)
    if data.ndim != 3:
        raise ValueError(f"trials must have shape (trial, 2, sample), not {data.shape}")
    orders = range(1, max_order + 1)
    criteria = np.array([fit_pooled(data[..., max_order - p :], p).bic for p in orders])
    if np.isnan(criteria).all():
        raise NotAnalysable("the autoregression is singular at every order")
    return orders[int(np.nanargmin(criteria))]


def _fit(trials: NDArray, order: int, shape: tuple[int, ...]) -> Autoregression:
    """Fits of every pair in (batch, trial, signal, sample), reshaped to `shape`."""
    n_batch, n_trials, n_signals, n_samples = trials.shape
    if not isinstance(order, int | np.integer) or not 1 <= order <= MAX_ORDER:
        raise ValueError(f"order must be a whole number from 1 to {MAX_ORDER}, not {order}")
    n_rows = n_trials * (n_samples - order)
    if n_rows < 2 * order + 2:
        raise ValueError(
            f"{n_trials} × {n_samples} samples are too few for an autoregression of order {order}"
        )
    first, second = (np.ascontiguousarray(each) for each in np.triu_indices(n_signals, 1))
    n_pairs = len(first)
    coefficients = np.empty((n_batch * n_pairs, 2, 2, order))
    residual = np.empty((n_batch * n_pairs, 2, 2))
    stable = np.empty(n_batch * n_pairs, dtype=np.bool_)
    step = max(1, 50_000 // max(1, n_trials * n_signals * n_samples))
    gram = _aligned((2 * order + 2, 2 * order + 2, _LANES))
    for start in range(0, n_batch if n_pairs else 0, step):
        block = np.ascontiguousarray(trials[start : start + step], dtype=np.float64)
        products = _lagged_products(block, order)
        for offset in range(0, len(block) * n_pairs, _LANES):
            lanes = min(_LANES, len(block) * n_pairs - offset)
            fits = slice(start * n_pairs + offset, start * n_pairs + offset + lanes)
            _fill_gram(block, products, first, second, offset, lanes, gram)
            _factor(gram, lanes)
            _solve(gram, coefficients[fits], residual[fits])
            _check_stability(coefficients[fits], stable[fits])
    return Autoregression(
        np.moveaxis(coefficients.reshape(*shape, 2, 2, order), -1, -3),
        residual.reshape(*shape, 2, 2) / (n_rows - 2 * order),
        stable.reshape(shape),
        n_rows,
    )


def _aligned(shape: tuple[int, ...]) -> Floats:
    """An empty array that starts on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape))
    buffer = np.empty(size + 8)
    return buffer[-buffer.ctypes.data % 64 // 8 :][:size].reshape(shape)


@kernel(fastmath={"reassoc", "contract"})
def _lagged_products(trials: Floats, order: int) -> Floats:
    """[batch, q, a, b] = Σ_trial Σ_t x_a[t + q] x_b[t], three lags by three signals at a time."""
    n_batch, n_trials, n_signals, n_samples = trials.shape
    # Two spare rows and columns take what the last blocks compute twice.
    products = np.zeros((n_batch, order + 3, n_signals, n_signals + 2))
    last = n_signals - 1
    for index in range(n_batch * n_trials):
        batch, trial = divmod(index, n_trials)
        x, sums = trials[batch, trial], products[batch]
        for b in range(0, n_signals, 3):
            u, v, w = x[b], x[min(b + 1, last)], x[min(b + 2, last)]
            for a in range(n_signals):
                for q in range(0, order + 1, 3):
                    p, r, s = x[a, q:], x[a, min(q + 1, order) :], x[a, min(q + 2, order) :]
                    pu = pv = pw = ru = rv = rw = su = sv = sw = 0.0
                    for t in range(n_samples - order):
                        pu, pv, pw = pu + p[t] * u[t], pv + p[t] * v[t], pw + p[t] * w[t]
                        ru, rv, rw = ru + r[t] * u[t], rv + r[t] * v[t], rw + r[t] * w[t]
                        su, sv, sw = su + s[t] * u[t], sv + s[t] * v[t], sw + s[t] * w[t]
                    for k, value in enumerate((pu, pv, pw, ru, rv, rw, su, sv, sw)):
                        sums[q + k // 3, a, b + k % 3] += value
    return products


@kernel(fastmath={"contract"})
def _fill_gram(
    trials: Floats,
    products: Floats,
    first: NDArray[np.intp],
    second: NDArray[np.intp],
    offset: int,
    lanes: int,
    gram: Floats,
) -> None:
    """The lower triangle of gram[2q + a, 2r + b] = Σ_t x_a[t + q] x_b[t + r], for each lane."""
    size = len(gram)
    length = trials.shape[3] - (size // 2 - 1)
    n_trials = trials.shape[1]
    heads = np.empty((n_trials, size - 2, lanes))
    tails = np.empty((n_trials, size - 2, lanes))
    for lane in range(lanes):
        batch, pair = divmod(offset + lane, len(first))
        for i in range(size):
            signal = second[pair] if i & 1 else first[pair]
            gram[i, 0, lane] = products[batch, i >> 1, signal, first[pair]]
            gram[i, 1, lane] = products[batch, i >> 1, signal, second[pair]]
            if i < size - 2:
                for trial in range(n_trials):
                    heads[trial, i, lane] = trials[batch, trial, signal, i >> 1]
                    tails[trial, i, lane] = trials[batch, trial, signal, length + (i >> 1)]
    # Shifting both factors by one sample drops a product at the head and adds one at the tail.
    for i in range(size - 2):
        for j in range(i + 1):
            target, source = gram[i + 2, j + 2], gram[i, j]
            for trial in range(n_trials):
                head_i, head_j = heads[trial, i], heads[trial, j]
                tail_i, tail_j = tails[trial, i], tails[trial, j]
                if trial == 0:
                    for lane in range(lanes):
                        change = tail_i[lane] * tail_j[lane] - head_i[lane] * head_j[lane]
                        target[lane] = source[lane] + change
                else:
                    for lane in range(lanes):
                        target[lane] += tail_i[lane] * tail_j[lane] - head_i[lane] * head_j[lane]


@kernel(fastmath={"contract"}, error_model="numpy")
def _factor(gram: Floats, lanes: int) -> None:
    """Cholesky in place, with reciprocals on the diagonal. A singular lane turns to NaN."""
    rest = np.empty(lanes)
    for i in range(len(gram)):
        for j in range(i + 1):
            for lane in range(lanes):
                rest[lane] = gram[i, j, lane]
            for k in range(0, j - 3, 4):
                for lane in range(lanes):
                    rest[lane] -= (
                        gram[i, k, lane] * gram[j, k, lane]
                        + gram[i, k + 1, lane] * gram[j, k + 1, lane]
                        + gram[i, k + 2, lane] * gram[j, k + 2, lane]
                        + gram[i, k + 3, lane] * gram[j, k + 3, lane]
                    )
            for k in range(j - j % 4, j):
                for lane in range(lanes):
                    rest[lane] -= gram[i, k, lane] * gram[j, k, lane]
            if j < i:
                for lane in range(lanes):
                    rest[lane] *= gram[j, j, lane]
            else:
                for lane in range(lanes):
                    independent = rest[lane] > _SINGULAR * gram[i, i, lane]
                    rest[lane] = 1 / np.sqrt(rest[lane]) if independent else np.nan
            for lane in range(lanes):
                gram[i, j, lane] = rest[lane]


@kernel(fastmath={"contract"}, error_model="numpy")
def _solve(factor: Floats, coefficients: Floats, residual: Floats) -> None:
    """Back-substitution into (lane, target, source, lag), and the residual sums of products."""
    lanes, order = len(coefficients), coefficients.shape[3]
    n = 2 * order
    spoiled = factor[n + 1, n + 1] * 0  # NaN wherever any pivot was
    solved = np.empty((n, lanes))
    rest = np.empty(lanes)
    for target in range(2):
        for i in range(n - 1, -1, -1):
            for lane in range(lanes):
                rest[lane] = factor[n + target, i, lane] + spoiled[lane]
            for k in range(i + 1, n):
                for lane in range(lanes):
                    rest[lane] -= factor[k, i, lane] * solved[k, lane]
            for lane in range(lanes):
                solved[i, lane] = rest[lane] * factor[i, i, lane]
        for lane in range(lanes):
            for i in range(n):
                coefficients[lane, target, i & 1, order - 1 - (i >> 1)] = solved[i, lane]
    for lane in range(lanes):
        own, shared = 1 / factor[n, n, lane] + spoiled[lane], factor[n + 1, n, lane]
        residual[lane, 0, 0] = own * own
        residual[lane, 0, 1] = residual[lane, 1, 0] = own * shared
        residual[lane, 1, 1] = shared * shared + 1 / factor[n + 1, n + 1, lane] ** 2


@kernel(fastmath={"contract"}, error_model="numpy")
def _check_stability(coefficients: Floats, stable: NDArray[np.bool_]) -> None:
    """Whether det A(z) has every root outside the unit circle, by the Schur–Cohn recursion."""
    lanes, order = len(coefficients), coefficients.shape[3]
    a = np.zeros((4, order + 1, lanes))
    for lane in range(lanes):
        stable[lane] = True
        a[0, 0, lane] = a[3, 0, lane] = 1.0
        for entry in range(4):
            for k in range(order):
                a[entry, k + 1, lane] = -coefficients[lane, entry >> 1, entry & 1, k]
    current = np.zeros((2 * order + 1, lanes))
    for k in range(order + 1):
        for m in range(order + 1):
            for lane in range(lanes):
                current[k + m, lane] += (
                    a[0, k, lane] * a[3, m, lane] - a[1, k, lane] * a[2, m, lane]
                )
    reduced = np.empty_like(current)
    reflection, gain = np.empty(lanes), np.empty(lanes)
    for degree in range(2 * order, 0, -1):
        for lane in range(lanes):
            reflection[lane] = current[degree, lane]
            stable[lane] &= abs(reflection[lane]) < 1
            gain[lane] = 1 / (1 - reflection[lane] * reflection[lane])
        for k in range(1, degree):
            own, mirrored, target = current[k], current[degree - k], reduced[k]
            for lane in range(lanes):
                target[lane] = (own[lane] - reflection[lane] * mirrored[lane]) * gain[lane]
        current, reduced = reduced, current
