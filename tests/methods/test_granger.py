from itertools import combinations

import numpy as np
import pytest
from scipy import signal
from statsmodels.tsa.api import VAR

from ethobase.methods import window_granger

HZ = np.arange(1, 57)


def plain_granger(pair, rate, hz, order):
    """The published formula on a statsmodels fit: from 0 to 1, then from 1 to 0."""
    fit = VAR(pair.T).fit(order, trend="n")
    phases = np.exp(-2j * np.pi / rate * np.outer(hz, np.arange(1, order + 1)))
    transfer = np.linalg.inv(np.eye(2) - np.einsum("fk,kij->fij", phases, fit.coefs))
    sigma = fit.sigma_u
    spectrum = (transfer @ sigma @ transfer.conj().swapaxes(1, 2)).real
    for i, j in [(1, 0), (0, 1)]:
        caused = (sigma[j, j] - sigma[i, j] ** 2 / sigma[i, i]) * np.abs(transfer[:, i, j]) ** 2
        yield np.log(spectrum[:, i, i] / (spectrum[:, i, i] - caused))


def driven(n_windows, seed=0):
    """A 20 Hz rhythm in signal 0 drives signal 1 after 10 ms; signal 2 is apart."""
    x = np.random.default_rng(seed).standard_normal((n_windows, 3, 700))
    x[:, 0] = signal.lfilter([1], [1, -1.9 * np.cos(2 * np.pi * 20 / 500), 0.9025], x[:, 0])
    x[:, 1, 5:] += 0.2 * x[:, 0, :-5]
    return x[..., 200:]


@pytest.mark.parametrize("order", [3, 20])
@pytest.mark.parametrize("low_pass_hz", [None, 150])
def test_equals_statsmodels(order, low_pass_hz):
    windows = np.array([[1, 0, 0], [0.2, 1, 0], [0.3, 0.5, 1]]) @ driven(3)
    if low_pass_hz:  # as amplifiers do, which leaves the normal equations ill conditioned
        windows = signal.sosfilt(signal.butter(4, low_pass_hz, fs=500, output="sos"), windows)
    for window, ours in zip(windows, window_granger(windows, 500, HZ, order), strict=True):
        for a, b in combinations(range(3), 2):
            forward, back = plain_granger(window[[a, b]], 500, HZ, order)
            np.testing.assert_allclose(ours[a, b], forward, atol=1e-5)
            np.testing.assert_allclose(ours[b, a], back, atol=1e-5)
        assert np.isnan(ours[range(3), range(3)]).all()


def test_a_planted_drive_shows_in_its_direction_alone():
    mean = window_granger(driven(400), 500, HZ).mean(axis=0)
    assert abs(HZ[mean[0, 1].argmax()] - 20) <= 1 and mean[0, 1].max() > 3
    mean[0, 1] = np.nan
    assert np.nanmax(mean) < 0.15


@pytest.mark.parametrize("scales", [(1e-9, 1, 1e9), (1e-9,) * 3, (1e9,) * 3])
def test_scale_changes_nothing(scales):
    scaled = window_granger(driven(3) * np.array(scales)[:, None], 500, HZ)
    np.testing.assert_allclose(scaled, window_granger(driven(3), 500, HZ), atol=1e-8)


def test_subsets_equal_slices_of_the_whole():
    whole, some = window_granger(driven(400), 500, HZ), window_granger(driven(400)[333:], 500, [8])
    np.testing.assert_allclose(some, whole[333:, ..., [7]], atol=1e-9)


def test_singular_unstable_and_missing_fits_are_nan():
    windows = driven(5)
    windows[0, 2] = windows[0, 0]
    windows[1, 2] += 1.02 ** np.arange(500)
    windows[2, 2, 499] = np.nan
    windows[3, 2] = np.sin(0.3 * np.arange(500))
    result = window_granger(windows, 500, HZ)
    assert np.isnan(result[:4, 0, 2]).all() and np.isnan(result[:4, 2, 0]).all()
    assert np.isfinite(result[:, 0, 1]).all() and np.isfinite(result[4, 0, 2]).all()


@pytest.mark.parametrize(("n_windows", "n_signals"), [(0, 3), (2, 1)])
def test_no_windows_or_no_pairs(n_windows, n_signals):
    result = window_granger(np.ones((n_windows, n_signals, 500)), 500, HZ)
    assert result.shape == (n_windows, n_signals, n_signals, 56) and np.isnan(result).all()
