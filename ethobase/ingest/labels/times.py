"""Times whose unit the file leaves to a flag."""

from __future__ import annotations

from pathlib import Path

from ethobase.errors import InputError
from ethobase.ingest.options import Options
from ethobase.ingest.sheet import Row


def require_fps(path: Path, options: Options) -> float:
    if options.fps is None:
        fix = "Pass --fps with the video's frame rate."
        raise InputError("counts frames, and does not say how many make a second", fix, path)
    return options.fps


def seconds(row: Row, column: str, path: Path, options: Options) -> float | None:
    """A time of a table, converted by `--time-unit` if neither header nor cell has a unit."""
    value: float | None = row[column]
    if value is None or options.time_unit in (None, "s"):
        return value
    match = row.part.found[column]
    if match.unit or ":" in (cell := row.cells[match.index]) or cell[-1].isalpha():
        return value
    if options.time_unit == "min":
        return value * 60
    return value / (1000 if options.time_unit == "ms" else require_fps(path, options))
