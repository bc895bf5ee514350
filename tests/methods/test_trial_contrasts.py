from collections import defaultdict
from itertools import product

import numpy as np
import pytest
from scipy import stats

from ethobase.methods.coupling import single_trial_coherence, sliding_coupling
from ethobase.methods.decoding import decode
from ethobase.methods.multitaper import sliding_windows
from ethobase.methods.pdc import sliding_directed_coherence
from ethobase.methods.sliding import within
from ethobase.methods.trial_contrasts import (
    draw_trials,
    emergence,
    equal_counts,
    mean_of_known,
    mean_over_trials,
    signed_rank,
    trend,
)
from tests.methods.reward_epochs import AFTER_CHOICE, BETA, GAMMA, WEIGHTS, RewardEpochs

WINDOWS = sliding_windows(1000)
ALPHA = 0.05 / 8  # two directions, two bands and two types of trial


@pytest.fixture(scope="module")
def sessions():
    return [RewardEpochs(seed, n_trials=200, sites=1, units=24) for seed in range(12)]


def spike_contrast(session, region, band, trial_type, measure="ppc"):
    windows = WINDOWS.select(AFTER_CHOICE, band)
    result = sliding_coupling(session.spikes_in(region), windows, session.members(trial_type))
    return WEIGHTS @ mean_of_known(getattr(result, measure), axis=(1, 2, 3))


@pytest.mark.parametrize("measure", ["ppc", "trial_coherence"])
def test_beta_is_found_one_way_and_gamma_the_other_in_free_trials_alone(sessions, measure):
    cases = [(r, b, t) for r in ("BLA", "ACCg") for b in (BETA, GAMMA) for t in ("free", "forced")]
    test = signed_rank([[spike_contrast(s, *case, measure) for case in cases] for s in sessions])
    found = {cases[k]: test.mean[k] > 0 for k in np.flatnonzero(test.p < ALPHA)}
    assert found == {("BLA", BETA, "free"): True, ("ACCg", GAMMA, "free"): True}


def directed_contrasts(sessions, rate_hz):
    """Tests by band and trial type, each with columns BLA to ACCg and ACCg to BLA."""
    windows, rows = sliding_windows(rate_hz).select(AFTER_CHOICE, (10, 80)), defaultdict(list)
    for session in sessions:
        lfp = session.read(max_rate_hz=rate_hz).lfp_uv[:, [0, -1]]
        values = sliding_directed_coherence(lfp, windows, 12).gopdc
        for band, kind in product((BETA, GAMMA), ("free", "forced")):
            by_trial = mean_of_known(values[..., within(windows.frequencies_hz, band)], (1, 3)).T
            rows[band, kind].append(WEIGHTS @ mean_over_trials(by_trial, session.members(kind)))
    return {case: signed_rank(values) for case, values in rows.items()}


@pytest.mark.parametrize("rate_hz", [1000, 500])
def test_directed_coherence_follows_the_planted_directions(sessions, rate_hz):
    tests = directed_contrasts(sessions, rate_hz)
    beta, gamma = tests[BETA, "free"], tests[GAMMA, "free"]
    assert beta.p[0] < ALPHA and gamma.p[1] < ALPHA
    assert min(tests[band, "forced"].p.min() for band in (BETA, GAMMA)) > ALPHA
    # At 1 kHz twelve lags span a quarter of a beta cycle, and some of each effect leaks backward.
    margin = {1000: 1, 500: 3}[rate_hz]
    assert beta.mean[0] > margin * abs(beta.mean[1]) and gamma.mean[1] > margin * abs(gamma.mean[0])


def test_the_effect_emerges_when_it_was_planted(sessions):
    windows = WINDOWS.select((-1, 1), BETA)
    courses = [
        WEIGHTS
        @ mean_of_known(
            sliding_coupling(s.spikes_in("BLA"), windows, s.members("free")).ppc, (1, 3)
        )
        for s in sessions
    ]
    # The first window to reach past the choice is centred 25 ms before it.
    assert -0.025 <= emergence(windows.times_s, signed_rank(courses)) <= 0.075


