import numpy as np
import pandas as pd
import pytest

from ethobase.errors import NotAnalysable
from ethobase.methods import touch_population as population


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def cohort(rng, slopes, noise=0.1):
    subject = np.repeat(np.arange(12), 20)
    sex = np.where(subject % 2, "M", "F")
    female = rng.normal(0, 1, len(subject))
    male = (
        0.3 + np.where(sex == "M", slopes[1], slopes[0]) * female + rng.normal(0, 0.1, 12)[subject]
    )
    return 2 ** (np.column_stack([female, male]) + rng.normal(0, noise, (240, 2))), subject, sex


def test_contingency_equals_statsmodels(rng):
    from statsmodels.stats.contingency_tables import Table

    groups, classes = rng.choice(["S1", "A1", "VMC"], 200), rng.choice(["none", "touch"], 200)
    classes[groups == "S1"] = "touch"
    result = population.class_by_group(classes, groups)
    peer = Table(pd.crosstab(groups, classes), shift_zeros=False)
    np.testing.assert_allclose(result.residuals, peer.standardized_resids)
    assert result.chi2 == pytest.approx(peer.test_nominal_association().statistic)
    assert result.residuals[result.groups.index("S1"), result.classes.index("touch")] > 4


def test_directions_compare_numbers_and_sizes():
    result = population.compare_directions([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, -1, -2, -np.inf])
    assert (result.n_increased, result.n_decreased, result.median_decrease) == (6, 3, -2)
    assert result.p_count == pytest.approx(2 * (1 + 9 + 36 + 84) / 512)
    assert result.p_size == pytest.approx(2 / 84)


def test_rank_tests_give_textbook_values():
    assert population.compare_onsets([1, 2, 3, 4, 5, 6], list("aaabbb"))[0] == pytest.approx(27 / 7)
    assert population.modulation_correlation([1, 2, 3, 4], [1, 3, 2, 4])[0] == pytest.approx(2 / 3)


def test_slopes_equal_the_formula_model_and_the_planted_ones(rng):
    from statsmodels.formula.api import mixedlm

    modulation, subject, sex = cohort(rng, (0.5, 1.4))
    modulation[:3] = [[40, 1], [1, 1 / 40], [np.nan, 1]]
    model = population.bias_and_potentiation(modulation, subject, sex)
    value = {key: term.estimate.value for key, term in model.terms.items()}
    assert (model.n_units, model.n_subjects) == (237, 12)
    assert (value["slope", "F"], value["slope", "M"]) == pytest.approx((0.5, 1.4), abs=0.06)
    assert value["bias", "M"] == pytest.approx(0.3, abs=0.1)

    table = pd.DataFrame(np.log2(modulation), columns=["female", "male"]).assign(sex=sex)[3:]
    peer = mixedlm("male ~ female * sex", table, groups=subject[3:]).fit().params
    assert value["bias", "F"] == pytest.approx(peer["Intercept"], abs=1e-4)
    assert value["slope", "M-F"] == pytest.approx(peer["female:sex[T.M]"], abs=1e-4)


def test_noise_lowers_the_slope_and_its_shuffles_alike(rng):
    truth = rng.normal(0, 1, (240, 1, 1))
    draws = 2 ** (truth + rng.normal(0, 0.65, (240, 21, 2)))
    subject = np.repeat(np.arange(12), 20)
    model = population.bias_and_potentiation(draws[:, 0], subject, ["M"] * 240, draws[:, 1:])
    slope = model.terms["slope", "M"]
    assert set(model.terms) == {("bias", "M"), ("slope", "M")}
    assert slope.estimate.p < 0.001
    assert slope.shuffled.mean() == pytest.approx(0.7, abs=0.06)
    assert slope.p_shuffled > 0.1


def test_information_excess_takes_units_as_the_sample(rng):
    means = rng.normal(0.02, 0.02, 30)
    differences = [mean + rng.normal(0, 0.005, 9) for mean in means]
    estimate, by_unit = population.information_excess(differences), np.mean(differences, axis=1)
    assert estimate.value == pytest.approx(by_unit.mean())
    assert estimate.standard_error == pytest.approx(by_unit.std(ddof=1) / 30**0.5, rel=0.01)


@pytest.mark.parametrize("signs", [(1,), (1, -1)])
def test_mixture_finds_the_planted_number_of_shapes(rng, signs):
    sign = np.resize(signs, 120)
    psths = 10 + np.outer(sign, np.linspace(-1, 1, 100) > 0) + rng.normal(0, 0.4, (120, 100))
    shapes = population.response_shapes(psths * rng.uniform(1, 20, (120, 1)))
    assert shapes.cluster.max() == len(set(zip(sign, shapes.cluster, strict=True))) == len(signs)


def test_two_odd_units_are_not_a_cluster(rng):
    psths = np.outer(np.resize([1, -1], 60), np.arange(100) > 50) + rng.normal(0, 0.2, (60, 100))
    psths[:2] = np.abs(np.arange(100) - 50) < 10
    assert np.bincount(population.response_shapes(psths).cluster)[1:].min() >= 6


@pytest.mark.parametrize(
    "call",
    [
        lambda: population.class_by_group(["touch", "none"], ["S1", "S1"]),
        lambda: population.class_by_group([], []),
        lambda: population.compare_directions([]),
        lambda: population.compare_onsets([], []),
        lambda: population.modulation_correlation([1, 1, 1], [1, 2, 3]),
        lambda: population.bias_and_potentiation([[1, 2], [2, 3]], ["a", "a"], ["F", "F"]),
        lambda: population.bias_and_potentiation([[1, 2]], ["a"], [None]),
        lambda: population.information_excess([]),
        lambda: population.response_shapes([[1, 2, 3]]),
    ],
)
def test_too_little_data_is_not_analysable(call):
    with pytest.raises(NotAnalysable):
        call()
