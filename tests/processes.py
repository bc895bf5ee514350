"""Running Ethobase in processes of its own."""

import socket
import subprocess
import sys
import time

import psutil

COMMAND = [sys.executable, "-m", "ethobase"]


def run(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def start(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def server_processes(folder):
    """The keeper and the server of a lab, found by the folder that they work in."""
    inside = str(folder / ".database")
    found = psutil.process_iter(["cwd", "status"])
    return [
        each
        for each in found
        if (each.info["cwd"] or "").startswith(inside) and each.info["status"] != "zombie"
    ]


def postmaster(folder):
    return psutil.Process(int((folder / ".database/data/postmaster.pid").read_text().split()[0]))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
