"""The process that runs a lab's embedded server, and stops it when its users were all killed.

It is started as a script and imports only the standard library, so that it starts at once.
The server's folder holds three locks. The kernel releases a lock when its holders die, which no
list of process ids can match.
"""

import fcntl
import os
import shutil
import signal
import subprocess
import sys

GATE = "gate.lock"  # held while one process joins or leaves
USERS = "users.lock"  # shared by every process that has the lab open
RUNNING = "running.lock"  # inherited by every process of the server


def open_lock(path: str | os.PathLike[str]) -> int:
    return os.open(path, os.O_RDWR | os.O_CREAT, 0o600)


def is_free(lock: int) -> bool:
    """Whether nobody else holds the lock. Whatever this descriptor held is released."""
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    finally:
        fcntl.flock(lock, fcntl.LOCK_UN)
    return True


def keep(running: int, sockets: str, command: list[str]) -> None:
    gate, users = open_lock(GATE), open_lock(USERS)
    server = subprocess.Popen(command, pass_fds=[running])
    os.close(running)
    while True:
        try:
            server.wait(timeout=0.5)
            break
        except subprocess.TimeoutExpired:
            pass
        try:
            fcntl.flock(gate, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            continue
        if is_free(users):
            server.send_signal(signal.SIGINT)
            server.wait()
        fcntl.flock(gate, fcntl.LOCK_UN)
    shutil.rmtree(sockets, ignore_errors=True)


if __name__ == "__main__":
    keep(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
