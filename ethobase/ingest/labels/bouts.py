"""A plain sheet with one row a bout."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from ethobase.ids import fold
from ethobase.ingest.labels.owners import OWNER_COLUMNS, Owners
from ethobase.ingest.labels.scoring import (
    ACTOR,
    BEHAVIOR,
    PARTNER,
    SCORER,
    Mark,
    Scoring,
    add_scorings,
    notes_of,
)
from ethobase.ingest.labels.times import seconds
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading
from ethobase.ingest.sheet import Column, Row, Table, find_header, open_table, peek

TEMPLATE = """\
session,behavior,start_s,stop_s,actor,partner,scorer
m1_day1,sniff,12.4,15.0,m1,intruder7,scorer1
m1_day1,attack,14.2,16.8,m1,intruder7,scorer1
m1_day1,bite,15.1,15.1,m1,intruder7,scorer1
"""
_STARTS = ("start_time", "onset", "onset_time", "begin", "from", "t_start", "time_start", "time")
_STOPS = ("stop_time", "end", "end_time", "offset", "offset_time", "to", "t_stop", "t_end")
COLUMNS = (
    replace(BEHAVIOR, required=True),
    Column("start_s", "number", _STARTS, unit="s"),
    Column("stop_s", "number", (*_STOPS, "time_stop", "time_end", "finish"), unit="s"),
    Column("duration_s", "number", ("length", "dur"), unit="s", minimum=0),
    Column("modifier", synonyms=("modifiers",), max_length=255),
    *(ACTOR, PARTNER, SCORER, *OWNER_COLUMNS),
)


def recognises(path: Path, options: Options) -> bool:
    """A behavior with a stop, or with a start that is not just called `time`."""
    for grid in peek(path, options):
        if header := find_header(grid, COLUMNS, options):
            starts = header.matches.get("start_s", [])
            if "stop_s" in header or (starts and "duration_s" in header):
                return True
            if any(not _is_bare_time(match.text) for match in starts):
                return True
    return False


def _is_bare_time(header: str) -> bool:
    return fold(header).startswith("time") and "start" not in fold(header)


def read(path: Path, context: Context) -> Reading:
    options = context.options
    with open_table(path, COLUMNS, options) as table:
        _require_times(table)
        marks = {id(row): _mark(row, table, path, options) for row in table.rows}
    reading = notes_of(table, table.extra)
    if blank := [str(row.number) for row in table.rows if marks[id(row)] is None]:
        reading.warnings.append(
            f"rows with no times were read as scored but not seen: {', '.join(blank[:10])}"
        )

    # What a scorer saw in any session of the sheet was looked for in all of them.
    looked_for = defaultdict(set)
    for row in table.rows:
        looked_for[fold(_scorer(row, options))].add(row["behavior"])
    scorings: dict[tuple[str, str], Scoring] = {}
    for session, rows in Owners(path, context, reading).of_rows(table.rows).items():
        for row in rows:
            scorer = _scorer(row, options)
            if (session, scorer) not in scorings:
                behaviors = looked_for[fold(scorer)]
                scorings[session, scorer] = Scoring(session, scorer, "person", [], behaviors)
            if mark := marks[id(row)]:
                scorings[session, scorer].marks.append(mark)
    return add_scorings(reading, scorings.values(), path, context)


def _scorer(row: Row, options: Options) -> str:
    return row["scorer"] or options.scorer or "sheet"


def _require_times(table: Table) -> None:
    for part in table.parts:
        for name, *others in (("start_s",), ("stop_s", "duration_s")):
            if not part.found.keys() & {name, *others}:
                fix = f"Add it, or name its header with --column {name}=HEADER."
                cause = f"there is no column {name!r}"
                table.problems.add(part.header.row + 1, cause, fix, tab=part.grid.tab)
                table.rows.clear()


def _mark(row: Row, table: Table, path: Path, options: Options) -> Mark | None:
    start = seconds(row, "start_s", path, options)
    stop = seconds(row, "stop_s", path, options)
    length = seconds(row, "duration_s", path, options) if stop is None else None
    if start is None:
        if stop is not None or length:
            table.refuse(row, "start_s", "the bout has no start", "Fill it in.")
        return None
    if length is not None:
        stop = round(start + length, 9)
    if stop is None:
        fix = "Fill it in; for a point event, repeat the start."
        table.refuse(row, "stop_s", f"{row['behavior']!r} starts at {start:g} and has no stop", fix)
        return None
    if stop < start:
        fix = "If this column is a length, call it duration_s."
        table.refuse(row, "stop_s", f"the bout stops at {stop:g}, before its start {start:g}", fix)
    actor, partner, modifier = row["actor"], row["partner"], row["modifier"]
    return Mark(start, stop, row["behavior"], actor or "", partner or "", modifier or "")