def test_the_choice_is_decoded_from_the_planted_band(sessions):
    """From the mean over pairs: one pair in one trial holds about two spikes, and gives 52%."""
    windows, accuracy = WINDOWS.select((0.125, 0.125), (10, 80)), []
    for session in sessions:
        other, bottle, own, both = free = session.members("free")
        values = single_trial_coherence(session.spikes_in("BLA"), windows, free.any(axis=0))
        means = (mean_of_known(window, axis=0)[None] for window in values)
        accuracy.append(decode(means, (other | both)[other | both | bottle | own]).accuracy[0])
    test = signed_rank(np.array(accuracy) - 0.5)
    assert test.p[windows.frequencies_hz == 20] < ALPHA
    assert 10 <= windows.frequencies_hz[test.mean.argmax()] <= 30


def test_signed_rank_averages_within_sessions_and_then_animals():
    values = np.array([[1.0], [3], [np.nan], [10], [-4], [5]])
    session, animal = ["a", "a", "a", "b", "c", "d"], ["K", "K", "K", "K", "H", "J"]
    assert signed_rank(values).p[0] == stats.wilcoxon([1, 3, 10, -4, 5]).pvalue
    by_session, by_animal = signed_rank(values, session), signed_rank(values, session, animal)
    assert by_session.sem[0] == pytest.approx(stats.sem([2, 10, -4, 5]))
    assert (by_animal.n[0], by_animal.mean[0]) == (3, pytest.approx((6 - 4 + 5) / 3))
    assert np.isnan(signed_rank([[1.0]]).p[0]) and signed_rank(np.zeros((5, 1))).p[0] == 1


def test_a_lone_window_or_a_change_of_sign_is_no_emergence():
    noise = np.random.default_rng(0).standard_normal((30, 8))
    assert np.isnan(emergence(range(8), signed_rank(noise + 3 * np.array([0, 1, -1, 0] * 2))))
    assert emergence(range(8), signed_rank(noise - 3 * np.array([1, 0, 0, 1, 1, 1, 0, 0]))) == 3


def test_draws_stay_inside_their_set():
    members = np.array([np.arange(30) < 20, np.arange(30) > 22, np.zeros(30, dtype=bool)])
    equal = equal_counts(members, seed=1)
    assert equal.sum(axis=1).tolist() == [7, 7, 0] and not (equal & ~members).any()
    drawn = draw_trials(members[0], 15, 2000, np.random.default_rng(0))
    assert (drawn.sum(axis=1) == 15).all()
    np.testing.assert_allclose(drawn.mean(axis=0), 0.75 * members[0], atol=0.04)


def test_trend_equals_linear_regression():
    x, y = np.linspace(0, 1, 20), np.random.default_rng(0).standard_normal((2, 20))
    y[0, :5], y[1, 2:] = np.nan, np.nan
    slopes = trend(y, x)
    assert slopes[0] == pytest.approx(stats.linregress(x[5:], y[0, 5:]).slope)
    assert np.isnan(slopes[1])


@pytest.mark.calibration
def test_false_positive_rates_without_coupling():
    """Pairs share their units and fields, so only the test over sessions can be trusted."""
    windows = WINDOWS.select(AFTER_CHOICE, (10, 80))
    by_pair, by_session, directed = [], [], []
    for study in range(20):
        values, sessions = [], []
        for seed in range(8):
            session = RewardEpochs(1000 + 8 * study + seed, n_trials=100, coupling=0)
            results = [
                sliding_coupling(session.spikes_in(region), windows, session.members("free"))
                for region in ("BLA", "ACCg")
            ]
            measures = [each for r in results for each in (r.ppc, r.trial_coherence)]
            bands = np.concatenate([mean_of_known(m, axis=2)[..., 2::6] for m in measures], axis=2)
            values.append(np.tensordot(WEIGHTS, bands, 1))
            sessions.append(session)
        directed += [test.p for test in directed_contrasts(sessions, 1000).values()]
        by_pair.append(signed_rank(np.vstack(values)).p)
        by_session.append(signed_rank(np.vstack(values), np.repeat(range(8), 12)).p)
    rates = [float(np.mean(np.array(p) < 0.05)) for p in (by_pair, by_session, directed)]
    print(f"coupling null, p < 0.05 over pairs, over sessions, and for direction: {rates}")
    assert max(rates[1:]) < 0.08
