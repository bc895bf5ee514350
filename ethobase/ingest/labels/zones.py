"""A sheet of named zones, which turn tracked points into labels."""

from __future__ import annotations

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from ethobase.catalog import Catalog
from ethobase.catalog.zones import watches_of
from ethobase.errors import InputError, NotAnalysable
from ethobase.ids import fold
from ethobase.ingest.labels.owners import OWNER_COLUMNS, Owners
from ethobase.ingest.labels.scoring import notes_of
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading, Record
from ethobase.ingest.sheet import Column, Row, Table, find_header, open_table, peek
from ethobase.schemas.behavior import Pose, Zone

TEMPLATE = """\
zone,body_part,x_min,x_max,y_min,y_max,x,y,radius
dark,center,0,320,0,480,,,
cup,nose,,,,,500,120,60
corner,center,,,,,640,480,
corner,center,,,,,540,480,
corner,center,,,,,640,380,
"""
MAX_CORNERS = 1000
_BOX = ("x_min", "x_max", "y_min", "y_max")
_SETTINGS = {"individual": None, "body_part": None, "min_confidence": 0.6, "max_gap_s": 0.5}
COLUMNS = (
    Column("zone", synonyms=("zone_name", "roi", "roi_name"), required=True, max_length=255),
    Column("x_min", "number", ("min_x", "left", "x1")),
    Column("x_max", "number", ("max_x", "right", "x2")),
    Column("y_min", "number", ("min_y", "top", "y1")),
    Column("y_max", "number", ("max_y", "bottom", "y2")),
    Column("x", "number", ("center_x", "centre_x", "x_center", "x_px")),
    Column("y", "number", ("center_y", "centre_y", "y_center", "y_px")),
    Column("radius", "number", ("r", "radius_px")),
    Column("individual"),
    Column("body_part", synonyms=("point", "keypoint")),
    Column("min_confidence", "number", ("min_likelihood", "pcutoff"), minimum=0),
    Column("max_gap_s", "number", unit="s", minimum=0),
    *OWNER_COLUMNS,
)


def recognises(path: Path, options: Options) -> bool:
    return any(
        (header := find_header(grid, COLUMNS, options))
        and ("x_min" in header or "x" in header)
        and not any(fold(cell).startswith(("time", "frame")) for cell in header.cells)
        for grid in peek(path, options)
    )


def read(path: Path, context: Context) -> Reading:
    options = context.options
    with open_table(path, COLUMNS, options) as table:
        reading = notes_of(table, table.extra)
        everywhere: list[Row] = []
        own: list[Row] = []
        for row in table.rows:
            is_own = row["session"] or row["subject"] or options.session or options.subject
            (own if is_own else everywhere).append(row)
        by_session = Owners(path, context, reading).of_rows(own)
        for session, rows in [(None, everywhere), *by_session.items()]:
            by_name = defaultdict(list)
            for row in rows:
                by_name[fold(row["zone"])].append(row)
            for _, alike in sorted(by_name.items()):
                zone = _zone(alike, table)
                reading.records.append(Record({Zone: [zone]}, session=session, name=zone["zone"]))
                reading.warnings += _unmatched(zone, session, context.catalog)
    if not table.rows:
        raise InputError("holds no zones", "Start from `ethobase template zones`.", path)
    return reading


def _unmatched(zone: dict[str, Any], session: str | None, catalog: Catalog) -> list[str]:
    """A warning if the zone finds no point in the pose that the lab already has."""
    for each in [session] if session else catalog.sessions:
        try:
            if pose := catalog.session_rows(each, Pose):
                watches_of(zone, pose)
        except NotAnalysable as why:
            return [f"{each}: the zone {zone['zone']!r} gives no labels, because {why}"]
    return []


def _zone(rows: list[Row], table: Table) -> dict[str, Any]:
    first = rows[0]
    zone = {"zone": first["zone"], "outline": _outline(rows, table), "radius": first["radius"]}
    for name, default in _SETTINGS.items():
        stated = [row for row in rows if row[name] is not None]
        zone[name] = stated[0][name] if stated else default
        for row in stated:
            if row[name] != zone[name]:
                cause = f"differs from row {stated[0].number} of the same zone"
                table.refuse(row, name, cause, "Give each zone its own name.")
    if zone["min_confidence"] > 1:
        table.refuse(first, "min_confidence", "is above 1", "Give it from 0 to 1.")
    return zone


def _outline(rows: list[Row], table: Table) -> list[list[float]]:
    first = rows[0]
    filled = {
        frozenset(name for name in (*_BOX, "x", "y", "radius") if row[name] is not None)
        for row in rows
    }
    corners = [[row["x"], row["y"]] for row in rows]
    if len(rows) == 1 and filled == {frozenset(_BOX)}:
        left, right, top, bottom = (first[name] for name in _BOX)
        corners = [[left, top], [right, top], [right, bottom], [left, bottom]]
    elif len(rows) == 1 and filled == {frozenset({"x", "y", "radius"})}:
        if first["radius"] <= 0:
            table.refuse(first, "radius", "is not above 0")
        return corners
    elif not 3 <= len(rows) <= MAX_CORNERS or filled != {frozenset({"x", "y"})}:
        fix = (
            "Give one row with x_min, x_max, y_min and y_max, one with x, y and radius, or a row "
            f"with x and y for each of 3 to {MAX_CORNERS} corners."
        )
        table.refuse(first, "", f"{first['zone']!r} is no rectangle, circle or polygon", fix)
        return []
    if _crosses_itself(np.array(corners)):
        fix = "List the corners in their order around the zone."
        table.refuse(first, "", f"the outline of {first['zone']!r} crosses itself", fix)
    elif np.linalg.matrix_rank(np.diff(corners, axis=0)) < 2:
        table.refuse(first, "", f"{first['zone']!r} has no area")
    return corners


def _crosses_itself(corners: np.ndarray) -> bool:
    starts = corners[:, 0] + 1j * corners[:, 1]
    edges = np.roll(starts, -1) - starts
    # The side of each edge (row) on which each corner (column) lies.
    side = np.sign((edges.conj()[:, None] * (starts - starts[:, None])).imag)
    index = np.arange(len(starts))
    side[index, np.roll(index, -1)] = 0  # its own end, whatever the rounding
    straddles = side * np.roll(side, -1, axis=1) < 0
    return bool((straddles & straddles.T).any())
