"""The manual's commands and code, on a small simulated lab."""

import contextlib
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.docs.manual import ROOT, Reader
from tests.sessions import small_session

pytestmark = pytest.mark.xdist_group("manual")

# Gaps of 0.1 and 0.3 s in turn, so their SD is half their mean.
SPIKES_S = np.r_[0.05, 0.05 + np.cumsum(np.tile([0.1, 0.3], 49))]


def record(folder, subjects, **contents):
    for seed, subject in enumerate(subjects):
        units = [{"spike_times": SPIKES_S, "channel": 0, "observed": [0, 20]}]
        small_session(folder, subject, "day1", seed, 20, bouts=[], units=units, **contents)


@contextlib.contextmanager
def new_reader():
    with (
        tempfile.TemporaryDirectory() as folder,
        pytest.MonkeyPatch.context() as patch,
        contextlib.ExitStack() as labs,
    ):
        patch.delenv("ETHOBASE_LAB", raising=False)
        patch.chdir(folder)
        yield Reader(labs)


def test_the_readme():
    with new_reader() as reader:
        record(Path("recordings"), ["m1"])
        reader.follow("README.md")
        assert list(reader.names["theta"]["n_subjects"]) == [1, 1, 1]


@pytest.fixture(scope="module")
def reader():
    """One who has read the pages for users, which go on in one lab."""
    with new_reader() as reader:
        record(Path("recordings"), ["m1", "m2", "m3", "m4"], sex=None)
        for page in ("start", "studies", "queries"):
            reader.follow(f"docs/{page}.md")
        yield reader


def test_the_pages_for_users_end_with_the_corrected_numbers(reader):
    rows = pd.read_csv("behavior.csv").query("condition == 'attack'")
    assert list(rows["duration_s"]) == [4, 5, 8, 10]
    assert {"m1_day1.nwb", "correction.csv", "sites.csv"} <= set(reader.names["files"])


def test_the_parts_of_study_files_make_a_valid_study(reader):
    sheets = {
        "blocks.csv": "session,block,start_s,stop_s\nm1_day1,encounter,1,19\n",
        "light.csv": "session,light,start_s,stop_s,wavelength_nm\nm1_day1,blue,2,4,473\n",
    }
    conditions, *analyses = reader.fragments
    calm = 'calm = { behavior = "sniff" }\n'
    study = "".join(['name = "parts"\n', conditions, calm, *analyses])
    for name, text in (sheets | {"parts.toml": study}).items():
        Path(name).write_text(text)
    assert "3 ingested" in reader.run("ethobase ingest blocks.csv light.csv parts.toml --dry-run")


def test_the_example_analysis_is_found_by_its_entry_point_and_is_right(reader, tmp_path):
    """In a process of its own, since tables and analyses stay registered."""
    example = ROOT / "docs/examples"
    pip = [sys.executable, "-m", "pip", "install", "--disable-pip-version-check", "--no-compile"]
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    code = """
import contextlib, ethobase
from tests.docs.manual import Reader
with contextlib.ExitStack() as labs:
    lab = labs.enter_context(ethobase.open())
    reader = Reader(labs)
    reader.follow("docs/extending.md")
    lab.query("regularity", condition="all").to_csv("regularity.csv")
    reader.names["first_spikes"].to_csv("first_spikes.csv")
"""
    for command in ([*pip, *offline, example], [sys.executable, "-c", code]):
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    n_gaps = len(SPIKES_S) - 1
    expected = 0.5 * np.sqrt(n_gaps / (n_gaps - 1))
    assert list(pd.read_csv("regularity.csv")["cv"]) == pytest.approx([expected] * 4)
    assert list(pd.read_csv("first_spikes.csv")["first_s"]) == [0.05] * 4
    shown, real = (tomllib.loads((at / "pyproject.toml").read_text()) for at in (Path(), example))
    assert shown["project"]["entry-points"] == real["project"]["entry-points"]
