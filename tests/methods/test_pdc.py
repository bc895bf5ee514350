import numpy as np
import pytest
from spectral_connectivity import Connectivity, Multitaper
from statsmodels.tsa.api import VAR

from ethobase.errors import NotAnalysable
from ethobase.methods.autoregression import fit_pooled
from ethobase.methods.multitaper import sliding_windows
from ethobase.methods.pdc import directed_coherence, order_for_windows, sliding_directed_coherence

WINDOWS = sliding_windows(500, (0, 0.6), window_s=0.3, step_s=0.15)


def first_drives_second(trials, samples=300):
    x = np.random.default_rng(0).standard_normal((trials, 2, samples + 50))
    for t in range(3, x.shape[2]):
        x[:, 0, t] += 1.2 * x[:, 0, t - 1] - 0.6 * x[:, 0, t - 2]
        x[:, 1, t] += 0.4 * x[:, 1, t - 1] + 0.5 * x[:, 0, t - 3]
    return x[..., 50:]


def test_both_measures_follow_their_formulas_on_a_statsmodels_fit():
    pair = first_drives_second(3) * [[1], [30]]
    result = sliding_directed_coherence(pair, WINDOWS, 12)
    window = pair[2, :, 75:225].T
    fit = VAR(window - window.mean(axis=0)).fit(12, trend="n")
    variance = np.diag(fit.sigma_u)
    for f, hz in enumerate(WINDOWS.frequencies_hz):
        turns = np.exp(-2j * np.pi * hz * np.arange(1, 13) / 500)
        a = np.eye(2) - np.tensordot(turns, fit.coefs, 1)
        for j, i in [(0, 1), (1, 0)]:
            scale = variance[i] * np.sum(abs(a[:, j]) ** 2 / variance)
            assert result.gopdc[2, 1, j, f] == pytest.approx(abs(a.real * a.imag)[i, j] / scale)
            assert result.pdc[2, 1, j, f] == pytest.approx(abs(a[i, j]) / np.linalg.norm(a[:, j]))


def test_direction_and_size_agree_with_spectral_connectivity():
    pair = first_drives_second(400, 200)
    peer = Connectivity.from_multitaper(Multitaper(pair.transpose(2, 0, 1), 500, 2))
    squared = peer.partial_directed_coherence()[0]  # [i, j] is from j to i
    ours = directed_coherence(fit_pooled(pair, 3), 500, peer.frequencies[:-1]).pdc
    np.testing.assert_allclose(ours[0] ** 2, squared[:-1, 1, 0], atol=0.06)
    assert abs(ours[0] ** 2 - squared[:-1, 1, 0]).mean() < 0.015
    assert ours[0].max() > 0.8 and ours[1].max() < 0.02


@pytest.mark.parametrize("gain", [1e-9, 1e9])
def test_the_generalised_measure_ignores_gain(gain):
    pair = first_drives_second(3)
    plain, scaled = (
        sliding_directed_coherence(x, WINDOWS, 6) for x in (pair, pair * [[1], [gain]])
    )
    np.testing.assert_allclose(scaled.gopdc, plain.gopdc, atol=1e-8)


def test_twins_and_missing_samples_spoil_only_their_own_windows():
    pair = first_drives_second(3)
    pair[0, 1], pair[1, 0, 10] = pair[0, 0], np.nan
    missing = np.isnan(sliding_directed_coherence(pair, WINDOWS, 6).gopdc).all(axis=(2, 3))
    assert missing.tolist() == [[True] * 3, [True, False, False], [False] * 3]


def test_bic_finds_the_true_order_and_short_windows_are_refused():
    pair = first_drives_second(30)
    assert order_for_windows(pair, WINDOWS) == 3
    with pytest.raises(NotAnalysable, match="singular"):
        order_for_windows(pair[:, [0, 0]], WINDOWS)
    with pytest.raises(NotAnalysable, match="order 30 or less"):
        sliding_directed_coherence(pair, WINDOWS, 31)
