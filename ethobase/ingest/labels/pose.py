"""Tracked points, as the record that every tracker makes of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ethobase.errors import InputError
from ethobase.ingest.records import Context, Record
from ethobase.ingest.sheet import Numbers, is_missing
from ethobase.schemas.behavior import Pose

Tracks = Mapping[tuple[str, str], NDArray[np.float64]]  # by individual and body part


def pose_record(
    session: str, tracker: str, tracks: Tracks, unit: str, path: Path, context: Context
) -> Record:
    """Each track is (frame, 4): seconds, x, y and confidence."""
    if any(len(name) > 128 for key in tracks for name in key):
        raise InputError("names an animal or body part with over 128 characters", file=path)
    rows = [
        {
            "individual": individual or None,
            "body_part": body_part,
            "length_unit": unit,
            "clock": context.options.clock,
            "track": tracks[individual, body_part],
        }
        for individual, body_part in sorted(tracks)
    ]
    return Record({Pose: rows}, session=session, name=tracker)


def coordinates(
    cells: Sequence[str], numbers: Numbers
) -> tuple[NDArray[np.float64], dict[int, str]]:
    """A column of numbers with NaN where it is empty, and what is wrong with any cell, by index."""
    faults = {}
    values = np.full(len(cells), np.nan)
    for index, cell in enumerate(cells):
        try:
            values[index] = float(cell)  # trackers write a point, and never group thousands
        except ValueError:
            try:
                values[index] = np.nan if is_missing(cell) else numbers.read(cell)
            except ValueError as error:
                faults[index] = str(error)
    values[np.isinf(values)] = np.nan
    return values, faults
