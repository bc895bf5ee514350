import numpy as np
import pytest
from scipy import stats

from ethobase.errors import NotAnalysable
from ethobase.methods.psth import (
    event_response,
    isolated_starts,
    peri_event_histogram,
    response_onset,
)
from ethobase.simulate.touch_units import simulate_encounters, simulate_unit

EVENTS = np.arange(10.0, 400, 10)


def test_histogram_equals_a_sum_of_gaussians_with_its_sem():
    spikes = np.random.default_rng(0).uniform(0, 400, 2000)
    psth = peri_event_histogram(spikes, EVENTS, window_s=(-0.2, 0.2), bin_s=0.002)
    lags = spikes[None, :, None] - EVENTS[:, None, None] - psth.time_s[::20]
    each_event = stats.norm.pdf(lags, scale=0.1).sum(axis=1)
    np.testing.assert_allclose(psth.rate_hz[::20], each_event.mean(axis=0), rtol=0.005)
    np.testing.assert_allclose(psth.sem_hz[::20], stats.sem(each_event), rtol=0.005)


def test_unobserved_time_is_missing_and_does_not_lower_the_rate():
    spikes = np.arange(0.005, 400, 0.01)
    observed = [[event - 1, event + (2 if event % 20 else 0.5)] for event in EVENTS]
    psth = peri_event_histogram(spikes, EVENTS, observed)
    seen = (psth.time_s > -1) & (psth.time_s < 2)
    np.testing.assert_allclose(psth.rate_hz[seen], 100)
    assert np.isnan(psth.rate_hz[~seen]).all()
    response = event_response(spikes, EVENTS, observed)
    assert (response.baseline_hz, response.response_hz, response.p) == pytest.approx((100, 100, 1))


@pytest.mark.parametrize("n_events", [11, 200])
def test_signed_rank_tests_equal_scipy(n_events):
    rng, events = np.random.default_rng(1), 10.0 * np.arange(1, n_events + 1)
    spikes = rng.uniform(0, events[-1] + 5, 60 * n_events)

    def count(start, stop):
        return np.array([np.sum((spikes >= t + start) & (spikes < t + stop)) for t in events])

    response = event_response(spikes, events)
    assert response.p == pytest.approx(stats.wilcoxon(5 * count(0, 0.5) - count(-2.5, 0)).pvalue)
    assert response.p_matched == pytest.approx(stats.wilcoxon(count(0, 0.5), count(-0.5, 0)).pvalue)


@pytest.mark.parametrize("gain", [4, 0.1])
def test_onsets_follow_a_planted_latency(gain):
    rng = np.random.default_rng(2)
    session = simulate_encounters(rng, block_s=300)
    starts, medians = isolated_starts(session.episodes), []
    for latency_s in (0.1, 0.3):
        units = [simulate_unit(rng, session, 20, gain, gain, latency_s=latency_s) for _ in range(7)]
        assert all(event_response(unit, starts).p_matched < 0.01 for unit in units)
        medians.append(np.median([response_onset(unit, starts) for unit in units]))
    # Smoothing spreads a response backwards, by up to about 2.5 σ for a strong one.
    assert -0.1 <= medians[0] < 0.1
    assert 0.05 < medians[1] < 0.3
    assert medians[1] > medians[0] + 0.08


def test_isolated_starts_need_a_free_second():
    episodes = [[7.1, 8], [0, 1], [1.5, 3], [2, 4.1], [5.1, 6.2]]
    assert isolated_starts(episodes).tolist() == [0, 5.1]
    assert len(isolated_starts([])) == 0


@pytest.mark.parametrize("method", [peri_event_histogram, event_response, response_onset])
@pytest.mark.parametrize("events", [[], [50.0]])
def test_no_observed_event_is_not_analysable(method, events):
    with pytest.raises(NotAnalysable, match="no event"):
        method([1.0, 2.0], events, [[0, 10]])


def test_a_silent_unit_has_no_response_and_no_onset():
    assert event_response([], EVENTS).p == 1
    with pytest.raises(NotAnalysable, match="baseline range"):
        response_onset([], EVENTS)
