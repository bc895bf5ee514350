"""Power and coherence of 11 signals in 1 s windows, beside SciPy."""

import tempfile
from collections.abc import Iterator

import numpy as np
from scipy import signal

from benchmarks.harness import Figure, in_new_process, timed
from ethobase.methods import window_spectra

FREQUENCIES_HZ = np.arange(1, 57)


def simulated_windows(n_windows: int) -> np.ndarray:
    """Eleven correlated signals with a falling spectrum, at 500 Hz."""
    rng = np.random.default_rng(0)
    sources = signal.lfilter([1], [1, -0.9], rng.standard_normal((n_windows, 11, 500)))
    return (np.eye(11) + 0.2 * rng.standard_normal((11, 11))) @ sources


def scipy_spectra(windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One broadcast call transforms each signal twice, not once for each pair."""
    _, cross = signal.csd(
        windows[:, :, None], windows[:, None], 500, "hamming", nperseg=125, noverlap=62, nfft=500
    )
    cross = cross[..., FREQUENCIES_HZ]
    power = np.einsum("wiif->wif", cross).real
    a, b = np.triu_indices(windows.shape[1], 1)
    return power, np.abs(cross[:, a, b]) ** 2 / (power[:, a] * power[:, b])


def compile_seconds(method: str) -> float:
    """How much longer a process takes to call a window method with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        code = (
            f"import os; os.environ['NUMBA_CACHE_DIR'] = {cache!r}\n"
            f"from ethobase.methods import {method}; {method}([[[1.0] * 500] * 2], 500, [8])"
        )
        cold, warm = in_new_process(code)[0], in_new_process(code)[0]
    return cold - warm


def run() -> Iterator[Figure]:
    windows, sample, batch = simulated_windows(3600), 300, 10
    window_spectra(windows[:1], 500, FREQUENCIES_HZ)
    ours_s, ours = timed(lambda: window_spectra(windows, 500, FREQUENCIES_HZ), repeats=5)
    peer_s, parts = timed(
        lambda: [scipy_spectra(windows[at : at + batch]) for at in range(0, sample, batch)], 3
    )
    power, coherence = (np.concatenate(each) for each in zip(*parts, strict=True))
    np.testing.assert_allclose(ours.power[:sample], power, rtol=1e-4)
    np.testing.assert_allclose(ours.coherence[:sample], coherence, rtol=1e-4, atol=1e-6)
    ours_rate, peer_rate = len(windows) / ours_s, sample / peer_s
    yield Figure(
        "Power and coherence, against SciPy csd",
        ours_rate / peer_rate,
        "×",
        at_least=50,
        note=f"{ours_rate:,.0f} against {peer_rate:.0f} windows/s; peer timed on {sample}",
    )
    yield Figure(
        "Power and coherence, first-call compilation", compile_seconds("window_spectra"), "s"
    )
