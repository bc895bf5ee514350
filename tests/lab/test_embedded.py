import os
import pwd
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import ethobase
from ethobase.lab.embedded import EmbeddedServer
from tests.labs import use
from tests.processes import postmaster, run, server_processes, wait_until

pytestmark = pytest.mark.xdist_group("embedded")
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as another user")
HOLD = """
import pathlib, sys
from ethobase.lab.embedded import EmbeddedServer
server = EmbeddedServer(pathlib.Path(sys.argv[1]), 16)
print(server.join().host, flush=True)
sys.stdin.read()
server.leave()
"""


@pytest.fixture(scope="module")
def folder():
    """A closed lab with one animal, in a private folder with a long and awkward name."""
    parent = Path(tempfile.mkdtemp())
    path = parent / ('it\'s a "lab", 100% é: ' + "long " * 25).strip()
    (parent / "animals.csv").write_text("subject,sex\nm1,F\n")
    with ethobase.init(path) as lab:
        lab.ingest(parent / "animals.csv")
    yield path
    shutil.rmtree(parent)


def holder(folder):
    process = subprocess.Popen(
        [sys.executable, "-c", HOLD, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    )
    return process, process.stdout.readline()


def subjects(folder):
    with ethobase.open(folder) as lab:
        return list(lab.query("subjects")["subject"])


def test_processes_share_one_server_and_the_last_stops_it(folder):
    (first, socket), (second, same_socket) = holder(folder), holder(folder)
    assert socket == same_socket != b""
    server = postmaster(folder)
    first.communicate()
    assert subjects(folder) == ["m1"]
    assert postmaster(folder) == server
    second.communicate()
    assert not (folder / ".database/data/postmaster.pid").exists()
    wait_until(lambda: not server_processes(folder))
    assert not Path(socket.decode().strip()).exists()


def test_the_server_stops_when_its_last_user_is_killed(folder):
    process, _ = holder(folder)
    assert server_processes(folder)
    process.kill()
    process.communicate()
    wait_until(lambda: not server_processes(folder))


def test_an_open_lab_restarts_a_killed_server(folder):
    with ethobase.open(folder) as lab:
        for process in server_processes(folder):
            process.send_signal(signal.SIGKILL)
        assert len(lab.query("subjects")) == 1
    wait_until(lambda: not server_processes(folder))


def test_a_moved_lab_opens(folder):
    moved = folder.rename(folder.with_name("moved"))
    try:
        assert subjects(moved) == ["m1"]
    finally:
        moved.rename(folder)


def test_a_copy_of_an_open_lab_has_its_own_server(folder):
    copy = folder.with_name("copy")
    with ethobase.open(folder) as lab:
        shutil.copytree(folder, copy)
        (copy / "more.csv").write_text("subject,sex\nm2,M\n")
        with ethobase.open(copy) as other:
            other.ingest(copy / "more.csv")
            assert (len(lab.query("subjects")), len(other.query("subjects"))) == (1, 2)


def test_no_folder_above_is_opened_and_nothing_listens_on_the_network(folder):
    with ethobase.open(folder):
        assert folder.parent.stat().st_mode & 0o077 == 0
        assert postmaster(folder).net_connections("inet") == []


@as_root
@pytest.mark.parametrize("user", ["nobody", "daemon"])
def test_no_other_user_can_reach_the_socket_or_the_data(folder, user):
    with ethobase.open(folder) as lab:
        socket = Path(use(lab).address.host) / ".s.PGSQL.5432"
        folder.parent.chmod(0o755)
        try:
            for path in (socket, folder / ".database/data/PG_VERSION"):
                assert path.exists()
                tried = subprocess.run(["stat", path], user=user, capture_output=True, env={})
                assert b"Permission denied" in tried.stderr
        finally:
            folder.parent.chmod(0o700)


@as_root
def test_an_ordinary_user_makes_a_lab_that_root_is_refused():
    # The interpreter may be below root's home. The user may read it there, and no more.
    user = pwd.getpwnam("daemon")
    home = Path(tempfile.mkdtemp())
    os.chown(home, user.pw_uid, user.pw_gid)
    become = ["setpriv", f"--reuid={user.pw_uid}", f"--regid={user.pw_gid}", "--clear-groups"]
    become += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    become += ["--securebits=+no_setuid_fixup"]
    code = "import ethobase; ethobase.init('lab').close(); print(ethobase.open('lab').status())"
    try:
        done = subprocess.run(
            [*become, sys.executable, "-c", code],
            cwd=home,
            env={"HOME": str(home), "PATH": os.environ["PATH"]},
            capture_output=True,
            text=True,
        )
        assert "The lab is empty" in done.stdout, done.stderr
        with pytest.raises(ethobase.EthobaseError, match="belongs to another user"):
            ethobase.open(home / "lab")
    finally:
        shutil.rmtree(home)


def test_a_server_version_that_is_not_installed_is_named(folder):
    with pytest.raises(ethobase.EthobaseError, match="needs PostgreSQL 9"):
        server = EmbeddedServer(folder, 9)
        try:
            server.join()
        finally:
            server.leave()


def test_a_newer_format_is_refused_without_a_traceback(folder):
    settings = folder / "ethobase.toml"
    text = settings.read_text()
    settings.write_text(text.replace("format = 1", "format = 99\nunknown_key = 1"))
    try:
        done = run("--lab", folder, "status")
    finally:
        settings.write_text(text)
    assert done.returncode == 1
    assert "format 99" in done.stderr and "Upgrade" in done.stderr
    assert "Traceback" not in done.stderr
