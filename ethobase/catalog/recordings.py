"""A session's trials, spikes and valid time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ethobase.catalog.core import Catalog, EntryInfo
from ethobase.catalog.owners import typed
from ethobase.errors import InputError, NotAnalysable
from ethobase.filters import apply_filters, as_filters
from ethobase.ids import fold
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


def trial_entries(catalog: Catalog, session: str, table: str = "trials") -> list[EntryInfo]:
    """The session's trial table of this name, if it has one."""
    return [each for each in catalog.of_session(session, Trial) if fold(each.name) == fold(table)]


def matching_trials(rows: pd.DataFrame, where: Mapping[str, Any]) -> np.ndarray:
    """Which of one session's trials pass filters on their columns."""
    try:
        return rows.index.isin(apply_filters(rows, as_filters(where), "the trial table").index)
    except InputError as error:  # other sessions of the study may well have the column
        raise NotAnalysable(str(error)) from None


def trial_spans(catalog: Catalog, session: str, where: Mapping[str, Any]) -> Intervals:
    """The time of the matching trials. One with no stop lasts until the next starts."""
    table = str(where.get("table", "trials"))
    if not (entries := trial_entries(catalog, session, table)):
        raise NotAnalysable(f"the session has no trial table {table!r}")
    rows = catalog.remember(("trials", session, table), lambda: trials(catalog, entries))
    rows = rows.dropna(subset="start_s").sort_values("start_s")
    stops = rows["stop_s"].fillna(rows["start_s"].shift(-1))
    spans = np.column_stack([rows["start_s"], stops])[matching_trials(rows, where)]
    return intervals.union(spans[spans[:, 0] < spans[:, 1]])


def trial_columns(catalog: Catalog) -> set[str]:
    """Every column that some trial table of the lab has."""
    ids = [entry.id for entry in catalog.of_kind(Trial)]
    entry, trial = sql.quote(Trial, "entry_id"), sql.quote(Trial, "trial")
    firsts = f"SELECT {entry}, MIN({trial}) FROM {Trial.full_table_name} GROUP BY {entry}"
    rows = sql.frame(Trial, clauses=[(f"({entry}, {trial}) IN ({firsts})", [])], entry_id=ids)
    rows = spread_attributes(rows.assign(subject=None, session=None, table=None))
    return set(rows) - {"entry_id"} if ids else set()


def spread_attributes(rows: pd.DataFrame) -> pd.DataFrame:
    """Makes columns of `attributes`. One named like a column of ours gets the prefix `file_`."""
    own = pd.DataFrame([each or {} for each in rows["attributes"]], index=rows.index, dtype=object)
    own = typed(own)
    rows = rows.drop(columns="attributes")
    taken = {*rows.columns, "task_id"}
    return rows.join(own.rename(columns=lambda name: f"file_{name}" if name in taken else name))
