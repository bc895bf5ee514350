"""Whether bouts ingest in time proportional to their number."""

import tempfile
from functools import partial
from pathlib import Path

import ethobase
from benchmarks.harness import Figure, timed


def run():
    seconds = {}
    with tempfile.TemporaryDirectory() as folder, ethobase.init(Path(folder) / "lab") as lab:
        for count in (100, 10_000, 100_000):  # the first warms up
            path = Path(folder) / f"{count}.csv"
            rows = (f"b{i % 7},{i / 4},{i / 4 + 0.6},m1\n" for i in range(count))
            path.write_text("behavior,start_s,stop_s,actor\n" + "".join(rows))
            flags = {"subject": "m1", "session": f"s{count}", "progress": False}
            seconds[count], _ = timed(partial(lab.ingest, path, **flags))
            assert len(lab.query("labels", session=f"s{count}")) == count
    yield Figure("Ingest 100,000 bouts", seconds[100_000], "s")
    growth = seconds[100_000] / seconds[10_000]
    yield Figure("Ingest ten times as many bouts", growth, "× as long", at_most=11)
