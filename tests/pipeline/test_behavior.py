import numpy as np
import pytest
from scipy import stats

from ethobase import EthobaseError
from ethobase.simulate.nwb import write_nwb

MEASURES = ["duration_s", "fraction", "n_bouts", "latency_s"]


def rows_of(lab, view, index, columns, **where):
    rows = lab.query(view, **where).set_index(index)[columns]
    rows = rows.astype(object).where(rows.notna(), None)
    return dict(zip(rows.index, rows.to_numpy().tolist(), strict=True))


def populate(lab):
    return lab.populate(progress=False)


def test_the_default_study_needs_no_recording_and_invents_no_length(any_lab, write):
    lab = any_lab
    write("in/sessions.csv", "session,subject,duration_s\na,m1,100\nb,m2,100\nc,m3,\nd,m4,100\n")
    write(
        "in/a.csv",
        "behavior,start,stop\nattack,10,20\nattack,15,30\nattack,95,110\nsniff,120,121\n",
    )
    write("in/b.csv", "behavior,start,stop\nsniff,5,5\n")
    lab.ingest(write("in/c.csv", "behavior,start,stop\nattack,1,3\n").parent, progress=False)
    populate(lab)
    assert rows_of(lab, "behavior", "session", MEASURES, condition="attack") == {
        "a": [25, 0.25, 3, 10],
        "b": [0, 0, 0, None],
        "c": [2, None, 1, 1],
    }
    reasons = rows_of(lab, "behavior", "session", ["n_bouts", "reason"], condition="sniff")
    assert reasons["b"] == [1, None]
    assert "1 bouts lie outside" in reasons["a"][1]
    assert "length is unknown" in reasons["c"][1]


def test_spellings_of_a_behavior_are_one_condition_and_scorers_stay_apart(lab, write):
    write("in/sessions.csv", "session,subject,duration_s\na,m1,100\nb,m2,100\n")
    write("in/a.csv", "behavior,start,stop\nAttack,1,2\n")
    write("in/b.csv", "scorer,behavior,start,stop\nX,attack,1,3\n")
    other = write("in/more.csv", "session,scorer,behavior,start,stop\nb,Y,ATTACK,1,4\n")
    lab.ingest(other.parent, progress=False)
    populate(lab)
    found = rows_of(lab, "behavior", "condition", ["duration_s"])
    assert found == {"attack": [1], "attack (X)": [2], "attack (Y)": [3]}


def test_blocks_light_and_other_behaviors_set_the_time_that_counts(lab, write):
    write("in/sessions.csv", "session,subject,duration_s\na,m1,100\nb,m2,100\n")
    write("in/blocks.csv", "session,block,start_s,stop_s\na,encounter,40,80\n")
    write("in/light.csv", "session,start_s,stop_s,wavelength_nm\na,0,5,473\na,48,53,473\n")
    write("in/a.csv", "behavior,start,stop\nsniff,10,20\nsniff,50,60\nattack,52,54\n")
    write("in/b.csv", "time,Probability_groom,groom\n0,0.1,0\n1,0.9,1\n")
    study = """name = "s"
        [conditions]
        met = { behavior = "sniff", block = "encounter" }
        calm = { behavior = "sniff", without = "attack" }
        lit = { behavior = "sniff", light = "blue" }
        groom = { behavior = "groom" }
        never = { behavior = "attack", light = "blue", without = "sniff" }
        [analyses.behavior]
        latency_if_absent = true
    """
    lab.ingest(write("in/study.toml", study).parent, progress=False)
    populate(lab)
    assert rows_of(lab, "behavior", "condition", MEASURES, session="a") == {
        "met": [10, 0.25, 1, 10],
        "calm": [18, 0.18, 2, 10],
        "lit": [3, 0.3, 1, 7],
        "never": [0, 0, 0, 10],
        "groom": [None] * 4,  # only a classifier gives it, and that never saw this session
    }
    other = rows_of(lab, "behavior", "condition", ["fraction", "reason"], session="b")
    assert other["groom"] == [0.5, None]
    assert other["calm"] == [None, "sniff was not scored in this session"]


