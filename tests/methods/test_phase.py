import numpy as np
import pytest
from scipy import signal

from ethobase.errors import NotAnalysable
from ethobase.methods.cleaning import Cleaner, CleaningSettings
from ethobase.methods.phase import (
    LAGS_MS,
    LagBand,
    band_coupling,
    best_lag_ms,
    lagged_locking,
    lead,
    widened,
)
from ethobase.methods.signal import ArraySignal, Segment

RATE = 500


def filtered(x, low, high, rate=RATE):
    sections = signal.butter(2, [low, high], "bandpass", fs=rate, output="sos")
    return signal.sosfiltfilt(sections, x, axis=0)


def shared_noise(seconds, delay_ms=0, rate=RATE, seed=0):
    """Signals a and b share a source, which reaches b later. Signal c is on its own."""
    noise = np.random.default_rng(seed).normal(size=(round(seconds * rate), 4))
    delayed = np.roll(noise[:, 3], round(delay_ms * rate / 1000))
    return noise[:, :3] + 2 * np.c_[noise[:, 3], delayed, 0 * delayed]


def cleaner_of(x, regions="abc", rate=RATE, **settings):
    return Cleaner(ArraySignal(x, rate), list(regions), CleaningSettings(**settings))


@pytest.mark.parametrize("rate", [500, 250.3])
def test_pieces_equal_butterworth_and_hilbert_on_the_whole_signal(rate):
    x, frequencies = shared_noise(200, rate=rate), [1, 2, 8, 40, 100]
    conditions = [[[10, 70.5], [100, 190]], [[55, 125]]]
    result = band_coupling(cleaner_of(x, rate=rate), conditions, frequencies)
    times = np.arange(len(x)) / rate
    for band, centre in enumerate(frequencies):
        analytic = signal.hilbert(filtered(x, centre - 0.5, centre + 0.5, rate), axis=0)
        for condition, spans in enumerate(conditions):
            z = analytic[np.any([(times >= a) & (times < b) for a, b in spans], axis=0)]
            locking = np.abs(np.exp(1j * np.angle(z[:, [0, 0, 1]] / z[:, [1, 2, 2]])).mean(axis=0))
            correlation = np.corrcoef(np.abs(z).T)[[0, 0, 1], [1, 2, 2]]
            np.testing.assert_allclose(result.phase_locking[condition, :, band], locking, atol=3e-3)
            np.testing.assert_allclose(
                result.amplitude_correlation[condition, :, band], correlation, atol=3e-3
            )
    np.testing.assert_allclose(result.seconds, [[150.5] * 3, [70] * 3], atol=0.2)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_locking_shows_only_in_its_band_and_condition_at_any_scale(scale):
    noise = np.random.default_rng(1).normal(size=(240 * RATE, 3))
    rhythm = 4 * filtered(noise[:, 2], 7, 9) * (np.arange(len(noise)) < 120 * RATE)
    x = (noise[:, :2] + rhythm[:, None]) * scale
    result = band_coupling(cleaner_of(x, "ab"), [[[0, 120]], [[120, 240]], []], [8, 30])
    for measure in (result.phase_locking, result.amplitude_correlation):
        assert measure[0, 0, 0] > 0.75
        assert np.abs([measure[0, 0, 1], *measure[1, 0]]).max() < 0.25
        assert np.isnan(measure[2]).all()


def test_phase_consistency_of_noise_is_zero_however_little_the_time():
    x = np.random.default_rng(3).normal(size=(110 * RATE, 10))
    found = band_coupling(cleaner_of(x, "abcdefghij"), [[[5, 25]], [[5, 105]]], range(2, 100, 2))
    assert (found.phase_locking[0] ** 2).mean() > 0.03
    assert np.abs(found.phase_consistency.mean(axis=(1, 2))).max() < 0.003


