"""What every benchmark shares: timing, memory and the result record."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Figure:
    """One measured figure. A benchmark module's `run()` yields these."""

    job: str
    value: float
    unit: str  # "×" for a ratio to the peer
    at_least: float | None = None
    at_most: float | None = None
    note: str = ""

    @property
    def met(self) -> bool:
        too_low = self.at_least is not None and self.value < self.at_least
        too_high = self.at_most is not None and self.value > self.at_most
        return not (too_low or too_high)


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest time of `repeats` calls in seconds, and the last call's result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_new_process(code: str) -> tuple[float, float]:
    """Wall seconds and peak resident GB of Python code run in a process of its own."""
    # Not getrusage: its peak survives exec, so it would report this process's memory.
    report = "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    command = [sys.executable, "-c", code + report]
    seconds, output = timed(lambda: subprocess.check_output(command, text=True))
    return seconds, int(output.split()[-1]) * 1024 / 1e9
