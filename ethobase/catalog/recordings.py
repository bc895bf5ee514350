"""A session's trials, spikes and valid time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ethobase.catalog.core import Catalog, EntryInfo
from ethobase.lab import sql
from ethobase.methods import intervals
from ethobase.methods.intervals import Intervals
from ethobase.schemas import InvalidTime, Trial, Unit


@dataclass(frozen=True)
class SpikeTrain:
    probe: str
    unit: int
    channel: int | None
    times_s: np.ndarray
    observed: Intervals  # without the session's invalid times


def invalid_times(catalog: Catalog, session: str) -> Intervals:
    rows = catalog.session_rows(session, InvalidTime)
    return intervals.union([(row["start_s"], row["stop_s"]) for row in rows])


def spike_trains(catalog: Catalog, session: str) -> Iterator[SpikeTrain]:
    """One unit at a time. A task that calls this reads the session's Unit and InvalidTime."""
    invalid = invalid_times(catalog, session)
    rows = sql.fetch(Unit, entry_id=[entry.id for entry in catalog.of_session(session, Unit)])
    for row in sorted(rows, key=lambda row: (row["probe"], row["unit"])):
        observed = intervals.subtract(row["observed"].load(), invalid)
        times_s = row["spike_times"].load()
        yield SpikeTrain(row["probe"], row["unit"], row["channel"], times_s, observed)


def trials(catalog: Catalog, entries: Iterable[EntryInfo]) -> pd.DataFrame:
    """Rows of these Trial entries, with each file's own columns."""
    tables = {entry.id: entry for entry in entries}
    rows = catalog.frame(Trial, tables.values())
    rows.insert(2, "table", rows["entry_id"].map({k: e.name for k, e in tables.items()}))
    return spread_attributes(rows)


def spread_attributes(rows: pd.DataFrame) -> pd.DataFrame:
    """Makes columns of `attributes`. One named like a column of ours gets the prefix `file_`."""
    own = pd.DataFrame([each or {} for each in rows["attributes"]], index=rows.index, dtype=object)
    own = own.convert_dtypes(convert_string=False).infer_objects()
    rows = rows.drop(columns="attributes")
    taken = {*rows.columns, "task_id"}
    return rows.join(own.rename(columns=lambda name: f"file_{name}" if name in taken else name))
