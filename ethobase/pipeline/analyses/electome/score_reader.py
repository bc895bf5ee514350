"""Reading a sheet of scores that were computed elsewhere."""

from __future__ import annotations

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ethobase.errors import InputError
from ethobase.ids import fold, tidy
from ethobase.ingest.labels.owners import OWNER_COLUMNS, Owners
from ethobase.ingest.labels.scoring import notes_of
from ethobase.ingest.labels.times import seconds
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reader, Reading, Record
from ethobase.ingest.sheet import Column, Row, Table, find_header, open_table, peek
from ethobase.pipeline.analyses.electome.imported import IngestedScore

MAX_NETWORKS = 100
SCORES_TEMPLATE = """\
session,start_s,stop_s,network_1,network_2,split
m1_day1,0,1,0.52,1.31,test
m1_day1,1,2,0.47,1.22,test
"""
_SPLITS = {"train": "train", "training": "train", "validation": "train", "test": "test"}
_SPLITS |= {"holdout": "test", "held out": "test", "new": "new", "unknown": "unknown"}


def _split(cell: str) -> str:
    if fold(cell) not in _SPLITS:
        raise ValueError(f"{cell!r} is not train, test or new")
    return _SPLITS[fold(cell)]


def _network(cell: str) -> int:
    number = re.fullmatch(r"(?:net|network)?[ _]?(\d{1,3})(?:\.0)?", cell, re.IGNORECASE)
    if not number or int(number[1]) > MAX_NETWORKS:
        raise ValueError(f"{cell!r} is not a network's number, up to {MAX_NETWORKS}")
    return int(number[1])


_WIDE = {
    k: Column(
        f"network_{k}",
        "number",
        tuple(f"{n}_{k}{s}" for n in ("net", "network") for s in ("", "_score", "_scores")),
    )
    for k in range(MAX_NETWORKS + 1)
}
_COLUMNS = (
    Column("start_s", "number", ("start_time", "window_start", "time"), required=True, unit="s"),
    Column("stop_s", "number", ("stop_time", "end", "end_time", "window_end"), unit="s"),
    Column("network", synonyms=("net",), convert=_network),
    Column("score", "number", ("scores", "network_score")),
    Column("split", convert=_split),
    *_WIDE.values(),
    *OWNER_COLUMNS,
)


def _is_scores(path: Path, options: Options) -> bool:
    headers = (find_header(grid, _COLUMNS, options) for grid in peek(path, options))
    return any(
        ("network" in header and "score" in header) or any(c.name in header for c in _WIDE.values())
        for header in headers
        if header
    )


def _read_scores(path: Path, context: Context) -> Reading:
    with open_table(path, _COLUMNS, context.options) as table:
        wide = {k: column.name for k, column in _WIDE.items() if column.name in table}
        if not wide and "score" not in table:
            fix = "Name its header with --column network_1=HEADER."
            raise InputError("there is no column of scores", fix, path)
        reading = notes_of(table, [*table.extra, *["score"] * bool(wide and "score" in table)])
        name = tidy(context.options.model or "imported")
        for session, rows in Owners(path, context, reading).of_rows(table.rows).items():
            if row := _session_scores(rows, wide, table, path, context.options):
                record = Record({IngestedScore: [row]}, session=session, name=name)
                reading.records.append(record)
    return reading


def _session_scores(
    rows: list[Row], wide: dict[int, str], table: Table, path: Path, options: Options
) -> dict[str, Any] | None:
    by_window: dict[tuple[float, float], dict[int, float]] = defaultdict(dict)
    first_row = {}
    for row in rows:
        start, stop = (seconds(row, name, path, options) for name in ("start_s", "stop_s"))
        assert start is not None
        window = start, round(start + 1, 9) if stop is None else stop
        if window[1] <= start:
            table.refuse(row, "stop_s", f"the window stops at {stop:g}, not after its start")
        if not wide and "network" in table and row["network"] is None:
            table.refuse(row, "network", "is empty", "Fill it in.")
        columns = wide or {1 if row["network"] is None else row["network"]: "score"}
        values = {k: row[name] for k, name in columns.items() if row[name] is not None}
        if values.keys() & by_window.get(window, {}).keys():
            fix = "Give each session its own id in the column `session`."
            table.refuse(row, "start_s", f"a second score for the window at {start:g} s", fix)
        if values:
            by_window[window] |= values
            first_row[window] = row
    windows = sorted(by_window)
    for earlier, later in zip(windows, windows[1:], strict=False):  # noqa: RUF007
        if later[0] < earlier[1] - 1e-6:
            fix = "Without stop_s, windows last 1 s."
            table.refuse(first_row[later], "start_s", "the window overlaps the one before", fix)
    splits = {row["split"] for row in rows} - {None}
    if len(splits) > 1:
        table.refuse(rows[0], "split", "one session is in several splits", "Split by animal.")
    if not windows:
        return None
    networks = sorted({k for values in by_window.values() for k in values})
    return {
        "split": splits.pop() if splits else "unknown",
        "networks": networks,
        "windows": np.array(windows),
        "scores": np.array([[by_window[w].get(k, np.nan) for k in networks] for w in windows]),
    }


SCORE_READER = Reader(
    "electome_scores",
    "network scores that were computed elsewhere",
    60,
    _is_scores,
    _read_scores,
    SCORES_TEMPLATE,
)
