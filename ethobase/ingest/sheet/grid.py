"""A file as grids of text cells, one for each sheet."""

from __future__ import annotations

import functools
import re
from dataclasses import dataclass
from pathlib import Path

from ethobase.errors import InputError, suggest
from ethobase.ingest.options import Options
from ethobase.ingest.sheet import text, workbook

HEAD_ROWS = 100
_HEAD_BYTES = 128_000
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(?:\.\d{3})*,\d+")


@dataclass(frozen=True, eq=False)
class Grid:
    """Stripped cells, shared between readers: do not change them.

    `rows[0]` is row 1. Empty rows are kept, and rows may differ in length.
    """

    rows: list[list[str]]
    tab: str = ""  # the sheet's name in a workbook
    separator: str = ""  # empty for a workbook

    @functools.cached_property
    def may_group_by_point(self) -> bool:
        """Whether anything in the sheet hints at a locale in which `1.234` is above a thousand."""
        cells = (cell for row in self.rows for cell in row if "," in cell)
        return self.separator == ";" or any(map(_DECIMAL_COMMA.fullmatch, cells))


def peek(path: Path, options: Options) -> list[Grid]:
    """The first rows of each sheet, or nothing if the file is no sheet. Cached; never raises."""
    try:
        head = _head(path)
        if workbook.is_workbook(path, head):
            return _chosen(_workbook(path, _tail(path))[1], path, options)
    except (OSError, InputError):
        return []
    return _text_head(head, options.encoding)


def read_grids(path: Path, options: Options) -> list[Grid]:
    """All rows of each sheet that holds anything, or of the one named by `--sheet`."""
    if workbook.is_workbook(path, _head(path)):
        grids = _chosen(_workbook(path, _tail(path))[0], path, options)
    else:
        rows, separator = text.split(text.read_text(path, options.encoding), path)
        grids = [Grid(rows, separator=separator)] if any(map(any, rows)) else []
    if not grids:
        raise InputError("is empty", "Start from `ethobase template KIND`.", path)
    return grids


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _tail(path: Path) -> tuple[int, bytes]:
    """What tells two versions of a workbook apart: an archive ends with its checksums."""
    status = path.stat()
    with path.open("rb") as file:
        file.seek(max(0, status.st_size - _HEAD_BYTES))
        return status.st_mtime_ns, file.read()


@functools.lru_cache(maxsize=8)
def _text_head(head: bytes, encoding: str | None) -> list[Grid]:
    rows, separator = text.split_head(text.decode_head(head, encoding), HEAD_ROWS)
    if len(head) == _HEAD_BYTES and 1 < len(rows) < HEAD_ROWS:
        rows.pop()  # cut short
    return [Grid(rows, separator=separator)] if any(map(any, rows)) else []


@functools.lru_cache(maxsize=1)
def _workbook(path: Path, version: object) -> tuple[list[Grid], list[Grid]]:
    """Each sheet whole, and its first rows."""
    grids = [Grid(rows, tab) for tab, rows in workbook.read_workbook(path).items()]
    return grids, [Grid(grid.rows[:HEAD_ROWS], grid.tab) for grid in grids]


def _chosen(grids: list[Grid], path: Path, options: Options) -> list[Grid]:
    if options.sheet is None:
        return grids
    chosen = [grid for grid in grids if grid.tab.casefold() == options.sheet.casefold()]
    if not chosen:
        fix = suggest(options.sheet, [grid.tab for grid in grids])
        raise InputError(f"has no sheet {options.sheet!r}", fix, path)
    return chosen
