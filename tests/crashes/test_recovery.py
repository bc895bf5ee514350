import os
import signal
import subprocess

import psutil
import pytest

import ethobase
from ethobase.pipeline import FiringRates
from tests.processes import run, server_processes, start, wait_until
from tests.sessions import assert_same, everything, small_session


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=200m", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk_gives_a_message_and_the_next_command_recovers(small_disk, tmp_path, lab, cli):
    inputs = tmp_path / "inputs"
    for seed in range(2):
        small_session(inputs, f"m{seed}", seed=seed, seconds=120)
    folder, filler = small_disk / "lab", small_disk / "filler"
    ethobase.init(folder).close()
    for command in (["ingest", inputs], ["populate"]):
        # More room each time, so that it fills at several points of the work.
        rooms = [0, *(10_000 * 3**step for step in range(8))]
        for free in rooms:
            with filler.open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, psutil.disk_usage(str(small_disk)).free - free)
            done = cli("--lab", folder, *command)
            filler.unlink()
            if done.returncode == 0:
                break
            assert done.returncode == 1 and "space" in done.stderr, done.stderr
        assert done.returncode == 0 and rooms.index(free) >= 2
    lab.ingest(inputs)
    lab.populate()
    with ethobase.open(folder) as recovered:
        assert_same(everything(recovered), everything(lab))
        assert not recovered.verify().problems


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_a_stopped_populate_leaves_no_worker_behind(lab, tmp_path, how):
    lab.ingest([small_session(tmp_path, f"m{seed}", seed=seed) for seed in range(4)])
    process = start("--lab", lab.folder, "populate", "--workers", 2, start_new_session=True)
    wait_until(lambda: len(lab.query("jobs", state=["running", "done"])))
    workers = psutil.Process(process.pid).children()
    os.killpg(process.pid, how) if how == signal.SIGINT else process.kill()
    assert "Traceback" not in process.communicate()[1]
    assert workers
    wait_until(lambda: all(not w.is_running() or w.status() == "zombie" for w in workers))
    lab.populate()
    assert lab.status().is_up_to_date


def test_a_task_that_kills_every_worker_fails_alone_and_status_says_so(lab, tmp_path, monkeypatch):
    lab.ingest(small_session(tmp_path))
    # Workers import a task's table from its module, and this one makes the computation fatal.
    monkeypatch.setattr(FiringRates, "__module__", "tests.crashes.fatal_firing")
    report = lab.populate("firing", "behavior", workers=2, check=False)
    assert (report.computed, list(report.failed)) == (1, ["FiringRates m1_s1"])
    assert "killed each time" in lab.query("jobs", state="failed")["why"].item()


def test_a_killed_init_can_be_run_again(tmp_path):
    folder = tmp_path / "lab"
    process = start("init", folder)
    wait_until(
        lambda: (folder / ".database/data/postmaster.pid").exists() and (folder / "store").exists()
    )
    process.kill()
    process.communicate()
    wait_until(lambda: not server_processes(folder))
    assert not (folder / "ethobase.toml").exists()
    assert run("init", folder).returncode == 0
    assert "empty" in run("--lab", folder, "status").stdout
