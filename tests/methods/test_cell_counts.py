import warnings

import numpy as np
import pandas as pd
import pytest

from ethobase.errors import NotAnalysable
from ethobase.methods.cell_counts import added_variance, compare_groups, winsorise


def test_hinges_are_tukeys_not_interpolated_quartiles():
    assert winsorise([1, 2, 3, 4, 5, 100]).max() == 5 + 1.5 * 3
    assert winsorise([-100, 2, 3, 4, 5]).min() == 2 - 1.5 * 2
    assert winsorise([0, 0, 0, 0, 0, 7]).max() == 7


def test_every_region_of_39_real_rats_equals_statsmodels(data):
    import statsmodels.formula.api as smf

    for region, rows in pd.read_csv(data / "histology/cfos_rats.csv").groupby("BrainRegion"):
        rows["y"] = np.log(winsorise(rows.counts_per_area))
        with warnings.catch_warnings(action="ignore"):
            peer = smf.mixedlm("y ~ group", rows, groups="rat_ID").fit(method="powell")
        model = compare_groups(rows.counts_per_area, rows.rat_ID, rows.group)
        assert len(model.contrasts) == 6
        for contrast in model.contrasts:
            terms = peer.fe_params.index
            weights = 1.0 * (terms == f"group[T.{contrast.group}]")
            weights -= terms == f"group[T.{contrast.reference_group}]"
            test = peer.t_test(weights[None])
            assert contrast.estimate.value == pytest.approx(test.effect.item(), abs=1e-4), region
            assert contrast.estimate.standard_error == pytest.approx(test.sd.item(), rel=2e-3)
            assert contrast.p_bonferroni == min(1, 6 * contrast.estimate.p)


def test_a_doubling_is_found_in_any_unit_with_zeros_present():
    rng, animals = np.random.default_rng(0), np.repeat(np.arange(20), 6)
    groups = np.where(animals % 2, "observer", "control")
    density = rng.lognormal(rng.normal(0, 0.2, 20)[animals], 0.3) * (1 + animals % 2)
    density[[0, 7]] = 0
    model, scaled = (compare_groups(density * unit, animals, groups) for unit in (1, 1e-6))
    effect = model.contrasts[0].estimate
    assert 0 < effect.low < np.log(2) < effect.high
    assert scaled.contrasts[0].estimate.p == pytest.approx(effect.p, rel=1e-4)
    assert model.n_zeros == 2


@pytest.mark.parametrize(
    ("density", "groups", "reason"),
    [
        ([1, 2, 3, 5], "aaaa", "groups"),
        ([0, 0, 0, 0], "aabb", "no section"),
        ([1, 2, 3, 5], "aabb", "animals"),
    ],
)
def test_regions_that_cannot_be_compared_say_why(density, groups, reason):
    with pytest.raises(NotAnalysable, match=reason):
        compare_groups(density, [0, 0, 1, 1], list(groups))


def test_added_variance_equals_nested_least_squares():
    import statsmodels.api as sm

    rng = np.random.default_rng(1)
    means = rng.normal(size=(15, 3)) + rng.normal(size=(15, 1))
    behavior = 2 * means[:, 1] + rng.normal(size=15)
    result = added_variance(np.r_[means, [[1, np.nan, 1]]], np.r_[behavior, 9])

    def fit(*regions):
        return sm.OLS(behavior, np.c_[np.ones(15), means[:, list(regions)]]).fit()

    assert result.n_animals == 15
    assert result.added_r2[1] == pytest.approx(fit(0, 1).rsquared - fit(0).rsquared)
    assert result.added_p[1] == pytest.approx(fit(0, 1).pvalues[2])
    assert result.unique_r2[0] == pytest.approx(fit(0, 1, 2).rsquared - fit(1, 2).rsquared)
    np.testing.assert_allclose(result.unique_p, fit(0, 1, 2).pvalues[1:])
    with pytest.raises(NotAnalysable, match="need 5 animals"):
        added_variance(means[:4], behavior[:4])
