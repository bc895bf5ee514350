import json
import subprocess

import numpy as np
import pandas as pd
import pytest
from nwbinspector import Importance, inspect_nwbfile
from prov.model import ProvDocument
from pynwb import NWBHDF5IO

from ethobase.errors import InputError
from ethobase.pipeline.analysis import result_views
from ethobase.query.export_nwb import file_names, write_results
from tests.sessions import small_session


def serious_faults(path):
    return list(inspect_nwbfile(path, importance_threshold=Importance.CRITICAL))


def test_an_export_holds_all_that_is_behind_the_numbers(any_lab, tmp_path, write, cli):
    any_lab.ingest(
        small_session(tmp_path, "m1"), write("a.csv", "subject,birth_date\nm1,2023-10-01")
    )
    any_lab.ingest(small_session(tmp_path, "m2", seed=1, sex=None), subject="../=m2")
    any_lab.ingest(write("labels.csv", "session,behavior,start_s,stop_s\nm1_s1,groom,1,9\n"))
    any_lab.populate()
    folder = tmp_path / "out/paper"
    assert cli("--lab", any_lab.folder, "export", "default", "--output", folder).returncode == 0

    assert subprocess.run(["sha256sum", "-c", "--quiet", "SHA256SUMS"], cwd=folder).returncode == 0
    assert list(folder.parent.iterdir()) == [folder]
    table = pd.read_csv(folder / "tables/spectra.csv")
    assert table["power"].tolist() == any_lab.query("spectra")["power"].tolist()
    kinds = [
        each["kind"] for each in json.loads((folder / "parameters.json").read_text())["analyses"]
    ]
    assert "spectra" in kinds
    prov = ProvDocument.deserialize(folder / "lineage.prov.json", format="json").get_provn()
    assert all(sha256 in prov for sha256 in pd.read_csv(folder / "sources.csv")["sha256"])
    assert (folder / "inputs/labels.csv").read_text() == (tmp_path / "labels.csv").read_text()

    assert [serious_faults(path) for path in (folder / "nwb").iterdir()] == [[], []]
    with NWBHDF5IO(folder / "nwb/m1_s1.nwb") as file:
        stored = file.read().processing["ethobase"]["coherence"].to_dataframe()
    shown = any_lab.query("coherence", subject="m1")
    assert stored["coherence"].tolist() == shown["coherence"].tolist()


def test_exported_results_outlive_a_correction_and_prune(lab, tmp_path):
    lab.ingest(small_session(tmp_path))
    lab.populate()
    pinned = lab.export("default", tmp_path / "paper").results
    lab.ingest(small_session(tmp_path, seed=1), replace=True)
    with pytest.raises(InputError, match="outdated"):
        lab.export("default", tmp_path / "second")
    lab.populate()
    with pytest.raises(InputError, match="exists already"):
        lab.export("default", tmp_path / "paper")
    lab.prune(yes=True)
    assert set(lab.query("results", pinned=True)["result"]) == set(pinned)
    exported = pd.read_csv(tmp_path / "paper/sources.csv")["sha256"].item()
    assert exported in lab.lineage("results", pinned=True, table="Spectra").render()


@pytest.mark.xdist_group("demo")
@pytest.mark.parametrize("study", ["aggression", "avoidance", "reward_allocation", "social_touch"])
def test_the_results_of_each_demo_study_make_a_valid_nwb_file(demo_lab, tmp_path, study):
    """Of the session with the most results: a whole export is slow, and would pin the demo."""
    name = demo_lab.query("jobs", study=study, state="done")["session"].mode()[0]
    with demo_lab._reading() as plan:
        session = plan.catalog.sessions[name]
        subject = plan.catalog.subjects[session.subject]
    views = [view for view in result_views() if "session" in demo_lab.query(view, study=[])]
    tables = {view: demo_lab.query(view, study=study, session=name) for view in views}
    tables = {view: rows for view, rows in tables.items() if len(rows)}
    write_results(tmp_path / "a.nwb", study, session, subject, tables)

    assert serious_faults(tmp_path / "a.nwb") == [] and len(tables) >= 4
    with NWBHDF5IO(tmp_path / "a.nwb") as file:
        stored = file.read().processing["ethobase"]
        for view, rows in tables.items():
            for column in rows.select_dtypes("float64"):
                np.testing.assert_array_equal(stored[view][column][:], rows[column])


def test_file_names_stay_in_their_folder_and_apart():
    assert file_names(["../a", "a:b", "A_B", "a/b", ""]) == ["_a", "a_b", "2_A_B", "3_a_b", "_"]
