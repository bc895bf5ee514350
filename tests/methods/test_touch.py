import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ethobase.errors import NotAnalysable
from ethobase.methods import classify_touch, intervals
from ethobase.methods.episodes import merge_bouts
from ethobase.methods.spike_design import to_bins
from ethobase.simulate.touch_units import simulate_encounters, simulate_unit
from tests.methods.touch_reference import dense_design, dense_fit


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def session(rng):
    return simulate_encounters(rng)


def classify(spikes, session, **options):
    return classify_touch(spikes, session.episodes, session.partner_sex, session.blocks, **options)


@pytest.mark.parametrize(("rate_hz", "burst"), [(30, 0.0), (25, 0.4), (150, 0.0)])
def test_coefficients_equal_statsmodels_on_the_dense_design(rng, rate_hz, burst):
    session = simulate_encounters(rng, "FMF", block_s=30)
    spikes = simulate_unit(rng, session, rate_hz, 1.5, 0.7, block_sd=0.3, burst=burst)
    # A male that cuts into a female's episode, and gaps between blocks that history must cross.
    episodes = np.vstack([session.episodes, session.episodes[0] + 0.3])
    sexes, blocks = [*session.partner_sex, "M"], session.blocks + np.array([0.05, -0.02])
    result = classify_touch(spikes, episodes, sexes, blocks, shuffles=0)

    counts, shared, touch, male = dense_design(spikes, episodes, sexes, blocks)
    assert (result.n_bins, result.n_spikes) == (len(counts), counts.sum())
    assert result.unbounded == ()
    beta, _ = dense_fit(counts, shared, touch)
    np.testing.assert_allclose(list(result.coefficients.values()), beta, atol=1e-5, rtol=0)
    beta, _ = dense_fit(counts, shared, touch, male)
    assert result.beta_sex == pytest.approx(beta[-1], abs=1e-5)
    assert np.log(result.female_modulation) == pytest.approx(beta[-2], abs=1e-5)
    assert np.log(result.male_modulation) == pytest.approx(beta[-2:].sum(), abs=1e-5)


def test_both_p_values_equal_those_of_dense_refits(rng):
    episodes = np.arange(1, 15, 2)[:, None] + np.array([0.0, 0.8])
    sexes, blocks = np.array(list("FMFFMMF")), [[0, 15]]
    spikes = rng.uniform(0, 15, 900)
    result = classify_touch(spikes, episodes, sexes, blocks, shuffles=12, seed=3)

    touch_rng, sex_rng = np.random.default_rng(3).spawn(2)
    counts, shared, touch, male = dense_design(spikes, episodes, sexes, blocks)
    real = dense_fit(counts, shared, touch)[1]
    shifts = touch_rng.integers(1, len(counts), 12)
    better = sum(dense_fit(counts, shared, np.roll(touch, by))[1] >= real for by in shifts)
    assert result.p_touch == (1 + better) / 13

    real = dense_fit(counts, shared, touch, male)[1]
    males = [dense_design(spikes, episodes, sex_rng.permutation(sexes), blocks)[3] for _ in shifts]
    refits = [dense_fit(counts, shared, touch, male) for male in males]
    assert result.p_sex == (1 + sum(reached >= real for _, reached in refits)) / 13
    gains = [beta[-2:].cumsum() for beta, _ in refits]
    np.testing.assert_allclose(np.log(result.shuffled_modulation), gains, atol=1e-5)


def test_real_mouse_session_gives_the_expected_coefficients(data, expected):
    known = expected["recordings/social_units.nwb"]
    table = pd.read_csv(data / "recordings/social_units_boris.csv")
    bouts = table.loc[table["Behavior"] == "facial sniffing", ["Start (s)", "Stop (s)"]]
    with h5py.File(data / "recordings/social_units.nwb") as file:
        units = file["units"]
        trains = np.split(units["spike_times"][:], units["spike_times_index"][:-1])
        spikes, observed = (
            dict(zip(units["id"][:], trains, strict=True)),
            units["obs_intervals"][:1],
        )
    assert len(bouts) == known["bouts"]
    for unit, beta in known["beta_touch"].items():
        result = classify_touch(spikes[int(unit)], bouts, None, observed, shuffles=0)
        assert (result.n_episodes, result.n_bins) == (known["episodes"], known["kept_bins"])
        assert result.beta_touch == pytest.approx(beta, abs=0.002)


