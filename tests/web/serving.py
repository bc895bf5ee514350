import contextlib
import os
import subprocess
import sys


@contextlib.contextmanager
def serving(lab, **environment):
    """Runs `ethobase serve` on a free loopback port, and gives the address that it prints."""
    command = [sys.executable, "-m", "ethobase", "--lab", lab.folder, "serve", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as server:
        try:
            yield server.stdout.readline().decode().strip()
        finally:
            server.terminate()
