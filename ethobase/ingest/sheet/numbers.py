"""Numbers and times as people write them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from decimal import Decimal
from fractions import Fraction

from ethobase.ingest.options import Options
from ethobase.ingest.sheet import units
from ethobase.ingest.sheet.columns import slug
from ethobase.ingest.sheet.grid import Grid
from ethobase.ingest.sheet.problems import CellError, quoted
from ethobase.ingest.sheet.workbook import Clock, Number

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "-", "–", "—", "?"}
_PLAIN = re.compile(r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,3})?", re.ASCII)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ’\u202f\u2009])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_CLOCK = re.compile(r"(-?)(?:(\d{1,6}):)?(\d{1,6}):([0-5]\d(?:[.,]\d+)?)")
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d]+\^?2?)")
_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#{3,}")
_MAX_LENGTH = 64


def is_missing(cell: str) -> bool:
    return len(cell) <= 4 and cell.lower() in _MISSING


def refuse_failed_formula(cell: str) -> None:
    if cell[0] == "#" and _FAILED_FORMULA.fullmatch(cell):
        fix = "Mend or clear the formula, and save the file from a spreadsheet program."
        raise CellError(f"a formula gave no value ({cell})", fix)


class Numbers:
    """Reads the numbers of one sheet.

    `1,234` may be near one or above a thousand. The sheet's other numbers, given as `cells`,
    settle that where they can; otherwise it is refused until `--decimal` says which.
    """

    def __init__(self, cells: Iterable[str], options: Options, grid: Grid | None = None) -> None:
        self._options = options
        decimal: set[str] = set()
        grouping: set[str] = set()
        clocks = []
        for cell in cells:
            if isinstance(cell, Clock):
                clocks.append(_clock_seconds(cell) or 0.0)
            elif isinstance(cell, Number) or _EITHER_WAY.fullmatch(cell):
                continue
            elif _PLAIN.fullmatch(cell):
                decimal.update(sign for sign in ".," if sign in cell)
            elif grouped := _GROUPED.fullmatch(cell):
                grouping.add(grouped[1])
                decimal.update(sign for sign in ".," if sign in cell and sign != grouped[1])
        self._is_decimal: dict[str, bool] = {}  # of each sign whose meaning is settled
        if options.decimal:
            is_point = options.decimal == "point"
            self._is_decimal = {".": is_point, ",": not is_point}
        else:
            if not decimal and not grouping:
                # Other columns cast doubt but settle nothing: their `0,2` may be a list.
                decimal = set() if grid and grid.may_group_by_point else {"."}
            self._is_decimal |= dict.fromkeys(grouping - decimal, False)
            if len(decimal) == 1:
                self._is_decimal |= dict.fromkeys(decimal - grouping, True)
        # Excel takes a typed 1:30 for an hour and a half.
        self._are_clocks_doubtful = max(clocks, default=0) >= 3600 and not any(
            seconds % 60 for seconds in clocks
        )

    def read(self, cell: str, unit: str | None = None, stated: str | None = None) -> float:
        """A cell's value in `unit`, where its header states the unit `stated`."""
        if len(cell) > _MAX_LENGTH:
            raise CellError(f"{quoted(cell)} is not a number")
        if unit == "s" and ":" in cell:
            return self._time(cell, stated)
        if stated in units.CLOCKS or stated in units.HOUR_CLOCKS:
            if cell == "0":
                return 0.0
            raise CellError(f"{quoted(cell)} is not the time that its header says", "Write 01:30.")
        digits = self._digits(cell)
        if digits is None and unit and (suffixed := _WITH_UNIT.fullmatch(cell)):
            stated = slug(suffixed[2])
            digits = self._digits(suffixed[1]) if stated in units.factors(unit) else None
        if digits is None:
            raise CellError(f"{quoted(cell)} is not a number")
        value = float(digits)
        if not abs(value) < 1e100:
            raise CellError(f"{quoted(cell)} is too large")
        if unit and stated and stated != unit:
            # Exact, so that 100 ms and 0.1 s are the same float.
            value = float(Fraction(Decimal(digits)) * self._factor(stated, unit))
        return value + 0.0  # -0.0 would hash apart from 0.0

    def _factor(self, stated: str, unit: str) -> Fraction:
        if stated not in units.FRAMES:
            return units.factors(unit)[stated]
        if self._options.fps is None:
            raise CellError("is in frames", "Pass --fps with the video's frame rate.")
        return 1 / Fraction(self._options.fps)

    def _digits(self, cell: str) -> str | None:
        """The number as Python writes it."""
        if isinstance(cell, Number):
            return cell if math.isfinite(float(cell)) else None
        if not cell.isascii():
            cell = cell.replace("−", "-").replace("–", "-")
        if either := _EITHER_WAY.fullmatch(cell):
            sign = either[1]
            if sign not in self._is_decimal:
                raise CellError(
                    f"{quoted(cell)} could have a decimal sign or a thousands separator",
                    "Pass --decimal point or --decimal comma.",
                )
            return cell.replace(sign, "." if self._is_decimal[sign] else "")
        if _PLAIN.fullmatch(cell):
            return cell.replace(",", ".")
        if grouped := _GROUPED.fullmatch(cell):
            return cell.replace(grouped[1], "").replace(",", ".")
        return None

    def _time(self, cell: str, stated: str | None) -> float:
        seconds = _clock_seconds(cell)
        if seconds is None:
            raise CellError(f"{quoted(cell)} is not a time", "Write seconds, mm:ss or h:mm:ss.")
        if cell.count(":") == 1:
            in_hours = stated in units.HOUR_CLOCKS or units.factors("s").get(stated or "") == 3600
            return seconds * 60 if in_hours else seconds
        if isinstance(cell, Clock) and self._options.time_cells == "mm:ss":
            return seconds / 60
        if isinstance(cell, Clock) and self._are_clocks_doubtful and not self._options.time_cells:
            raise CellError(
                f"the workbook holds {quoted(cell)}, as it does when mm:ss is typed into a cell",
                "Pass --time-cells mm:ss if minutes and seconds were meant, or else h:mm.",
            )
        return seconds


def _clock_seconds(cell: str) -> float | None:
    clock = _CLOCK.fullmatch(cell)
    if clock is None or (clock[2] and int(clock[3]) > 59):
        return None
    sign, hours, minutes, seconds = clock.groups()
    total = int(hours or 0) * 3600 + int(minutes) * 60 + Decimal(seconds.replace(",", "."))
    return float(-total if sign else total)
