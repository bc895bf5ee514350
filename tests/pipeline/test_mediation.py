import json

import numpy as np
import pandas as pd
import pytest

from ethobase import EthobaseError
from ethobase.methods import mediate
from ethobase.simulate.aggression import RATE_HZ, encounter
from ethobase.simulate.nwb import write_nwb

pytestmark = pytest.mark.filterwarnings("ignore::ethobase.api.IncompleteResults")

CONDITIONS = """name = "s"
[conditions]
attack = { behavior = "attack" }
blue = { light = "blue" }
yellow = { light = "yellow" }
"""
PATH = 'kind = "mediation"\ntreated = "blue"\ncontrol = "yellow"\noutcome = "attack"\n'


def simulated_windows(n_animals=4, n=120):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"subject": np.repeat([f"m{i}" for i in range(n_animals)], n)})
    rows["start_s"] = np.tile(np.arange(n), n_animals)
    rows["blue"] = rows["start_s"] // 10 % 2
    rows["score"] = (rows["blue"] + rng.normal(size=len(rows))).astype(np.float32).astype(float)
    rows["attack"] = (rng.normal(size=len(rows)) > rows["score"]).astype(int)
    return rows.assign(session=rows["subject"] + "_a")


def run_on_scores(lab, write, rows, more="", conditions=CONDITIONS):
    """Ingest windows as sheets of scores, light and labels, and populate."""
    sheets = {
        "sessions": rows[["session", "subject"]].drop_duplicates(),
        "scores": rows.filter(["session", "start_s", "score", "split"]).assign(network=1),
        "light": rows[["session", "start_s"]].assign(
            stop_s=rows["start_s"] + 1, wavelength_nm=np.where(rows["blue"], 473, 594)
        ),
        "labels": rows[["session", "start_s", "attack"]]
        .rename(columns={"start_s": "second"})
        .dropna()
        .astype({"attack": int}),
    }
    for name, sheet in sheets.items():
        write(f"in/{name}.csv", sheet.to_csv(index=False))
    lab.ingest(write("in/empty.md", "").parent, progress=False, replace=True)
    study = f'{conditions}[analyses.net]\nkind = "electome"\nscores = "imported"\n'
    lab.ingest(
        write("study.toml", f"{study}[analyses.path]\n{PATH}{more}"), progress=False, replace=True
    )
    lab.populate("path", progress=False)
    return lab.query("mediation")


def test_stored_effects_equal_the_method_on_the_same_rows(any_lab, write):
    rows = simulated_windows()
    rows.loc[rows["start_s"] >= 100, "attack"] = np.nan  # the video ends before the recording
    found = run_on_scores(any_lab, write, rows)
    assert found["inference"].tolist() == ["by_animal", "pooled"]
    assert found["n_windows"].tolist() == [400, 400]
    for row, cluster in zip(found.itertuples(), ["subject", None], strict=True):
        direct = mediate(rows, "blue", "score", "attack", cluster=cluster)
        stored = (row.acme, row.ade, row.total, row.baron_kenny_p)
        assert stored == pytest.approx(
            (direct.acme, direct.ade, direct.total, direct.baron_kenny_p)
        )
        assert (row.acme_low, row.acme_high) == pytest.approx(direct.acme_ci, abs=0.005)
    arms = any_lab.query("mediation_sessions", by="sex")
    assert arms["outcome_mean"].tolist() == pytest.approx(
        rows.groupby("blue")["attack"].mean()[::-1]
    )


def test_data_that_gives_no_number_gets_a_reason(lab, write):
    rows = simulated_windows()
    one_level = rows.assign(blue=(rows["start_s"] < 119).astype(int))
    one_level["attack"] = rows["attack"].where(rows["start_s"] < 119)
    for changed, reason in [
        (one_level, "one level only (blue)"),
        (rows.assign(attack=0), "never"),
        (rows.assign(attack=(rows["score"] < 0).astype(int)), "separat"),
    ]:
        found = run_on_scores(lab, write, changed)
        assert found["acme"].isna().all()
        assert all(reason in each for each in found["reason"]), found["reason"]
    by_animal, pooled = run_on_scores(lab, write, rows[rows["subject"] < "m2"]).itertuples()
    assert "too few animals" in by_animal.reason
    assert pooled.acme < 0


