"""Whether bouts ingest in time proportional to their number."""

import itertools
import tempfile
from functools import partial
from pathlib import Path

import ethobase
from benchmarks.harness import Figure, timed


def run():
    seconds = {}
    with tempfile.TemporaryDirectory() as folder, ethobase.init(Path(folder) / "lab") as lab:
        for repeat, count in itertools.product(range(3), (10_000, 100_000)):
            session = f"s{count}_{repeat}"
            path = Path(folder) / f"{session}.csv"
            rows = (f"b{i % 7},{repeat + i / 4},{repeat + i / 4 + 0.6},m1\n" for i in range(count))
            path.write_text("behavior,start_s,stop_s,actor\n" + "".join(rows))
            flags = {"subject": "m1", "session": session, "progress": False}
            taken, _ = timed(partial(lab.ingest, path, **flags))
            seconds[count] = min(taken, seconds.get(count, taken))
            assert len(lab.query("labels", session=session)) == count
    yield Figure("Ingest 100,000 bouts", seconds[100_000], "s")
    growth = seconds[100_000] / seconds[10_000]
    yield Figure("Ingest ten times as many bouts", growth, "× as long", at_most=11)