STUDY = """name = "s"
[conditions]
attack = { behavior = "attack" }
sniff = { behavior = "sniff" }
treated = { behavior = "attack", drug = "CNO" }
control = { behavior = "attack", drug = "saline" }
[analyses.behavior]
[analyses.drug]
kind = "contrast"
measure = ["duration_s", "n_bouts"]
where = { condition = ["attack", "sniff"] }
between = "drug"
levels = ["cno", "saline"]
[analyses.conditions]
kind = "contrast"
measure = "duration_s"
levels = ["treated", "control"]
test = "wilcoxon"
[analyses.sex]
kind = "contrast"
measure = "fraction"
where = { condition = "attack", drug = "saline" }
between = "sex"
[analyses.heavy]
kind = "contrast"
view = "subjects"
measure = "weight"
against = 20
[analyses.trait]
kind = "correlation"
x = { view = "behavior", measure = "duration_s", where = { condition = "control" } }
y = { view = "subjects", measure = "weight" }
method = "pearson"
"""


@pytest.fixture
def drug_study(lab, write):
    """Simulated: six mice attack less under CNO. Gives (animal, drug, behavior) in seconds."""
    seconds = np.random.default_rng(0).uniform(20, 30, (6, 2, 2)).round(2)
    seconds[:, 0, 0] -= 12
    sessions, bouts = ["session,subject,duration_s"], ["session,behavior,start,duration"]
    drugs = ["session,drug"]
    for (animal, drug, behavior), length in np.ndenumerate(seconds):
        session = f"m{animal}_{drug}"
        bouts.append(f"{session},{['attack', 'sniff'][behavior]},{40 * behavior},{length:.2f}")
        sessions += [f"{session},m{animal},100"] * behavior
        drugs += [f"{session},{['CNO', 'saline'][drug]}"] * behavior
    write("in/subjects.csv", subjects("MMMFFF"))
    write("in/sessions.csv", "\n".join(sessions))
    write("in/drugs.csv", "\n".join(drugs))
    write("in/labels.csv", "\n".join(bouts))
    lab.ingest(write("in/study.toml", STUDY).parent, progress=False)
    populate(lab)
    return seconds


def subjects(sexes):
    return "subject,sex,weight\n" + "".join(f"m{i},{s},{20 + i**2}\n" for i, s in enumerate(sexes))


def test_contrasts_and_correlations_equal_scipys(lab, drug_study):
    def one(view, analysis):
        (row,) = lab.query(view, analysis=analysis).to_dict("records")
        return row

    cno, saline, weights = drug_study[:, 0], drug_study[:, 1], 20 + np.arange(6) ** 2
    drug = lab.query("contrast", analysis="drug", measure="duration_s")
    p = stats.ttest_rel(cno, saline).pvalue
    assert drug[["condition", "a", "b", "paired"]].iloc[0].tolist() == [
        "attack",
        "CNO",
        "saline",
        True,
    ]
    assert drug["p"].tolist() == pytest.approx(p)
    assert drug["q"].tolist() == pytest.approx(stats.false_discovery_control(p))
    assert (drug["q"] < 0.05).tolist() == [True, False]
    assert "no variation" in lab.query("contrast", analysis="drug", measure="n_bouts")["reason"][0]

    assert one("contrast", "conditions")["p"] == stats.wilcoxon(cno[:, 0], saline[:, 0]).pvalue
    sex = one("contrast", "sex")
    welch = stats.ttest_ind(saline[3:, 0], saline[:3, 0], equal_var=False)
    assert (sex["a"], sex["test"], sex["statistic"]) == (
        "F",
        "welch",
        pytest.approx(welch.statistic),
    )
    assert one("contrast", "heavy")["p"] == pytest.approx(stats.ttest_1samp(weights, 20).pvalue)
    trait = one("correlation", "trait")
    assert (trait["r"], trait["p"]) == pytest.approx(tuple(stats.pearsonr(saline[:, 0], weights)))
    assert trait["x_condition"] == "control"
    assert lab.query("correlation_animals")["y"].tolist() == weights.tolist()
    shown = lab.query("contrast_animals", analysis="conditions", level="treated")
    assert shown["value"].tolist() == pytest.approx(cno[:, 0])


