import numpy as np
import pytest
from scipy import stats

from ethobase.errors import NotAnalysable
from ethobase.methods.clock import AmbiguousPulses, fit_pairs, fit_pulses, to_session_time


def filmed(pulses, offset_s, drift_ppm, fps=30):
    """Simulated pulses as a camera sees them: in the nearest frame."""
    return np.round((pulses - offset_s) / (1 + drift_ppm / 1e6) * fps) / fps


def worst_error(fit, video, offset_s, drift_ppm):
    fitted = to_session_time(video, fit.offset_s, fit.drift_ppm)
    return np.abs(fitted - to_session_time(video, offset_s, drift_ppm)).max()


def test_the_line_equals_scipys():
    rng = np.random.default_rng(0)
    video = np.sort(rng.uniform(0, 3600, 50))
    recording = 12 + 1.0002 * video + rng.normal(0, 0.01, 50)
    fit, line = fit_pairs(video, recording), stats.linregress(video, recording)
    assert fit.offset_s == pytest.approx(line.intercept)
    assert fit.drift_ppm == pytest.approx((line.slope - 1) * 1e6)
    assert fit.residual_s == pytest.approx(np.std(recording - line.slope * video))


@pytest.mark.parametrize("seed", range(40))
def test_irregular_pulses_with_missing_and_stray_ones_give_the_planted_clock(seed):
    rng = np.random.default_rng(seed)
    n, period = rng.choice([40, 200, 2000]), rng.choice([1, 5, 60])
    pulses = np.cumsum(rng.uniform(0.2, 1.8, n) * period)
    offset, drift = rng.uniform(-500, 500), rng.uniform(-1200, 1200)
    seen = pulses[rng.integers(n // 5) :]
    seen = np.r_[seen[rng.random(len(seen)) > 0.15], rng.uniform(0, pulses[-1], 2)]
    recorded = pulses[: n - rng.integers(n // 5)]
    video = filmed(seen, offset, drift)
    fit = fit_pulses(video, recorded[rng.random(len(recorded)) > 0.1])
    assert worst_error(fit, video, offset, drift) < 1 / 30
    assert fit.residual_s == pytest.approx(1 / 30 / np.sqrt(12), rel=0.5)
    assert not fit.rests_on_ends


@pytest.mark.parametrize("seed", range(40))
def test_unrelated_trains_are_refused(seed):
    rng = np.random.default_rng(seed)
    n, period = rng.choice([5, 12, 40, 400]), rng.choice([1, 10])
    with pytest.raises(NotAnalysable):
        fit_pulses(*np.cumsum(rng.uniform(0.2, 1.8, (2, n)) * period, axis=1))


@pytest.mark.parametrize("seed", range(10))
def test_even_pulses_rest_on_their_ends_or_on_a_rough_offset(seed):
    rng = np.random.default_rng(seed)
    pulses = 20 + np.arange(600.0)
    video, recording = (
        np.delete(train, rng.choice(np.arange(5, 595), 30))
        for train in (filmed(pulses, 7.3, 400), pulses)
    )
    fit = fit_pulses(video, recording)
    assert fit.rests_on_ends
    assert worst_error(fit, video, 7.3, 400) < 0.01
    for shortened in ((video[1:], recording), (video, recording[3:]), (video[:-2], recording)):
        with pytest.raises(AmbiguousPulses):
            fit_pulses(*shortened)
        assert worst_error(fit_pulses(*shortened, near_offset_s=7), video, 7.3, 400) < 0.01


def test_a_repeating_pattern_is_ambiguous():
    pulses = (np.arange(50)[:, None] * 10 + [0, 1, 3.5]).ravel()
    with pytest.raises(AmbiguousPulses):
        fit_pulses(pulses[3:] - 4, pulses)


def test_one_or_two_pulses():
    assert fit_pulses([3], [10]).offset_s == 7
    assert fit_pulses([0, 1000], [5, 1005.1]).drift_ppm == pytest.approx(100)
    with pytest.raises(AmbiguousPulses):
        fit_pulses([3], [10, 20])
    with pytest.raises(NotAnalysable):
        fit_pulses([0, 1000], [5, 1205])


def test_frame_times_follow_dropped_frames_and_run_on_past_the_ends():
    frames = [[0, 10], [1, 11], [2, 13], [3, 14]]
    assert to_session_time([-1, 1.5, 2, 5], 0, 0, frames).tolist() == [9, 12, 13, 16]
