"""Labels, trials and invalid times, from tables of intervals or events and from series."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ethobase.errors import InputError
from ethobase.ids import fold, tidy
from ethobase.ingest import vocabulary
from ethobase.ingest.nwb.columns import Columns
from ethobase.ingest.nwb.contents import Contents, distinct_names
from ethobase.ingest.nwb.events import bout, event_series, read_event_series
from ethobase.ingest.nwb.storage import Node, faults
from ethobase.ingest.records import Record
from ethobase.schemas.behavior import Bout, LabelSet, Trial
from ethobase.schemas.ephys import InvalidTime

_INVALID_TIMES = "intervals/invalid_times"
_FIX = "Correct the table, or import the rest of the file with --skip labels."
_FOR_EVER_S = 1e9  # databases hold no infinity
_TIME_COLUMNS = {"start_time", "stop_time", "timestamp", "duration"}
_BEHAVIOR_COLUMNS = ("behavior", "behaviour", "label", "event_type")
_DETAIL_COLUMNS = {
    "actor": ("actor",),
    "partner": ("partner",),
    "modifier": ("modifier", "annotation"),
    "scorer": ("scorer",),
}
_LABEL_COLUMNS = {*_BEHAVIOR_COLUMNS, *sum(_DETAIL_COLUMNS.values(), ()), "tags", "timeseries"}


def label_objects(contents: Contents) -> list[Node]:
    return [*_tables(contents), *event_series(contents)]


def _tables(contents: Contents) -> list[Node]:
    found = contents.find("TimeIntervals", "EventsTable")
    return [node for node in found if node.path != _INVALID_TIMES]


def read_labels(contents: Contents, session: str, scorer: str | None) -> Iterator[Record]:
    """One record for each table of trials, then one for each scorer."""
    tables = _tables(contents)
    names = distinct_names(tables) | {"intervals/trials": "trials"}
    bouts = []
    for node in tables:
        with faults(contents.file, node.path, _FIX):
            table = Columns(node)
            if len(table):
                is_events = contents.is_a(node.path, "EventsTable")
                spans = _event_spans(table) if is_events else _spans(table)
                bouts += _bouts(contents, table, spans)
                if trials := _trials(contents, table, spans, is_events):
                    yield Record({Trial: trials}, session=session, name=names[node.path])
        contents.take(node)
    bouts += read_event_series(contents)

    by_scorer = collections.defaultdict(list)
    spelling: dict[str, str] = {}
    for row in bouts:
        name = row.pop("scorer", None) or scorer or "nwb"
        by_scorer[spelling.setdefault(fold(name), name)].append(row)
    for name, rows in by_scorer.items():
        rows.sort(key=lambda row: (row["start_s"], row["stop_s"], row["behavior"]))
        label_set = {"scorer": name, "origin": "unknown", "clock": "session"}
        claims = sorted({row["behavior"] for row in rows})
        yield Record({LabelSet: [label_set], Bout: rows}, session=session, name=name, claims=claims)


def read_invalid_times(contents: Contents, session: str) -> Iterator[Record]:
    with faults(contents.file, _INVALID_TIMES, "Correct the table."):
        node = contents.root.get(_INVALID_TIMES)
        if node is None:
            return
        contents.take(node)
        table = Columns(node)
        if not len(table):
            return
        spans = np.clip(_spans(table), -_FOR_EVER_S, _FOR_EVER_S)
        if np.isnan(spans).any():
            raise InputError(f"row {np.isnan(spans).any(axis=1).argmax()} has no start or no stop")
    rows = [{"start_s": start, "stop_s": stop} for start, stop in sorted(spans.tolist())]
    yield Record({InvalidTime: rows}, session=session, name="invalid_times", claims=())


def _spans(table: Columns) -> np.ndarray:
    return _in_order(table.numbers("start_time"), table.numbers("stop_time"))


def _event_spans(table: Columns) -> np.ndarray:
    starts = table.numbers("timestamp")
    durations = table.numbers("duration") if "duration" in table.names else np.zeros(len(table))
    return _in_order(starts, starts + np.where(np.isnan(durations), 0, durations))


def _in_order(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    for row in np.flatnonzero(stops < starts)[:1]:
        raise InputError(
            f"row {row} stops at {stops[row]:g} s, before its start, {starts[row]:g} s"
        )
    return np.column_stack([starts, stops])


def _words(cell: Any) -> list[str]:
    """The names in a cell. "none" stays, because it may well be a label."""
    values = cell if isinstance(cell, list) else [cell]
    names = (tidy(str(value)) for value in values if value is not None)
    return list(dict.fromkeys(filter(None, names)))


def _behaviors(table: Columns) -> list[Any]:
    name = table.named(*_BEHAVIOR_COLUMNS)
    if name and (reference := table.node[name].attribute("table")) is not None:
        kinds = Columns(table.node.follow(reference)).first("event_name", "name", "label")
        return [kinds[row] for row in table.cells(name)]
    return table.first(*_BEHAVIOR_COLUMNS)


def _bouts(contents: Contents, table: Columns, spans: np.ndarray) -> list[dict[str, Any]]:
    is_timed = np.isfinite(spans).all(axis=1)
    if not is_timed.all():
        contents.warn(
            table.node,
            f"{np.count_nonzero(~is_timed):,} of {len(table):,} rows have no start or no stop. "
            "They are kept as trials, but give no labels.",
        )
    behaviors, tags, times = _behaviors(table), table.first("tags"), spans.tolist()
    details = {field: table.first(*names) for field, names in _DETAIL_COLUMNS.items()}
    bouts = []
    for row in np.flatnonzero(is_timed).tolist():
        stated = {key: vocabulary.known(", ".join(_words(c[row]))) for key, c in details.items()}
        for behavior in _words(behaviors[row]) or _words(tags[row]) or [table.node.name]:
            bouts.append(bout(behavior, *times[row]) | stated)
    return bouts


def _trials(
    contents: Contents, table: Columns, spans: np.ndarray, is_events: bool
) -> list[dict[str, Any]]:
    """The rows, if the table is `trials` or says more than its labels do."""
    times = _TIME_COLUMNS if is_events else {"start_time", "stop_time"}
    names = [name for name in table.names if name not in times]
    has_own_columns = any(name.casefold() not in _LABEL_COLUMNS for name in names)
    if table.node.name != "trials" and not has_own_columns and np.isfinite(spans).all():
        return []
    ids = table.ids
    if len(set(ids)) < len(ids):
        contents.warn(table.node, "its ids repeat, so its trials are numbered by row, from 0.")
        ids = list(range(len(ids)))
    return [
        {"trial": trial, "start_s": _finite(start), "stop_s": _finite(stop), "attributes": own}
        for trial, (start, stop), own in zip(
            ids, spans.tolist(), table.attributes(names, contents), strict=True
        )
    ]


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
