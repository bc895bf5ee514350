"""Columns as a reader declares them, and the header row that holds them."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from ethobase.ingest.options import Options
from ethobase.ingest.sheet import units
from ethobase.ingest.sheet.grid import HEAD_ROWS, Grid, peek

Kind = Literal["text", "number", "integer", "bool", "date", "datetime", "datetime_or_time"]
_REMARK = re.compile(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]\W*", re.DOTALL)
_MAX_HEADER = 200


@dataclass(frozen=True)
class Column:
    """A column of a table.

    `Column("start_s", "number", ("onset",), unit="s")` is found under `Start`, `onset_ms` or
    `Onset (min)`, and its values come in seconds. A time may also be written `mm:ss` or
    `h:mm:ss`, or in frames with `--fps`.
    """

    name: str
    kind: Kind = "text"
    synonyms: tuple[str, ...] = ()  # without units, the likeliest first
    required: bool = False  # both the header and a value in each row
    unit: str | None = None
    needs_unit: bool = False  # where labs differ, so that a bare number could be 1000 times off
    max_length: int = 128  # of text
    minimum: float | None = None
    convert: Callable[[Any], Any] | None = None  # of a filled cell; may raise ValueError


@dataclass(frozen=True)
class Match:
    index: int
    text: str
    unit: str | None  # as the header states it, which may be one that we do not know
    rank: int  # 0 if mapped by --column, 1 under our name, then by synonym


@dataclass(frozen=True)
class Header:
    row: int  # index into the grid's rows
    cells: list[str]
    matches: dict[str, list[Match]]  # by our name, the best first

    def __contains__(self, name: str) -> bool:
        return name in self.matches

    def lacks(self, columns: Sequence[Column]) -> list[str]:
        return [each.name for each in columns if each.required and each.name not in self]


@functools.lru_cache(maxsize=4096)
def slug(text: str) -> str:
    """A header in snake case: `Area µm^2` is `area_um2`, and `BrainRegion` is `brain_region`."""
    text = unicodedata.normalize("NFKC", text).replace("μ", "u").replace("Μ", "U").replace("^", "")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", "_", text)
    return "_".join(re.findall(r"[^\W_]+", text.casefold()))


def find_header(grid: Grid, columns: Sequence[Column], options: Options) -> Header | None:
    """The row near the top that names the most columns. None if it lacks a required one."""
    header = likeliest_header(grid, columns, options)
    return None if header is None or header.lacks(columns) else header


def has_columns(path: Path, columns: Sequence[Column], options: Options) -> bool:
    """Whether any sheet of the file has all the required columns."""
    return any(find_header(grid, columns, options) for grid in peek(path, options))


def likeliest_header(grid: Grid, columns: Sequence[Column], options: Options) -> Header | None:
    names = _names(tuple(columns))
    mapped = {_mapping_key(theirs): ours for ours, theirs in options.column.items()}
    best, best_score = None, (False, 0)
    for number, cells in enumerate(grid.rows[:HEAD_ROWS]):
        matches: dict[str, list[Match]] = {}
        for index, cell in enumerate(cells):
            if not cell or len(cell) > _MAX_HEADER:
                continue
            ours = mapped.get(_mapping_key(cell)) if mapped else None
            if ours is None and not cell[0].isdigit() and (found := _look_up(cell, names)):
                column, unit, rank = found
            elif ours is not None and (found := _look_up(ours, names)):
                column, unit, rank = found[0], _stated_unit(cell, found[0]) or found[1], 0
            else:
                continue
            matches.setdefault(column.name, []).append(Match(index, cell, unit, rank))
        for rivals in matches.values():
            rivals.sort(key=lambda match: match.rank)
        header = Header(number, cells, matches)
        score = (bool(matches) and not header.lacks(columns), len(matches))
        if score > best_score:
            best, best_score = header, score
    return best


def renamed(cell: str, options: Options) -> str:
    """The header after `--column`."""
    key = _mapping_key(cell)
    return next((ours for ours, to in options.column.items() if _mapping_key(to) == key), cell)


def _mapping_key(text: str) -> str:
    """Signs count here, because `marker+` and `marker-` are two columns."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", text).casefold())


_Found = tuple[Column, str | None, int]


@functools.lru_cache(maxsize=256)
def _names(columns: tuple[Column, ...]) -> dict[str, _Found]:
    """Every header that the columns answer to, without its underscores."""
    names: dict[str, _Found] = {}
    for column in columns:
        stem = column.name.removesuffix(f"_{column.unit}")
        for rank, name in enumerate((stem, *column.synonyms), start=1):
            forms: dict[str, str | None] = {name: None}
            for unit in units.spellings(column.unit) if column.unit else ():
                forms |= {name + unit: unit, f"{name}in{unit}": unit}
            for form, stated in forms.items():
                key = _squeezed(form)
                if key not in names or rank < names[key][2]:
                    names[key] = (column, stated, rank)
    return names


def _squeezed(text: str) -> str:
    return slug(text).replace("_", "")


def _look_up(cell: str, names: dict[str, _Found]) -> _Found | None:
    if found := names.get(_squeezed(cell)):
        return found
    remarked = _REMARK.fullmatch(cell)
    if remarked and (found := names.get(_squeezed(remarked[1]))):
        column, unit, rank = found
        return column, _stated_unit(cell, column) or unit, rank + 100
    return None


def _stated_unit(cell: str, column: Column) -> str | None:
    """The unit at the end of a header or in its brackets; else the brackets' unknown content."""
    if column.unit is None:
        return None
    known = units.spellings(column.unit)
    remarked = _REMARK.fullmatch(cell)
    remark = slug(remarked[2]) if remarked else ""
    for unit in known:
        if f"_{slug(cell)}".endswith(f"_{unit}") or remark.startswith(f"{unit}_from_"):
            return unit
    return remark or None
