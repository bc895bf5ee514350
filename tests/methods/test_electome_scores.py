import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from ethobase.errors import NotAnalysable
from ethobase.methods.electome_scores import onset_course, unit_coupling


def drifting_unit(seed, coupling=0.0):
    """Firing and score both drift, and both follow the condition."""
    rng = np.random.default_rng(seed)
    condition = np.arange(600) // 50 % 2
    score, own = lfilter([0.44], [1, -0.9], rng.normal(size=(2, 600))) + condition
    return rng.poisson(np.exp(1 + 0.5 * own + coupling * score)), score, condition


def false_positive_rates(n_units, shuffles):
    units = [drifting_unit(seed) for seed in range(n_units)]
    return {
        null: np.mean(
            [unit_coupling(*unit, shuffles, null).label != "none" for unit in units]
        ).item()
        for null in ("shift", "shuffle")
    }


def test_onset_course_skips_gaps_and_edges():
    starts = np.array([0.0, 1, 2, 3, 6, 7])
    windows, scores = np.column_stack([starts, starts + 1]), np.array([0, 10, 20, np.nan, 60, 70])
    course = onset_course(windows, scores, [1.5, 6.0], range(-2, 3))
    np.testing.assert_array_equal(course.mean, [np.nan, 0, 35, 45, np.nan])
    assert course.n_bouts.tolist() == [0, 1, 2, 2, 0]
    assert not onset_course(windows[:0], scores[:0], [1.0]).n_bouts.any()
    assert not onset_course(windows, scores, []).n_bouts.any()


@pytest.mark.parametrize(("coupling", "label"), [(0.5, "positive"), (-0.5, "negative")])
def test_a_coupled_unit_is_found(coupling, label):
    counts, score, condition = drifting_unit(0, coupling)
    result = unit_coupling(counts, score, condition)
    assert (result.label, result.rho) == (label, pytest.approx(stats.spearmanr(counts, score)[0]))


def test_the_null_is_that_of_plain_rotation():
    counts, score, _ = drifting_unit(0)
    rotated = [stats.spearmanr(np.roll(counts[:80], k), score[:80])[0] for k in range(80)]
    result = unit_coupling(counts[:80], score[:80], np.zeros(80), shuffles=100_000)
    ordered = np.sort(rotated)
    assert ordered[1] - 1e-9 <= result.null_low <= ordered[2] + 1e-9
    assert ordered[-3] - 1e-9 <= result.null_high <= ordered[-2] + 1e-9


def test_shifts_withstand_drift_and_shuffles_do_not():
    rates = false_positive_rates(100, 200)
    assert rates["shift"] <= 0.12 and rates["shuffle"] >= 0.25


def test_units_without_an_answer():
    counts, score, condition = drifting_unit(0)
    with pytest.raises(NotAnalysable, match="same in every window"):
        unit_coupling(0 * counts, score, condition)
    with pytest.raises(NotAnalysable, match="10 scored windows"):
        unit_coupling(counts[:10], score[:10], condition[:10])
    assert unit_coupling(condition, score, condition).label == "none"


@pytest.mark.calibration
def test_false_positive_rates():
    rates = false_positive_rates(1000, 1000)
    print(f"\nunit coupling, 1,000 drifting null units: {rates}")
    assert rates["shift"] <= 0.07
