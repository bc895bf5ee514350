import os
import subprocess
import sys

import numpy as np
import pytest

import ethobase
from ethobase import schemas
from ethobase.errors import EthobaseError
from ethobase.lab import sql
from ethobase.lab.database import Database
from ethobase.pipeline import FiringRates
from ethobase.pipeline.opening import activate
from ethobase.pipeline.worker import run_task
from tests.labs import use
from tests.processes import free_port, is_listening, start, wait_until
from tests.sessions import assert_same, everything, small_session

pytestmark = pytest.mark.xdist_group("populate")


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("populate")
    for seed in range(4):
        small_session(folder, f"m{seed}", seed=seed)
    return folder


@pytest.fixture(scope="module")
def undisturbed(labs, inputs):
    with labs.borrow() as lab:
        lab.ingest(inputs)
        return lab.populate().computed, everything(lab)


@pytest.fixture(scope="module")
def scheduler():
    """A real Dask scheduler and two worker processes, on loopback."""
    port = free_port()
    dask = [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    address = f"tcp://127.0.0.1:{port}"
    processes = [subprocess.Popen([*dask, "scheduler", *local, "--port", str(port)])]
    worker = [*dask, "worker", address, *local, "--no-nanny", "--nthreads", "2"]
    processes += [subprocess.Popen(worker) for _ in range(2)]
    try:
        wait_until(lambda: is_listening(port))
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.parametrize("how", ["one worker", "two workers", "dask"])
def test_results_are_the_same_however_they_are_computed(any_lab, inputs, undisturbed, how, request):
    any_lab.ingest(inputs)
    address = request.getfixturevalue("scheduler") if how == "dask" else None
    report = any_lab.populate(workers=2 if how == "two workers" else 1, scheduler=address)
    assert report.computed == undisturbed[0]
    assert_same(everything(any_lab), undisturbed[1])
    assert any_lab.populate().computed == 0


def test_two_people_at_once_get_each_result_exactly_once(any_lab, inputs, undisturbed):
    counts = {}
    for command in (["ingest", inputs], ["populate"]):
        both = [start("--lab", any_lab.folder, *command) for _ in range(2)]
        counts[command[0]] = [process.communicate()[1] for process in both]
        assert [process.returncode for process in both] == [0, 0], counts
    assert "".join(counts["ingest"]).count("ingested m") == 4
    computed = [int(text.splitlines()[-1].split()[0]) for text in counts["populate"]]
    assert sum(computed) == undisturbed[0]
    assert_same(everything(any_lab), undisturbed[1])


def test_a_missing_scheduler_is_named(lab):
    with pytest.raises(EthobaseError, match="no Dask scheduler answers"):
        lab.populate(scheduler="nonsense://127.0.0.1:1")


def test_one_failing_session_stops_no_other_and_status_says_why(any_lab, tmp_path, cli):
    any_lab.ingest(small_session(tmp_path, "m1"), lost := small_session(tmp_path, "m2", seed=1))
    content = lost.read_bytes()
    lost.unlink()
    done = cli("--lab", any_lab.folder, "populate")
    assert done.returncode == 1 and "m2_s1.nwb: the file is missing" in done.stderr
    assert set(everything(any_lab, ["spectra"])["spectra"]["subject"]) == {"m1"}
    failed = any_lab.query("jobs", state="failed")
    assert list(failed["session"]) == ["m2_s1"] and "missing" in failed["why"].item()
    assert "the file is missing" in cli("--lab", any_lab.folder, "status").stdout
    lost.write_bytes(content)
    any_lab.populate()
    assert any_lab.status().is_up_to_date


def test_a_dead_workers_job_is_reclaimed_and_a_live_ones_is_not(any_lab, tmp_path):
    any_lab.ingest(small_session(tmp_path))
    any_lab.populate("firing")
    database = use(any_lab)
    (task,) = sql.fetch(schemas.Task, "task_id")
    sql.delete(FiringRates.Rate)
    sql.delete(FiringRates)
    sql.insert(FiringRates.job_table(), [task | {"status": "reserved", "priority": 5}])
    other = Database(database.settings)
    activate(other)
    with other.lock(task["task_id"]):
        assert run_task(database, FiringRates, task["task_id"]).state == "busy"
        assert "running" in set(any_lab.status().jobs["state"])
        other.close()
        wait_until(lambda: not database.is_locked(task["task_id"]))
    assert any_lab.populate("firing").computed == 1
    assert sql.count(FiringRates.job_table()) == 0


def test_populate_takes_analyses_and_sessions(lab, inputs):
    lab.ingest(inputs)
    assert lab.populate("firing", where="subject=m1,m2").computed == 2
    assert set(lab.query("jobs", state="done")["session"]) == {"m1_s1", "m2_s1"}
    with pytest.raises(EthobaseError, match="Did you mean 'firing'"):
        lab.populate("fring")


def test_firing_rates_count_only_observed_valid_time_in_the_condition(lab, tmp_path):
    unit = {"spike_times": np.r_[np.arange(0, 10, 0.125), 2.01, 15], "observed": [[0, 10]]}
    bouts = [("attack", 2, 4), ("attack", 3, 6), ("late", 11, 12)]
    lab.ingest(small_session(tmp_path, units=[unit], bouts=bouts, invalid_times=[[5, 7]]))
    lab.populate("firing")
    rows = lab.query("firing_rates").set_index("condition")
    assert rows.loc["attack", ["n_spikes", "observed_s", "rate_hz"]].tolist() == [25, 3, 25 / 3]
    assert rows.loc["all", ["n_spikes", "observed_s"]].tolist() == [65, 8]
    assert np.isnan(rows.loc["late", "rate_hz"]) and rows.loc["late", "reason"]


@pytest.fixture
def s3(monkeypatch):
    """A local S3 server with one bucket."""
    import s3fs

    port = free_port()
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test", "DEFAULT_REGION": "us-east-1"}
    settings |= {"ENDPOINT_URL": f"http://127.0.0.1:{port}", "EC2_METADATA_DISABLED": "true"}
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    server = subprocess.Popen(command, stderr=subprocess.DEVNULL)
    try:
        wait_until(lambda: is_listening(port))
        files = s3fs.S3FileSystem(endpoint_url=settings["ENDPOINT_URL"], use_listings_cache=False)
        files.mkdir("bucket")
        yield files
    finally:
        server.kill()
        server.wait()


def test_the_store_can_be_on_s3(s3, tmp_path, inputs, undisturbed):
    with ethobase.init(tmp_path / "lab", store="s3://bucket/mice") as lab:
        lab.ingest(inputs)
        lab.populate(workers=2)
        assert_same(everything(lab), undisturbed[1])
        assert any(name.endswith(".npy") for name in s3.find("bucket/mice"))
        assert not list(lab.folder.rglob("*.npy"))


def test_recordings_are_found_where_another_machine_mounts_their_root(lab, tmp_path, monkeypatch):
    with (lab.folder / "ethobase.toml").open("a") as settings:
        settings.write(f'data = "{tmp_path / "here"}"\n')
    lab.ingest(small_session(tmp_path / "here/day1"))
    assert lab.query("sources")[["root", "location"]].values.tolist() == [
        ["data", "day1/m1_s1.nwb"]
    ]
    (tmp_path / "here").rename(tmp_path / "there")
    monkeypatch.setenv("ETHOBASE_ROOT_DATA", str(tmp_path / "there"))
    assert lab.populate("spectra").computed
