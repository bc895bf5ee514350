import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols

from ethobase.errors import NotAnalysable
from ethobase.methods.choices import gaze, preference, reaction_times
from ethobase.methods.selectivity import outcome_selectivity

WINDOWS = np.add.outer(np.arange(120) * 3.1, [0.05, 0.45])
OUTCOME = np.arange(120) % 4
MEMBERS = np.arange(4)[:, None] == OUTCOME
ALWAYS = [[0, 400]]


def spikes(counts):
    return np.repeat(WINDOWS[:, 0] + 0.1, counts)


def test_preference_and_its_drift():
    a = np.array([0, 0, 1, 0, 1, 1, 1], dtype=bool)
    b = np.array([1, 0, 0, 1, 0, 0, 0], dtype=bool)
    result = preference(a, b)
    assert (result.n_a, result.n_b, result.preference) == (4, 2, pytest.approx(1 / 3))
    assert result.p == pytest.approx(44 / 64)
    slope = np.polyfit(np.array([0, 2, 3, 4, 5, 6]) / 6, [-1, 1, -1, 1, 1, 1], 1)[0]
    assert result.trend == pytest.approx(slope)
    with pytest.raises(NotAnalysable, match="neither"):
        preference([False], [False])


def test_reaction_times_leave_out_missing_and_early_responses():
    result = reaction_times([1, 2, 3, 4, 5], [1.2, np.nan, 2.9, 4.3, 5.7])
    assert (result.n_trials, result.n_early) == (3, 1)
    assert (result.mean_s, result.median_s) == pytest.approx((0.4, 0.3))


def test_gaze_counts_landings_and_time():
    looks = [[-1, 0.5], [10.2, 10.4], [11, 11], [22, 23]]
    result = gaze(looks, [[0, 2], [10, 12], [20, 22], [30, 32]])
    assert (result.looks_per_trial, result.fraction_of_trials) == (0.5, 0.5)
    assert result.fraction_of_time == pytest.approx(0.7 / 8)


def test_selectivity_equals_a_linear_model_and_finds_a_planted_cell():
    counts = np.random.default_rng(0).poisson(4 + 3 * (OUTCOME == 2))
    fit = ols("count ~ C(outcome)", pd.DataFrame({"count": counts, "outcome": OUTCOME})).fit()
    result = outcome_selectivity(spikes(counts)[::-1], WINDOWS, MEMBERS, ALWAYS)
    assert (result.f, result.p) == pytest.approx((fit.fvalue, fit.f_pvalue))
    assert result.p < 0.001 and result.rates_hz[2] == pytest.approx(counts[2::4].mean() / 0.4)


def test_unselective_cells_pass_at_the_nominal_rate():
    cells = np.random.default_rng(1).poisson(2, (400, 120))
    p = np.array([outcome_selectivity(spikes(c), WINDOWS, MEMBERS, ALWAYS).p for c in cells])
    assert 0.02 < np.mean(p < 0.05) < 0.08


def test_unobserved_trials_are_not_silent_ones():
    counts = np.random.default_rng(2).poisson(4, 120) * (np.arange(120) < 60)
    result = outcome_selectivity(spikes(counts), WINDOWS, MEMBERS, [[0, 186]])
    assert result.n_trials == 60 and result.rates_hz.mean() > 8
    for constant in (0, 1):
        with pytest.raises(NotAnalysable, match="same spike count"):
            outcome_selectivity(spikes(constant), WINDOWS, MEMBERS, ALWAYS)
