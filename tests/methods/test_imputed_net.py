from dataclasses import astuple

import numpy as np
import pytest

from ethobase.errors import NotAnalysable
from ethobase.methods import elastic_net_cv, window_spectra
from ethobase.methods.imputed_net import (
    NetSettings,
    agreement,
    debiased_coherence,
    fit_imputed_net,
    impute,
    kept_bands,
    leave_each_animal_out,
)
from ethobase.simulate.spectral_changes import spectral_changes

QUICK = NetSettings(l1_ratios=(0.5,), imputations=3)


def with_gaps(days):
    days.x[days.animals == 2, -days.x.shape[1] // 5 :] = np.nan
    days.x[13] = np.nan
    return days


def test_gaps_are_filled_from_one_complete_donor_and_nothing_else_changes():
    x = np.arange(60.0).reshape(10, 6)
    x[0, 2:5] = x[9] = np.nan
    donors, drawn = np.arange(10) < 5, set()
    for seed in range(30):
        filled = impute(x, donors, np.random.default_rng(seed))
        assert np.array_equal(filled[~np.isnan(x)], x[~np.isnan(x)])
        assert len(set(filled[0, 2:5] // 6)) == len(set(filled[9] // 6)) == 1
        drawn |= {filled[0, 2] // 6, filled[9, 0] // 6}
    assert drawn == {1, 2, 3, 4}


def test_donors_are_resampled_before_they_are_drawn():
    # Two draws from two donors match half the time, and three times in four after resampling.
    x, rng = np.array([[0.0], [1], [np.nan], [np.nan]]), np.random.default_rng(0)
    matches = [np.ptp(impute(x, np.ones(4, bool), rng)[2:]) == 0 for _ in range(600)]
    assert np.mean(matches) == pytest.approx(0.75, abs=0.06)


def test_with_no_complete_row_each_block_has_its_own_donors():
    x = np.arange(1.0, 21).reshape(4, 5)
    x[:2, :2] = x[2:, 2:4] = x[:, 4] = np.nan
    filled = impute(x, np.ones(4, bool), np.random.default_rng(0))
    assert filled[0, :2].tolist() in x[2:, :2].tolist()
    assert filled[3, 2:4].tolist() in x[:2, 2:4].tolist()
    assert not filled[:, 4].any()


def test_planted_bands_are_recovered_with_their_signs_and_predict_new_animals():
    days = with_gaps(spectral_changes(0, predictors=300))
    coef = fit_imputed_net(days.x, days.y, days.animals, QUICK).coef
    assert (coef * days.signs >= 0).all()
    assert {np.sign(coef[each]) for each in np.argsort(-np.abs(coef))[:6] if days.signs[each]} == {
        -1,
        1,
    }
    left_out = leave_each_animal_out(days.x, days.y, days.animals, QUICK)
    assert left_out.error_fraction() < 0.7
    assert left_out.times_kept[np.argmax(np.abs(coef))] == 7


def test_complete_data_gives_the_plain_fit_of_standardised_values():
    days = spectral_changes(1, predictors=60)
    net = fit_imputed_net(days.x * 1e-9, days.y, days.animals, QUICK)
    x = (days.x - days.x.mean(0)) / days.x.std(0)
    plain = elastic_net_cv(x, days.y / days.y.std(), [0.5], groups=days.animals)
    assert len(net.coefs) == 1
    # Folds are scaled apart here, which may move the choice by a few steps.
    assert net.penalties[0] == pytest.approx(plain.penalty, rel=0.2)
    assert np.corrcoef(net.coef, plain.coef)[0, 1] > 0.99


def test_nothing_of_a_held_out_animal_reaches_its_model():
    days = with_gaps(spectral_changes(2, animals=4, predictors=40))
    grooming = np.random.default_rng(0).normal(size=(40, 1)) + days.y[:, None] / 100
    before = leave_each_animal_out(days.x, days.y, days.animals, QUICK, grooming)
    first = days.animals == 0
    days.x[first], days.y[first], grooming[first] = 1e3, -1e3, 50
    days.x[1, :7] = np.nan
    after = leave_each_animal_out(days.x, days.y, days.animals, QUICK, grooming)
    assert before.coefs[0].any()
    np.testing.assert_allclose(after.coefs[0], before.coefs[0], atol=1e-9)


def test_a_covariate_takes_away_what_it_explains():
    days = spectral_changes(3, predictors=60, effect=2)
    other = np.random.default_rng(0).normal(0, 10, 70)
    whole, rest = (
        fit_imputed_net(days.x, days.y + other, days.animals, QUICK, covariates).coef
        for covariates in (None, days.y[:, None])
    )
    assert abs(rest @ days.signs) < 0.1 * (whole @ days.signs)


def pooled_coherence(windows, segment_s, hz):
    found = window_spectra(windows, 200, hz, segment_s)
    (a, b), power = np.triu_indices(windows.shape[1], 1), found.power.mean(axis=0)
    return np.abs(found.cross.mean(axis=0)) ** 2 / (power[a] * power[b])


@pytest.mark.parametrize("segment_s", [0.25, 1.0])
@pytest.mark.parametrize(("shared", "truth"), [(0, 0), (1, 0.25)])
def test_debiased_coherence_of_ten_windows_is_the_true_one(segment_s, shared, truth):
    noise = np.random.default_rng(0).normal(size=(100, 10, 9, 200))
    windows = noise[:, :, 1:] + shared * noise[:, :, :1]
    raw = np.array([pooled_coherence(each, segment_s, range(8, 92, 4)) for each in windows])
    bias = debiased_coherence(raw, 10, segment_s).mean() - truth
    assert abs(bias) < 0.25 * (raw.mean() - truth)


def test_agreement_by_hand():
    result = agreement(np.array([1.0, 2, 0, 0, 0, 0]), np.array([1.5, 0, 3, 0, 0, 0]))
    assert astuple(result) == (0.5, 0.5, 0.25, 0.75, 0.5, 2, 3)
    assert np.isnan(agreement(np.zeros(3), np.zeros((2, 3))).true_positive_rate)


def test_bands_end_at_a_zero_a_change_of_sign_or_a_skipped_frequency():
    bands = kept_bands(np.array([1.0, 2, -1, 0, 3, 3, 3]), np.array([1.0, 2, 3, 4, 5, 6, 9]))
    assert bands == [slice(0, 2), slice(2, 3), slice(4, 6), slice(6, 7)]


def test_two_animals_are_too_few():
    days = spectral_changes(0, animals=2, predictors=30)
    with pytest.raises(NotAnalysable, match="3 animals"):
        fit_imputed_net(days.x, days.y, days.animals, QUICK)


@pytest.mark.calibration
@pytest.mark.parametrize("by_animal", [True, False])
def test_on_null_data_the_error_fraction_is_about_one(by_animal):
    settings = NetSettings(l1_ratios=(0.5,), imputations=3, folds_by_animal=by_animal)
    fractions, kept = [], []
    for seed in range(20):
        days = with_gaps(spectral_changes(seed, predictors=1000, effect=0))
        left_out = leave_each_animal_out(days.x, days.y, days.animals, settings)
        fractions.append(left_out.error_fraction())
        kept.append(np.count_nonzero(left_out.coefs, axis=1).mean())
    print(
        f"elastic net, null, folds by animal {by_animal}: error fraction {np.mean(fractions):.2f} "
        f"({min(fractions):.2f} to {max(fractions):.2f}), {np.mean(kept):.0f} of 1,000 kept"
    )
    assert np.mean(fractions) == pytest.approx(1, abs=0.1)


@pytest.mark.calibration
def test_coherence_of_pure_noise_predicts_avoidance_unless_it_is_debiased():
    settings, fractions = NetSettings(l1_ratios=(0.1, 0.5)), []
    for seed in range(8):
        days, rng = spectral_changes(seed, predictors=20), np.random.default_rng(seed)
        dark_s = np.clip(180 - days.y, 15, 290).astype(int)
        noise = (rng.standard_normal((n, 10, 200), np.float32) for n in dark_s)
        raw = np.array([pooled_coherence(each, 1.0, range(1, 100)).ravel() for each in noise])
        fractions.append(
            [
                leave_each_animal_out(x, -dark_s, days.animals, settings).error_fraction()
                for x in (raw, debiased_coherence(raw, dark_s[:, None], 1.0))
            ]
        )
    raw, debiased = np.mean(fractions, axis=0)
    print(f"elastic net, LFP of pure noise: error fraction {raw:.2f}, or {debiased:.2f} debiased")
    assert raw < 0.8
    assert debiased == pytest.approx(1, abs=0.1)
