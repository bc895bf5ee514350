"""False-positive rates on simulated null units, each in a session of its own."""

import numpy as np
import pytest

from ethobase.methods import classify_touch
from ethobase.methods.episodes import merge_bouts
from ethobase.methods.information import partner_information
from ethobase.methods.psth import event_response
from ethobase.simulate.touch_units import simulate_encounters, simulate_unit

pytestmark = pytest.mark.calibration
KINDS = {
    "poisson": {},
    "bursty": {"burst": 0.5},
    "stepping": {"block_sd": 0.5},
    "all at once": {"burst": 0.5, "block_sd": 0.5, "refractory_s": 0.002},
}


def null_units(seed, kind, gain=1.0):
    """1,000 units of 1 to 10 Hz."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    for _ in range(1000):
        session = simulate_encounters(rng)
        yield simulate_unit(rng, session, 10 ** rng.random(), gain, gain, **KINDS[kind]), session


def rejected(kind, rows, names):
    rates = dict(zip(names, np.mean(np.array(rows) < 0.05, axis=0).tolist(), strict=True))
    print(f"\n{kind}: " + ", ".join(f"{name} {rate:.1%}" for name, rate in rates.items()))
    return rates


def shuffle_tests(units):
    for seed, (spikes, session) in enumerate(units):
        fit = classify_touch(
            spikes, session.episodes, session.partner_sex, session.blocks, 100, seed
        )
        yield fit.p_touch, fit.p_sex


@pytest.mark.parametrize("kind", KINDS)
def test_shuffle_tests_on_null_units(kind):
    rates = rejected(kind, list(shuffle_tests(null_units(0, kind))), ["p_touch", "p_sex"])
    assert all(0.03 <= rate <= 0.07 for rate in rates.values())


@pytest.mark.xfail(strict=True, reason="a known limit of permuting episodes: docs/methods/touch.md")
def test_sex_test_on_units_that_respond_equally_to_both_sexes():
    rows = list(shuffle_tests(null_units(1, "all at once", gain=2.0)))
    rates = rejected("rate doubled by any touch", rows, ["p_touch", "p_sex"])
    assert 0.03 <= rates["p_sex"] <= 0.07


def test_permuting_partners_on_units_that_respond_equally_to_both_sexes():
    rng, rows = np.random.default_rng(2), []
    for seed in range(1000):
        met = simulate_encounters(rng, "FMMFFMMF", block_s=60)
        spikes = simulate_unit(rng, met, 10 ** rng.random(), 2, 2, **KINDS["all at once"])
        inputs = spikes, met.episodes, met.partner_sex, met.blocks
        fit = classify_touch(*inputs, seed=seed, partners=met.partner, permute="partners")
        rows.append([fit.p_sex])
    assert np.isfinite(rows).all()
    assert rejected("rate doubled, eight partners permuted", rows, ["p_sex"])["p_sex"] <= 0.07


@pytest.mark.parametrize("kind", KINDS)
def test_response_and_information_tests_on_null_units(kind):
    rows = []
    for seed, (spikes, session) in enumerate(null_units(0, kind)):
        response = event_response(spikes, session.episodes[:, 0], session.blocks)
        episodes = merge_bouts(session.episodes, session.partner_sex, session.partner)
        information = partner_information(spikes, episodes, session.blocks, seed=seed)
        rows.append((response.p, response.p_matched, information.p))
    rates = rejected(kind, rows, ["published Wilcoxon", "matched Wilcoxon", "information"])
    assert 0.03 <= rates["matched Wilcoxon"] <= 0.07
    assert 0.03 <= rates["information"] <= 0.07
