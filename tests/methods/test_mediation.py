import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from scipy.signal import lfilter
from statsmodels.stats.mediation import Mediation

from ethobase.errors import NotAnalysable
from ethobase.methods import mediate
from ethobase.methods.mediation import rival_mediators
from ethobase.methods.mediation_kernel import mean_normal_cdf
from ethobase.methods.mediation_models import mean_outcomes

COLUMNS = ("light", "score", "attack")


def study(seed=0, a=0.8, b=0.6, animals=9, windows=300, lag_one=0.9, between=False):
    """Light acts on the score by `a`, the score on attack by `b`, and light on attack directly."""
    rng = np.random.default_rng(seed)

    def drift():
        noise = rng.normal(size=(animals, windows + 50)) * np.sqrt(1 - lag_one**2)
        own_level = rng.normal(0, 0.5, (animals, 1)) if lag_one else 0
        return (lfilter([1], [1, -lag_one], noise)[:, 50:] + own_level).ravel()

    animal = np.repeat(np.arange(animals), windows)
    light = (animal if between else animal + np.arange(len(animal)) % windows * 2 // windows) % 2
    score = a * light + drift()
    urge = -0.7 + 0.3 * light + b * score + drift()
    columns = {"light": light, "score": score, "attack": urge > 0, "urge": urge, "mouse": animal}
    return pd.DataFrame(columns | {"theta": drift()}).astype({"attack": int})


def test_framing_gives_the_published_values(data, expected):
    table = pd.read_csv(data / "mediation/framing.csv")
    result = mediate(table, "treat", "emo", "cong_mesg", ["age", "educ", "gender", "income"])
    for method in ("r_mediation_bootstrap", "r_mediation_quasi_bayesian"):
        for name, value in expected["mediation/framing.csv"][method].items():
            assert getattr(result, name) == pytest.approx(value, abs=0.015)
    assert result.acme_p < 0.01 < result.ade_p


@pytest.mark.parametrize("link", ["probit", "logit", "identity"])
def test_pooled_agrees_with_statsmodels(link):
    table = study(animals=4, windows=150, lag_one=0).assign(one=1.0)
    outcome = "urge" if link == "identity" else "attack"
    links = {"probit": sm.families.links.Probit(), "logit": sm.families.links.Logit()}

    def model(columns):
        if link == "identity":
            return sm.OLS(table[outcome].to_numpy(), table[columns].to_numpy())
        family = sm.families.Binomial(links[link])
        return sm.GLM(table[outcome].to_numpy(), table[columns].to_numpy(), family)

    full, reduced = model(["one", "light", "theta", "score"]), model(["one", "light", "theta"])
    np.random.seed(0)
    draws = 400
    peer = Mediation(full, sm.OLS(table.score.to_numpy(), reduced.exog), [1, 1], 3).fit(n_rep=draws)
    ours = mediate(table, "light", "score", outcome, ["theta"], link=link, draws=20_000)
    rows = {"acme": "ACME (average)", "ade": "ADE (average)", "total": "Total effect"}
    for name, row in rows.items():
        estimate, low, high, _ = peer.summary().loc[row]
        error = (high - low) / 3.92 / draws**0.5  # Monte Carlo; 2.7 times that for a 2.5% quantile
        assert getattr(ours, name) == pytest.approx(estimate, abs=4 * error)
        assert getattr(ours, f"{name}_ci") == pytest.approx((low, high), abs=4 * 2.7 * error)
    ratio = 2 * (full.fit().llf - reduced.fit().llf)
    assert ours.likelihood_ratio == pytest.approx(ratio, rel=1e-6)
    assert ours.baron_kenny_p == pytest.approx(stats.chi2.sf(ratio, 1), rel=1e-3, abs=0)


@pytest.mark.parametrize("link", ["probit", "logit"])
@pytest.mark.parametrize("spread", [0, 1, 8])
def test_the_mediator_integrates_out_exactly(link, spread):
    inverse = special.ndtr if link == "probit" else special.expit
    means = mean_outcomes(*map(np.array, ([[-1.0]], [1.0], [0.5], [2.0], [spread])), link)[0]
    for t, m in np.ndindex(2, 2):
        centre = -1 + 0.5 * t + 2 * m
        truth = stats.norm.expect(lambda z, centre=centre: inverse(centre + spread * z))
        assert means[t, m] == pytest.approx(truth, abs=3e-6)


def test_the_kernel_equals_its_plain_version():
    baseline, shifts = np.linspace(-50, 50, 2000)[:, None] + [0, 0.1], np.tile([0, 1.5], (2000, 1))
    share, scale = np.array([0.9, 0.1]), np.full(2000, 0.7)
    plain = special.ndtr((baseline[:, None] + shifts[..., None]) * 0.7) @ share
    np.testing.assert_allclose(mean_normal_cdf(baseline, share, shifts, scale), plain, 0, 2e-7)


def test_by_animal_equals_a_plain_jackknife_of_statsmodels():
    table = study(animals=5, windows=120)

    def acme(rows):
        first = smf.ols("score ~ light + theta + C(mouse)", rows).fit()
        second = smf.probit("attack ~ light + theta + score + C(mouse)", rows).fit(disp=0)
        flatten = np.sqrt(1 + second.params["score"] ** 2 * first.scale)

        def mean(t, m):
            world = rows.assign(light=t, score=first.predict(rows.assign(light=m)))
            return special.ndtr(second.predict(world, which="linear") / flatten).mean()

        return (mean(0, 1) - mean(0, 0) + mean(1, 1) - mean(1, 0)) / 2

    error = np.std([acme(table[table.mouse != each]) for each in range(5)]) * 2
    result = mediate(table.sample(frac=1, random_state=0), *COLUMNS, ["theta"], cluster="mouse")
    assert (result.inference, result.n_animals) == ("by_animal", 5)
    assert result.acme_ci == pytest.approx(stats.t.interval(0.95, 4, acme(table), error), abs=1e-6)
    assert result.acme_p == pytest.approx(2 * stats.t.sf(abs(acme(table)) / error, 4), rel=1e-4)


def test_by_animal_finds_the_planted_path_and_not_its_rival():
    table = study().assign(flat=1.0)
    result = mediate(table, *COLUMNS, cluster="mouse")
    assert result.acme_p < 0.01 and result.baron_kenny_p < 0.01 and result.acme_ci[0] > 0
    assert result.proportion_ci[0] < result.proportion < result.proportion_ci[1] < np.inf
    assert result.mediator_change == pytest.approx(0.8, abs=0.3)
    rivals = rival_mediators(table, *COLUMNS, ["theta", "flat"], cluster="mouse")
    found = {(each.name, each.role): each for each in rivals}
    assert found["theta", "alone"].q > 0.05 > found["theta", "covariate"].q
    assert "does not vary" in found["flat", "alone"].reason
    assert found["theta", "alone"].q == found["theta", "alone"].result.acme_p


def test_a_linear_effect_is_the_product_of_its_paths():
    table = study(between=True)
    a = smf.ols("score ~ light", table).fit().params["light"]
    b = smf.ols("urge ~ light + score", table).fit().params["score"]
    result = mediate(table, "light", "score", "urge", cluster="mouse", link="identity")
    assert result.acme == pytest.approx(a * b)


@pytest.mark.parametrize("cluster", [None, "mouse"])
def test_units_names_and_missing_rows_change_nothing(cluster):
    table = study(animals=5, windows=100)
    plain = mediate(table, *COLUMNS, cluster=cluster)
    messy = table.assign(
        score=table.score * 1e-12 + 1e-9,
        light=table.light.map({1: "blue", 0: "yellow"}),
        attack=table.attack.astype(bool),
        strain="CD1",
    )
    messy = pd.concat([messy, messy[:3].assign(score=np.nan)])
    result = mediate(messy, *COLUMNS, ["strain"], cluster=cluster, treated="blue")
    assert (result.acme, *result.acme_ci) == pytest.approx((plain.acme, *plain.acme_ci))
    assert (result.n_rows, result.n_dropped, result.control) == (500, 3, "yellow")
    with pytest.warns(UserWarning, match="'yellow' as treated"):
        assert mediate(messy, *COLUMNS, cluster=cluster).acme == pytest.approx(-plain.acme)


def test_an_animal_that_never_attacks_adds_rows_with_no_effect():
    table = study()
    calm = table[table.mouse == 0].assign(mouse=99, attack=0)
    before, after = (
        mediate(t, *COLUMNS, cluster="mouse") for t in (table, pd.concat([table, calm]))
    )
    assert after.ade == pytest.approx(before.ade * 0.9, rel=0.02)


@pytest.mark.parametrize("link", ["probit", "logit"])
@pytest.mark.parametrize("cluster", [None, "mouse"])
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda t: t.assign(light=1), "one level"),
        (lambda t: t.assign(attack=0), "never occurs"),
        (lambda t: t.assign(attack=1), "always occurs"),
        (lambda t: t.assign(attack=t.score > 0.3), "separation"),
        (lambda t: t.assign(attack=t.light), "separation"),
        (lambda t: t.assign(attack=t.attack * t.light), "separation"),
        (lambda t: t.assign(score=2.0 * t.light), "mediator does not vary"),
        (lambda t: t.assign(score=np.nan), "no row"),
        (lambda t: t[:0], "no row"),
    ],
)
def test_data_without_an_answer_get_a_reason(change, reason, cluster, link):
    with pytest.raises(NotAnalysable, match=reason):
        mediate(change(study(animals=5, windows=100)), *COLUMNS, cluster=cluster, link=link)


