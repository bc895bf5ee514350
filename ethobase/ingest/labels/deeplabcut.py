"""DeepLabCut's CSV output, for one animal or several."""

from __future__ import annotations

import itertools
from collections import defaultdict
from pathlib import Path

import numpy as np

from ethobase.errors import InputError
from ethobase.ingest.labels.owners import Owners
from ethobase.ingest.labels.plausible import outside_warning
from ethobase.ingest.labels.pose import coordinates, pose_record
from ethobase.ingest.labels.times import require_fps
from ethobase.ingest.options import Options
from ethobase.ingest.records import Context, Reading
from ethobase.ingest.sheet import Grid, Numbers, Problems, peek, read_grids, slug

_AXES = {"x": 1, "y": 2, "likelihood": 3}


def recognises(path: Path, options: Options) -> bool:
    return any(_header_rows(grid) for grid in peek(path, options))


def _header_rows(grid: Grid) -> dict[str, int]:
    rows = {slug(row[0]).replace("_", ""): at for at, row in enumerate(grid.rows[:20]) if row}
    return rows if {"bodyparts", "coords"} <= rows.keys() else {}


def read(path: Path, context: Context) -> Reading:
    options, reading, problems = context.options, Reading(), Problems(path)
    grid = next(filter(_header_rows, read_grids(path, options)), None)
    if grid is None:
        fix = "Use the CSV that DeepLabCut writes with save_as_csv=True."
        raise InputError("has no `bodyparts` and `coords` rows", fix, path)
    header = _header_rows(grid)
    coords, first = grid.rows[header["coords"]], header["coords"] + 1
    width = max(at for at, cell in enumerate(coords) if cell) + 1
    body = {at: row for at, row in enumerate(grid.rows[first:], first + 1) if any(row)}
    if not body:
        raise InputError("has no frames", file=path)
    for number, row in body.items():
        if len(row) < width or any(row[width:]):
            fix = "Was the file cut short, or saved with another separator?"
            problems.add(number, f"has {len(row)} cells, and the header {width}", fix)
    problems.check()
    row_numbers = list(body)
    sample = itertools.chain.from_iterable(itertools.islice(body.values(), 100))
    numbers = Numbers(sample, options, grid)

    def column(at: int, name: str) -> np.ndarray:
        values, faults = coordinates([row[at] for row in body.values()], numbers)
        for index, cause in faults.items():
            problems.add(row_numbers[index], cause, column=name)
        return values

    frames = column(0, "frame")
    if problems or np.isnan(frames).any():
        fix = "Use the output of analyze_videos, not the frames labelled for training."
        raise InputError("the first column does not number the frames", fix, path)
    for index in np.flatnonzero(np.diff(frames) <= 0)[:5]:
        problems.add(row_numbers[index + 1], "the frame is not later than the one above")
    times = frames / require_fps(path, options)

    def names(row: str) -> list[str]:
        """A row of the header. Cells that a spreadsheet merged speak for those to their right."""
        cells = [*(grid.rows[header[row]] if row in header else []), *[""] * width][1:width]
        for at in range(1, len(cells)):
            cells[at] = cells[at] or cells[at - 1]
        return list(map(str, cells))

    tracks: dict[tuple[str, str], np.ndarray] = {}
    axes_of = defaultdict(list)
    for at, key in enumerate(zip(names("individuals"), names("bodyparts"), strict=True), start=1):
        axis = slug(coords[at])
        axes_of[key].append(axis)
        if key not in tracks:
            tracks[key] = np.column_stack([times, np.full((len(times), 3), np.nan)])
        if axis in _AXES:
            tracks[key][:, _AXES[axis]] = column(at, " ".join([*key, axis]).strip())
    for key, axes in axes_of.items():
        if axes.count("x") != 1 or axes.count("y") != 1:
            problems.add(first, f"{' '.join(key).strip()!r} needs one x and one y column")
    problems.check()
    if others := sorted({axis for axes in axes_of.values() for axis in axes} - _AXES.keys()):
        reading.not_imported.append(f"the coordinates {', '.join(others)}")

    # DeepLabCut names its output after the video, followed by the network.
    videos = [path.stem.split(mark)[0] for mark in ("DLC", "DeepCut") if mark in path.stem]
    session = Owners(path, context, reading).one(*videos, *(v.rstrip("_- ") for v in videos))
    if warning := outside_warning(session, (times[0], times[-1]), context, is_pose=True):
        reading.warnings.append(warning)
    reading.records.append(pose_record(session, "DeepLabCut", tracks, "px", path, context))
    return reading
