"""Writes the archive of today's format, with the answers that later versions must give for it.

Run `python -m tests.upkeep.make_format_archive` once for each new format. Never rewrite the
archive of a format that was released.
"""

import hashlib
import json
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import ethobase
from ethobase.ingest.record_sheets import READERS
from ethobase.lab.settings import FORMAT
from ethobase.simulate.nwb import write_nwb
from ethobase.upkeep.archive import MANIFEST
from tests.upkeep import every_analysis
from tests.upkeep.small_lab import views

FOLDER = Path(__file__).parent / "formats"
_STUDY = """\
name = "archived"
[sessions]
subject = "m1"
[conditions]
sniff = { behavior = "sniff" }
[analyses.lfp]
kind = "spectra"
max_hz = 12
[analyses.firing]
[analyses.behavior]
"""
# These describe the work and not the data: they change with versions and places.
_UNSTABLE = {"jobs", "results", "sources"}


def answers(lab):
    """A checksum of each column of each view that has rows, as JSON holds them."""
    return {
        name: {column: _checksum(rows[column]) for column in rows}
        for name, rows in views(lab, None).items()
        if len(rows) and name not in _UNSTABLE
    }


def _checksum(values):
    text = values.to_json(orient="values", double_precision=12, date_format="iso")
    return hashlib.sha256(json.dumps(json.loads(text)).encode()).hexdigest()[:12]


def copy_without_its_place(source, target):
    """A backup names its lab's folder, which here is a scratch one."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            content = old.read(name)
            if name == MANIFEST:
                content = json.dumps(json.loads(content) | {"roots": {"lab": "/lab"}})
            new.writestr(name, content)


def main():
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as scratch, ethobase.init(Path(scratch) / "lab") as lab:
        (inputs := lab.folder / "inputs").mkdir()
        write_nwb(
            inputs / "m1.nwb",
            session_id="day1",
            lfp=rng.normal(0, 50, (4000, 6)).round().astype(np.int16),
            rate_hz=500,
            regions=["PrL"] * 4 + ["BLA"] * 2,
            units=[np.sort(rng.uniform(0, 8, 20)) for _ in range(2)],
            bouts=[("sniff", 1, 5)],
        )
        for reader in READERS:
            sheet = reader.template.replace("2024-04-15 14:30", "").replace(",f7,F,", ",,,")
            (inputs / f"{reader.kind}.csv").write_text(sheet)
        (inputs / "study.toml").write_text(_STUDY)
        every_analysis.write(inputs)
        lab.ingest(inputs)
        lab.populate()
        FOLDER.mkdir(exist_ok=True)
        lab.backup(Path(scratch) / "backup.zip")
        copy_without_its_place(Path(scratch) / "backup.zip", FOLDER / f"{FORMAT}.zip")
        lines = (f'"{view}": {json.dumps(columns)}' for view, columns in answers(lab).items())
        (FOLDER / f"{FORMAT}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
        print(lab.status())


if __name__ == "__main__":
    main()
