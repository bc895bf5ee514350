"""The PostgreSQL server inside a lab folder: started by its first user, stopped by its last."""

from __future__ import annotations

import fcntl
import os
import pwd
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg2

from ethobase.errors import EthobaseError
from ethobase.lab import keeper
from ethobase.lab.credentials import Address
from ethobase.lab.postgres_builds import programs_folder

FOLDER = ".database"
_PORT = 5432  # only names the socket file
_PATIENCE_S = 120  # recovery after a crash can take a while


class EmbeddedServer:
    """One process's share in the server.

    The server listens on a socket alone, in a folder that only the lab's owner can enter.
    """

    def __init__(self, lab: Path, major: int) -> None:
        self._folder = lab / FOLDER
        self._data = self._folder / "data"
        self._major = major
        self._users: int | None = None
        self._owner_pid = os.getpid()

    def create(self) -> None:
        self._folder.mkdir(mode=0o700)
        self._data.mkdir(mode=0o700)
        self._claim_files()
        options = ["--username=ethobase", "--auth=trust", "--encoding=UTF8", "--locale=C"]
        command = [*self._program("initdb"), *options, "--no-sync", "-D", str(self._data)]
        done = subprocess.run(command, capture_output=True, text=True, env=_environment())
        if done.returncode:
            raise EthobaseError(f"The lab's database could not be created: {done.stderr.strip()}")

    def join(self) -> Address:
        """Count this process as a user, and start the server unless it runs."""
        self._check_folder()
        with self._gate():
            if self._users is None:
                self._users = keeper.open_lock(self._folder / keeper.USERS)
                fcntl.flock(self._users, fcntl.LOCK_SH)
            started = False
            for _ in _polls():
                if self._is_stopped():
                    if started:
                        break
                    self._start()
                    started = True
                elif address := self._answering():
                    return address
        log = self._folder / "server.log"
        last = "\n".join(log.read_text(errors="replace").splitlines()[-5:]) if log.exists() else ""
        raise EthobaseError(
            "The lab's database does not answer. If another machine has this folder open, close "
            f"it there: only a lab on a server can be shared between machines.\n{last}"
        )

    def leave(self) -> None:
        """Stop counting as a user. The last one waits until the server has stopped."""
        # A forked child shares the parent's lock, and must not release it.
        if self._users is None or os.getpid() != self._owner_pid:
            return
        users, self._users = self._users, None
        try:
            # If the folder was moved or removed meanwhile, the keeper stops the server.
            with suppress(FileNotFoundError, ProcessLookupError), self._gate():
                if keeper.is_free(users) and not self._is_stopped():
                    os.kill(int(self._pid_file()[0]), signal.SIGINT)
                    any(self._is_stopped() for _ in _polls())
        finally:
            os.close(users)

    def _check_folder(self) -> None:
        if not self._folder.is_dir():
            raise EthobaseError(
                f"{self._folder} is missing. Copy a lab with its hidden folders, or restore it."
            )
        if self._folder.stat().st_uid != os.geteuid():
            raise EthobaseError(
                f"The lab at {self._folder.parent} belongs to another user. Work as that user, or "
                "share a lab through a server (`ethobase init DIR --server URL`)."
            )

    @contextmanager
    def _gate(self) -> Iterator[None]:
        gate = keeper.open_lock(self._folder / keeper.GATE)
        try:
            fcntl.flock(gate, fcntl.LOCK_EX)
            yield
        finally:
            os.close(gate)

    def _is_stopped(self) -> bool:
        running = keeper.open_lock(self._folder / keeper.RUNNING)
        try:
            return keeper.is_free(running)
        finally:
            os.close(running)

    def _pid_file(self) -> list[str]:
        return (self._data / "postmaster.pid").read_text(errors="replace").splitlines()

    def _answering(self) -> Address | None:
        try:
            sockets = self._pid_file()[4]
            if not sockets:
                return None
            psycopg2.connect(host=sockets, port=_PORT, user="ethobase", dbname="postgres").close()
        except (FileNotFoundError, IndexError, psycopg2.OperationalError):
            return None
        return Address("postgresql", sockets, _PORT, "ethobase", "", "postgres", "ethobase")

    def _start(self) -> None:
        self._claim_files()
        # Left by a crash, or copied from a lab that was open: its process id means nothing.
        (self._data / "postmaster.pid").unlink(missing_ok=True)
        # Not in the lab, nor in TMPDIR: a socket's path is limited to about 100 bytes.
        sockets = tempfile.mkdtemp(prefix="ethobase-", dir="/tmp")
        settings = {
            "listen_addresses": "",
            "port": _PORT,
            "unix_socket_directories": sockets,
            "jit": "off",
            "work_mem": "32MB",
            "log_min_error_statement": "panic",
        }
        command = [*self._program("postgres"), "-D", str(self._data)]
        command += [f"--{name}={value}" for name, value in settings.items()]
        running = keeper.open_lock(self._folder / keeper.RUNNING)
        try:
            fcntl.flock(running, fcntl.LOCK_EX)
            with (self._folder / "server.log").open("w") as log:
                process = subprocess.Popen(
                    [sys.executable, "-IS", keeper.__file__, str(running), sockets, *command],
                    cwd=self._folder,
                    env=_environment(),
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    pass_fds=[running],
                    start_new_session=True,  # Ctrl-C in one terminal must not stop it for all
                )
        finally:
            os.close(running)
        threading.Thread(target=process.wait, daemon=True).start()

    def _claim_files(self) -> None:
        """Restore the owner and modes that PostgreSQL insists on, which copying may lose."""
        self._folder.chmod(0o700)
        self._data.chmod(0o700)
        if os.geteuid() == 0 and self._data.stat().st_uid != _nobody().pw_uid:
            for path in [*self._data.rglob("*"), self._data]:
                os.chown(path, _nobody().pw_uid, _nobody().pw_gid, follow_symlinks=False)

    def _program(self, name: str) -> list[str]:
        path = programs_folder(self._major) / name
        if os.geteuid() != 0:
            return [str(path)]
        # PostgreSQL refuses to be root. As nobody, with the right to pass through root's folders,
        # it needs no new account and no folder opened to other users.
        if not shutil.which("setpriv"):
            raise EthobaseError("As root, a lab needs `setpriv`. Install util-linux.")
        return [
            "setpriv",
            f"--reuid={_nobody().pw_uid}",
            f"--regid={_nobody().pw_gid}",
            "--clear-groups",
            "--securebits=+no_setuid_fixup",
            "--inh-caps=+dac_override",
            "--ambient-caps=+dac_override",
            str(path),
        ]


def _nobody() -> pwd.struct_passwd:
    return pwd.getpwnam("nobody")


def _environment() -> dict[str, str]:
    return {"PATH": os.environ.get("PATH", os.defpath), "LC_ALL": "C"}


def _polls() -> Iterator[None]:
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        yield
        time.sleep(0.01)
