"""EthoVision's raw data export: zones and other states as labels, and the tracked points."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ethobase.errors import InputError, suggest
from ethobase.ingest.labels import runs
from ethobase.ingest.labels.owners import Owners, file_stem
from ethobase.ingest.labels.pose import coordinates, pose_record
from ethobase.ingest.labels.scoring import Mark, Scoring, add_scorings, notes_of
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading
from ethobase.ingest.sheet import (
    Column,
    Grid,
    Numbers,
    Row,
    Table,
    find_header,
    open_table,
    peek,
    read_grids,
    slug,
)
from ethobase.methods.tracking import sample_spans

COLUMNS = (Column("trial_time_s", "number", required=True, unit="s"),)
_VARIABLE = re.compile(r"([^(]*)\((.*)\)")
_TIME_OF_DAY = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:[.,]\d+)?)")


@dataclass(frozen=True)
class _Track:
    """One sheet: one animal in one arena."""

    grid: Grid  # without the row of units
    facts: dict[str, str]
    units: dict[str, str]


def recognises(path: Path, options: Options) -> bool:
    return any(
        (header := find_header(grid, COLUMNS, options))
        and "recording_time" in map(slug, header.cells)
        for grid in peek(path, options)
    )


def read(path: Path, context: Context) -> Reading:
    options = context.options
    grids = read_grids(path, options)
    tracks = {track.grid: track for grid in grids if (track := _track(grid, options))}
    places = {(t.facts.get("trial_name"), t.facts.get("arena_name")) for t in tracks.values()}
    if len(places) > 1:
        fix = f"Read each with --sheet and --session. {suggest('', [grid.tab for grid in tracks])}"
        raise InputError(f"has tracks of {len(places)} arenas or trials", fix, path)
    with open_table(path, COLUMNS, options, list(tracks) or grids) as table:
        scoring = Scoring("", options.scorer or "EthoVision", "tracking")
        points: dict[tuple[str, str], np.ndarray] = {}
        used = set()
        for part in table.parts:
            track, rows = tracks[part.grid], [row for row in table.rows if row.part is part]
            actor = track.facts.get("subject_name", part.grid.tab) if len(tracks) > 1 else ""
            times = np.array([row["trial_time_s"] for row in rows])
            runs.refuse_repeats(table, rows, times, "trial_time_s")
            table.problems.check()
            if len(rows) < 2:
                raise InputError("has fewer than two samples", "Export the track again.", path)
            used |= _add_states(scoring, track, rows, times, actor)
            used |= _add_points(points, rows, times, actor, table)
    reading = notes_of(table, [n for n in table.extra if n not in {*used, "Recording time"}])
    first = next(iter(tracks.values()))
    names = (" ".join(first.facts.get("trial_name", "").split()), first.facts.get("video_file", ""))
    scoring.session = Owners(path, context, reading).one(names[0], file_stem(names[1]))
    if lead := _video_lead(first.facts):
        reading.warnings.append(
            f"times count from the trial's start, which the header puts {lead:g} s after the "
            "video's; a clock for this session must be that of the trial"
        )
    if points:
        unit = next(unit for name, unit in first.units.items() if slug(name).startswith("x_"))
        reading.records.append(
            pose_record(scoring.session, "EthoVision", points, unit[:32], path, context)
        )
    return (
        add_scorings(reading, [scoring], path, context)
        if scoring.behaviors or not points
        else reading
    )


def _track(grid: Grid, options: Options) -> _Track | None:
    header = find_header(grid, COLUMNS, options)
    if header is None:
        return None
    facts = {slug(row[0]): str(row[1]) for row in grid.rows[: header.row] if len(row) > 1}
    rows, units = list(grid.rows), dict.fromkeys(header.cells, "")
    below = next((at for at in range(header.row + 1, len(rows)) if any(rows[at])), None)
    if below is not None and "s" in rows[below]:
        units |= dict(zip(header.cells, rows[below], strict=False))
        rows[below] = []
    return _Track(Grid(rows, grid.tab, grid.separator), facts, units)


def _behavior(header: str) -> str:
    """`In zone(floor / center-point)` is `floor`, and `Walking(Mutually exclusive)` `Walking`."""
    match = _VARIABLE.fullmatch(header)
    if not match:
        return header
    state, _, point = (part.strip() for part in match[2].partition(" / "))
    if not point and not slug(header).startswith("in_zone"):
        return match[1].strip()
    return state if slug(point) in ("", "center_point") else f"{state} ({point})"


def _add_states(
    scoring: Scoring, track: _Track, rows: list[Row], times: np.ndarray, actor: str
) -> set[str]:
    spans = sample_spans(times)
    ends = (*(scoring.span or ()), float(times[0]), round(float(spans[-1, 1]), 9))
    scoring.span = (min(ends), max(ends))
    states = {}
    for header in rows[0].part.extra:
        cells = runs.column_cells(rows, header)
        is_other = re.fullmatch(r"result_\d+|recording_time|[xy]_.*", slug(header))
        if not is_other and not track.units.get(header) and all(map(runs.is_flag, set(cells))):
            states[header] = runs.flags(cells)
    uses = Counter(_behavior(header).casefold() for header in states)
    for header, is_on in states.items():
        name = _behavior(header) if uses[_behavior(header).casefold()] == 1 else str(header)
        scoring.behaviors.add(name)
        scoring.marks += [Mark(start, stop, name, actor) for start, stop in runs.runs(spans[is_on])]
    return set(states)


def _add_points(
    points: dict[tuple[str, str], np.ndarray],
    rows: list[Row],
    times: np.ndarray,
    actor: str,
    table: Table,
) -> set[str]:
    headers, used = {slug(header): header for header in rows[0].part.extra}, set()
    for name in [each[2:] for each in headers if each[:2] == "x_" and f"y{each[1:]}" in headers]:
        track = points[actor, name] = np.column_stack([times, np.full((len(times), 3), np.nan)])
        for axis, header in enumerate((headers[f"x_{name}"], headers[f"y_{name}"]), start=1):
            cells = runs.column_cells(rows, header)
            numbers = Numbers(cells[:1000], table.options, rows[0].part.grid)
            track[:, axis], faults = coordinates(cells, numbers)
            for index, cause in faults.items():
                table.refuse(rows[index], header, cause)
            used.add(header)
    return used


def _video_lead(facts: dict[str, str]) -> float | None:
    """Seconds from the start of the video to that of the trial, within a day."""
    found = [
        _TIME_OF_DAY.search(facts.get(name, "")) for name in ("start_time", "video_start_time")
    ]
    seconds = [
        int(m[1]) * 3600 + int(m[2]) * 60 + float(m[3].replace(",", ".")) for m in found if m
    ]
    return round(seconds[0] - seconds[1], 3) if len(seconds) == 2 else None
