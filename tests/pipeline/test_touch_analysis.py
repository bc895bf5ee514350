import hashlib
import json

import numpy as np
import pytest

from ethobase.errors import EthobaseError
from ethobase.methods import classify_touch
from ethobase.simulate.nwb import write_nwb
from ethobase.simulate.touch_units import simulate_encounters, simulate_unit

pytestmark = pytest.mark.filterwarnings("ignore::ethobase.api.IncompleteResults")
STUDY = """name = "social"
[analyses.cells]
kind = "touch"
episodes = "touch"
shuffles = 40
slope_shuffles = 3
"""
PARTNERS = "subject,sex\nF0,F\nF1,F\nF2,F\nF3,F\nM1,M\nM2,M\n"
GAINS = [(3, 3), (1, 4), (1, 1), (0.3, 0.3)]


def write_rat(folder, name, sexes="FMMF", gains=GAINS, rates_hz=None):
    """Units alternate between S1 and VMC. Returns the session and their spikes."""
    rng = np.random.default_rng(list(name.encode()))
    met = simulate_encounters(rng, sexes, block_s=50)
    rates_hz = rates_hz or [10] * len(gains)
    spikes = [simulate_unit(rng, met, hz, *each) for hz, each in zip(rates_hz, gains, strict=True)]
    units = [
        {"spike_times": each, "region": ("S1", "VMC")[number % 2], "observed": [[0, 200]]}
        for number, each in enumerate(spikes)
    ]
    bouts = [
        ("touch", start, stop, name, f"{sex}{partner}")
        for (start, stop), sex, partner in zip(
            met.episodes, met.partner_sex, met.partner, strict=True
        )
    ]
    write_nwb(folder / f"{name}.nwb", subject=name, sex="F", units=units, bouts=bouts)
    return met, spikes


def pending(lab):
    jobs = lab.status().jobs
    waiting = jobs[~jobs["state"].isin(["done", "skipped"])]
    return sorted(zip(waiting["table"], waiting["session"].fillna(""), strict=True))


def test_real_mouse_session_from_its_files_to_the_query(lab, data, expected, write, cli):
    known = expected["recordings/social_units.nwb"]
    lab.ingest(data / "recordings/social_units.nwb")
    (session,) = lab.query("sessions")["session"]
    lab.ingest(data / "recordings/social_units_boris.csv", session=session)
    lab.ingest(write("study.toml", STUDY.replace('es = "touch"', 'es = "facial sniffing"')))
    lab.populate()

    printed = cli("--lab", lab.folder, "query", "touch", "--format", "json")
    rows = {str(row["unit"]): row for row in json.loads(printed.stdout)}
    assert len(rows) == known["units"]
    for unit, beta in known["beta_touch"].items():
        row = rows[unit]
        assert row["beta_touch"] == pytest.approx(beta, abs=0.002)
        assert (row["n_episodes"], row["n_bins"]) == (known["episodes"], known["kept_bins"])
        assert row["p_sex"] is None
    assert rows["108"]["class"] == rows["167"]["class"] == "touch"
    assert rows["226"]["class"] is None
    assert "too few spikes" in rows["226"]["reason"]


def test_stored_numbers_are_those_of_the_method_with_blocks(any_lab, tmp_path, write):
    met, spikes = write_rat(tmp_path, "a")
    write("partners.csv", PARTNERS)
    # Blocks may nest and leave gaps: these cut the session at 50, 100 and 150 s.
    write("blocks.csv", "session,block,start_s,stop_s\na_s1,males,50,150\na_s1,late,100,150\n")
    write("study.toml", STUDY)
    any_lab.ingest(tmp_path)
    any_lab.populate()

    rows = any_lab.query("touch")
    assert list(rows["class"]) == ["touch", "sex_touch", "none", "touch"]
    assert list(rows["direction"].fillna("")) == ["increase", "increase", "", "decrease"]
    fits = [classify_touch(each, met.episodes, met.partner_sex, met.blocks, 0) for each in spikes]
    for column in ("beta_touch", "beta_sex", "female_modulation", "male_modulation"):
        np.testing.assert_allclose(rows[column], [getattr(fit, column) for fit in fits], atol=1e-6)

    responses = any_lab.query("responses", unit=1).set_index("partner_sex")
    assert responses.loc["M", "n_events"] == np.sum(met.partner_sex == "M")
    assert responses.loc["M", "response_hz"] > 2.5 * responses.loc["F", "response_hz"]
    first = any_lab.query("rasters", unit=1).iloc[0]
    lags = spikes[1] - met.episodes[0, 0]
    np.testing.assert_allclose(first["spikes_s"], lags[np.abs(lags) < 2.5], atol=1e-4)
    information = any_lab.query("touch_information", unit=1).iloc[0]
    assert information["sex_bits"] > information["sex_bits_shuffled"]
    assert all("2 animals" in reason for reason in any_lab.query("touch_slopes")["reason"])


