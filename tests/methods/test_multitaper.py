from itertools import combinations

import numpy as np
import pytest
from spectral_connectivity import Connectivity, Multitaper

from ethobase.errors import NotAnalysable
from ethobase.methods import spike_field_coherence
from ethobase.methods.multitaper import slepian_tapers, sliding_windows


def locked(rate, depth=0.6, trials=200, seed=0):
    """Poisson spikes that follow a 40 Hz field, whose true phase consistency is depth² / 4."""
    rng = np.random.default_rng(seed)
    phase = 2 * np.pi * (40 * np.arange(500) / 1000 + rng.random((trials, 1)))
    lfp = np.cos(phase) + 0.3 * rng.standard_normal(phase.shape)
    return rng.poisson(rate / 1000 * (1 + depth * np.cos(phase - 1))), lfp


def test_coherence_agrees_with_spectral_connectivity():
    counts, lfp = locked(60, trials=30)
    peer = Connectivity.from_multitaper(Multitaper(np.stack([counts, lfp]).T, 1000, 2, n_tapers=3))
    result = spike_field_coherence(counts, lfp, 1000)
    np.testing.assert_allclose(result.frequencies_hz, np.abs(peer.frequencies))
    np.testing.assert_allclose(result.coherence, peer.coherence_magnitude()[0, :, 0, 1], rtol=1e-8)


def test_ppc_is_the_mean_cosine_over_spikes_of_different_trials():
    counts, lfp = locked(20, trials=6)
    counts[0, 7] = 2
    tapers, wave = slepian_tapers(500, 2, 3), np.exp(2j * np.pi * 40 * np.arange(500) / 1000)
    spikes = []
    for trial, field in enumerate(lfp):
        in_band = tapers.T @ (tapers @ ((field - field.mean()) / wave)) * wave
        spikes += [(trial, angle) for angle in np.repeat(np.angle(in_band), counts[trial])]
    cosines = [np.cos(a - b) for (m, a), (n, b) in combinations(spikes, 2) if m != n]
    assert spike_field_coherence(counts, lfp, 1000).ppc[20] == pytest.approx(np.mean(cosines))


def test_a_change_of_rate_moves_coherence_but_not_phase_consistency():
    slow, fast = (spike_field_coherence(*locked(rate, trials=1000), 1000) for rate in (8, 64))
    assert fast.coherence[20] > 3 * slow.coherence[20]
    # Three standard errors of the estimate from 4,000 and 32,000 spikes.
    assert slow.ppc[20] == pytest.approx(0.09, abs=0.02)
    assert fast.ppc[20] == pytest.approx(0.09, abs=0.007)


def test_bursts_without_locking_leave_phase_consistency_at_zero():
    counts, lfp = locked(6, depth=0, trials=10)
    bursts = counts + np.roll(counts, 1, axis=1) + np.roll(counts, 2, axis=1)
    assert abs(spike_field_coherence(bursts, lfp, 1000).ppc[5:200].mean()) < 0.01


@pytest.mark.parametrize("gain", [1e-9, 1e9])
def test_units_and_offset_of_the_field_do_not_matter(gain):
    counts, lfp = locked(30, trials=10)
    plain, scaled = (spike_field_coherence(counts, x, 1000) for x in (lfp, gain * (lfp + 50)))
    np.testing.assert_allclose(scaled.coherence, plain.coherence, rtol=1e-6)
    np.testing.assert_allclose(scaled.ppc, plain.ppc, atol=1e-9)


def test_silent_flat_and_missing_trials_are_left_out():
    counts, lfp = locked(30, trials=10)
    clean = spike_field_coherence(counts[3:], lfp[3:], 1000)
    counts[0], lfp[1], lfp[2, 9] = 0, 0.1, np.nan
    result = spike_field_coherence(counts, lfp, 1000)
    assert (result.n_trials, result.n_spikes) == (7, counts[3:].sum())
    np.testing.assert_array_equal(result.coherence, clean.coherence)
    assert np.isnan(spike_field_coherence(0 * counts, lfp, 1000).coherence).all()
    assert np.isnan(spike_field_coherence(counts[-1:], lfp[-1:], 1000).ppc).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lfp": np.ones((3, 4))}, "trial, sample"),
        ({"spike_counts": -np.ones((2, 500))}, "negative"),
        ({"rate_hz": 0}, "positive"),
        ({"tapers": 5}, "1 to 4 tapers"),
        ({"nw": 300}, "nw must"),
    ],
)
def test_wrong_calls_are_refused(change, message):
    counts, lfp = locked(30, trials=2)
    with pytest.raises(ValueError, match=message):
        spike_field_coherence(**{"spike_counts": counts, "lfp": lfp, "rate_hz": 1000} | change)


@pytest.mark.parametrize("rate_hz", [250, 500, 976.5625, 1000])
def test_times_and_frequencies_do_not_depend_on_the_rate(rate_hz):
    windows = sliding_windows(rate_hz)
    np.testing.assert_allclose(windows.times_s, np.linspace(-0.425, 0.425, 18))
    np.testing.assert_array_equal(windows.frequencies_hz, np.arange(10, 81, 5))
    assert windows.starts[0] == 0
    assert windows.starts[-1] + windows.length <= round(rate_hz)
    assert windows.select((0, 0.15), (15, 25)).times_s.tolist() == [0.025, 0.075, 0.125]


def test_frequencies_stay_below_nyquist():
    assert sliding_windows(100).frequencies_hz.max() == 45
    with pytest.raises(NotAnalysable, match="too few"):
        sliding_windows(20)
