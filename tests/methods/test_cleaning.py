import tracemalloc

import numpy as np
import pytest
from scipy import signal

from ethobase.methods import window_spectra
from ethobase.methods.cleaning import Cleaner, CleaningSettings
from ethobase.methods.features import window_features
from ethobase.methods.signal import ArraySignal, Segment

NOTCHED = CleaningSettings(mains_hz=60)
HZ = np.arange(1, 101)


def lfp(seconds=30, n_channels=3, rate=1000, seed=0):
    noise = np.random.default_rng(seed).standard_normal((round(seconds * rate), n_channels))
    return 10 * signal.lfilter([1], [1, -0.9], noise, axis=0)


def windows(cleaner, high_passed=False, **options):
    return np.concatenate([chunk.windows for chunk in cleaner.chunks(high_passed, **options)])


class Tone:
    """A 100 µV, 10 Hz sine of session time, made as it is read."""

    def __init__(self, rate_hz, seconds, start_s=0.0, n_channels=1):
        self.rate_hz, self.n_channels = rate_hz, n_channels
        self.segments = [Segment(0, round(seconds * rate_hz), start_s)]

    def read(self, start, stop):
        times = self.segments[0].start_s + np.arange(start, stop) / self.rate_hz
        return np.tile(100 * np.sin(20 * np.pi * times)[:, None], self.n_channels)


def test_equals_a_plain_scipy_script():
    x = lfp(40) + np.array([500, -20, 0])
    centred = x - np.median(x, axis=0)
    plain = np.array([centred[:, 1], centred[:, [0, 2]].mean(axis=1)])
    for hz in range(60, 500, 60):
        plain = signal.filtfilt(*signal.iirnotch(hz, hz / 5, 1000), plain)
    plain = signal.resample_poly(plain, 1, 2, axis=1)
    passed = signal.sosfiltfilt(signal.butter(6, 2, "high", fs=500, output="sos"), plain)
    cleaner = Cleaner(ArraySignal(x, 1000), ["PL", "NAc", "PL"], NOTCHED)
    assert cleaner.regions == ["NAc", "PL"] and cleaner.start_s.tolist() == list(range(40))
    for high_passed, wanted in [(False, plain), (True, passed)]:
        ours = windows(cleaner, high_passed)[5:-5]
        np.testing.assert_allclose(ours, wanted.reshape(2, 40, 500).swapaxes(0, 1)[5:-5], atol=1e-3)


@pytest.mark.parametrize("rate", [1000, 1017.2526, 500, 305.176, 6000])
def test_the_chunk_size_changes_nothing(rate):
    x = lfp(40, rate=rate)
    x[round(6.9 * rate) : round(9.2 * rate), 0] = np.nan
    x[round(20.5 * rate) : round(20.6 * rate), 1] *= 50
    half = len(x) * 3 // 4
    segments = [Segment(0, half, 0.301), Segment(half, len(x) - half, 77.7)]
    cleaner = Cleaner(ArraySignal(x, rate, segments=segments), "ABB", NOTCHED, [[13.5, 14.2]])
    for high_passed in (False, True):
        small, whole = (windows(cleaner, high_passed, chunk_s=s) for s in (3, 100))
        np.testing.assert_allclose(small, whole, atol=1e-4)


@pytest.mark.parametrize(
    ("rate", "seconds", "start_s"),
    [(1017.2526, 7200, 5.0), (1250, 9, -3.3337), (24414.0625, 9, 0.77)],
)
def test_samples_stay_on_the_session_clock(rate, seconds, start_s):
    cleaner = Cleaner(Tone(rate, seconds, start_s), "A")
    assert cleaner.start_s[0] == np.ceil(start_s) and cleaner.usable.all()
    last = cleaner.trace(cleaner.start_s[-2], cleaner.start_s[-1])
    assert last.start_s == cleaner.start_s[-2]
    wanted = 100 * np.sin(20 * np.pi * np.arange(500) / 500)
    np.testing.assert_allclose(last.samples[0] + cleaner.inspection.median_uv, wanted, atol=0.2)


@pytest.mark.parametrize("rate", [100, 250, 305.176, 499.9999, 500])
def test_a_slow_recording_keeps_its_rate(rate):
    cleaner = Cleaner(Tone(rate, 200, start_s=0.5), "A", NOTCHED)
    cut = windows(cleaner)
    assert cleaner.rate_hz == rate and cut.shape == (199, 1, round(rate))
    assert np.abs(cut[:, 0, 0]).max() < 100 * 20 * np.pi / rate  # within a sample of the second
    assert window_spectra(cut, rate, np.arange(50)).power.mean(0).sum() == pytest.approx(5000, 0.03)


