"""Partial directed coherence between two fields, for each trial and sliding window."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods.autoregression import Autoregression, fit_each
from ethobase.methods.multitaper import Windows
from ethobase.methods.trial_contrasts import mean_of_known

_ROWS_PER_COEFFICIENT = 2  # with fewer, a window's fit is mostly noise


@dataclass(frozen=True)
class DirectedCoherence:
    """Arrays of (..., direction, frequency): first to second, then second to first.

    A singular or unstable fit is NaN.
    """

    pdc: NDArray[np.float64]  # Baccalá and Sameshima (2001); 0 to 1, not squared
    gopdc: NDArray[np.float64]  # generalised, orthogonalised (Omidvarnia et al., 2014); 0 to 0.5


def directed_coherence(
    fit: Autoregression, rate_hz: float, frequencies_hz: ArrayLike
) -> DirectedCoherence:
    """Both measures of fitted autoregressions.

    From j to i, with residual variances σ², `pdc` is |A_ij| / sqrt(Σ_k |A_kj|²) and `gopdc` is
    |Re A_ij| |Im A_ij| / (σ_i² Σ_k |A_kj|² / σ_k²). Only `gopdc` ignores each signal's gain.
    """
    polynomial = fit.polynomial(rate_hz, frequencies_hz)
    polynomial[~fit.stable] = np.nan
    sources, targets = [0, 1], [1, 0]
    outflow, own = polynomial[..., targets, sources, :], polynomial[..., sources, sources, :]
    variance = np.diagonal(fit.noise_covariance, axis1=-2, axis2=-1)[..., None]
    outflow_power, own_power = outflow.real**2 + outflow.imag**2, own.real**2 + own.imag**2
    weighted = outflow_power + own_power * (variance[..., targets, :] / variance)
    return DirectedCoherence(
        pdc=np.sqrt(outflow_power / (outflow_power + own_power)),
        gopdc=np.abs(outflow.real * outflow.imag) / weighted,
    )


def highest_order(windows: Windows) -> int:
    """The highest order that a window has samples enough to fit."""
    return windows.length // (2 * _ROWS_PER_COEFFICIENT + 1)


def sliding_directed_coherence(pair: NDArray, windows: Windows, order: int) -> DirectedCoherence:
    """(trial, window, direction, frequency) from two fields' (trial, 2, sample) epochs."""
    if order > highest_order(windows):
        raise NotAnalysable(
            f"windows of {windows.length} samples are too short for order {order}: "
            f"use order {highest_order(windows)} or less, or a longer window"
        )
    fit = fit_each(_cut(pair, windows), order)
    return directed_coherence(fit, windows.rate_hz, windows.frequencies_hz)


def order_for_windows(pairs: NDArray, windows: Windows, max_order: int = 20) -> int:
    """The order with the least mean BIC over the windows of (trial, 2, sample) epochs.

    Each window is judged alone, because it will be fitted alone: pooling them would choose an
    order that only their joint samples can support.
    """
    cut, top = _cut(pairs, windows), min(max_order, highest_order(windows))
    criteria = np.array([fit_each(cut[..., top - p :], p).bic.ravel() for p in range(1, top + 1)])
    if np.isnan(criteria).all():
        raise NotAnalysable("the autoregression is singular at every order")
    # Orders are compared on the same windows, and only while most of those can be fitted.
    fitted = np.isfinite(criteria).sum(axis=1)
    criteria = criteria[: np.flatnonzero(2 * fitted > fitted.max())[-1] + 1]
    return 1 + int(np.nanargmin(mean_of_known(criteria - criteria[-1], axis=1)))


def _cut(pair: NDArray, windows: Windows) -> NDArray[np.float64]:
    """(trial, window, 2, sample), each with its mean removed."""
    views = np.lib.stride_tricks.sliding_window_view(pair, windows.length, axis=-1)
    cut = views.swapaxes(1, 2)[:, windows.starts].astype(np.float64)
    cut -= cut.mean(axis=-1, keepdims=True)
    return cut
