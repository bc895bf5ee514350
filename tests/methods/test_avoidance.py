import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ethobase.methods.avoidance import (
    NEVER,
    UNKNOWN,
    baseline_means,
    compare_phases,
    count_transitions,
    first_avoiding_phase,
    rank_thresholds,
    relate,
)

NAN = np.nan
GROUPS, COHORTS = np.repeat(["control", "test"], 8), np.tile([1, 1, 1, 2], 4)


def by_key(contrasts):
    return {(c.phase, c.reference_phase, c.group, c.reference_group): c for c in contrasts}


def test_only_a_change_of_zone_is_a_transition():
    assert count_transitions([[[0, 5], [6, 9], [20, 30]], [[10, 19]]]) == 2
    assert count_transitions([[], [[0, 300]]]) == count_transitions([]) == 0


def test_baseline_is_each_animals_own_and_skips_missing_days():
    means = baseline_means([200, NAN, 100, 30, 70], list("aaaab"), [1, 1, 1, 0, 0])
    np.testing.assert_array_equal(means, [150, 150, 150, 150, NAN])


def test_classes_by_threshold_are_unknown_only_when_a_gap_matters():
    avoidance = [[30, 0], [10, 40], [10, 29], [50, NAN], [10, NAN], [NAN, 90]]
    classes = first_avoiding_phase(avoidance, np.full(6, 30))
    assert classes.tolist() == [0, 1, NEVER, 0, UNKNOWN, UNKNOWN]


def test_rank_is_within_a_cohort_and_never_makes_an_avoider_of_an_approacher():
    avoidance = np.array([[90, 90], [80, 0], [70, 85], [5, 5], [-5, -1], [-9, -9], [50, 50]])
    thresholds = rank_thresholds(avoidance[:, 0], list("aaaabbc"), 0.5)
    assert first_avoiding_phase(avoidance, thresholds).tolist() == [0, 0, 1, *[NEVER] * 3, UNKNOWN]


def test_the_interaction_equals_statsmodels_with_cohort_as_a_covariate():
    import statsmodels.formula.api as smf

    means = np.random.default_rng(0).normal(200, 20, (16, 3))
    means[:, 1] += 40 * COHORTS - 90 * (GROUPS == "test")
    means[3, 1] = NAN
    found = by_key(compare_phases(means, GROUPS, COHORTS))
    table = pd.DataFrame({"change": means[:, 1] - means[:, 0], "group": GROUPS, "cohort": COHORTS})
    peer, ours = smf.ols("change ~ group + C(cohort)", table).fit(), found[1, 0, "test", "control"]
    assert ours.estimate.value == pytest.approx(peer.params["group[T.test]"])
    assert ours.estimate.p == pytest.approx(peer.pvalues["group[T.test]"])
    assert ours.estimate.low < -90 < ours.estimate.high < 0
    assert (len(found), ours.n_animals, found[2, 0, "test", "control"].n_animals) == (12, 15, 16)


def test_one_cohort_gives_the_paired_t_test():
    means = np.random.default_rng(1).normal(size=(7, 2))
    (contrast,) = compare_phases(means, ["all"] * 7, [""] * 7)
    assert contrast.estimate.p == pytest.approx(stats.ttest_rel(*means.T).pvalue)


def test_groups_run_in_separate_cohorts_get_a_reason():
    found = by_key(compare_phases(np.random.default_rng(2).normal(size=(16, 2)), GROUPS, GROUPS))
    assert "confounded" in found[1, 0, "test", "control"].reason
    assert found[1, 0, "test", None].estimate is not None


def test_null_contrasts_are_rejected_one_time_in_twenty_when_phases_vary_unequally():
    rng = np.random.default_rng(3)
    p_values = [
        contrast.estimate.p
        for _ in range(150)
        for contrast in compare_phases(rng.normal(0, [1, 5, 5], (16, 3)), GROUPS, COHORTS)
    ]
    assert 0.03 < np.mean(np.array(p_values) < 0.05) < 0.07


def test_a_curve_shows_in_the_quadratic_term_alone():
    rng, animals = np.random.default_rng(4), np.repeat(np.arange(8), 10)
    grooming = np.tile(np.linspace(0, 60, 10), 8)
    avoidance = -0.1 * (grooming - 30) ** 2 + rng.normal(0, 20, 8)[animals] + rng.normal(0, 9, 80)
    curve = relate(avoidance, grooming, animals, 2)
    assert curve.low < -0.1 < curve.high < 0
    assert relate(avoidance, grooming, animals, 1).p > 0.05