def test_units_and_sessions_that_cannot_be_analysed_say_why(lab, tmp_path, write):
    write_rat(tmp_path, "odd", gains=[(1, 1), (0, 0)], rates_hz=[0.02, 20])
    write_rat(tmp_path, "onesex", "FFFF", gains=[(3, 3)])
    train = [np.linspace(0, 60, 500)]
    write_nwb(tmp_path / "brief.nwb", subject="brief", units=train, bouts=[("touch", 5, 6)])
    write_nwb(tmp_path / "unscored.nwb", subject="unscored", units=train)
    write("partners.csv", PARTNERS)
    write("study.toml", STUDY)
    lab.ingest(tmp_path)
    lab.populate()
    assert lab.status().is_up_to_date

    rows = lab.query("touch").set_index(["subject", "unit"])
    for key, reason in {
        ("odd", 0): "too few spikes",
        ("onesex", 0): "only female partners",
        ("brief", 0): "too few episodes",
        ("unscored", 0): "no behavior labels",
    }.items():
        assert reason in rows.loc[key, "reason"]
    assert list(rows["class"].dropna().index) == [("odd", 1), ("onesex", 0)]
    silent = rows.loc["odd", 1]
    assert (silent["class"], silent["direction"]) == ("touch", "decrease")
    assert np.isnan(silent["beta_touch"])
    assert "touch" in silent["unbounded"].split()
    assert lab.query("touch_regions", region="VMC")["n_decreased"].item() == 1
    assert lab.query("touch", by="region")["n_subjects"].tolist() == [1, 1]


def test_the_cohort_follows_new_animals_and_corrections(lab, tmp_path, write, cli):
    for name in "ab":
        write_rat(tmp_path, name)
    write("partners.csv", PARTNERS)
    write("study.toml", STUDY)
    lab.ingest(tmp_path)
    lab.populate()
    assert lab.query("touch_regions")["n_subjects"].tolist() == [2, 2]

    write_rat(tmp_path, "c", gains=GAINS[:2])
    lab.ingest(tmp_path / "c.nwb")
    stages = ("TouchClasses", "TouchInformation", "UnitResponses")
    assert pending(lab) == sorted([("TouchCohort", ""), *((stage, "c_s1") for stage in stages)])
    assert lab.query("touch_regions").empty
    lab.populate()
    slope = lab.query("touch_slopes", region="S1", term="slope").iloc[0]
    assert (slope["n_subjects"], slope["n_units"], slope["n_shuffles"]) == (3, 5, 3)
    sources = {each["name"]: each["sha256"] for each in lab.lineage("touch_slopes").sources}
    for name in ("a.nwb", "b.nwb", "c.nwb", "partners.csv", "study.toml"):
        assert sources[name] == hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()

    units = lab.query("touch", region="S1")
    within_animal = (units["class"] == "touch").groupby(units["subject"]).mean()
    printed = cli("--lab", lab.folder, "query", "touch", "--by", "region", "--format", "json")
    shares = {(row["region"], row["class"]): row for row in json.loads(printed.stdout)}
    assert shares["S1", "touch"]["proportion_mean"] == pytest.approx(within_animal.mean())
    assert shares["S1", "touch"]["n_subjects"] == 3
    counts = lab.query("touch_counts", region="S1").set_index("class")["n_units"]
    assert counts[counts > 0].to_dict() == units["class"].value_counts().to_dict()

    # Histology and a subject's sex change the comparison, and refit no unit.
    lab.ingest(write("sites.csv", "subject,channel,verified_region,miss_um\nc,0,A1,900\n"))
    assert pending(lab) == [("TouchCohort", "")]
    lab.populate()
    assert lab.query("touch_regions", region="S1")["n_subjects"].item() == 2
    lab.ingest(write("sexes.csv", "subject,sex\na,M\n"), replace=True)
    assert pending(lab) == [("TouchCohort", "")]
    # More shuffles refit the units, and leave their PSTHs and information alone.
    lab.ingest(write("study.toml", STUDY.replace("= 40", "= 50")), replace=True)
    assert {stage for stage, _ in pending(lab)} == {"TouchClasses", "TouchCohort"}
    lab.ingest(write("partners.csv", PARTNERS.replace("F0,F", "F0,M")), replace=True)
    assert {stage for stage, _ in pending(lab)} == {"TouchCohort", *stages}


