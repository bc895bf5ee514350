import numpy as np
import pynwb
import pytest
from scipy.signal import butter, sosfiltfilt

from ethobase.errors import NotAnalysable
from ethobase.methods.inspection import inspect
from ethobase.methods.signal import ArraySignal, Segment
from ethobase.methods.trial_epochs import count_spikes, read_epochs, rereference
from ethobase.methods.trial_events import event_times, first_onsets


def read(signal, events, **options):
    found = inspect(signal, options.get("invalid", ()))
    return read_epochs(signal, found, range(signal.n_channels), events, **options)


def noise(samples=20_000, channels=2):
    return np.random.default_rng(0).standard_normal((samples, channels))


def test_epochs_equal_slices_of_the_whole_filtered_recording():
    samples = noise() + 1000
    band = butter(4, [2.5, 250], "bandpass", fs=1000, output="sos")
    whole = sosfiltfilt(band, samples.T)
    epochs = read(ArraySignal(samples, 1000, start_s=3), [8.0, 15.2504])
    np.testing.assert_allclose(epochs.starts_s, [7.5, 14.75])
    np.testing.assert_allclose(epochs.lfp_uv[1], whole[:, 11_750:12_750], atol=1e-4)


@pytest.mark.parametrize("rate_hz", [250, 1000, 1017.2526, 1250, 2500, 30_000])
def test_any_rate_keeps_the_phase_of_a_tone_and_loses_hum_and_drift(rate_hz):
    t = 5 + np.arange(int(8 * rate_hz)) / rate_hz
    samples = np.cos(2 * np.pi * 20 * t) + np.sin(2 * np.pi * 50 * t) + 0.1 * t
    epochs = read(ArraySignal(samples[:, None], rate_hz, start_s=5), [9.01234], mains_hz=50)
    assert epochs.rate_hz == min(rate_hz, 1000)
    times = epochs.starts_s[0] + np.arange(epochs.lfp_uv.shape[2]) / epochs.rate_hz
    assert abs(times[0] - 8.51234) <= 0.5 / epochs.rate_hz
    np.testing.assert_allclose(epochs.lfp_uv[0, 0], np.cos(2 * np.pi * 20 * times), atol=0.02)


def test_trials_past_an_edge_or_in_a_gap_are_left_out_with_the_reason():
    signal = ArraySignal(
        noise(), 1000, segments=[Segment(0, 10_000, 0), Segment(10_000, 10_000, 40)]
    )
    events = [0.499, 0.5, 9.5, 9.501, 20, 40.2, 40.5, 45, 46.6, 49.6, np.nan]
    epochs = read(signal, events, invalid=[[45.4, 46.1]])
    edge = "not recorded throughout"
    reasons = [edge, "", "", edge, edge, edge, "", "invalid time", "", edge, "no event"]
    assert epochs.left_out.tolist() == reasons
    assert epochs.lfp_uv.shape == (4, 2, 1000) and np.isfinite(epochs.lfp_uv).all()
    assert read(signal, []).lfp_uv.shape == (0, 2, 1000)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 500.0])
def test_an_artifact_spoils_only_its_own_channel_and_moment(fault):
    samples = noise()
    clean = read(ArraySignal(samples.copy(), 1000), [10]).lfp_uv[0]
    samples[10_300:10_302, 1] = fault
    spoiled = read(ArraySignal(samples, 1000), [10]).lfp_uv[0]
    assert np.isnan(spoiled[1, 800:802]).all()
    np.testing.assert_allclose(spoiled[0], clean[0], atol=1e-6)
    np.testing.assert_allclose(spoiled[1, :400], clean[1, :400], atol=0.1)


def test_references():
    lfp = np.random.default_rng(0).standard_normal((2, 6, 10)).astype(np.float32)
    lfp[1, 3, 4] = np.nan
    regions = ["A", "B", "A", "A", "B", "C"]
    bipolar, common, named = (rereference(lfp, regions, each) for each in ("bipolar", "common", 5))
    assert bipolar.channels == [(0, 2), (2, 3), (1, 4)]
    np.testing.assert_array_equal(bipolar.lfp_uv[:, 2], lfp[:, 1] - lfp[:, 4])
    assert common.channels == [(0,), (2,), (3,), (1,), (4,)]
    np.testing.assert_allclose(common.lfp_uv[0, 0], lfp[0, 0] - lfp[0, [0, 2, 3]].mean(0), 1e-5)
    np.testing.assert_allclose(common.lfp_uv[1, 0], (lfp[1, 0] - lfp[1, 2]) / 2, 1e-5)
    np.testing.assert_array_equal(named.lfp_uv, lfp[:, :5] - lfp[:, 5:])
    assert rereference(lfp[:, :2], "AB", "bipolar").lfp_uv.shape == (2, 0, 10)
    with pytest.raises(ValueError, match="bipolar"):
        rereference(lfp, regions, 6)


def test_spikes_go_to_their_nearest_sample_in_observed_trials():
    epochs = read(ArraySignal(noise(), 1000), [2, 2.5, 9])
    counts = count_spikes([9, 2.0104, 2.0096, 1.4994, 2.0106], epochs, observed=[[0, 9.2]])
    assert np.argwhere(counts).tolist() == [[0, 510], [0, 511], [1, 10], [1, 11]]
    assert counts[0, 510] == 2


def test_a_column_on_the_wrong_clock_is_refused_with_the_fix():
    starts = np.arange(10.0, 60, 10)
    for times, relative in [(np.full(5, 2.0), True), (starts + 2, False)]:
        np.testing.assert_array_equal(event_times(starts, starts + 5, times, relative), starts + 2)
        with pytest.raises(NotAnalysable, match=f"own trials.*relative = {relative}".lower()):
            event_times(starts, starts + 5, times, not relative)
    stray = event_times(starts, starts + 5, [11, 0, np.nan, 45, 51])
    np.testing.assert_array_equal(stray, [11, np.nan, np.nan, 45, 51])


def test_real_trials_with_no_stop_and_relative_times(data):
    with pynwb.NWBHDF5IO(data / "nwb/dandi_000006/sub-anm369962_ses-20170309.nwb") as io:
        trials = io.read().trials.to_dataframe()
    columns = trials.start_time, trials.stop_time, trials.cue_start_time
    with pytest.raises(NotAnalysable, match="outside their own trials"):
        event_times(*columns)
    np.testing.assert_array_equal(event_times(*columns, True), columns[0] + columns[2])


def test_a_label_aligns_to_its_first_onset_in_each_trial():
    onsets = first_onsets([0, 10, 20, 30], [5, np.nan, 25, np.nan], [4, 2, 7, 19, 25, 99])
    np.testing.assert_array_equal(onsets, [2, 19, np.nan, 99])
