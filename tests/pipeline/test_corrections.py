"""No stale results: what a correction outdates, and that history never shows in a view."""

import random
import shutil
from functools import partial

import pytest

import ethobase
from tests.sessions import assert_same, everything, small_session

STUDY = """name = "s"
misplaced = "{misplaced}"
[conditions]
fight = {{ behavior = "chase", without = "attack" }}
with_female = {{ behavior = "chase", partner_sex = "F" }}
[analyses.lfp]
kind = "spectra"
max_hz = {max_hz}
[analyses.firing]
[analyses.behavior]
"""
SITES = "subject,channel,verified_region,miss_um\nm1,0,{},{}\n"
# Each input with its versions. A recording's versions are arguments of `small_session`.
VERSIONS = {
    "m1_s1.nwb": [{}, {"bouts": [("attack", 2, 5)]}, {"seed": 5}],
    "m2_s1.nwb": [{"seed": 2}, {"seed": 2, "sex": "F"}, {"seed": 2, "invalid_times": [[0, 3]]}],
    "labels.csv": [f"session,behavior,start_s,stop_s\nm1_s1,chase,2,{n}\n" for n in (9, 11)],
    "partners.csv": [f"session,participant,role,sex\nm1_s1,p,partner,{sex}\n" for sex in "FM"],
    "sites.csv": [SITES.format("BLA", 50), SITES.format("CeA", 400), SITES.format("NAc", 300)],
    "aliases.csv": ["alias,region\nPrL,mPFC\n", "alias,region\nNAc,accumbens\n"],
    "clock.csv": [f"session,offset_s\nm1_s1,{offset}\n" for offset in (0.5, -1)],
    "study.toml": [
        STUDY.format(misplaced=rule, max_hz=hz)
        for rule, hz in [("exclude", 20), ("relabel", 20), ("exclude", 10)]
    ],
}
FIRST = ["m1_s1.nwb", "labels.csv", "partners.csv", "study.toml"]
RESULTS = ["spectra", "coherence", "firing_rates", "behavior"]


def put(folder, name, version):
    content = VERSIONS[name][version]
    if name.endswith(".nwb"):
        return small_session(folder, name[:2], **content)
    (folder / name).write_text(content)
    return folder / name


def not_done(lab):
    jobs = lab.status().jobs
    return jobs[~jobs["state"].isin(["done", "skipped"])]


@pytest.fixture
def populated(lab, tmp_path):
    lab.ingest([put(tmp_path, name, 0) for name in [*FIRST, "m2_s1.nwb"]])
    lab.populate()
    return lab


@pytest.mark.parametrize(
    ("name", "version", "tables", "why"),
    [
        (
            "labels.csv",
            1,
            {"Spectra", "FiringRates", "BehaviorTimes"},
            "labels (sheet) of m1_s1 changed",
        ),
        ("m1_s1.nwb", 1, {"Spectra", "FiringRates", "BehaviorTimes"}, "labels of m1_s1 changed"),
        ("partners.csv", 1, {"Spectra", "FiringRates", "BehaviorTimes"}, "participants of m1_s1"),
        (
            "clock.csv",
            0,
            {"Spectra", "FiringRates", "BehaviorTimes"},
            "clock alignment of m1_s1 added",
        ),
        ("sites.csv", 1, {"WindowFeatures", "Spectra"}, "histology sites of m1 added"),
    ],
)
def test_a_correction_outdates_exactly_what_read_it(
    populated, tmp_path, name, version, tables, why
):
    populated.ingest(put(tmp_path, name, version), replace=True)
    outdated = not_done(populated)
    assert set(outdated["table"]) == tables
    assert set(outdated["session"]) == {"m1_s1"} and set(outdated["state"]) == {"outdated"}
    assert all(why in each for each in outdated["why"]), list(outdated["why"])
    with pytest.warns(ethobase.IncompleteResults, match="1 of 2 results"):
        assert set(populated.query("spectra")["subject"]) == {"m2"}
    assert populated.populate().computed == len(tables)
    assert populated.status().is_up_to_date


def test_histology_that_confirms_a_wire_recomputes_nothing_but_is_in_the_lineage(
    populated, tmp_path
):
    populated.ingest(put(tmp_path, "sites.csv", 0))
    assert not_done(populated).empty
    assert "sites.csv" in [each["name"] for each in populated.lineage("spectra").sources]


def test_a_missed_wire_is_taken_out_or_relabelled_as_the_study_says(populated, tmp_path):
    def regions(view):
        return set(populated.query(view, subject="m1")["region"])

    populated.ingest(put(tmp_path, "sites.csv", 1))
    populated.populate()
    assert (regions("spectra"), regions("firing_rates")) == ({"NAc", "PrL"}, {"PrL"})
    wire = populated.query("channels", subject="m1", channel=0).iloc[0]
    assert (wire["placement"], wire["included"]) == ("missed", False)
    populated.ingest(put(tmp_path, "study.toml", 1), replace=True)
    populated.populate()
    assert (regions("spectra"), regions("firing_rates")) == ({"CeA", "NAc", "PrL"}, {"CeA", "PrL"})


def test_a_new_parameter_is_named_and_the_old_result_keeps_its_lineage(populated, tmp_path):
    populated.ingest(put(tmp_path, "study.toml", 2), replace=True)
    assert "parameter max_hz was 20" in str(populated.status())
    assert set(not_done(populated)["analysis"]) == {"lfp"}
    populated.populate()
    old = populated.query("results", table="Spectra", session="m1_s1", current=False)
    lineage = populated.lineage("results", result=old["result"].item())
    assert 20 in [each["parameters"].get("max_hz") for each in lineage.results]
    assert "m1_s1.nwb" in [each["name"] for each in lineage.sources]


@pytest.mark.parametrize(
    ("seed", "backend"), [(0, "postgresql"), (1, "mysql"), (2, "postgresql"), (3, "mysql")]
)
def test_after_any_history_the_views_are_those_of_a_fresh_lab(labs, tmp_path, seed, backend):
    rng = random.Random(seed)
    folder = tmp_path / "inputs"
    folder.mkdir()
    with labs.borrow(backend) as lab, labs.borrow() as fresh:
        lab.ingest([put(folder, name, 0) for name in FIRST])
        lab.populate()
        some, prune = partial(lab.populate, "lfp"), partial(lab.prune, yes=True)
        for _ in range(14):
            name = rng.choice(list(VERSIONS))
            lab.ingest(put(folder, name, rng.randrange(len(VERSIONS[name]))), replace=True)
            rng.choice([lab.populate, some, prune, lab.status])()
        fresh.ingest(shutil.copytree(folder, tmp_path / "final"))
        fresh.populate()
        # Before the last populate, whatever is shown is right already.
        for name, rows in everything(lab, RESULTS).items():
            assert len(rows.merge(fresh.query(name))) == len(rows), name
        lab.populate()
        assert_same(everything(lab), everything(fresh))