def test_dropped_windows_are_counted_by_reason():
    x = lfp(20, 4)
    x[2499, :2] = np.nan  # the last sample of second 2, in both channels of A
    x[4000, 0] = x[15_000, 2] = np.nan
    segments = [Segment(0, 10_000, 0.5), Segment(10_000, 10_000, 40.0)]
    invalid = [[7, 8], [41.99, 42.01]]
    cleaner = Cleaner(ArraySignal(x, 1000, segments=segments), ["A", "A", "B", None], None, invalid)
    assert cleaner.start_s.tolist() == [1, 2, 3, 4, 5, 6, 8, 9, 40, *range(43, 50)]
    assert (cleaner.dropped.incomplete, cleaner.dropped.invalid) == (2, 3)
    assert cleaner.dropped.artifact.tolist() == [1, 1]
    assert [cleaner.start_s[~each].tolist() for each in cleaner.usable.T] == [[2], [45]]
    np.testing.assert_array_equal(np.isnan(windows(cleaner)).any(axis=-1), ~cleaner.usable)


def test_a_marked_channel_is_left_out_of_its_region():
    x = np.tile(lfp(10, 1), 2)
    x[5400:5500, 1] += 3000 * np.sin(np.arange(100) * 2 * np.pi / 20)
    both, good = (windows(Cleaner(ArraySignal(x, 1000), names)) for names in ("AA", ["A", None]))
    np.testing.assert_allclose(both, good, atol=0.5)


@pytest.mark.parametrize("fault", ["invalid", "nan", "artifact", "edge"])
def test_faults_do_not_ring_into_their_neighbours(fault):
    """With hum ten times the signal, which a notch would ring with wherever it stopped."""
    clean = lfp(20, 1) + 300 * np.sin(2 * np.pi * 60 * np.arange(20_000)[:, None] / 1000 + 1)
    x, invalid, neighbours = clean.copy(), [], [9, 11]
    if fault == "invalid":
        x[10_000:11_000], invalid = 1e6 * lfp(1, 1), [[10, 11]]
    elif fault == "nan":
        x[10_000:11_000] = np.nan
    elif fault == "artifact":
        x[10_100:10_900] += 1e4 * np.sin(2 * np.pi * 40 * np.arange(800)[:, None] / 1000)
    else:
        x, neighbours = x[:10_000], [0, 9]
    ours = Cleaner(ArraySignal(x, 1000), "A", NOTCHED, invalid)
    wanted = Cleaner(ArraySignal(np.tile(clean, (2, 1)), 1000, start_s=-20), "A", NOTCHED)
    for high_passed in (False, True):
        found, truth = (
            window_spectra(windows(c, high_passed)[np.isin(c.start_s, neighbours)], 500, HZ)
            for c in (ours, wanted)
        )
        assert np.abs(found.power - truth.power).sum() < 0.03 * truth.power.sum()
        np.testing.assert_allclose(
            found.power[..., 55:64].sum(-1), truth.power[..., 55:64].sum(-1), 0.1
        )


def test_combining_measures_keeps_channels_apart():
    x = lfp(5, 4) * [1, 2, 0, 3]
    cleaner = Cleaner(ArraySignal(x, 1000), "BABB", CleaningSettings(combine="measures"))
    assert cleaner.regions == ["A", "B"] and cleaner.region_of_signal.tolist() == [0, 1, 1]
    np.testing.assert_allclose(windows(cleaner).std(axis=(0, 2)) / x[:, 0].std(), [2, 1, 3], 0.1)


def test_a_trace_says_what_is_usable():
    x = lfp(10, 2)
    x[1001, 0] = np.nan
    cleaner = Cleaner(ArraySignal(x, 1000), "AB", invalid=[[2, 2.5]])
    trace = cleaner.trace(-1, 4)
    assert trace.start_s == -1 and np.isfinite(trace.samples).all()
    unusable = [*range(500), *range(1500, 1750)]
    assert np.flatnonzero(~trace.usable[1]).tolist() == unusable
    assert np.flatnonzero(~trace.usable[0]).tolist() == sorted([*unusable, 1000])
    np.testing.assert_allclose(trace.samples[:, 500:1000], windows(cleaner)[0], atol=1e-9)
    assert not cleaner.trace(50, 51).usable.any()


@pytest.mark.parametrize(
    ("x", "invalid", "reason"),
    [
        (lfp(0.1, 1), [], "no whole second"),
        (lfp(0, 1), [], "no whole second"),
        (lfp(3, 1), [[0, np.inf]], "invalid"),
        (np.zeros((3000, 1)), [], "flat"),
        (np.where(np.arange(3000)[:, None] % 2, np.nan, lfp(3, 1)), [], "artifact"),
    ],
)
def test_nothing_usable_has_a_reason(x, invalid, reason):
    cleaner = Cleaner(ArraySignal(x, 1000), "A", invalid=invalid)
    assert reason in cleaner.reason
    assert all(np.isnan(chunk.windows).all() for chunk in cleaner.chunks())


def test_memory_does_not_grow_with_length():
    peaks = []
    for seconds in (10, 400, 1600):  # the first loads the kernels
        tracemalloc.start()
        cleaner = Cleaner(Tone(1000, seconds, n_channels=2), "AB", NOTCHED)
        assert sum(len(each.start_s) for each in window_features(cleaner.chunks(), HZ)) == seconds
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("wrong", [{"combine": "mean"}, {"mains_hz": 0}, {"rate_hz": 499.5}])
def test_wrong_settings_are_refused(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        CleaningSettings(**wrong)
