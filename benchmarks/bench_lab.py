"""Growth: a lab of 100 animals and 1,000 sessions, two workers against one, and `--help`.

Building the large lab takes 15 to 25 minutes. ETHOBASE_BENCH_LAB names a folder in
which it is kept for the next run.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ethobase
from benchmarks.harness import Figure, timed
from ethobase.simulate.nwb import write_nwb
from ethobase.web.server import make_app

REGIONS = [f"R{number:02}" for number in range(11)]
STUDY = 'name = "bench"\n[analyses.lfp]\nkind = "spectra"\npreset = "electome"\n'
PAGES = (
    *("/", "/subjects", "/sessions", "/subject?id=m50", "/session?id=m50_day5"),
    *("/study?name=default", "/analysis?study=default&name=spectra"),
    *("/analysis?study=default&name=firing", "/view/coherence", "/view/units?page=3"),
    *("/lineage/spectra?where=session=m50_day5", "/preview/spectra", "/preview/firing_rates"),
)


def write_session(folder: Path, animal: int, day: int, seconds: int) -> None:
    """32 channels in 11 regions, 20 units and two behaviors, all simulated noise."""
    rng = np.random.default_rng([animal, day])
    spikes = [np.sort(rng.uniform(0, seconds, 5 * seconds)) for _ in range(20)]
    write_nwb(
        folder / f"m{animal}_{day}.nwb",
        subject=f"m{animal}",
        session_id=f"day{day}",
        sex="MF"[animal % 2],
        lfp=rng.normal(0, 50, (1000 * seconds, 32)).astype(np.int16),
        regions=[REGIONS[channel % 11] for channel in range(32)],
        probe=f"array{animal}",
        units=[{"spike_times": times, "channel": n} for n, times in enumerate(spikes)],
        bouts=[("attack", 0, seconds / 2), ("sniff", seconds / 2, seconds)],
    )


def large_lab(folder: Path) -> Path:
    """Sessions are 4 s long: what a query reads does not depend on their length."""
    if not (folder / "ethobase.toml").exists():
        ethobase.init(folder).close()
    files = folder / "files"
    files.mkdir(exist_ok=True)
    for number in range(len(list(files.iterdir())), 1000):
        write_session(files, *divmod(number, 10), seconds=4)
    with ethobase.open(folder) as lab:
        if len(lab.query("sessions")) < 1000:
            lab.ingest(files)
        lab.populate()
    return folder


def in_large_lab(folder: Path) -> Iterator[Figure]:
    band = {"frequency_hz": "4..11"}
    jobs = {
        "theta power by sex": (1, lambda lab: lab.query("spectra", by="sex", **band)),
        "theta coherence in one condition, by sex": (
            1,
            lambda lab: lab.query("coherence", by="sex", condition="attack", **band),
        ),
        "theta coherence in all conditions": (
            1,
            lambda lab: lab.query("coherence", by=["region_a", "region_b"], **band),
        ),
        "whole coherence spectra in one condition, by sex": (
            1,
            lambda lab: lab.query("coherence", by="sex", condition="attack"),
        ),
        "firing rates by region": (1, lambda lab: lab.query("firing_rates", by="region")),
        "status": (3, lambda lab: lab.status()),
        "populate with nothing to do": (3, lambda lab: lab.populate()),
    }
    for name, (limit, job) in jobs.items():
        with ethobase.open(folder) as lab:
            first, again = (timed(lambda: job(lab))[0] for _ in range(2))  # noqa: B023
        note = "it also works out which results are current"
        yield Figure(f"1,000 sessions: {name}, first call", first, "s", at_most=limit, note=note)
        yield Figure(f"1,000 sessions: {name}, later", again, "s", at_most=limit)
    with ethobase.open(folder) as lab:
        client = make_app(lab).test_client()
        for address in PAGES:
            seconds, response = timed(lambda: client.get(address))  # noqa: B023
            assert response.status_code == 200, address
            yield Figure(f"1,000 sessions: the page {address}", seconds, "s")


def two_workers(folder: Path, minutes: int) -> Figure:
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY)
    for animal in range(8):
        write_session(folder, animal, 0, seconds=60 * minutes)
    seconds = {}
    for workers in (2, 1):
        with ethobase.init(folder / f"lab{workers}") as lab:
            lab.ingest(folder, progress=False)
        command = ["--lab", str(lab.folder), "populate", "--workers", str(workers)]
        seconds[workers] = timed(lambda: run_command(*command))[0]  # noqa: B023
    job = f"Two workers against one, 8 sessions of {minutes} min"
    note = f"the whole command, with Granger: {seconds[1]:.0f} s with one"
    return Figure(job, seconds[1] / seconds[2], "×", 1.7, note=note)


def run_command(*arguments: str) -> None:
    subprocess.run([sys.executable, "-m", "ethobase", *arguments], check=True, capture_output=True)


def run() -> Iterator[Figure]:
    yield Figure("ethobase --help", timed(lambda: run_command("--help"), 3)[0], "s", at_most=0.5)
    with tempfile.TemporaryDirectory() as scratch:
        for minutes in (60, 20):
            yield two_workers(Path(scratch, str(minutes)), minutes)
        kept = os.environ.get("ETHOBASE_BENCH_LAB")
        yield from in_large_lab(large_lab(Path(kept or f"{scratch}/large")))
