"""The demo: simulate each study as files, ingest them, populate, and compare with the truth."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Sequence
from concurrent.futures import as_completed
from pathlib import Path
from types import ModuleType

import pandas as pd

from ethobase.api import IncompleteResults, Lab
from ethobase.errors import InputError, suggest
from ethobase.pipeline.executors import process_pool
from ethobase.progress import progress_bar
from ethobase.simulate.studies import STUDIES

FOLDER = "simulated"


def run_demo(
    lab: Lab, studies: Sequence[str] = STUDIES, *, workers: int = 1, progress: bool = True
) -> None:
    """Studies whose files are in the lab already are not simulated again."""
    folders = [lab.folder / FOLDER / name for name in studies]
    new = [folder for folder in folders if not folder.exists()]
    with progress_bar("Simulating", len(new), progress) as advance, process_pool(workers) as pool:
        for done in as_completed(pool.submit(_write, folder) for folder in new):
            advance(done.result())
    lab.ingest(folders, progress=progress)
    lab.populate(workers=workers, progress=progress)


def findings(lab: Lab, studies: Sequence[str] = STUDIES) -> pd.DataFrame:
    """Each planted effect beside what was found."""
    with warnings.catch_warnings(action="ignore", category=IncompleteResults):
        rows = [
            {"study": name} | vars(finding)
            for name in studies
            for finding in study_module(name).findings(lab)
        ]
    return pd.DataFrame(rows, columns=["study", "effect", "planted", "found", "recovered"])


def study_module(name: str) -> ModuleType:
    if name not in STUDIES:
        raise InputError(f"the demo has no study {name!r}", suggest(name, STUDIES))
    return importlib.import_module(f"ethobase.simulate.studies.{name}")


def _write(folder: Path) -> str:
    # Under another name until it is whole, so that an interrupted demo can be run again.
    partial = folder.with_name(f".{folder.name}")
    partial.mkdir(parents=True, exist_ok=True)
    study_module(folder.name).write(partial)
    partial.rename(folder)
    return folder.name
