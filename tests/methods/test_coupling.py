import numpy as np
import pynwb
import pytest
from spectral_connectivity import Connectivity, Multitaper

from ethobase.methods import spike_field_coherence
from ethobase.methods.coupling import (
    PairedEpochs,
    pair_up,
    single_trial_coherence,
    sliding_coupling,
)
from ethobase.methods.inspection import inspect
from ethobase.methods.multitaper import sliding_windows
from ethobase.methods.signal import ArraySignal
from ethobase.methods.trial_contrasts import mean_of_known
from ethobase.methods.trial_epochs import count_spikes, read_epochs

# Windows of 200 samples, whose Fourier frequencies are the 5 Hz grid.
WINDOWS = sliding_windows(1000, (-0.2, 0.2), window_s=0.2, step_s=0.1)
GRID = slice(2, 17)
EVERY = np.ones((1, 24), dtype=bool)


@pytest.fixture
def epochs():
    rng = np.random.default_rng(0)
    fields = rng.standard_normal((24, 4, 400)) + rng.standard_normal((24, 1, 400))
    counts = rng.poisson(0.006 * np.exp(0.8 * fields[:, :3]))
    return PairedEpochs(counts, fields, pair_up(~np.eye(3, 4, 1, dtype=bool)), spikes=True)


def test_every_pair_window_and_set_equals_the_plain_method(epochs):
    epochs.fields[3, 0, 50], epochs.fields[4, 2, :300], epochs.sources[5, 0, 250] = np.nan, 7.0, 3
    members = np.array([np.arange(24) < 15, np.arange(24) % 3 == 1])
    result = sliding_coupling(epochs, WINDOWS, members)
    assert result.n_trials.min() < 8
    for k, pair, window in np.ndindex(result.n_trials.shape):
        (unit, site), samples = epochs.pairs[pair], slice(100 * window, 100 * window + 200)
        counts, lfp = epochs.sources[:, unit, samples], epochs.fields[:, site, samples]
        plain = spike_field_coherence(counts[members[k]], lfp[members[k]], 1000)
        at = k, pair, window
        np.testing.assert_allclose(result.coherence[at], plain.coherence[GRID], atol=1e-5)
        np.testing.assert_allclose(result.ppc[at], plain.ppc[GRID], atol=1e-4)
        assert (result.n_trials[at], result.n_spikes[at]) == (plain.n_trials, plain.n_spikes)


def test_single_trials_equal_the_plain_method_and_need_a_spike(epochs):
    single = np.stack(list(single_trial_coherence(epochs, WINDOWS)), axis=1)
    unit, site = epochs.pairs[4]
    for trial in range(24):
        counts, lfp = epochs.sources[[trial], unit, :200], epochs.fields[[trial], site, :200]
        plain = spike_field_coherence(counts, lfp, 1000).coherence[GRID]
        assert np.isnan(plain).all() == (counts.sum() == 0)
        np.testing.assert_allclose(single[4, 0, :, trial], plain, atol=1e-5)
    mean = sliding_coupling(epochs, WINDOWS, EVERY).trial_coherence[0]
    np.testing.assert_allclose(mean, mean_of_known(single, axis=-1), rtol=1e-5)


def test_field_pairs_agree_with_spectral_connectivity(epochs):
    fields = PairedEpochs(epochs.fields, epochs.fields, np.array([[0, 3], [2, 1]]), spikes=False)
    result = sliding_coupling(fields, WINDOWS, EVERY)
    series = epochs.fields.transpose(2, 0, 1)
    sliding = {"time_window_duration": 0.2, "time_window_step": 0.1}
    transform = Multitaper(series, 1000, 2, n_tapers=3, **sliding)
    pooled = Connectivity.from_multitaper(transform).coherence_magnitude()
    np.testing.assert_allclose(result.coherence[0, 0], pooled[:, GRID, 0, 3], rtol=1e-4)
    by_trial = Connectivity.from_multitaper(transform, "tapers").coherency()[:, :, GRID, 2, 1]
    np.testing.assert_allclose(result.trial_coherence[0, 1], (abs(by_trial) ** 2).mean(1), 1e-4)
    phases = np.angle(by_trial)
    cosines = np.cos(phases[:, :, None] - phases[:, None]).sum(axis=(1, 2)) - 24
    np.testing.assert_allclose(result.ppc[0, 1], cosines / (24 * 23), atol=1e-5)


