"""Granger causality of 55 pairs in 1 s windows at order 20, beside statsmodels."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from statsmodels.tsa.api import VAR

from benchmarks.bench_spectra import FREQUENCIES_HZ, compile_seconds, simulated_windows
from benchmarks.harness import Figure, timed
from ethobase.methods import window_granger

_PHASES = np.exp(-2j * np.pi / 500 * np.outer(FREQUENCIES_HZ, np.arange(1, 21)))


def statsmodels_granger(windows: np.ndarray) -> np.ndarray:
    """The published formula on statsmodels' fits. It is spared the check of stability."""
    n_windows, n_signals, _ = windows.shape
    result = np.full((n_windows, n_signals, n_signals, len(FREQUENCIES_HZ)), np.nan)
    for window, target in zip(windows, result, strict=True):
        for pair in combinations(range(n_signals), 2):
            fit = VAR(window[list(pair)].T).fit(20, trend="n")
            sigma = fit.sigma_u
            transfer = np.linalg.inv(np.eye(2) - np.tensordot(_PHASES, fit.coefs, 1))
            power = ((transfer @ sigma) * transfer.conj()).sum(axis=-1).real
            for i, j in [(0, 1), (1, 0)]:
                caused = (sigma[j, j] - sigma[i, j] ** 2 / sigma[i, i]) * abs(
                    transfer[:, i, j]
                ) ** 2
                target[pair[j], pair[i]] = np.log(power[:, i] / (power[:, i] - caused))
    return result


def run() -> Iterator[Figure]:
    windows, sample = simulated_windows(1800), 10
    window_granger(windows[:1], 500, FREQUENCIES_HZ)
    ours_s, ours = timed(lambda: window_granger(windows, 500, FREQUENCIES_HZ), repeats=3)
    peer_s, peer = timed(lambda: statsmodels_granger(windows[:sample]), repeats=2)
    np.testing.assert_allclose(ours[:sample], peer, atol=1e-5)
    ours_rate, peer_rate = len(windows) / ours_s, sample / peer_s
    yield Figure(
        "Granger, against statsmodels VAR",
        ours_rate / peer_rate,
        "×",
        at_least=200,
        note=f"{ours_rate:,.0f} against {peer_rate:.1f} windows/s; peer timed on {sample}",
    )
    yield Figure("Granger, first-call compilation", compile_seconds("window_granger"), "s")
