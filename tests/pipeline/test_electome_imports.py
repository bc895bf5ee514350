"""Models and scores that were made elsewhere."""

import numpy as np
import pandas as pd
import pytest

from ethobase.errors import EthobaseError
from ethobase.methods.electome_features import list_features
from ethobase.methods.electome_model import ElectomeModel
from ethobase.simulate.aggression import RATE_HZ, encounter
from ethobase.simulate.nwb import write_nwb

pytestmark = pytest.mark.filterwarnings("ignore::ethobase.api.IncompleteResults")
STUDY = 'name = "s"\n[analyses.net]\nkind = "electome"\n'
HEADER = "subject,session,start_s,network_1\n"


def test_published_scores_give_the_published_aucs(lab, data, expected, write):
    path = data / "electome/anxiety_plus_maze_scores.csv"
    lab.ingest(path, kind="electome_scores", column={"session": "expDate"}, model="anxiety")
    sessions = lab.query("sessions").set_index("subject").session
    table = pd.read_csv(path)
    task = table[table["in-task"]]
    bouts = {"session": task.mouse.map(sessions), "behavior": "maze", "start_s": task.time}
    labels = pd.DataFrame(bouts | {"stop_s": task.time + 1}).to_csv(index=False)
    study = STUDY + 'scores = "anxiety"\npositive = "maze"\nnegative = "home"\n'
    study += '[conditions]\nhome = { without = "maze" }'
    lab.ingest(write("labels.csv", labels), write("s.toml", study))
    lab.populate()
    found = lab.query("electome_performance")
    published = expected["electome/anxiety_plus_maze_scores.csv"]["auc"]
    assert dict(zip(found.subject, found.auc, strict=True)) == pytest.approx(published, abs=1e-5)
    assert set(found.split) == {"unknown"} and found.accuracy.isna().all()


def test_lpne_weights_with_a_list_of_names(lab, data, expected, write, tmp_path):
    regions, weights = ["IL", "NAc", "MeA", *"ABCDE"], data / "electome/maternal_model.npz"
    pairs = list_features(regions, [0], ["power", "coherence"])
    names = [f"{f.name[:-2]} {band}" for f in pairs for band in ("2-7", "8-12", "14-23")]
    with pytest.raises(EthobaseError, match="--features"):
        lab.ingest(weights)
    with pytest.raises(EthobaseError, match="107 features"):
        lab.ingest(weights, features=str(write("short.txt", "\n".join(names[1:]))))
    lab.ingest(weights, features=str(write("names.csv", "\n".join(["feature", *names]))))
    animal = encounter(0, 40, regions=regions)
    lab.ingest(
        write_nwb(tmp_path / "a.nwb", lfp=animal.lfp, regions=animal.regions, rate_hz=RATE_HZ)
    )
    study = STUDY + 'model = "maternal_model"\n'
    with pytest.raises(EthobaseError, match="power_unit"):
        lab.ingest(write("s.toml", study))
    lab.ingest(write("s.toml", study + 'power_unit = "session"'))
    lab.populate()
    scores = lab.query("electome_scores")
    assert scores.network.tolist() == list(range(1, 11)) and (scores.score > 0).all()
    assert len(lab.query("electome_networks")) == 1080
    model = ElectomeModel.from_arrays(np.load(lab.export_model("net", tmp_path / "out.npz")))
    published = expected["electome/maternal_model.npz"]["scores"]
    assert model.encode(np.linspace(0, 1, 108)[None])[0] == pytest.approx(published, rel=1e-4)


def test_a_pickle_or_a_damaged_model_is_refused(lab, tmp_path):
    path = tmp_path / "model.npz"
    np.savez(path, W_nmf=np.array([{"a": 1}], object))
    with pytest.raises(EthobaseError, match="never loaded"):
        lab.ingest(path)
    np.savez(path, format="ethobase electome 9", components=np.ones((1, 1)))
    with pytest.raises(EthobaseError, match="ethobase electome 9"):
        lab.ingest(path)
    np.savez(path, W_nmf=np.ones(1), **{f"a{i}": np.ones(1) for i in range(200)})
    with pytest.raises(EthobaseError, match="may have 200 arrays"):
        lab.ingest(path)


def test_long_sheets_training_animals_and_a_drug_contrast(any_lab, write):
    rows, doses = ["subject;session;start_s;network;score;split"], ["session,drug"]
    for mouse in range(5):
        for drug, shift in (("saline", 0), ("CNO", 1 + mouse)):
            split = "new" if mouse else "train" if shift else ""
            key = f"m{mouse};m{mouse}_{drug}"
            rows += [f"{key};{t};{k};{t + shift},5;{split}" for t in (1, 0) for k in (1, 2)]
            doses.append(f"m{mouse}_{drug},{drug}")
    study = STUDY + 'scores = "imported"\n[analyses.drug]\nkind = "contrast"\n'
    study += 'view = "electome_scores"\nbetween = "drug"\nwhere = { network = 1, split = "new" }'
    # With so few rows a session, it could also be a sheet of sessions.
    any_lab.ingest(write("scores.csv", "\n".join(rows)), kind="electome_scores")
    any_lab.ingest(write("drugs.csv", "\n".join(doses)), write("s.toml", study))
    any_lab.populate()
    means = any_lab.query("electome_scores", subject="m0", network=2)
    assert list(zip(means.split, means.score, strict=True)) == [("train", 2), ("train", 1)]
    test = any_lab.query("contrast").iloc[0]
    assert (test.a, test.n_a, test.difference, test.paired) == ("CNO", 4, 3.5, True)


def test_time_that_nobody_scored_is_in_neither_class(lab, write):
    scores = "".join(f"m{m},m{m}_a,{t},{t % 7}\n" for m in (1, 2) for t in range(40))
    lab.ingest(write("scores.csv", HEADER + scores))
    # One video ends halfway, and the other was classified for something else.
    for session, behavior in (("m1_a", "attack"), ("m2_a", "groom")):
        frames = "".join(f"{t},{int(t < 5)}\n" for t in range(20))
        lab.ingest(write(f"{session}.csv", f"frame,{behavior}\n{frames}"), session=session, fps=1)
    study = STUDY + 'scores = "imported"\npositive = "attack"\nnegative = "calm"\n'
    lab.ingest(write("s.toml", study + '[conditions]\ncalm = { without = "attack" }'))
    lab.populate()
    found = lab.query("electome_performance")
    assert found[["subject", "n_positive", "n_negative"]].to_numpy().tolist() == [["m1", 5, 15]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("m1,a,0,1\nm1,a,0,2", "row 3.*a second score"),
        ("m1,a,0,1\nm1,a,0.5,2", "row 3.*overlaps"),
        ("m1,a,0,high", "row 2"),
    ],
)
def test_faulty_sheets_store_nothing(lab, write, rows, message):
    with pytest.raises(EthobaseError, match=message):
        lab.ingest(write("scores.csv", HEADER + rows), kind="electome_scores")
    assert lab.query("sessions").empty
