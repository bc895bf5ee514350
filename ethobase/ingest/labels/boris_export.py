"""BORIS exports: aggregated (one row a bout) and tabular (one row a start or stop)."""

from __future__ import annotations

import contextlib
import re
from collections import defaultdict
from pathlib import Path

from ethobase.errors import InputError
from ethobase.ingest.labels import boris
from ethobase.ingest.labels.scoring import SCORER, Mark, add_scorings, notes_of
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading
from ethobase.ingest.sheet import Column, Grid, Row, Table, find_header, open_table, peek, slug

COLUMNS = (
    Column("behavior", synonyms=("behaviour",), required=True, max_length=255),
    Column("status", synonyms=("behavior_type", "behaviour_type"), required=True),
    Column("start_s", "number", ("time",), required=True, unit="s"),
    Column("stop_s", "number", unit="s"),
    Column("actor", synonyms=("subject",)),
    Column("observation_id", max_length=1000),
    Column("time_offset_s", "number", unit="s"),
    Column("media", synonyms=("source", "media_file_path", "media_file"), max_length=100_000),
    SCORER,
)
_OWN_HEADERS = {"observation_id", "media_file_path", "behavioral_category", "behavior_type"}
_LENGTH_HEADERS = ("media_duration_s", "total_length")
_PLAYER = re.compile(r"player #\d+:\s*", re.IGNORECASE)


def recognises(path: Path, options: Options) -> bool:
    return any(
        (header := find_header(grid, COLUMNS, options))
        and _OWN_HEADERS.intersection(map(slug, header.cells))
        and any(
            fragment in ("START", "STOP", "POINT", "STATE")
            for row in grid.rows[header.row + 1 :]
            for fragment in map(str.upper, row)
        )
        for grid in peek(path, options)
    )


def read(path: Path, context: Context) -> Reading:
    with open_table(path, COLUMNS, context.options) as table:
        reading = notes_of(table)
        preambles = {part: _preamble(part.grid, part.header.row) for part in table.parts}
        rows_of: dict[str, list[Row]] = defaultdict(list)
        for row in table.rows:
            name = row["observation_id"] or preambles[row.part].get("observation_id")
            rows_of[name or row.part.grid.tab].append(row)
        if not rows_of:
            raise InputError("holds no labels", "Export the events from BORIS again.", path)
        observations = [
            _observation(name, rows[0], preambles[rows[0].part]) for name, rows in rows_of.items()
        ]
        is_whole = not table.problems  # else a start may lack its stop only through a bad cell
        chosen = boris.choose(observations, path, context, reading)
        for _, observation in chosen:
            observation.marks = _marks(rows_of[observation.name], table, is_whole)
    behaviors = {row["behavior"] for row in table.rows}
    scorings = [boris.scoring_of(*each, behaviors, context, reading) for each in chosen]
    return add_scorings(reading, scorings, path, context)


def _preamble(grid: Grid, header_row: int) -> dict[str, str]:
    """The facts that tabular exports before BORIS 8 put above the table."""
    filled = ([cell for cell in row if cell] for row in grid.rows[:header_row])
    return {slug(row[0]): str(row[1]) for row in filled if len(row) > 1}


def _observation(name: str, first: Row, preamble: dict[str, str]) -> boris.Observation:
    # Videos that follow each other are joined by ";" and the players by "|".
    players = [each for each in _PLAYER.split(first["media"] or "") if each.strip("| ")] or [""]
    media = [each.strip("| ") for each in players[0].split(";") if each.strip("| ")]
    stated = {slug(header): cell for header, cell in first.extra.items()}
    lengths = next((stated[name] for name in _LENGTH_HEADERS if name in stated), "")
    own = _numbers(lengths.split("|")[0])[: max(len(media), 1)]
    offset = first["time_offset_s"] or sum(_numbers(preamble.get("time_offset_s", "")))
    scorer = first["scorer"] or preamble.get("scorer")
    return boris.Observation(name, media, sum(own) or None, float(offset), scorer)


def _numbers(cell: str) -> list[float]:
    with contextlib.suppress(ValueError):
        numbers = [float(part.replace(",", ".")) for part in cell.split(";")]
        if all(abs(number) < 1e12 for number in numbers):
            return numbers
    return []


def _marks(rows: list[Row], table: Table, is_whole: bool) -> list[Mark]:
    modifiers = {
        part: [at for name, at in part.extra.items() if slug(name).startswith("modifier")]
        for part in table.parts
    }
    marks, edges = [], []
    for row in rows:
        status, start, stop = row["status"].upper(), row["start_s"], row["stop_s"]
        behavior, actor = row["behavior"], boris.actor_of(row["actor"])
        modifier = boris.modifier_of(row.cells[at] for at in modifiers[row.part])
        if status in ("START", "STOP"):
            edges.append(boris.Edge(start, status == "START", behavior, actor, modifier, row))
        elif status == "POINT":
            marks.append(Mark(start, start, behavior, actor, "", modifier))
        elif status != "STATE":
            table.refuse(row, "status", f"{row['status']!r} is not START, STOP, STATE or POINT")
        elif stop is None:
            cause = f"{behavior!r} starts at {start:g} s and has no stop"
            table.refuse(row, "stop_s", cause, "Close it in BORIS and export again.")
        elif stop < start:
            table.refuse(row, "stop_s", f"the bout stops at {stop:g}, before its start {start:g}")
        else:
            marks.append(Mark(start, stop, behavior, actor, "", modifier))
    if is_whole:
        marks += boris.pair(edges, lambda row, cause, fix: table.refuse(row, "", cause, fix))
    return marks
