import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ethobase.errors import NotAnalysable
from ethobase.methods import mixed
from ethobase.methods.mixed import fit_random_intercept


def simulate(rng, sizes, effect=0.0, animal_sd=1.0):
    animal = np.repeat(np.arange(len(sizes)), sizes)
    treated, dose = animal % 2, rng.normal(5, 2, len(animal))
    noise = rng.normal(0, animal_sd, len(sizes))[animal] + rng.normal(size=len(animal))
    return 10 + effect * treated + 0.5 * dose + noise, {"treated": treated, "dose": dose}, animal


def test_equals_the_statsmodels_formula():
    import statsmodels.formula.api as smf

    y, design, animal = simulate(np.random.default_rng(0), [3, 9, 5, 12, 4, 7, 8, 6], effect=3)
    table = pd.DataFrame({"y": y, **design})
    peer = smf.mixedlm("y ~ treated + dose", table, groups=animal).fit()
    fit = fit_random_intercept(y, design, animal)
    np.testing.assert_allclose(fit.coefficients, peer.fe_params, rtol=1e-5)
    np.testing.assert_allclose(fit.standard_errors, peer.bse_fe, rtol=1e-4)
    assert fit.estimate("treated").p_wald == pytest.approx(peer.pvalues["treated"], rel=1e-2)
    assert fit.estimate("treated").low < 3 < fit.estimate("treated").high


def test_a_balanced_design_is_the_t_test_of_animal_means():
    y, design, animal = simulate(np.random.default_rng(1), [6] * 8, animal_sd=2)
    effect = fit_random_intercept(y, {"treated": design["treated"]}, animal).estimate("treated")
    means = y.reshape(8, 6).mean(axis=1)
    assert effect.df == pytest.approx(6)
    assert effect.p == pytest.approx(stats.ttest_ind(means[1::2], means[::2]).pvalue, rel=1e-3)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_and_names_do_not_matter(scale):
    y, design, animal = simulate(np.random.default_rng(2), [5] * 6)
    odd = {"a + (b | c)": design["treated"], "import os": design["dose"] / scale}
    fit = fit_random_intercept(y * scale, odd, [f"rat {each}" for each in animal])
    np.testing.assert_allclose(
        fit.p_values, fit_random_intercept(y, design, animal).p_values, rtol=1e-4
    )


def test_animals_that_do_not_differ_give_least_squares():
    animal, x = np.repeat(np.arange(5), 4), np.tile([0.0, 1, 2, 3], 5)
    y = np.random.default_rng(3).normal(size=(5, 4))
    y = (y - y.mean(axis=1, keepdims=True)).ravel()
    fit, line = fit_random_intercept(y, {"x": x}, animal), stats.linregress(x, y)
    assert fit.group_variance == 0
    assert fit.estimate("x").value == pytest.approx(line.slope)
    assert fit.estimate("x").standard_error == pytest.approx(line.stderr)


@pytest.mark.parametrize(
    ("y", "design", "animal", "reason"),
    [
        ([1, 2, 3], {}, [0, 0, 0], "2 animals"),
        ([], {}, [], "2 animals"),
        ([1, 1, 1, 1], {}, [0, 0, 1, 1], "does not vary"),
        ([1, 2, 4, 3], {"g": [0, 0, 1, 1]}, [0, 0, 1, 1], "no more animals"),
        ([1, 2, 4, 3], {}, [0, 1, 2, 3], "within animals"),
        ([1, 2, 4, 3], {"a": [0, 1, 0, 1], "b": [0, 2, 0, 2]}, [0, 0, 1, 1], "confounded"),
    ],
)
def test_data_that_cannot_be_fitted_says_why(y, design, animal, reason):
    with pytest.raises(NotAnalysable, match=reason):
        fit_random_intercept(y, design, animal)


def test_a_fit_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(mixed, "_MOST_ITERATIONS", 1)
    monkeypatch.setattr(mixed, "_OPTIMISERS", ("nm",))
    with pytest.raises(NotAnalysable, match="did not converge"):
        fit_random_intercept(*simulate(np.random.default_rng(0), [5] * 6, animal_sd=4))


@pytest.mark.calibration
def test_a_null_group_effect_is_rejected_one_time_in_twenty():
    rng = np.random.default_rng(0)
    effects = [
        fit_random_intercept(*simulate(rng, rng.integers(3, 10, 8))).estimate("treated")
        for _ in range(600)
    ]
    rate, wald = np.mean([(each.p < 0.05, each.p_wald < 0.05) for each in effects], axis=0)
    print(f"mixed model, 8 animals, null: t rejects {rate:.3f}, normal approximation {wald:.3f}")
    assert 0.025 < rate < 0.075
