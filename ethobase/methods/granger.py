"""Spectral Granger causality between each pair of signals, within each of many windows."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.methods.autoregression import fit_pairs
from ethobase.methods.compiled import kernel
from ethobase.methods.spectra import checked_windows


def window_granger(
    windows: ArrayLike, rate_hz: float, frequencies_hz: ArrayLike, order: int = 20
) -> NDArray[np.float64]:
    """Granger causality of (window, signal, sample), as (window, source, target, frequency).

    From j to i it is ln(S_ii / (S_ii − (Σ_jj − Σ_ij² / Σ_ii) |H_ij|²)) nats, of a two-signal
    autoregression without an intercept (Geweke 1982, Journal of the American Statistical
    Association 77:304). Nothing is filtered or centred here. The diagonal is NaN, and so is a
    pair whose fit is singular or unstable, or that has a sample that is not finite.
    """
    data, frequencies = checked_windows(windows, rate_hz, frequencies_hz)
    n_windows, n_signals, _ = data.shape
    result = np.empty((n_windows, n_signals, n_signals, len(frequencies)))
    step = max(1, 1024 // max(1, n_signals * (n_signals - 1) // 2))
    for start in range(0, max(1, n_windows), step):
        block = result[start : start + step]
        fits = fit_pairs(data[start : start + step], order)
        polynomial = fits.polynomial(rate_hz, frequencies)
        _causal_ratios(polynomial, fits.noise_covariance, fits.stable, block)
        np.log1p(block, out=block)
    return result


@kernel(fastmath={"contract"}, error_model="numpy")
def _causal_ratios(
    polynomial: NDArray[np.complex128],
    noise: NDArray[np.float64],
    stable: NDArray[np.bool_],
    ratios: NDArray[np.float64],
) -> None:
    """The target's power due to the source, over the rest of its power.

    H is the adjugate of A(f) over its determinant, which cancels, so nothing is inverted.
    """
    n_windows, n_signals, _, n_frequencies = ratios.shape
    for window in range(n_windows):
        pair = 0
        for a in range(n_signals):
            for f in range(n_frequencies):
                ratios[window, a, a, f] = np.nan
            for b in range(a + 1, n_signals):
                for i in range(2):
                    j = 1 - i
                    sigma = noise[window, pair]
                    slope = sigma[i, j] / sigma[i, i]
                    gain = sigma[j, j] / sigma[i, i] - slope * slope
                    if not stable[window, pair]:
                        gain = np.nan
                    drive, own = polynomial[window, pair, i, j], polynomial[window, pair, j, j]
                    target = ratios[window, a, b] if i else ratios[window, b, a]
                    for f in range(n_frequencies):
                        re, im = drive[f].real, drive[f].imag
                        rest_re, rest_im = own[f].real - slope * re, own[f].imag - slope * im
                        rest = rest_re * rest_re + rest_im * rest_im
                        target[f] = gain * (re * re + im * im) / rest
                pair += 1
