import numpy as np
import pytest
from sklearn.linear_model import ElasticNet, ElasticNetCV
from sklearn.model_selection import KFold, LeaveOneGroupOut

from ethobase.errors import NotAnalysable
from ethobase.methods import elastic_net_cv
from ethobase.methods.elastic_net import held_out_rows
from ethobase.methods.elastic_net_path import coefficient_path

TIGHT = {"tol": 1e-12, "max_iter": 200_000}


def problem(n, p, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(3, rng.uniform(0.5, 2, p), (n, p))
    return x, 5 + 2 * x[:, 0] - x[:, -1] + rng.normal(size=n)


@pytest.mark.parametrize("shape", [(40, 600), (200, 12), (30, 30), (25, 1)])
@pytest.mark.parametrize("mix", [0.02, 0.5, 1.0])
def test_coefficients_equal_scikit_learn_at_the_same_penalty(shape, mix):
    x, y = problem(*shape)
    fit = elastic_net_cv(x, y, [mix], folds=3)
    peer = ElasticNet(fit.penalty, l1_ratio=fit.l1_ratio, **TIGHT).fit(x, y)
    np.testing.assert_allclose(fit.coef, peer.coef_, atol=1e-7)
    np.testing.assert_allclose(fit.predict(x), peer.predict(x), atol=1e-6)
    assert np.array_equal(fit.coef != 0, peer.coef_ != 0)


@pytest.mark.parametrize("grouped", [False, True])
def test_tuning_equals_scikit_learn_on_the_same_folds(grouped):
    x, y = problem(42, 25)
    groups = np.repeat(list("abcdef"), 7) if grouped else None
    splitter = LeaveOneGroupOut() if grouped else KFold(10, shuffle=True, random_state=3)
    peer = ElasticNetCV(l1_ratio=[0.2, 1], cv=list(splitter.split(x, y, groups)), **TIGHT).fit(x, y)
    fit = elastic_net_cv(x, y, [0.2, 1], groups=groups, seed=3)
    np.testing.assert_allclose(fit.cv_error, peer.mse_path_.mean(axis=2), rtol=1e-6)
    assert (fit.penalty, fit.l1_ratio) == pytest.approx((peer.alpha_, peer.l1_ratio_))


@pytest.mark.parametrize("seed", range(60))
def test_every_point_of_a_path_is_optimal_on_awkward_predictors(seed):
    rng = np.random.default_rng(seed)
    n, p, mix = rng.integers(3, 50), rng.integers(4, 200), rng.choice([1e-3, 0.5, 0.999, 1.0])
    x = rng.integers(0, 2, (n, p)) * 1.0 if seed % 3 == 0 else rng.normal(size=(n, p))
    x = np.cumsum(x, axis=1) if seed % 5 == 0 else x
    x *= 10 ** rng.uniform(-3, 3, p) if seed % 4 == 1 else 10.0 ** rng.integers(-9, 10)
    x[:, 1], x[:, 2], x[-1] = x[:, 0], 0, x[0]
    y = rng.normal(size=n) * 10.0 ** rng.integers(-9, 10)
    x, y = x - x.mean(axis=0), y - y.mean()
    penalties = np.abs(y @ x).max() / n / mix * np.geomspace(1, 1e-3, 100)
    path = coefficient_path(x, y, penalties, mix)
    pull = ((y - path @ x.T) @ x / n / penalties[:, None] - (1 - mix) * path) / mix
    assert np.where(path != 0, np.abs(pull - np.sign(path)), np.abs(pull) - 1).max() < 1e-4
    assert not path[0].any()


def test_no_animal_is_split_and_every_row_is_held_out_once():
    animals = np.repeat(np.arange(23), 3)
    held_out = held_out_rows(len(animals), 10, animals, seed=0)
    assert len(held_out) == 10
    assert (held_out.sum(axis=0) == 1).all()
    assert not any(set(animals[fold]) & set(animals[~fold]) for fold in held_out)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"l1_ratios": [0]}, ValueError, "above 0"),
        ({"l1_ratios": []}, ValueError, "one or more"),
        ({"folds": 1}, ValueError, "2 folds"),
        ({"y": np.full(12, np.nan)}, ValueError, "finite"),
        ({"y": np.ones(5)}, ValueError, "row"),
        ({"groups": [1, 2]}, ValueError, "each of the 12 rows"),
        ({"groups": np.ones(12)}, NotAnalysable, "2 animals"),
        ({"y": np.full(12, 0.1)}, NotAnalysable, "constant"),
        ({"X": np.empty((0, 3)), "y": []}, NotAnalysable, "2 rows"),
    ],
)
def test_wrong_calls_and_unusable_data_say_why(change, error, message):
    x, y = problem(12, 5)
    with pytest.raises(error, match=message):
        elastic_net_cv(**{"X": x, "y": y, "l1_ratios": [0.5]} | change)
