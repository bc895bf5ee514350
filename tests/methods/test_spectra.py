from itertools import combinations

import numpy as np
import pytest
from scipy import signal

from ethobase.methods import window_spectra

HZ = np.arange(1, 57)


def mixed(n_windows=4, n_signals=4, n_samples=500, seed=0):
    """Correlated signals with a falling spectrum, as LFP has."""
    rng = np.random.default_rng(seed)
    sources = signal.lfilter(
        [1], [1, -0.95], rng.standard_normal((n_windows, n_signals, n_samples))
    )
    return rng.standard_normal((n_signals, n_signals)) @ sources


@pytest.mark.parametrize(
    ("rate", "segment_s"), [(500, 0.25), (500, 1), (1000, 0.25), (250, 0.25), (1017.2526, 0.25)]
)
def test_equals_scipy(rate, segment_s):
    n = round(rate)
    windows, length = mixed(n_samples=n), round(segment_s * rate)
    options = {"fs": rate, "window": "hamming", "nperseg": length, "nfft": n}
    hz, power = signal.welch(windows, **options)
    ours = window_spectra(windows, rate, hz[:101], segment_s)
    # A lone segment has bins with next to no power, which single precision cannot resolve.
    np.testing.assert_allclose(ours.power, power[..., :101], rtol=1e-4 if segment_s < 1 else 1e-3)
    for pair, (a, b) in enumerate(combinations(range(4), 2)):
        cross = signal.csd(windows[:, a], windows[:, b], **options)[1][:, :101]
        np.testing.assert_allclose(ours.cross[:, pair], cross, rtol=1e-4 if segment_s < 1 else 1e-3)
        coherence = signal.coherence(windows[:, a], windows[:, b], **options)[1][:, :101]
        np.testing.assert_allclose(ours.coherence[:, pair], coherence, rtol=1e-4)


def test_a_sine_sums_to_half_its_squared_amplitude():
    sine = 100 * np.sin(2 * np.pi * 30 * np.arange(500) / 500)
    power = window_spectra(sine[None, None], 500, np.arange(250)).power
    assert power.sum() == pytest.approx(5000, rel=0.005) and power.argmax() == 30


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("scales", [(1e-9, 1, 1e9, 1), (1e-9,) * 4, (1e9,) * 4])
def test_scale_changes_power_but_not_coherence(scales, dtype):
    scales = np.array(scales)[:, None]
    plain = window_spectra(mixed(), 500, HZ)
    scaled = window_spectra((mixed() * scales).astype(dtype), 500, HZ)
    np.testing.assert_allclose(scaled.coherence, plain.coherence, atol=1e-5)
    np.testing.assert_allclose(scaled.power, plain.power * scales**2, rtol=1e-4)


def test_a_large_offset_costs_no_precision():
    shifted = window_spectra(mixed() + 1e8, 500, HZ)
    np.testing.assert_allclose(shifted.power, window_spectra(mixed(), 500, HZ).power, rtol=1e-4)


def test_subsets_equal_slices_of_the_whole():
    windows = mixed(n_windows=70)
    whole, some = window_spectra(windows, 500, HZ), window_spectra(windows[30:], 500, [40, 8])
    np.testing.assert_allclose(some.power, whole.power[30:, :, [39, 7]], rtol=1e-5)
    np.testing.assert_allclose(some.coherence, whole.coherence[30:, :, [39, 7]], atol=1e-5)
    alone = window_spectra(windows, 500, HZ, pairs=False)
    np.testing.assert_array_equal(alone.power, whole.power)
    assert alone.coherence.shape == (70, 0, 56)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("sample", [0, 250, 499])
def test_a_missing_sample_spoils_only_its_signal_and_pairs(value, sample):
    windows = mixed(n_signals=3)
    windows[1, 2, sample] = value
    result = window_spectra(windows, 500, HZ)
    assert np.argwhere(np.isnan(result.power).any(axis=-1)).tolist() == [[1, 2]]
    assert np.argwhere(np.isnan(result.coherence).all(axis=-1)).tolist() == [[1, 1], [1, 2]]


def test_twins_are_coherent_and_a_constant_has_no_coherence():
    windows = mixed(n_signals=3)
    windows[:, 1], windows[:, 2] = -3 * windows[:, 0], 0.1
    result = window_spectra(windows, 500, HZ)
    assert np.all((result.coherence[:, 0] > 1 - 1e-5) & (result.coherence[:, 0] <= 1))
    assert np.all(result.power[:, 2] == 0) and np.isnan(result.coherence[:, 1:]).all()


@pytest.mark.parametrize("shape", [(0, 3, 500), (2, 1, 500), (2, 0, 500)])
def test_no_windows_or_no_pairs_give_empty_axes(shape):
    result = window_spectra(np.ones(shape, np.int16), 500, HZ)
    assert result.power.shape == (*shape[:2], 56) and result.coherence.size == 0


@pytest.mark.parametrize(
    ("shape", "rate", "hz", "message"),
    [
        ((2, 500), 500, [8], "shape"),
        ((1, 2, 500), 500, [250], "Nyquist"),
        ((1, 2, 500), 500, [np.nan], "Nyquist"),
        ((1, 2, 500), 0, [8], "rate_hz"),
        ((1, 2, 100), 500, [8], "segment"),
    ],
)
def test_wrong_calls_are_refused(shape, rate, hz, message):
    with pytest.raises(ValueError, match=message):
        window_spectra(np.ones(shape), rate, hz)