@pytest.mark.parametrize("gain", [1e-30, 1e30])
def test_units_and_offset_of_the_fields_do_not_matter(epochs, gain):
    scaled = PairedEpochs(epochs.sources, gain * (epochs.fields + 1e5), epochs.pairs, spikes=True)
    one, other = (sliding_coupling(each, WINDOWS, EVERY) for each in (epochs, scaled))
    np.testing.assert_allclose(other.coherence, one.coherence, atol=1e-5)


def test_a_subset_equals_that_slice_of_the_whole(epochs):
    whole = sliding_coupling(epochs, WINDOWS, EVERY)
    part = sliding_coupling(epochs.only([7, 2]), WINDOWS.select((0, 0.1), (20, 30)), EVERY)
    np.testing.assert_allclose(part.ppc, whole.ppc[:, [7, 2], 1:, 2:5], atol=1e-5)


def test_no_trials_or_no_pairs_give_missing_values(epochs):
    result = sliding_coupling(epochs, WINDOWS, ~EVERY)
    assert np.isnan(result.coherence).all() and not result.n_trials.any()
    assert sliding_coupling(epochs.only(slice(0)), WINDOWS, EVERY).ppc.shape == (1, 0, 3, 15)


def test_matching_is_one_to_one_seeded_and_as_large_as_allowed():
    allowed = ~np.eye(6, 8, dtype=bool)
    allowed[5] = False
    pairs = pair_up(allowed, matched=True, seed=1)
    assert len(set(pairs[:, 0])) == len(set(pairs[:, 1])) == len(pairs) == 5
    assert allowed[tuple(pairs.T)].all()
    assert (pairs == pair_up(allowed, True, seed=1)).all()
    assert (pairs != pair_up(allowed, True, seed=2)).any()


@pytest.mark.parametrize("name", ["spike_field", "two_site_trials"])
def test_textbook_recordings(name, data, expected):
    with pynwb.NWBHDF5IO(data / "recordings" / f"{name}.nwb") as io:
        file = io.read()
        (series,) = (o for o in file.objects.values() if isinstance(o, pynwb.TimeSeries))
        signal, starts = ArraySignal(series.data[:], series.rate), file.trials.start_time[:]
        spikes = file.units["spike_times"][0] if file.units else None
    cut = read_epochs(signal, inspect(signal), range(signal.n_channels), starts, (0, 1), None)
    if spikes is None:
        paired = PairedEpochs(cut.lfp_uv, cut.lfp_uv, np.array([[0, 1]]), spikes=False)
    else:
        counts = count_spikes(spikes, cut)
        paired = PairedEpochs(counts[:, None], cut.lfp_uv, np.array([[0, 0]]), spikes=True)
        plain = spike_field_coherence(counts, cut.lfp_uv[:, 0], cut.rate_hz)
        assert plain.frequencies_hz[plain.coherence.argmax()] == 45
        assert abs(plain.frequencies_hz[plain.ppc.argmax()] - 45) <= 1
    windows = sliding_windows(cut.rate_hz, (0, 1), window_s=1, band_hz=(1, 100))
    coherence = sliding_coupling(paired, windows, np.ones((1, 100))).coherence[0, 0, 0]
    for hz, value in expected[f"recordings/{name}.nwb"]["squared_coherence"].items():
        assert coherence[int(hz) - 1] == pytest.approx(value, rel=1e-3)
