import numpy as np
import pytest
from scipy import stats

from ethobase.errors import NotAnalysable
from ethobase.methods.contrast import benjamini_hochberg, compare, compare_to, correlate

A, B = np.random.default_rng(0).normal([[1], [0]], [[1], [2]], (2, 9))


@pytest.mark.parametrize(
    ("paired", "test", "peer"),
    [
        (True, None, stats.ttest_rel(A, B)),
        (False, None, stats.ttest_ind(A, B, equal_var=False)),
        (False, "t", stats.ttest_ind(A, B)),
        (True, "wilcoxon", stats.wilcoxon(A, B)),
        (False, "mann_whitney", stats.mannwhitneyu(A, B)),
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-15])
def test_equals_scipy_at_any_scale(paired, test, peer, scale):
    result = compare(A * scale, B * scale, paired=paired, test=test)
    assert (result.statistic, result.p) == pytest.approx((peer.statistic, peer.pvalue))
    assert result.effect_size > 0
    if hasattr(peer, "df"):
        interval = np.array([result.low, result.high]) / scale
        np.testing.assert_allclose(interval, peer.confidence_interval())


def test_effect_sizes_by_hand():
    assert compare([2, 3, 4], [0, 1, 2]).effect_size == pytest.approx(2 * 0.8)
    assert compare_to([1, 2, 3]).effect_size == pytest.approx(2)
    assert compare_to([-1, 2, 3], test="wilcoxon").effect_size == pytest.approx(4 / 6)
    assert compare([1, 1, 1], [2, 2, 2], test="mann_whitney").effect_size == -1


def test_a_missing_value_takes_its_partner_only_when_paired():
    a, b = [1, 2, np.nan, 5], [0, 0, 7, 1]
    assert (compare(a, b).n_b, compare(a, b, paired=True).n_b) == (4, 3)


def test_rank_tests_of_few_animals_are_exact():
    assert compare([1, 1, 1], [2, 2, 2], test="mann_whitney").p == pytest.approx(2 / 20)
    assert correlate([1, 2, 3, 4], [1, 4, 9, 16], "spearman").p == pytest.approx(2 / 24)
    assert compare_to([0, 0, 1], test="wilcoxon").p == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: compare([1], [1, 2]),
        lambda: compare([], []),
        lambda: compare([0.1 + 0.2, 1.3], [0.1, 1.1], paired=True),
        lambda: compare([1, 2], [1, 2], paired=True, test="wilcoxon"),
        lambda: correlate([1, 2, np.nan], [1, 2, 3]),
        lambda: correlate([1, 1, 1], [1, 2, 3]),
    ],
)
def test_too_little_data_is_not_analysable(call):
    with pytest.raises(NotAnalysable):
        call()


def test_a_test_must_suit_the_pairing():
    with pytest.raises(ValueError, match="no test of unpaired"):
        compare(A, B, test="wilcoxon")


def test_correlations_equal_scipy():
    result, peer = correlate(A, B), stats.pearsonr(A, B)
    assert (result.r, result.p) == pytest.approx(tuple(peer))
    assert (result.low, result.high) == pytest.approx(tuple(peer.confidence_interval()))
    x, y = np.random.default_rng(1).normal(size=(2, 30))
    ranked = correlate(x, y, "spearman")
    assert (ranked.r, ranked.p) == pytest.approx(tuple(stats.spearmanr(x, y)))


def test_missing_p_values_are_not_counted_as_tests():
    q = benjamini_hochberg([[0.01, np.nan], [0.04, 0.03]])
    np.testing.assert_allclose(q, [[0.03, np.nan], [0.04, 0.04]])
    assert np.isnan(benjamini_hochberg([np.nan])).all()
