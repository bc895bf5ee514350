"""One session's derived results as an NWB file."""

from __future__ import annotations

import datetime
import re
import uuid
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import ethobase
from ethobase.catalog import SessionInfo
from ethobase.lab.sql import Row
from ethobase.pipeline.analysis import result_views
from ethobase.query.formats import cell_text

# Names that an NWB table keeps for itself.
_RESERVED = {"id", "name", "description", "columns", "colnames", "parent", "fields", "children"}


def file_names(texts: list[str]) -> list[str]:
    """Users' text as file names that stay in their folder and differ on any file system."""
    names: dict[str, str] = {}
    for text in texts:
        name = plain = re.sub(r"[^A-Za-z0-9_.-]", "_", text)[-200:].lstrip(".-") or "_"
        copy = 1
        while name.lower() in names:
            copy += 1
            name = f"{copy}_{plain}"
        names[name.lower()] = name
    return list(names.values())


def write_results(
    path: Path, study: str, session: SessionInfo, subject: Row, tables: dict[str, pd.DataFrame]
) -> None:
    """Each view's rows become a table in the processing module `ethobase`."""
    from pynwb import NWBHDF5IO, NWBFile

    nwb = NWBFile(
        session_description=f"Results of the study {study} for the session {session.session}",
        identifier=str(uuid.uuid4()),
        session_start_time=session.start,
        session_id=session.session.replace("/", "_"),
        experiment_description="Derived results. The export's lineage names the raw files.",
        was_generated_by=[["ethobase", ethobase.__version__]],
        subject=_subject(session, subject),
    )
    module = nwb.create_processing_module("ethobase", f"Results of the study {study}")
    for name, rows in tables.items():
        module.add(_table(name, rows.drop(columns=["subject", "session"], errors="ignore")))
    with NWBHDF5IO(path, "w") as file:
        file.write(nwb)


def _subject(session: SessionInfo, columns: Row) -> Any:
    from pynwb.file import Subject

    known = {name: columns[name] for name in ("species", "strain", "genotype") if columns[name]}
    if columns["birth_date"] and session.start:
        born = datetime.datetime.fromisoformat(columns["birth_date"])
        known["date_of_birth"] = born.replace(tzinfo=session.start.tzinfo)
    else:
        known["age"] = "P0D/"  # NWB's open range: any age
    return Subject(
        subject_id=session.subject.replace("/", "_"),
        description=f"The animal {session.subject}",
        sex=columns["sex"] or "U",
        **known,
    )


def _table(name: str, rows: pd.DataFrame) -> Any:
    from hdmf.common import DynamicTable, VectorData

    columns = [
        VectorData(
            name=f"{column}_" if column in _RESERVED else re.sub(r"[/:]", "_", str(column)),
            description=f"The column {column} of the Ethobase view {name}",
            data=_values(rows[column]),
        )
        for column in rows
    ]
    summary = result_views()[name].summary
    return DynamicTable(name=name, description=summary, id=np.arange(len(rows)), columns=columns)


def _values(column: pd.Series) -> Any:
    """NWB has no missing value but NaN, and the empty string."""
    if not pd.api.types.is_numeric_dtype(column):
        codes, distinct = pd.factorize(column.map(cell_text) if column.dtype == object else column)
        return np.array([*map(str, distinct), ""], dtype=object)[codes].tolist()
    if column.isna().any():
        return column.astype("Float64").to_numpy(float, na_value=np.nan)
    return np.asarray(column.tolist())
