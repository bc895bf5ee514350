import numpy as np
import pytest
from scipy import ndimage, signal

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.inspection import inspect
from ethobase.methods.signal import ArraySignal

RATE = 1000


def lfp(seconds=30, n_channels=3, seed=0):
    noise = np.random.default_rng(seed).standard_normal((seconds * RATE, n_channels))
    return 100 * signal.sosfilt(signal.butter(2, [4, 80], "band", fs=RATE, output="sos"), noise, 0)


@pytest.mark.parametrize(("high", "low"), [(8, 3), (3.99, 0.133)])
def test_marks_match_a_plain_hilbert_envelope(high, low):
    x = lfp(60) + 700
    x[20_300:20_400, 1] += 2000 * np.sin(np.arange(100) * 2 * np.pi / 25)
    found = inspect(ArraySignal(x, RATE), high_sd=high, low_sd=low, chunk_s=7)
    centred = x - np.median(x, axis=0)
    spread = 1.4826 * np.median(np.abs(centred), axis=0)
    np.testing.assert_allclose(found.median_uv, np.median(x, axis=0), rtol=1e-6)
    np.testing.assert_allclose(found.robust_sd_uv, spread, rtol=1e-5)
    envelope = np.abs(signal.hilbert(centred, axis=0)) / spread
    labels, _ = ndimage.label(envelope[:, 1] > low)
    plain = np.isin(labels, labels[envelope[:, 1] > high])
    ours = intervals.contains(found.artifacts[1], (np.arange(len(x)) + 0.5) / RATE)
    assert (ours & plain).sum() / (ours | plain).sum() > 0.9


@pytest.mark.parametrize("chunk_s", [1, 3, 11])
def test_marks_do_not_depend_on_the_chunk_size(chunk_s):
    x = lfp()
    x[2900:3100, 0], x[10_900:11_200, 1], x[-50:, 2] = np.nan, 5.0, x[-50:, 2] * 40
    calls = [inspect(ArraySignal(x, RATE, 0.4), [[6, 9]], 3.99, 0.133, s) for s in (chunk_s, 60)]
    for ours, whole in zip(calls[0].artifacts, calls[1].artifacts, strict=True):
        np.testing.assert_array_equal(ours, whole)
    assert calls[0].artifacts[2][-1, 1] == pytest.approx(30.4)


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, 32767.0])
def test_missing_and_stuck_samples_are_marked_exactly(value):
    x = lfp()
    x[5000:23_000, 0] = value
    found = inspect(ArraySignal(x, RATE, start_s=2))
    np.testing.assert_allclose(found.artifacts[0], [[7, 25]])
    assert found.robust_sd_uv[0] == pytest.approx(found.robust_sd_uv[1], rel=0.1)


def test_invalid_times_leave_no_trace():
    x = lfp()
    x[5000:25_000] = x[5000:25_000] * 1000 + 1e5
    found = inspect(ArraySignal(x, RATE), [[5, 25]])
    assert not any(len(each) for each in found.artifacts)
    np.testing.assert_allclose(found.robust_sd_uv, lfp().std(), rtol=0.1)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
@pytest.mark.parametrize(
    ("gains", "flat"),
    [
        ([1, 0.1, 0], [0, 0, 1]),
        ([1, 1e-3], [0, 1]),
        ([1, 0, 0, 0, 0, 0], [0, 1, 1, 1, 1, 1]),
        ([1, *[1e-6] * 7], [0, *[1] * 7]),
        ([1, 1, 1, 1, 500], [0] * 5),
        ([1, np.nan], [0, 1]),
        ([0], [1]),
        ([1], [0]),
    ],
)
def test_flat_is_relative_to_the_other_channels(gains, flat, unit):
    found = inspect(ArraySignal((lfp(3, len(gains)) * gains + 3) * unit, RATE))
    assert found.flat.tolist() == flat


@pytest.mark.parametrize("line_hz", [50, 60, 59.9, 40, None])
def test_sees_the_mains_line(line_hz):
    hum = 30 * np.sin(2 * np.pi * (line_hz or 0) * np.arange(30 * RATE) / RATE)
    seen = inspect(ArraySignal(lfp() + hum[:, None], RATE)).mains_hz
    assert seen == {50: 50, 60: 60, 59.9: 60}.get(line_hz)


def test_sees_no_line_in_short_noise():
    assert not any(inspect(ArraySignal(lfp(2, 2, seed), RATE)).mains_hz for seed in range(40))


def test_a_long_recording_is_sampled_closely():
    x = lfp(1000, 1) * np.linspace(1, 2, 1000 * RATE)[:, None]
    spread = inspect(ArraySignal(x, RATE)).robust_sd_uv
    assert spread == pytest.approx(1.4826 * np.median(np.abs(x)), rel=0.02)


def test_refusals():
    with pytest.raises(ValueError, match="low_sd <= high_sd"):
        inspect(ArraySignal(lfp(1), RATE), high_sd=2, low_sd=3)
    with pytest.raises(NotAnalysable, match="10 Hz"):
        inspect(ArraySignal(lfp(1), 10))
    with pytest.raises(NotAnalysable, match="limit of 2048"):
        inspect(ArraySignal(np.zeros((1, 2049)), RATE))
