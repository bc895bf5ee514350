"""Kill a command, a worker or the database at random moments; the results must not show it.

ETHOBASE_FAULTS sets how many kills land on each database (`make faults`: 100).
"""

import collections
import getpass
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import time
from contextlib import closing, suppress

import psutil
import pytest

import ethobase
from ethobase.lab import sql
from ethobase.pipeline.results import result_tables
from tests.crashes.victim import ingest_and_populate
from tests.labs import empty, use
from tests.processes import free_port, is_listening, postmaster, server_processes, wait_until
from tests.sessions import assert_same, everything, small_session

KILLS = int(os.environ.get("ETHOBASE_FAULTS", "5"))
FAULTS = ["command", "database", "command", "interrupt", "worker"]
RECORDS = ["sessions", "series", "channels", "units", "labels"]


class OwnMariaDB:
    """A server that this test may kill."""

    def __init__(self, folder):
        path = f"{os.environ['PATH']}:/usr/sbin"
        self._program = shutil.which("mariadbd", path=path) or pytest.skip("needs mariadb-server")
        self._port = free_port()
        self.url = f"mysql://root@127.0.0.1:{self._port}/lab"
        self._options = ["--no-defaults", f"--datadir={folder}", f"--user={getpass.getuser()}"]
        install = ["mariadb-install-db", *self._options, "--auth-root-authentication-method=normal"]
        subprocess.run(install, check=True, capture_output=True)
        self._start()

    def _start(self):
        local = ["--bind-address=127.0.0.1", f"--port={self._port}", "--socket=socket"]
        command = [self._program, *self._options, *local]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self._port))

    def crash(self):
        self.close()
        self._start()  # as the service manager would

    def close(self):
        self._process.kill()
        self._process.wait()


@pytest.fixture(params=["postgresql", "mysql"])
def target(request, tmp_path):
    """A lab, and a function that kills its database."""
    if request.param == "mysql":
        with (
            closing(OwnMariaDB(tmp_path / "db")) as server,
            ethobase.init(tmp_path / "lab", server.url) as lab,
        ):
            yield lab, server.crash
        return
    with ethobase.init(tmp_path / "lab") as lab:
        yield lab, lambda: postmaster(lab.folder).kill()
    wait_until(lambda: not server_processes(lab.folder))


def start(lab, inputs, workers):
    """The two commands in a process that has its imports done, so that kills land in the work."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.crashes.victim"])
    started = context.Event()
    process = context.Process(
        target=ingest_and_populate, args=(lab.folder, inputs, workers, started)
    )
    process.start()
    assert started.wait(120)
    return process


def working_pids():
    jobs = (table.job_table() for table in result_tables().values())
    return [row["pid"] for table in jobs for row in sql.fetch(table, "pid", status="reserved")]


def strike(fault, lab, inputs, delay_s, crash_database):
    """Whether the fault came while the commands were still at work."""
    process = start(lab, inputs, workers=2 if fault == "worker" else 1)
    if fault == "worker":
        use(lab)
        family = psutil.Process(process.pid)
        victims = []
        while process.is_alive() and not victims:
            with suppress(psutil.NoSuchProcess):
                victims = [each for each in family.children() if each.pid in working_pids()]
        time.sleep(delay_s / 10)
        landed = bool(victims) and process.is_alive()
        with suppress(psutil.NoSuchProcess):
            [victim.kill() for victim in victims[:1]]
    else:
        process.join(delay_s)
        if landed := process.is_alive():
            if fault == "database":
                crash_database()
            else:
                with suppress(ProcessLookupError):
                    os.kill(process.pid, signal.SIGKILL if fault == "command" else signal.SIGINT)
    process.join(120)
    assert not process.is_alive(), f"it hangs after {fault}"
    assert fault != "worker" or process.exitcode == 0, "populate must replace a killed worker"
    return landed


def assert_nothing_is_half_stored(lab, whole):
    now = everything(lab, RECORDS)
    sessions = set(now["sessions"]["session"])
    for view in RECORDS:
        assert len(now[view]) == whole[view]["session"].isin(sessions).sum(), view
    assert not lab.verify(progress=False).problems


def test_results_are_those_of_an_undisturbed_run(target, tmp_path):
    lab, crash_database = target
    inputs = tmp_path / "inputs"
    for seed in range(5):
        small_session(inputs, f"m{seed}", seed=seed, seconds=30)
    process, began = start(lab, inputs, workers=1), time.monotonic()
    process.join()
    length_s, whole = time.monotonic() - began, everything(lab)
    assert process.exitcode == 0 and len(whole["coherence"])

    rng, faults, landed = random.Random(0), itertools.cycle(FAULTS), collections.Counter()
    fault, rounds = next(faults), 0
    while landed.total() < KILLS:
        empty(lab)
        rounds += 1
        assert rounds <= 2 * KILLS, "the kills keep coming too late"
        # Several in a row, so that recovery itself is interrupted too.
        for _ in range(3):
            if not strike(fault, lab, inputs, rng.uniform(0, 0.7 * length_s), crash_database):
                break
            landed[fault] += 1
            fault = next(faults)
            assert_nothing_is_half_stored(lab, whole)
        lab.ingest(inputs, progress=False)
        lab.populate(progress=False)
        assert_same(everything(lab), whole)
        assert not working_pids()
    print(f"\n{landed.total()} kills in {rounds} runs: {dict(landed)}")