def test_psths_align_to_point_events_and_to_a_column_of_trials(lab, tmp_path, write):
    starts = np.arange(5.0, 200, 10)
    cues = np.where(starts > 6, starts + 2, np.nan)
    sides = np.resize(["left", "right"], len(starts))
    spikes = np.sort(np.r_[0, cues[1:][sides[1:] == "left"] + 0.225, 210])
    trials = {"start_s": starts, "stop_s": starts + 5, "cue": cues, "side": sides}
    trials["delay"] = cues - starts
    bouts = [("click", each + 2, each + 2) for each in starts]
    write_nwb(tmp_path / "m1.nwb", units=[spikes], trials=trials, bouts=bouts)
    study = """name = "task"
    conditions.left = { trials = { side = "left" } }
    [analyses]
    clicks = { kind = "psth", conditions = ["click"], sigma_s = 0 }
    cued = { kind = "psth", align = "cue", sigma_s = 0, conditions = ["left"] }
    delayed = { kind = "psth", align = "delay", sigma_s = 0, relative = true }
    """
    lab.ingest(tmp_path / "m1.nwb", write("study.toml", study))
    lab.populate()

    peaks = lab.query("psth", ["rate_hz>0", "condition!=all"]).set_index(["analysis", "condition"])
    assert peaks["time_s"].tolist() == [0.225] * 3
    assert peaks.loc[("cued", "left"), "rate_hz"] == pytest.approx(20)
    assert peaks.loc[("clicks", "click"), "rate_hz"] == pytest.approx(20 * 9 / 20)
    assert peaks.loc[("delayed", "left"), "rate_hz"] == pytest.approx(20)
    for column, message in {
        "cues": "Did you mean 'cue'",
        "side": "does not hold one time",
        "delay": "outside their own trials.*relative = true",
    }.items():
        wrong = write("wrong.toml", f'name = "w"\n[analyses.psth]\nalign = "{column}"')
        with pytest.raises(EthobaseError, match=message):
            lab.ingest(wrong)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('kind = "touch"', "episodes"),
        ('kind = "touch"\nepisodes = "tuoch"', "Did you mean 'touch'"),
        ('kind = "touch"\nepisodes = "all"', "whole session"),
        ('kind = "touch"\nepisodes = "touch"\nshuffles = 10', "shuffles"),
        ('kind = "psth"\nbin_s = 0.001', "2000 bins"),
        ('kind = "psth"\nrelative = true', "needs `align`"),
    ],
)
def test_a_wrong_study_file_is_refused(lab, write, table, message):
    sessions = write("sessions.csv", "session,subject\ns,m1\n")
    lab.ingest(sessions, write("labels.csv", "session,behavior,start_s,stop_s\ns,touch,1,2\n"))
    with pytest.raises(EthobaseError, match=message):
        lab.ingest(write("study.toml", f'name = "s"\n[analyses.cells]\n{table}\n'))
