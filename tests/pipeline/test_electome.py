"""Training, scoring and freezing, from NWB files to views."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from ethobase.errors import EthobaseError
from ethobase.methods.electome_model import ElectomeModel
from ethobase.simulate.aggression import RATE_HZ, encounter
from ethobase.simulate.nwb import write_nwb

pytestmark = pytest.mark.filterwarnings("ignore::ethobase.api.IncompleteResults")
REGIONS = ("IL", "NAc", "V1")
STUDY = """
name = "s"
[analyses.net]
kind = "electome"
positive = "attack"
negative = "sniff"
n_networks = 3
"""


def record(folder, number, seconds=150, regions=REGIONS, session="a", **options):
    animal = encounter(number, seconds, regions=regions)
    signals = {"lfp": animal.lfp, "regions": animal.regions, "rate_hz": RATE_HZ}
    options = signals | {"bouts": animal.bouts, "units": animal.units} | options
    path = folder / f"m{number}_{session}.nwb"
    return write_nwb(path, subject=f"m{number}", session_id=session, **options)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    return [record(folder, number) for number in range(4)]


@pytest.fixture(scope="module")
def trained(labs, cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    study = STUDY.replace("= 3", '= "bic"\ncandidates = [2, 3]\ntest_subjects = "M3"')
    (folder / "s.toml").write_text(study)
    with labs.borrow() as lab:
        lab.ingest(cohort, record(folder, 9, 40, ("IL", "V1")), folder / "s.toml")
        lab.populate()
        yield lab


def model_of(lab, path):
    return dict(np.load(lab.export_model("net", path, replace=True), allow_pickle=False))


def test_scores_summaries_and_auc_follow_from_the_windows(trained):
    windows = trained.query("electome_windows", subject="m3", network=1)
    labels = trained.query("labels", subject="m3")

    def inside(behavior):
        bouts = labels[labels.behavior == behavior]
        return np.array(
            [((bouts.start_s < t) & (t < bouts.stop_s)).any() for t in windows.start_s + 0.5]
        )

    attack, sniff = inside("attack"), inside("sniff")
    mean = trained.query("electome_scores", subject="m3", network=1, condition="attack").iloc[0]
    assert (mean.score, mean.n_windows) == (
        pytest.approx(windows.score[attack].mean()),
        attack.sum(),
    )
    found = trained.query("electome_performance", subject="m3").iloc[0]
    truth = roc_auc_score(attack[attack | sniff], -windows.score[attack | sniff])
    assert (found.split, found.auc) == ("test", pytest.approx(truth))
    assert truth > 0.65
    onsets = np.floor(labels[labels.behavior == "attack"].start_s)
    before = trained.query("electome_onsets", subject="m3", network=1, time_s=-2).iloc[0]
    assert before.score == pytest.approx(windows.score[windows.start_s.isin(onsets - 2)].mean())
    counts = trained.query("electome_sessions", subject="m3").iloc[0]
    assert (counts.n_windows, counts.n_left_out) == (len(windows), 150 - len(windows))


def test_training_animals_are_marked_in_every_view(trained):
    for view in ("scores", "onsets", "windows", "sessions", "units", "performance", "cohort"):
        rows = trained.query(f"electome_{view}", subject="m0,m3")
        assert set(zip(rows.subject, rows.split, strict=True)) == {("m0", "train"), ("m3", "test")}
    averaged = trained.query("electome_performance", by="sex").dropna(subset="split")
    assert dict(zip(averaged.split, averaged.n_subjects, strict=True)) == {"train": 3, "test": 1}


def test_a_missing_region_is_a_reason(trained):
    for view in ("scores", "sessions", "performance", "cohort"):
        (reason,) = trained.query(f"electome_{view}", subject="m9").reason
        assert "needs NAc" in reason


def test_the_model_its_size_regions_and_units(trained):
    sizes, model = trained.query("electome_sizes"), trained.query("electome_models").iloc[0]
    assert model.n_networks == sizes.n_networks[sizes.bic.idxmin()]
    assert (model.n_features, model.n_train, model.n_test) == (12 * 56, 3, 1)
    loadings = trained.query("electome_networks", feature="power")
    shares = loadings.groupby(["region_a", "frequency_hz"]).energy.sum()
    assert shares.to_numpy() == pytest.approx(1)
    assert set(loadings.query("network == 1 and prominent").region_a) == {"IL", "NAc"}
    regions = trained.query("electome_regions").set_index("region").auc
    assert min(regions["IL"], regions["NAc"]) > regions["V1"]
    rho = trained.query("electome_units").groupby("unit").rho.mean()
    assert rho[0] > 0.2 > abs(rho[1])


def test_lineage_reaches_the_training_files(trained):
    text = repr(trained.lineage("electome_scores", subject="m3", condition="attack", network=1))
    assert all(f"m{number}_a.nwb" in text for number in range(4))


def test_the_test_animal_leaves_no_trace_in_the_model(trained, labs, cohort, tmp_path, write):
    first = model_of(trained, tmp_path / "first.npz")
    other = encounter(77, 60, regions=REGIONS)
    louder = record(tmp_path, 3, 60, lfp=other.lfp * 3.0, bouts=other.bouts)
    settings = f'= {len(first["components"])}\ntest_subjects = "m3"\nsingle_regions = false'
    with labs.borrow() as lab:
        lab.ingest(cohort[:3], louder, write("s.toml", STUDY.replace("= 3", settings)))
        lab.populate()
        second = model_of(lab, tmp_path / "second.npz")
    for name in first:
        np.testing.assert_array_equal(second[name], first[name])


def test_an_exported_model_scores_the_same_in_another_lab(trained, labs, tmp_path, write, cli):
    path = tmp_path / "beta.npz"
    assert cli("--lab", trained.folder, "export-model", "net", path).returncode == 0
    assert "--replace" in cli("--lab", trained.folder, "export-model", "net", path).stderr
    assert ElectomeModel.from_arrays(np.load(path)).features[0].name == "IL 1"
    original = trained.query("electome_windows", subject="m0,m3")
    renamed = ["V1"] * 2 + ["accumbens"] * 2 + ["IL"] * 2
    first, second = record(tmp_path, 0), encounter(3, 150, regions=REGIONS)
    path_3 = tmp_path / "m3.nwb"
    write_nwb(
        path_3,
        subject="m3",
        session_id="a",
        lfp=second.lfp[:, ::-1],
        regions=renamed,
        rate_hz=RATE_HZ,
    )
    aliases = write("aliases.csv", "alias,region\nNAc,accumbens\n")
    study = write("s.toml", 'name = "s"\n[analyses.net]\nkind = "electome"\nmodel = "Beta"')
    with labs.borrow() as lab:
        lab.ingest(first, path_3, aliases, path, study)
        lab.populate()
        again = lab.query("electome_windows")
        assert lab.export_model("net", tmp_path / "again.npz").read_bytes() == path.read_bytes()
        assert not lab.query("electome_networks", network=1, prominent=True).empty
    np.testing.assert_allclose(again.score, original.score, rtol=1e-3, atol=1e-3)
    assert set(zip(again.subject, again.split, strict=True)) == {("m0", "train"), ("m3", "new")}


def test_a_model_stays_on_its_cohort_until_asked(any_lab, cohort, tmp_path, write):
    lab = any_lab
    lab.ingest(cohort[:3], write("s.toml", STUDY + "single_regions = false"))
    lab.populate()
    before = model_of(lab, tmp_path / "model.npz")["weights_0"]

    lab.ingest(cohort[3], record(tmp_path, 0, 40, session="later", bouts=()))
    lab.populate()
    assert "1 new animals" in str(lab.status())
    assert np.array_equal(model_of(lab, tmp_path / "model.npz")["weights_0"], before)
    splits = lab.query("electome_sessions").set_index("session").split
    assert (splits["m3_a"], splits["m0_later"]) == ("new", splits["m0_a"])
    assert "no behavior labels" in lab.query("electome_onsets", session="m0_later").reason[0]

    # Labels for a scored session change its summary and the AUCs, and neither model nor scores.
    lab.ingest(write("l.csv", "session,behavior,start_s,stop_s\nm0_later,attack,3,9\n"))
    assert lab.populate().computed == 3  # its units too

    lab.populate("net", retrain=True)
    assert "new animals" not in str(lab.status())
    assert set(lab.query("electome_cohort").session) == set(splits.index)
    assert not np.array_equal(model_of(lab, tmp_path / "model.npz")["weights_0"], before)
    assert lab.populate().computed == 0


def test_reasons_corrections_and_a_borrowed_model(lab, cohort, write):
    quick = STUDY + 'features = "power"\nsingle_regions = false\nunit_conditions = []\n'
    lab.ingest(cohort[:2], write("s.toml", quick))
    lab.populate()
    for view in ("models", "scores", "performance"):
        assert lab.query(f"electome_{view}").reason.str.contains("too few animals").all()
    with pytest.raises(EthobaseError, match="too few animals"):
        lab.export_model("net", "unwritten.npz")

    borrower = (
        'name = "t"\n[analyses.use]\nkind = "electome"\nmodel = "s.net"\nunit_conditions = []'
    )
    lab.ingest(cohort[2], write("t.toml", borrower))
    lab.populate()
    own, borrowed = (lab.query("electome_windows", study=name) for name in "st")
    pd.testing.assert_frame_equal(own.iloc[:, 2:], borrowed.iloc[:, 2:])

    # A wire found bad in a training animal makes the model outdated at once.
    lab.ingest(write("map.csv", "subject,channel,region,bad\nm0,0,IL,yes\n"))
    assert lab.query("electome_scores").empty

    lab.ingest(write("s.toml", quick.replace('"sniff"', '"all"')), replace=True)
    lab.populate()
    assert "one class only" in lab.query("electome_models", study="s").reason[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('test_subjects = "m33"', "Did you mean 'm3'"),
        ("train_on = { phaze = 1 }", "Did you mean 'phase'"),
        ('regions = ["IL", "NAcc"]', "Did you mean 'NAc'"),
        ('model = "x"', "n_networks cannot be used"),
        ('spectra = "lfp"\n[analyses.lfp]\nkind = "spectra"', "computes no granger"),
    ],
)
def test_mistakes_in_the_study_file(trained, write, line, message):
    with pytest.raises(EthobaseError, match=message):
        trained.ingest(write("t.toml", STUDY.replace('"s"', '"t"') + line), dry_run=True)


@pytest.mark.parametrize("name", ["network", "auc", "trace", "onsets", "sizes", "regions"])
def test_figures_draw(trained, name):
    assert b"<svg" in trained.figure(f"electome_{name}").as_bytes("svg")
