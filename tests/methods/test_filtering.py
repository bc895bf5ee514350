import numpy as np
import pytest
from scipy import signal

from ethobase.methods import filtering
from ethobase.methods.signal import ArraySignal, Segment

NOISE = np.random.default_rng(0).standard_normal((2, 20_000))


@pytest.mark.parametrize(("rate", "mains"), [(1000, 60), (1017.2526, 50), (250, 60)])
def test_notch_equals_scipy(rate, mains):
    plain = NOISE
    for hz in np.arange(mains, rate / 2 - 2.5, mains):
        plain = signal.filtfilt(*signal.iirnotch(hz, hz / 5, rate), plain)
    inner = slice(round(1.5 * rate), -round(1.5 * rate))
    np.testing.assert_allclose(
        filtering.notch(NOISE, rate, mains)[:, inner], plain[:, inner], atol=1e-6
    )


def test_high_pass_equals_scipy():
    plain = signal.sosfiltfilt(signal.butter(6, 2, "high", fs=500, output="sos"), NOISE)
    ours = filtering.high_pass(NOISE, 500)
    np.testing.assert_allclose(ours[:, 2250:-2250], plain[:, 2250:-2250], atol=1e-6)


@pytest.mark.parametrize("hz", [1, 1.5, 8, 200])
def test_hilbert_turns_a_cosine_into_a_sine(hz):
    angles = 2 * np.pi * hz * np.arange(5000) / 1000
    ours = filtering.hilbert(np.cos(angles), 1000)
    np.testing.assert_allclose(ours[1000:-1000], np.sin(angles)[1000:-1000], atol=0.02)


@pytest.mark.parametrize(("up", "down"), [(1, 2), (2, 5), (5, 6)])
def test_resample_equals_scipy(up, down):
    ours = filtering.resample(NOISE, 100 * down / up, down / up, 5000)
    np.testing.assert_allclose(
        ours, signal.resample_poly(NOISE, up, down, 1)[:, 100:5100], atol=2e-3
    )


def test_resample_refuses_to_read_past_the_ends():
    with pytest.raises(ValueError, match="beyond"):
        filtering.resample(NOISE, 5, 2, 100)


def test_notched_frequencies():
    hz = np.arange(0, 101)
    assert hz[filtering.is_notched(hz, 50)].tolist() == [48, 49, 50, 51, 52, 98, 99, 100]
    assert not filtering.is_notched(hz, None).any()


def test_bridge_carries_level_and_hum_across_holes():
    whole = 30 + 100 * np.sin(2 * np.pi * 60 * np.arange(4000)[None] / 1017.25 + 1)
    holed = whole.copy()
    holed[0, 500] = holed[0, 1000:1700] = holed[0, 2000:2003] = np.nan
    filtering.bridge(holed, 1017.25, 60)
    np.testing.assert_allclose(holed, whole, atol=0.5)


@pytest.mark.parametrize("rate", [2000, 2500, 24414.0625, 30000])
def test_decimation_keeps_lfp_and_its_times_and_rejects_aliases(rate):
    n = round(2 * rate)
    times = np.r_[0.3 + np.arange(n) / rate, 9.1 + np.arange(n) / rate]
    alias_hz = rate / int(rate / 1000) - 100
    wide = np.sin(2 * np.pi * 90 * times) + np.sin(2 * np.pi * alias_hz * times)
    segments = [Segment(0, n, 0.3), Segment(n, n, 9.1)]
    lfp = filtering.as_lfp(ArraySignal(wide[:, None], rate, segments=segments))
    assert 1000 <= lfp.rate_hz < 1500
    everything = lfp.read(0, sum(each.n_samples for each in lfp.segments))
    for each in lfp.segments:
        wanted = np.sin(2 * np.pi * 90 * (each.start_s + np.arange(each.n_samples) / lfp.rate_hz))
        ours = everything[each.first_sample :][: each.n_samples, 0]
        np.testing.assert_allclose(ours[7:-7], wanted[7:-7], atol=1e-3)
    np.testing.assert_allclose(lfp.read(1990, 2600), everything[1990:2600], atol=1e-12)


def test_decimation_keeps_a_missing_sample_to_itself():
    wide = NOISE.T.copy()
    wide[10_000, 1] = np.nan
    lfp = filtering.as_lfp(ArraySignal(wide, 10_000)).read(0, 2000)
    assert np.argwhere(np.isnan(lfp)).tolist() == [[1000, 1]]