@pytest.mark.parametrize("options", [{"animals": 2}, {"animals": 5, "between": True}])
def test_too_few_animals(options):
    with pytest.raises(NotAnalysable, match="too few animals"):
        mediate(study(**options), *COLUMNS, cluster="mouse")


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (("light", "scor", "attack"), {}, "Did you mean 'score'"),
        (("mouse", "score", "attack"), {}, "9 levels"),
        (("light", "score", "urge"), {}, "identity"),
        (COLUMNS, {"covariates": ["score"]}, "more than once"),
        (COLUMNS, {"link": "probt"}, "Did you mean 'probit'"),
        (COLUMNS, {"treated": "blue"}, "treated must be"),
    ],
)
def test_wrong_calls(columns, options, message):
    with pytest.raises(ValueError, match=message):
        mediate(study(), *columns, **options)


@pytest.mark.calibration
@pytest.mark.parametrize(
    "null",
    [
        {"a": 0, "b": 0},
        {"a": 0, "b": 0.6},
        {"a": 0.8, "b": 0},
        {"a": 0, "b": 0.6, "between": True},
        {"a": 0.8, "b": 0, "between": True},
    ],
    ids=str,
)
def test_by_animal_rejects_at_most_7_percent_of_null_studies(null):
    rates = rejection_rates(1000, **null)
    print(f"\nmediation, 1,000 null studies {null}: {rates}")
    assert rates["by_animal"] <= 0.07


@pytest.mark.calibration
def test_by_animal_finds_most_planted_paths():
    rates = rejection_rates(200)
    print(f"\nmediation, 200 studies with a planted path: {rates}")
    assert rates["by_animal"] >= 0.8


def rejection_rates(n_studies, **options):
    rejected = {"pooled": 0, "by_animal": 0}
    for seed in range(n_studies):
        table = study(seed, **options)
        for cluster in (None, "mouse"):
            result = mediate(table, *COLUMNS, cluster=cluster, seed=seed)
            rejected[result.inference] += result.acme_p < 0.05
    return {inference: count / n_studies for inference, count in rejected.items()}
