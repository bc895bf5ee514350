from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy import signal

from ethobase.methods import window_granger
from ethobase.methods.cleaning import CleanChunk
from ethobase.methods.features import ConditionMeans, granger_features, window_features

HZ = np.arange(1, 41)
RNG = np.random.default_rng(0)
WINDOWS = RNG.standard_normal((4, 4)) @ RNG.standard_normal((30, 4, 500))
WINDOWS[:10, 0] *= 5  # loud just where signal 2 is missing, so that wrong pooling shows
WINDOWS[:10, 2] = WINDOWS[25, 1] = np.nan
USABLE = ~np.isnan(WINDOWS[..., 0])
MASKS = np.array([np.ones(30), np.arange(30) % 3 == 0, np.zeros(30)], dtype=bool)


def means(region_of_signal, size=7, granger=False, **options):
    parts = [slice(start, start + size) for start in range(0, 30, size)]
    chunks = [CleanChunk(np.arange(30.0)[part], 500, WINDOWS[part]) for part in parts]
    sums = ConditionMeans(region_of_signal)
    blocks = zip(window_features(chunks, HZ, **options), granger_features(chunks, HZ), strict=True)
    for spectra, causality in blocks:
        chunk = replace(spectra, granger=causality if granger else None)
        sums.add(chunk, MASKS[:, chunk.start_s.astype(int)])
    return sums.result()


def csd(a, b, kept, length=125):
    options = {"fs": 500, "window": "hamming", "nperseg": length, "nfft": 500}
    return signal.csd(WINDOWS[kept, a], WINDOWS[kept, b], **options)[1][:, HZ]


def pooled(a, b, mask, length=125):
    kept = mask & USABLE[:, a] & USABLE[:, b]
    ab, aa, bb = (csd(*pair, kept, length).mean(axis=0) for pair in [(a, b), (a, a), (b, b)])
    return np.abs(ab) ** 2 / (aa * bb).real


@pytest.mark.parametrize(("size", "block"), [(1, 4), (7, 11), (30, 1), (30, 120)])
def test_means_equal_scipy_over_the_usable_windows(size, block, monkeypatch):
    monkeypatch.setattr("ethobase.methods.features._BLOCK_WINDOWS", block)
    result, granger = means(range(4), size, granger=True), window_granger(WINDOWS, 500, HZ)
    for index, mask in enumerate(MASKS[:2]):
        assert result.n_windows[index].tolist() == USABLE[mask].sum(axis=0).tolist()
        for pair, (a, b) in enumerate(combinations(range(4), 2)):
            power = csd(a, a, mask & USABLE[:, a]).real.mean(axis=0)
            np.testing.assert_allclose(result.power[index, a], power, rtol=1e-5)
            kept = mask & USABLE[:, a] & USABLE[:, b]
            each = np.abs(csd(a, b, kept)) ** 2 / (csd(a, a, kept) * csd(b, b, kept)).real
            np.testing.assert_allclose(result.window_coherence[index, pair], each.mean(0), 1e-4)
            np.testing.assert_allclose(result.coherence[index, pair], pooled(a, b, mask), 1e-4)
            np.testing.assert_allclose(
                result.granger[index, b, a], granger[kept, b, a].mean(0), 1e-5
            )
            assert result.n_pair_windows[index, pair] == kept.sum()
            assert result.n_granger_windows[index, b, a] == kept.sum()


def test_an_empty_condition_has_no_numbers():
    result = means(range(4), granger=True)
    assert not result.n_windows[2].any() and not result.n_pair_windows[2].any()
    for values in (result.power, result.coherence, result.window_coherence, result.granger):
        assert np.isnan(values[2]).all()


def test_measures_are_averaged_over_channels_and_pairs_across_regions():
    result = means([0, 0, 1, 1], segment_s=1)
    across = [pooled(a, b, MASKS[0], 500) for a in (0, 1) for b in (2, 3)]
    np.testing.assert_allclose(result.coherence[0], [np.mean(across, axis=0)], rtol=1e-4)
    power = [csd(a, a, USABLE[:, a], 500).real.mean(axis=0) for a in (2, 3)]
    np.testing.assert_allclose(result.power[0, 1], np.mean(power, axis=0), rtol=1e-5)
    assert result.window_coherence is None and result.n_pair_windows[0].tolist() == [30]


def test_power_alone():
    result = means(range(4), pairs=False)
    assert result.coherence is None and result.window_coherence is None and result.granger is None
    np.testing.assert_array_equal(result.power, means(range(4)).power)