@pytest.mark.parametrize(
    ("female", "male", "label"),
    [(2, 2, "touch"), (0.4, 0.4, "touch"), (1, 2.5, "sex_touch"), (2, 0.5, "sex_touch")],
)
def test_planted_classes_and_gains_are_recovered(rng, session, female, male, label):
    results = [
        classify(simulate_unit(rng, session, 8, female, male, block_sd=0.3), session, seed=seed)
        for seed in range(10)
    ]
    assert sum(result.label == label for result in results) >= 8
    gains = np.mean([(each.female_modulation, each.male_modulation) for each in results], axis=0)
    np.testing.assert_allclose(gains, (female, male), rtol=0.1)


def test_refractory_period_converges_and_is_flagged(rng, session):
    result = classify(simulate_unit(rng, session, 20, 2, 2, refractory_s=0.003), session)
    assert result.unbounded == ("lag_1", "lag_2")
    assert result.beta_touch == pytest.approx(np.log(2), abs=0.1)


@pytest.mark.parametrize(
    ("female", "male", "label", "unbounded"),
    [
        (0, 0, "touch", {"touch", "female", "male", "sex"}),
        (0, 1, "sex_touch", {"female", "sex"}),
        (1, 0, "sex_touch", {"male", "sex"}),
    ],
)
def test_silence_during_touch_converges_and_is_flagged(
    rng, session, female, male, label, unbounded
):
    result = classify(simulate_unit(rng, session, 15, female, male), session)
    assert (result.label, set(result.unbounded)) == (label, unbounded)
    assert min(result.female_modulation, result.male_modulation) < 1e-6
    assert max(result.female_modulation, result.male_modulation) == pytest.approx(
        max(female, male), abs=0.15
    )


def test_silence_outside_touch_converges_and_is_flagged(rng, session):
    spikes = simulate_unit(rng, session, 30)
    result = classify(spikes[intervals.contains(session.episodes, spikes)], session)
    assert result.p_touch < 0.05
    assert result.beta_touch > 10
    assert "touch" in result.unbounded


def test_a_silent_block_changes_nothing_but_its_own_offset(rng, session):
    spikes = simulate_unit(rng, session, 15, 2, 2)
    spikes = spikes[spikes < session.blocks[3, 0]]
    result, shorter = classify(spikes, session), classify(spikes, session, observed=[[0, 360]])
    assert result.unbounded == ("block_4",)
    assert result.beta_touch == pytest.approx(shorter.beta_touch, abs=1e-5)
    assert shorter.n_episodes == np.sum(session.partner < 3)


def test_a_sex_met_only_while_the_unit_was_silent_has_no_modulation(rng):
    session = simulate_encounters(rng, "FM")
    spikes = simulate_unit(rng, session, 15, 2, 2)
    result = classify(spikes[spikes < session.blocks[1, 0]], session)
    assert result.unbounded == ("block_2", "male", "sex")
    assert result.label == "touch"


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.integers(1, 40), st.sampled_from([0.05, 0.5, 5.0, 100.0]))
def test_any_sparse_or_clumped_train_converges(seed, n_spikes, spread_s):
    rng = np.random.default_rng(seed)
    session = simulate_encounters(rng, "FM", block_s=60)
    spikes = session.episodes[2, 0] + np.r_[0, rng.normal(0, spread_s, n_spikes - 1)]
    result = classify(spikes, session, shuffles=10, min_spikes=1)
    assert np.isfinite(list(result.coefficients.values())).all()
    in_touch = intervals.contains(session.episodes, spikes).sum()
    assert 0 < in_touch < result.n_spikes or "touch" in result.unbounded


def test_a_train_that_overflows_the_model_gives_a_reason_and_no_number():
    rng = np.random.default_rng(1150)
    session = simulate_encounters(rng, "FM", block_s=60)
    one_volley = session.episodes[2, 0] + np.r_[0, rng.normal(0, 0.002, 32)]
    with pytest.raises(NotAnalysable, match="did not converge"):
        classify(one_volley, session)