def test_a_drug_given_on_separate_days_is_a_treatment(lab, write):
    rows = simulated_windows()
    rows["drug"] = np.where(rows["blue"], "CNO", "saline")
    rows["session"] = rows["subject"] + "_" + rows["drug"]
    rows["start_s"] = rows.groupby("session").cumcount()
    write("in/drugs.csv", rows[["session", "drug"]].drop_duplicates().to_csv(index=False))
    by_drug = CONDITIONS.replace('light = "blue"', 'drug = "CNO"')
    by_drug = by_drug.replace('light = "yellow"', 'drug = "saline"')
    found = run_on_scores(lab, write, rows, conditions=by_drug).iloc[0]
    direct = mediate(rows, "blue", "score", "attack", cluster="subject")
    assert (found.acme_low, found.acme_high) == pytest.approx(direct.acme_ci)
    assert "drugs.csv" in [each["name"] for each in lab.lineage("mediation").sources]


def test_a_covariate_is_an_input(lab, write):
    rows, weights = simulated_windows(), "subject,weight\nm0,20.5\nm1,25\nm2,22\nm3,{}\n"
    write("in/subjects.csv", weights.format(30))
    found = run_on_scores(lab, write, rows, 'covariates = "weight"\nlink = "identity"')
    rows["weight"] = rows["subject"].map({"m0": 20.5, "m1": 25, "m2": 22, "m3": 30})
    direct = mediate(rows, "blue", "score", "attack", ["weight"], link="identity")
    assert found["acme"][1] == pytest.approx(direct.acme)
    lab.ingest(write("in/subjects.csv", weights.format(31)), replace=True, progress=False)
    assert lab.query("mediation").empty
    assert len(lab.query("mediation_sessions")) == 8


def test_a_session_without_a_covariate_is_left_out_with_its_reason(lab, write):
    write("in/subjects.csv", "subject,weight\nm0,20.5\nm1,25\nm2,22\nm3,\n")
    found = run_on_scores(lab, write, simulated_windows(), 'covariates = "weight"')
    assert found["n_subjects"].tolist() == [3, 3]
    (reason,) = lab.query("mediation_sessions", subject="m3")["reason"]
    assert "weight is not known" in reason


def test_animals_that_trained_ingested_scores_are_left_out_unless_included(lab, write):
    rows = simulated_windows()
    rows["split"] = np.where(rows["subject"] == "m0", "train", "new")
    assert run_on_scores(lab, write, rows)["n_subjects"].tolist() == [3, 3]
    assert "trained the network" in lab.query("mediation_sessions", subject="m0")["reason"].item()
    included = run_on_scores(lab, write, rows, "include_training = true")
    assert included["n_subjects"].tolist() == [4, 4]


REGIONS = ("IL", "NAc", "VHip")
RECORDED = f"""{CONDITIONS}
[analyses.network]
kind = "electome"
positive = "attack"
negative = "sniff"
features = ["power", "coherence"]
train_on = {{ subject = ["m0", "m1", "m2", "m3"] }}
test_subjects = "m3"
n_networks = 2
single_regions = false
max_steps = 200
[analyses.path]
{PATH}
[analyses.lfp]
kind = "spectra"
pairs = false
[analyses.beta]
{PATH}region = "IL"
band_hz = [16, 24]
rivals = ["VHip"]
[analyses.loop]
kind = "closed_loop"
step_s = 0.5
replay = {{ subject = ["m0", "m4"] }}
yoke = {{ m5_s1 = "m4_s1" }}
"""


@pytest.fixture(scope="module")
def recorded(labs, tmp_path_factory):
    """Simulated: blue light acts on attack through a beta network, and raises VHip theta too."""
    folder, light, samples = tmp_path_factory.mktemp("recorded"), [], {}
    trains = np.column_stack([np.arange(30, 230, 10), np.arange(40, 240, 10)])
    for number in range(8):
        animal = encounter(number, 230, trains[::2], REGIONS)
        samples[f"m{number}"] = animal.lfp
        write_nwb(
            folder / f"m{number}.nwb",
            subject=f"m{number}",
            lfp=animal.lfp,
            rate_hz=RATE_HZ,
            regions=animal.regions,
        )
        bouts = pd.DataFrame(animal.bouts, columns=["behavior", "start_s", "stop_s"])
        bouts.to_csv(folder / f"m{number}_s1.csv", index=False)
        light += [(f"m{number}_s1", *train, [473, 594][i % 2]) for i, train in enumerate(trains)]
    columns = ["session", "start_s", "stop_s", "wavelength_nm"]
    pd.DataFrame(light, columns=columns).to_csv(folder / "light.csv", index=False)
    (folder / "study.toml").write_text(RECORDED)
    with labs.borrow() as lab:
        lab.ingest(folder, progress=False)
        lab.populate("path", "lfp", "beta", "loop", progress=False)
        yield lab, folder, samples


