import json
import subprocess
import sys

import pandas as pd
import pytest

from tests.sessions import small_session


@pytest.fixture
def in_lab(lab, cli, monkeypatch):
    monkeypatch.delenv("ETHOBASE_LAB", raising=False)
    monkeypatch.chdir(lab.folder / "store")
    return cli


def test_the_first_session_with_real_files(in_lab, data):
    cli = in_lab
    done = cli("ingest", data / "recordings/hippocampus_lfp.nwb", data / "nwb/dandi_000006")
    assert (done.returncode, done.stdout) == (0, "") and "15 ingested" in done.stderr
    assert cli("populate").returncode == 0
    band = ["--where", "frequency_hz=4..11", "--by", "region_a", "--by", "region_b"]
    (row,) = json.loads(cli("query", "coherence", *band, "--format", "json").stdout)
    assert {row["region_a"], row["region_b"]} == {"HG", "HFO"}
    assert 0.8 < row["coherence_mean"] < 1
    assert (row["coherence_sem"], row["n_subjects"]) == (None, 1)
    assert cli("query", "units", "--by", "region").stdout.splitlines()[1].split()[::7] == [
        "ALM",
        "4",
    ]
    assert "hippocampus_lfp.nwb" in cli("lineage", "spectra", "--where", "subject=rat1").stdout
    assert cli("status").stdout.endswith("Up to date.\n")


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["ingest", "missing.nwb"], 1, "missing.nwb: there is no such file"),
        (["ingest"], 2, "Missing argument"),
        (["ingest", "x", "--skip", "video"], 2, "--skip"),
        (["ingest", "x", "--column", "subject"], 2, "OURS=THEIRS"),
        (["ingest", "x", "--kind", "subject"], 1, "Did you mean 'subjects'"),
        (["query", "unit"], 1, "Did you mean 'units'"),
        (["query", "units", "--where", "region"], 2, "COLUMN=VALUE"),
        (["query", "units", "--format", "xml"], 2, "xml"),
        (["query", "units", "--output", "no/such/folder.csv"], 1, "folder.csv"),
        (["query", "units", "--output", "units.xlsx"], 2, "end it in .csv"),
        (["query", "--where", "sex=F"], 2, "name a view"),
        (["status", "--lab", "."], 2, "--lab goes before the command"),
        (["populate", "--where", "subject=nobody"], 0, "No session has data"),
        (["populate", "--workers", "0"], 2, "--workers"),
        (["template", "sessons"], 1, "Did you mean 'sessions'"),
        (["--lab", "nowhere", "status"], 1, "ethobase init"),
    ],
)
def test_mistakes_get_a_message_and_an_exit_code(in_lab, arguments, code, message):
    done = in_lab(*arguments)
    assert (done.returncode, done.stdout) == (code, "")
    assert message in done.stderr


def test_the_format_follows_the_name_of_the_output(in_lab, tmp_path):
    in_lab("ingest", small_session(tmp_path), "--subject", "007")
    readers = {"csv": pd.read_csv, "json": pd.read_json, "parquet": pd.read_parquet}
    for ending, read in readers.items():
        assert in_lab("query", "units", "--output", tmp_path / f"units.{ending}").stdout == ""
        assert read(tmp_path / f"units.{ending}")["session"].tolist() == ["007_s1"] * 2


def test_an_empty_lab_says_what_to_do(in_lab):
    assert "ethobase ingest" in in_lab("status").stdout
    assert "spectra" in in_lab("query").stdout
    assert json.loads(in_lab("query", "spectra", "--by", "sex", "--format", "json").stdout) == []


def test_help_loads_no_numeric_library_and_importing_connects_to_nothing():
    code = """
import importlib, pkgutil, socket, sys
import ethobase.cli
assert not {"numpy", "pandas", "datajoint"} & set(sys.modules)
import psycopg2
socket.socket.connect = psycopg2.connect = None
for module in pkgutil.walk_packages(ethobase.__path__, "ethobase."):
    importlib.import_module(module.name)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
