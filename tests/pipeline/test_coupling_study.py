"""Three simulated sessions of the reward task, from NWB files to every view."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ethobase.errors import InputError
from ethobase.simulate.reward_task import reward_session
from ethobase.simulate.studies.reward_allocation import write_session

pytestmark = pytest.mark.filterwarnings("ignore::ethobase.api.IncompleteResults")

REWARD = """
name = "reward"
[conditions]
self = { trials = { outcome = "self" } }
both = { trials = { outcome = "both" } }
other = { trials = { outcome = "other" } }
bottle = { trials = { outcome = "bottle" } }
free = { trials = { trial_type = "free" } }
free_other = { trials = { outcome = "other" }, during = "free" }
[analyses.firing]
conditions = ["free"]
[analyses.choices]
preferences.giving = ["other", "bottle"]
cue = "targets_time"
response = "choice_time"
gaze = "look_face"
gaze_after = "reward_time"
gaze_s = [0, 1]
[analyses.coupling]
align = "choice_time"
conditions = ["all"]
span_s = [-0.1, 0.3]
order = "bic"
resamples = 200
contrasts.giving = { compare = ["other", "bottle"], against = ["self", "both"] }
outcomes = ["self", "both", "other", "bottle"]
selective_in.reward = { align = "reward_time", span_s = [0.05, 0.45] }
alpha = 0.01
decode = { giving = ["other", "bottle"], muddled = ["other", "free"] }
decode_step_s = 0.05
"""
SESSIONS = {("K", 1): 0, ("K", 2): 1, ("H", 1): 2}


@pytest.fixture(scope="module")
def sessions():
    return {key: reward_session(seed, 100, 1, 2) for key, seed in SESSIONS.items()}


@pytest.fixture(scope="module")
def lab(labs, sessions, tmp_path_factory):
    folder = tmp_path_factory.mktemp("reward")
    for (monkey, day), session in sessions.items():
        write_session(folder / f"{monkey}{day}.nwb", session, monkey, day)
    (folder / "study.toml").write_text(REWARD)
    with labs.borrow() as lab:
        lab.ingest(folder)
        lab.populate()
        yield lab


def test_behavior_equals_the_trial_table(lab, sessions):
    trials, looks = sessions["H", 1].trials, sessions["H", 1].looks
    counts, other = trials.outcome.value_counts(), trials[trials.outcome == "other"]
    index = (counts.other - counts.bottle) / (counts.other + counts.bottle)
    assert lab.query("preferences", subject="H")["preference"].item() == pytest.approx(index)
    rows = lab.query("trial_performance", subject="H").set_index("condition")
    assert rows.completion_rate["all"] == pytest.approx(trials.completed.mean())
    assert rows.n_trials["free_other"] == (other.trial_type == "free").sum()
    delay = (other.choice_time - other.targets_time).mean()
    assert rows.reaction_time_s["other"] == pytest.approx(delay)
    at_face = other.index.isin(looks.index[looks.behavior == "look_face"]).mean()
    gaze = lab.query("gaze", subject="H", condition="other")
    assert gaze["looks_per_trial"].item() == pytest.approx(at_face)


def test_trial_conditions_serve_other_analyses_too(lab, sessions):
    seconds = 3 * (sessions["H", 1].trials.trial_type == "free").sum()
    observed = lab.query("firing_rates", subject="H")["observed_s"]
    np.testing.assert_allclose(observed, seconds)


@pytest.mark.parametrize(("relation", "measure"), [("spike_field", "ppc"), ("direction", "gopdc")])
def test_contrasts_and_tests_follow_from_the_pairs(lab, relation, measure):
    where = {"relation": relation, "source": "ACCg", "target": "BLA", "band": "gamma"}
    keys = ["subject", "session", "source_id"]
    values = lab.query("coupling_pairs", **where).pivot_table(measure, keys, "condition")
    pairs = values["other"] - values["bottle"] - (values["self"] - values["both"])
    by_session = pairs.groupby(keys[:2]).mean()
    where |= {"measure": measure, "cells": "all"}
    stored = lab.query("coupling_contrasts", **where).set_index(keys[:2])["difference"]
    pd.testing.assert_series_equal(stored.sort_index(), by_session, check_names=False, atol=1e-6)
    tests = lab.query("coupling_tests", **where).set_index("inference")
    levels = {
        "by_pair": pairs,
        "by_session": by_session,
        "by_animal": by_session.groupby("subject").mean(),
    }
    for name, level in levels.items():
        row = tests.loc[name]
        assert (row["n"], row["p"]) == (len(level), pytest.approx(stats.wilcoxon(level).pvalue))
        assert row["difference"] == pytest.approx(level.mean(), abs=1e-6)
        assert 0 < row["resample_low"] < row["difference"] < row["resample_high"]
        assert row["resample_agreement"] == 1
    band = {"frequency_hz": "45..70", "time_s": "0..0.15"}
    del where["band"], where["cells"]
    mean = lab.query("coupling_maps", by="species", **where, **band)["difference_mean"].item()
    assert mean == pytest.approx(tests.difference["by_animal"], abs=1e-6)


def test_single_trials_give_the_stored_mean_and_trend(lab, sessions):
    where = {"source": "BLA", "target": "ACCg"}
    single = lab.single_trials("H_day1", **where)
    mean = lab.query("spike_field", subject="H", condition="all", spike_region="BLA")
    np.testing.assert_allclose(
        mean["trial_coherence"], single.mean("trial").mean("pair").values.ravel(), atol=1e-5
    )
    beta = single.sel(time_s=slice(0, 0.15), frequency_hz=slice(15, 25))
    beta = beta.mean(["time_s", "frequency_hz"]).to_pandas()
    outcome, trend = sessions["H", 1].trials.outcome[beta.index], 0
    for name, weight in {"other": 1, "bottle": -1, "self": -1, "both": 1}.items():
        for pair in beta:
            known = beta.loc[outcome == name, pair].dropna()
            trend += weight * stats.linregress(known.index / 99, known).slope / beta.shape[1]
    where |= {"measure": "trial_coherence", "band": "beta", "cells": "all", "subject": "H"}
    assert lab.query("coupling_contrasts", **where)["trend"].item() == pytest.approx(trend, 1e-3)
    with pytest.raises(InputError, match="more than one measure"):
        lab.single_trials("H_day1", "direction")


def test_selective_cells_are_the_planted_ones_and_split_the_contrasts(lab):
    cells = lab.query("selective_cells")
    assert ((cells["class"] == "selective") == (cells["unit"] % 2 == 1)).all()
    assert set(cells.loc[cells["unit"] % 2 == 1, "preferred"]) <= {"self", "both"}
    rows = lab.query("coupling_contrasts", relation="spike_field", measure="ppc", band="beta")
    split = rows.pivot_table("difference", ["session", "source"], "cells")
    np.testing.assert_allclose(split["all"], (split.selective + split.unselective) / 2, atol=1e-6)


def test_decoding_has_its_grid_and_refuses_overlapping_classes(lab):
    rows = lab.query("decoding", comparison="giving")
    assert len(rows) == 3 * 2 * 6 * 15
    assert rows["shuffled_accuracy"].mean() == pytest.approx(0.5, abs=0.01)
    assert lab.query("decoding", comparison="muddled")["reason"].str.contains("in both").all()


@pytest.mark.parametrize(
    "name",
    ["coupling_contrasts", "direction_contrasts", "spike_field", "decoding", "preferences"],
)
def test_figures_draw_their_data(lab, name):
    drawn = lab.figure(name, by="subject")
    assert drawn.axes[0].collections and drawn.as_bytes("svg")
