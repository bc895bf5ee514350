import numpy as np
import pytest
from statsmodels.tsa.api import VAR

from ethobase.errors import NotAnalysable
from ethobase.methods.autoregression import fit_each, fit_pairs, fit_pooled, order_by_bic


def simulate(n_trials, n_samples, seed=0):
    """An order-3 system in which signal 0 drives signal 1."""
    x = np.random.default_rng(seed).standard_normal((n_trials, 2, n_samples + 100))
    for t in range(3, x.shape[-1]):
        x[:, 0, t] += 1.2 * x[:, 0, t - 1] - 0.7 * x[:, 0, t - 2]
        x[:, 1, t] += 0.4 * x[:, 1, t - 1] + 0.5 * x[:, 0, t - 3]
    return x[..., 100:]


@pytest.mark.parametrize("order", [1, 2, 7, 20])
def test_single_fits_equal_statsmodels(order):
    trials = simulate(70, 150)
    fits = fit_each(trials, order)
    for index in (0, 63, 64, 69):
        peer = VAR(trials[index].T).fit(order, trend="n")
        np.testing.assert_allclose(fits.coefficients[index], peer.coefs, atol=1e-10)
        np.testing.assert_allclose(fits.noise_covariance[index], peer.sigma_u, atol=1e-10)
        assert fits.bic[index] == pytest.approx(peer.bic)


def test_stability_agrees_with_the_companion_eigenvalues():
    walks = np.random.default_rng(1).standard_normal((120, 2, 40)).cumsum(axis=-1)
    peer = [VAR(walk.T).fit(6, trend="n").is_stable() for walk in walks]
    assert 20 < sum(peer) < 100
    assert fit_each(walks, 6).stable.tolist() == peer


def test_pooled_fit_is_least_squares_on_stacked_rows():
    trials, order = simulate(30, 12), 4
    rows = [(x[:, t - order : t][:, ::-1].T.ravel(), x[:, t]) for x in trials for t in range(4, 12)]
    past, present = (np.array(each) for each in zip(*rows, strict=True))
    weights = np.linalg.lstsq(past, present)[0]
    fit = fit_pooled(trials, order)
    assert fit.n_rows == len(rows)
    np.testing.assert_allclose(fit.coefficients, weights.reshape(order, 2, 2).swapaxes(1, 2))


def test_bic_finds_the_planted_order_and_agrees_with_statsmodels():
    assert order_by_bic(simulate(100, 40), 10) == 3
    for trial in simulate(5, 45, seed=3):
        assert order_by_bic(trial[None], 8) == VAR(trial.T).select_order(8, trend="n").bic


def test_polynomial_follows_its_definition():
    fit = fit_each(simulate(1, 200)[0], 3)
    phases = np.exp(-2j * np.pi * 17 / 200 * np.arange(1, 4))
    plain = np.eye(2) - np.einsum("k,kij->ij", phases, fit.coefficients)
    np.testing.assert_allclose(fit.polynomial(200, [5, 17])[..., 1], plain)


@pytest.mark.parametrize("fault", ["twin", "scaled twin", "zero", "nan", "inf"])
def test_a_singular_pair_is_nan_and_spares_the_others(fault):
    windows = np.random.default_rng(2).standard_normal((2, 3, 100))
    twin = windows[0, 0]
    spoiled = {"twin": twin, "scaled twin": 3e7 * twin, "zero": 0, "nan": np.nan, "inf": np.inf}
    windows[0, 1] = spoiled[fault]
    fits = fit_pairs(windows, 5)
    assert np.isnan(fits.coefficients[0, 0]).all() and np.isnan(fits.noise_covariance[0, 0]).all()
    assert not fits.stable[0, 0] and fits.stable[0, 1] and fits.stable[1].all()
    with pytest.raises(NotAnalysable, match="singular"):
        order_by_bic(windows[:1, :2], 3)


@pytest.mark.parametrize(
    ("shape", "order", "message"),
    [
        ((2, 30), 10, "too few"),
        ((2, 30), 0, "order"),
        ((2, 30), 2.5, "order"),
        ((3, 30), 2, "shape"),
    ],
)
def test_wrong_calls_are_refused(shape, order, message):
    with pytest.raises(ValueError, match=message):
        fit_each(np.ones(shape), order)