def test_the_planted_path_is_found_and_its_rival_is_not(recorded):
    lab, _, _ = recorded
    found = lab.query("mediation", inference="by_animal").set_index("analysis")
    assert (found["acme_high"] < 0).all()
    assert found["n_subjects"].to_dict() == {"path": 5, "beta": 8}
    assert found["mediator"].to_dict() == {"path": "network 1", "beta": "IL 16-24 Hz"}
    assert (
        "trained the network"
        in lab.query("mediation_sessions", analysis="path", subject="m0")["reason"].item()
    )
    rivals = lab.query("mediation_rivals", analysis="path", inference="by_animal", region="VHip")
    assert dict(zip(rivals["role"], rivals["acme_q"] < 0.05, strict=True)) == {
        "alone": False,
        "covariate": True,
    }
    assert set(lab.query("mediation_rivals", analysis="beta")["region"]) == {"VHip"}


def test_band_power_equals_that_of_the_stored_windows(recorded):
    lab, _, _ = recorded
    windows = lab.windows("m4_s1", "lfp")
    power = windows["power"].sel(region="IL", frequency_hz=slice(16, 24)).mean("frequency_hz")
    start_s = windows["start_s"].to_numpy()
    is_blue = (start_s >= 30) & ((start_s - 30) // 10 % 2 == 0)
    row = lab.query("mediation_sessions", analysis="beta", subject="m4", condition="blue")
    assert row["mediator"].item() == pytest.approx(np.nanmean(np.log10(power[is_blue])), rel=1e-5)


def test_lineage_reaches_the_model_labels_light_and_every_recording(recorded):
    lab, folder, _ = recorded
    found = json.loads(
        lab.lineage("mediation", analysis="path", inference="by_animal").render("json")
    )
    assert {source["name"] for source in found["sources"]} == {
        path.name for path in folder.iterdir()
    }
    assert "ElectomeFit" in json.dumps(found["results"])


def test_the_labs_scorer_repeats_the_replay_and_a_yoked_session_copies_it(recorded):
    lab, _, samples = recorded
    encoder = lab.query("closed_loop_encoder").iloc[0]
    assert (encoder["n_subjects"], encoder["detected"]) == (3, pytest.approx(0.4, abs=0.01))
    replays = lab.query("closed_loop").set_index("subject")
    assert replays["split"].to_dict() == {"m0": "train", "m4": "new"}
    assert replays.loc["m4", "correlation"] > 0.7
    assert replays.loc["m4", "detected"] > 2 * replays.loc["m4", "false_alarms"]

    scorer = lab.scorer(rate_hz=RATE_HZ, regions=np.repeat(REGIONS, 2).tolist())
    scored = scorer.push(samples["m4"])
    own, yoked = (lab.query("closed_loop_schedule", subject=name) for name in ("m4", "m5"))
    assert len(own) > 5
    assert own["start_s"].tolist() == scored.times_s[scored.triggers].tolist()
    assert (own["stop_s"] - own["start_s"]).tolist() == [1] * len(own)
    assert yoked["start_s"].tolist() == own["start_s"].tolist()
    assert set(yoked[["mode", "yoked_to", "pulse_hz"]].stack()) == {"yoked", "m4_s1", 20}


def test_a_schedule_is_a_light_sheet(recorded, write):
    lab, _, _ = recorded
    rows = lab.query("closed_loop_schedule", subject="m5")
    sheet = write("schedule.csv", rows.to_csv(index=False))
    (report,) = lab.ingest(sheet, kind="light", replace=True, dry_run=True, progress=False).files
    assert (report.kind, str(len(rows)) in report.message) == ("light", True)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (PATH, "0 analyses of kind 'electome'"),
        (PATH + 'region = "IL"\nband_hz = [4, 200]', "outside the spectra"),
        (PATH + 'region = "IL"\ncovariates = "sexx"', "Did you mean 'sex'"),
        ('kind = "closed_loop"\nelectome = "x"', "'x' is not of kind 'electome'"),
    ],
)
def test_a_wrong_analysis_is_refused_on_ingest(lab, write, keys, message):
    with pytest.raises(EthobaseError, match=message):
        lab.ingest(write("study.toml", f"{CONDITIONS}[analyses.x]\n{keys}"), progress=False)