def test_an_artifact_that_two_regions_share_is_not_coupling():
    x = np.random.default_rng(2).normal(size=(120 * RATE, 3))
    for second in range(5, 120, 10):
        x[second * RATE : second * RATE + 100, :2] += 200
    cleaner = cleaner_of(x)
    result = band_coupling(cleaner, [[[0, 120]]], [4, 8])
    assert result.amplitude_correlation.max() < 0.3
    unmarked_s = cleaner.trace(0, 120).usable[:2].all(axis=0).sum() / RATE
    assert result.seconds[0, 0] == pytest.approx(unmarked_s, abs=0.5)
    assert unmarked_s < 118


def test_measures_are_averaged_over_pairs_of_channels():
    x, everything = shared_noise(30), [[[0, 30]]]
    apart = band_coupling(cleaner_of(x), everything, [10]).phase_locking[0, :, 0]
    joined = band_coupling(cleaner_of(x, "abb", combine="measures"), everything, [10])
    assert joined.phase_locking.item() == pytest.approx(apart[:2].mean())


def test_a_short_run_beside_a_long_one_is_counted_and_the_gap_is_not():
    segments = [Segment(0, 2 * RATE, 0.0), Segment(2 * RATE, 28 * RATE, 3.0)]
    cleaner = Cleaner(ArraySignal(shared_noise(30), RATE, segments=segments), list("abc"))
    result = band_coupling(cleaner, [[[0, 2.5]], [[0, 99]]], [10])
    np.testing.assert_allclose(result.seconds[:, 0], [2, 30], atol=0.15)


def test_lagged_locking_equals_shifting_the_phases():
    x = shared_noise(130, delay_ms=24)
    curves, seconds = lagged_locking(cleaner_of(x), [[5, 125]], [LagBand(0, 1, 6, 10)])
    phase, at = np.angle(signal.hilbert(filtered(x, 6, 10), axis=0)), np.arange(2500, 62500)
    plain = [abs(np.exp(1j * (phase[at, 0] - phase[at + lag // 2, 1])).mean()) for lag in LAGS_MS]
    np.testing.assert_allclose(curves[0], plain, atol=1e-3)
    assert seconds[0] == pytest.approx(120, abs=0.05)


@pytest.mark.parametrize(("delay_ms", "rate"), [(24, 1000), (-40, 250), (0, 500)])
def test_a_planted_delay_is_found_with_its_sign(delay_ms, rate):
    cleaner = cleaner_of(shared_noise(120, delay_ms, rate), rate=rate)
    curves, seconds = lagged_locking(
        cleaner, [[0, 120]], [LagBand(0, 1, 20, 30), LagBand(1, 0, 20, 30)]
    )
    assert best_lag_ms(curves[:1], seconds[:1]) == pytest.approx(delay_ms, abs=2)
    assert best_lag_ms(curves[1:], seconds[1:]) == pytest.approx(-delay_ms, abs=2)


def test_a_region_leads_only_when_the_animals_agree():
    assert lead([20, 24, 18, np.nan]).sign == 1
    assert lead([-10, -10, -10]).sign == -1
    assert lead([20, -24, 18]).sign == lead([0, 0, 0]).sign == 0
    with pytest.raises(NotAnalysable, match="3 animals"):
        lead([20, 22, np.nan])


def test_a_narrow_band_is_refused_and_can_be_widened():
    with pytest.raises(ValueError, match="4 Hz wide"):
        lagged_locking(cleaner_of(shared_noise(5)), [[0, 5]], [LagBand(0, 1, 7.5, 8.5)])
    assert widened(7.5, 8.5) == (6, 10)
    assert widened(0.5, 1.5) == (0.5, 4.5)
    assert widened(20, 30) == (20, 30)


@pytest.mark.calibration
def test_without_a_delay_a_region_leads_one_time_in_twenty():
    bands = [LagBand(0, 1, low, low + 4) for low in range(4, 204, 10)]
    leads = []
    for study in range(15):
        cleaners = [cleaner_of(shared_noise(20, seed=7 * study + rat)) for rat in range(7)]
        curves = np.array([lagged_locking(each, [[0, 20]], bands)[0] for each in cleaners])
        leads += [lead(lags).sign != 0 for lags in LAGS_MS[curves.argmax(axis=2)].T]
    print(f"lead and lag, 7 animals, no delay: a region leads in {np.mean(leads):.3f}")
    assert 0.02 < np.mean(leads) < 0.08