@pytest.mark.parametrize(
    ("sex", "reason"), [("F", "only female"), ("M", "only male"), (None, "no partner's sex")]
)
def test_one_sex_or_none_leaves_the_sex_test_missing(rng, session, sex, reason):
    spikes, sexes = simulate_unit(rng, session, 8, 2, 2), [sex] * len(session.episodes)
    result = classify_touch(spikes, session.episodes, sexes, session.blocks)
    assert result.label == "touch"
    assert np.isnan([result.p_sex, result.beta_sex, result.male_modulation]).all()
    assert reason in result.reason


def test_a_partner_of_unknown_sex_is_not_taken_for_a_female(rng, session):
    spikes = simulate_unit(rng, session, 20, 1, 3)
    sexes = np.where(session.partner == 1, None, session.partner_sex)
    result = classify_touch(spikes, session.episodes, sexes, session.blocks)
    assert (result.female_modulation, result.male_modulation) == pytest.approx((1, 3), rel=0.15)


@pytest.mark.parametrize(("sexes", "testable"), [("FMMF", 0), ("FMFMFM", 0), ("FMFMFMFM", 1)])
def test_permuting_over_partners_needs_enough_of_them(rng, sexes, testable):
    session = simulate_encounters(rng, sexes, block_s=50)
    spikes = simulate_unit(rng, session, 8, 1, 3)
    result = classify(spikes, session, partners=session.partner, permute="partners", shuffles=700)
    assert result.beta_sex > 0.5
    if testable:
        assert result.p_sex == pytest.approx(2 / 70, abs=0.015)
    else:
        assert np.isnan(result.p_sex)
        assert "too few partners" in result.reason


def test_order_of_inputs_and_the_clock_origin_change_nothing(rng, session):
    spikes, order = simulate_unit(rng, session, 5).round(4), rng.permutation(len(session.episodes))
    result = classify(spikes, session)
    for origin in (0, -300, 86_400):
        episodes, blocks = session.episodes[order] + origin, session.blocks[::-1] + origin
        again = classify_touch(spikes[::-1] + origin, episodes, session.partner_sex[order], blocks)
        assert again == result


def test_times_on_a_bin_edge_open_their_bin():
    bins = np.r_[np.arange(-5000, 50_000), 86_400_000 + np.arange(5000)]
    np.testing.assert_array_equal(to_bins(bins / 1000), bins)
    np.testing.assert_array_equal(to_bins(bins * 0.001 - 1e-6), bins - 1)


def test_only_bouts_with_one_partner_merge():
    merged = merge_bouts([[4, 6], [0, 2], [1, 3], [2.5, 5]], "FFFF", ["a", "a", "a", "b"])
    assert merged.times.tolist() == [[0, 3], [2.5, 5], [4, 6]]
    assert merged.partner.tolist() == [0, 1, 0]


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"spike_times": []}, NotAnalysable, "too few spikes"),
        ({"episodes": [], "partner_sex": []}, NotAnalysable, "too few episodes"),
        ({"observed": [[100, 200]]}, NotAnalysable, "too few episodes"),
        ({"observed": [[1, 2], [4, 5], [7, 8]]}, NotAnalysable, "with and without touch"),
        ({"spike_times": [1, np.nan]}, ValueError, "finite"),
        ({"partner_sex": "FM"}, ValueError, "2 entries for 3"),
        ({"partner_sex": ["F", "M", "male"]}, ValueError, "'male'"),
        ({"partners": "aaa"}, ValueError, "more than one sex"),
        ({"blocks": [[0, 6], [5, 10]]}, ValueError, "overlap"),
        ({"permute": "partners"}, ValueError, "needs `partners`"),
        ({"shuffles": -1}, ValueError, "shuffles"),
    ],
)
def test_what_cannot_be_analysed_says_why(change, error, message):
    call = {
        "spike_times": np.linspace(0, 10, 200),
        "episodes": [[1, 2], [4, 5], [7, 8]],
        "partner_sex": "FMF",
        "blocks": [[0, 10]],
    }
    with pytest.raises(error, match=message):
        classify_touch(**call | change)