@pytest.mark.filterwarnings("ignore::ethobase.api.IncompleteResults")
def test_a_correction_outdates_only_what_used_it(lab, drug_study, write):
    def current():
        return {name for v in ("contrast", "correlation") for name in lab.query(v)["analysis"]}

    lab.ingest(write("in/subjects.csv", subjects("MMMMMF")), replace=True, progress=False)
    assert current() == {"drug", "conditions", "heavy", "trait"}
    populate(lab)
    assert "has 1 and 5" in lab.query("contrast", analysis="sex")["reason"].item()
    fixed = write("m0_0.csv", "behavior,start,stop\nattack,1,2\nsniff,3,4\n")
    lab.ingest(fixed, replace=True, progress=False)
    assert current() == {"sex", "heavy"}
    assert lab.query("behavior")["session"].nunique() == 11


@pytest.mark.filterwarnings("ignore::ethobase.api.IncompleteResults")
def test_contrasts_of_recordings_follow_query_and_histology(lab, write, tmp_path):
    rng = np.random.default_rng(0)
    for animal in range(3):
        write_nwb(
            tmp_path / f"m{animal}.nwb",
            subject=f"m{animal}",
            lfp=rng.normal(size=(2500, 2)) * np.repeat([[30], [10]], 1250, axis=0),
            rate_hz=250,
            regions=["A", "B"],
            units=[{"spike_times": np.sort(rng.uniform(0, 10, 99)), "channel": c} for c in (0, 1)],
            bouts=[("attack", 0, 4), ("sniff", 6, 10)],
        )
    study = """name = "s"
        [analyses.spectra]
        [analyses.firing]
        [analyses.behavior]
        [analyses.theta]
        kind = "contrast"
        view = "spectra"
        where = { frequency_hz = "4..11" }
        levels = ["attack", "sniff"]
        [analyses.rates]
        kind = "contrast"
        view = "firing_rates"
        levels = ["attack", "sniff"]
    """
    lab.ingest(write("study.toml", study).parent, progress=False)
    populate(lab)
    assert set(lab.query("behavior")[["fraction", "observed_from"]].stack()) == {0.4, "recording"}
    theta = lab.query("contrast", analysis="theta")
    means = lab.query("spectra", condition="attack", frequency_hz="4..11", by="region")
    assert theta["region"].tolist() == ["A", "B"]
    assert theta["mean_a"].tolist() == pytest.approx(means["power_mean"].tolist())
    assert (theta["difference"] > 0).all()

    lab.ingest(write("sites.csv", "subject,channel,miss_um\nm0,0,900\n"), progress=False)
    assert lab.query("contrast").empty
    populate(lab)
    assert lab.query("contrast", analysis="rates")["n_a"].tolist() == [2, 3]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('measure = "duraton_s"', "Did you mean 'duration_s'"),
        ('between = "sexx"', "Did you mean 'sex'"),
        ('where = { conditon = "a" }', "Did you mean 'condition'"),
        ('view = "behaviour"', "Did you mean 'behavior'"),
        ('view = "firing_rates"', "no analysis of the study gives"),
        ('measure = "reason"', "no numbers"),
        ('test = "wilcoxon"\npaired = false', "test of paired values"),
        ('view = "contrast_animals"\nbetween = "level"', "depends on itself"),
    ],
)
def test_a_wrong_contrast_is_refused_on_ingest(lab, write, keys, message):
    study = f'name = "s"\n[analyses.behavior]\n[analyses.contrast]\n{keys}'
    with pytest.raises(EthobaseError, match=message):
        lab.ingest(write("study.toml", study), progress=False)
