"""A table of typed rows under a header."""

from __future__ import annotations

import contextlib
import itertools
import re
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ethobase.ingest.options import Options
from ethobase.ingest.sheet import units
from ethobase.ingest.sheet.columns import Column, Header, Match, likeliest_header, renamed
from ethobase.ingest.sheet.dates import Dates, is_time_of_day, read_time_of_day
from ethobase.ingest.sheet.grid import Grid, read_grids
from ethobase.ingest.sheet.numbers import Numbers, is_missing, refuse_failed_formula
from ethobase.ingest.sheet.problems import CellError, Problems, quoted
from ethobase.ingest.sheet.workbook import Number
from ethobase.ingest.vocabulary import yes_no

_IDS = ("subject", "session")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median):?", re.IGNORECASE)


class Row(dict[str, Any]):
    """The value of every declared column by our name, None where it is empty or absent."""

    __slots__ = ("cells", "number", "part")
    cells: list[str]
    number: int  # as a spreadsheet shows it
    part: Part

    @property
    def extra(self) -> dict[str, str]:
        """The filled cells of undeclared columns, by their header."""
        cells = self.cells
        return {
            name: cells[at] for name, at in self.part.extra.items() if not is_missing(cells[at])
        }


class Part:
    """One sheet's share of a table."""

    def __init__(self, grid: Grid, header: Header, options: Options) -> None:
        self.grid, self.header = grid, header
        self.found = {name: rivals[0] for name, rivals in header.matches.items()}
        taken = {match.index for match in self.found.values()}
        self.extra = {
            renamed(cell, options): index
            for index, cell in enumerate(header.cells)
            if cell and index not in taken
        }


class Table:
    """The rows of one or more sheets. A row with an unreadable cell is noted and left out."""

    def __init__(self, columns: Sequence[Column], options: Options, problems: Problems) -> None:
        self.columns, self.options, self.problems = columns, options, problems
        self.rows: list[Row] = []
        self.parts: list[Part] = []
        self.warnings: list[str] = []
        self.not_imported: list[str] = []  # sheets, and columns with no header

    def __contains__(self, name: str) -> bool:
        """Whether the file has this declared column."""
        return any(name in part.found for part in self.parts)

    @property
    def extra(self) -> list[str]:
        """The headers of undeclared columns."""
        return list(dict.fromkeys(name for part in self.parts for name in part.extra))

    def refuse(self, row: Row, column: str, cause: str, fix: str = "") -> None:
        """Note an error in a row, to be raised with all the others. `column` may be empty."""
        match = row.part.found.get(column)
        self.problems.add(
            row.number, cause, fix, match.text if match else column, row.part.grid.tab
        )

    def read(self, grids: Sequence[Grid]) -> None:
        """Add the rows of each sheet that has the required columns."""
        headers = [likeliest_header(grid, self.columns, self.options) for grid in grids]
        for grid, header in zip(grids, headers, strict=True):
            if header and not header.lacks(self.columns):
                self._read_part(Part(grid, header, self.options))
            else:
                self.not_imported.append(f"sheet {grid.tab!r}, which has other columns")
        if not self.parts:
            counts = [len(header.matches) if header else 0 for header in headers]
            best = counts.index(max(counts))
            self._refuse_header(grids[best], headers[best])

    def _refuse_header(self, grid: Grid, header: Header | None) -> None:
        cells = header.cells if header else next(row for row in grid.rows if any(row))
        present = ", ".join(quoted(cell) for cell in cells[:30] if cell)
        required = [column.name for column in self.columns if column.required]
        for name in header.lacks(self.columns) if header else required or [self.columns[0].name]:
            cause = f"there is no column {name!r} among {present}"
            fix = f"Add it, or name its header with --column {name}=HEADER."
            self.problems.add(header.row + 1 if header else 0, cause, fix, tab=grid.tab)

    def _read_part(self, part: Part) -> None:
        self.parts.append(part)
        present = [
            (column, part.found[column.name])
            for column in self.columns
            if column.name in part.found and self._is_usable(part, column)
        ]
        body = list(self._body(part))

        def cells_of(*kinds: str) -> Iterator[str]:
            indices = [match.index for column, match in present if column.kind in kinds]
            return (cells[index] for _, cells in body for index in indices)

        numbers = Numbers(cells_of("number", "integer"), self.options, part.grid)
        dates = Dates(cells_of("date", "datetime", "datetime_or_time"), self.options.date_order)
        blank = dict.fromkeys(column.name for column in self.columns)
        for number, cells in body:
            row = Row(blank)
            row.cells, row.number, row.part = cells, number, part
            is_sound = len(present) == len(part.found)
            for column, match in present:
                try:
                    row[column.name] = _value(cells[match.index], column, match, numbers, dates)
                except ValueError as error:
                    self.refuse(row, column.name, str(error), getattr(error, "fix", ""))
                    is_sound = False
            if is_sound:
                self.rows.append(row)
        self._check_extras(part, body)
        for column, match in present:
            if column.name in _IDS:
                self._check_ids(match, (cells[match.index] for _, cells in body))

    def _check_ids(self, match: Match, cells: Iterator[str]) -> None:
        for cell in cells:
            if isinstance(cell, Number) and "." in cell and not cell.digits:
                self.warnings.append(
                    f"the workbook holds the ids in {quoted(match.text)} as numbers, so {cell}0 "
                    f"would have become {cell}; format the column as text if they differ"
                )
                return

    def _is_usable(self, part: Part, column: Column) -> bool:
        best, *rivals = part.header.matches[column.name]
        cause = fix = ""
        if rivals and rivals[0].rank == best.rank:
            cause = f"{quoted(best.text)} and {quoted(rivals[0].text)} both give {column.name}"
            fix = f"Rename one, or choose with --column {column.name}=HEADER."
        elif column.unit and best.unit and best.unit not in units.spellings(column.unit):
            cause, fix = f"{best.unit!r} is not a known unit", f"Give it in {column.unit}."
        elif column.unit == "s" and best.unit in units.FRAMES and self.options.fps is None:
            cause, fix = "is in frames", "Pass --fps with the video's frame rate."
        elif rivals and best.rank > 1:
            self.warnings.append(
                f"{column.name} was read from {quoted(best.text)}, not {quoted(rivals[0].text)}; "
                f"--column {column.name}=HEADER chooses"
            )
        if cause:
            self.problems.add(part.header.row + 1, cause, fix, best.text, part.grid.tab)
        return not cause

    def _body(self, part: Part) -> Iterator[tuple[int, list[str]]]:
        """The rows below the header, each at least as wide as it."""
        header, first = part.header.cells, part.header.row + 1
        width, last = len(header), len(part.grid.rows)
        while not any(part.grid.rows[last - 1]):
            last -= 1
        for number, cells in enumerate(itertools.islice(part.grid.rows, first, None), first + 1):
            if not any(cells) or cells == header:  # pasted tables repeat their header
                continue
            if cells[0].startswith(("# ", "```")) and not any(cells[1:]):
                continue
            if number >= last - 3 and _SUMMARY.fullmatch(label := next(filter(None, cells))):
                self.warnings.append(f"row {number} is a summary ({label}), and was left out")
                continue
            if any(cells[width:]):
                cause = f"has more cells than the {width} of the header"
                fix = "Quote cells that hold the separator, or give the column a header."
                self.problems.add(number, cause, fix, tab=part.grid.tab)
            else:
                yield number, cells if len(cells) >= width else cells + [""] * (width - len(cells))

    def _check_extras(self, part: Part, body: list[tuple[int, list[str]]]) -> None:
        used = {match.index for match in part.found.values()} | set(part.extra.values())
        for index, name in enumerate(part.header.cells):
            if index not in used and any(cells[index] for _, cells in body):
                why = f"a second {quoted(name)}" if name else "which has no header"
                self.not_imported.append(f"column {index + 1}, {why}")
        headers = {renamed(cell, self.options) for cell in part.header.cells}
        for ours, theirs in self.options.column.items():
            if ours in part.found and part.found[ours].rank > 0 and ours not in headers:
                self.warnings.append(
                    f"there is no column {theirs!r}, so {ours} was read from "
                    f"{quoted(part.found[ours].text)}"
                )


def _value(cell: str, column: Column, match: Match, numbers: Numbers, dates: Dates) -> Any:
    if is_missing(cell):
        if column.required:
            raise CellError(f"{quoted(cell)} gives no value" if cell else "is empty", "Fill it in.")
        return None
    refuse_failed_formula(cell)
    value: Any
    if column.kind == "text":
        value = cell.shown if isinstance(cell, Number) else str(cell)
        if len(value) > column.max_length:
            raise CellError(f"{quoted(cell)} is longer than {column.max_length} characters")
        if column.name in _IDS and not value.isprintable():
            raise CellError(f"{quoted(cell)} holds a line break or a hidden sign", "Retype it.")
    elif column.kind in ("number", "integer"):
        value = numbers.read(cell, column.unit, match.unit)
        if (
            column.needs_unit
            and value
            and not match.unit
            and not re.search(r":|\d\s*[^\W\deE]", cell)
        ):
            mapping = shlex.quote(f"{column.name}={match.text}")
            fix = f"Add it to the header, or pass --column {mapping} if it is {column.unit}."
            raise CellError("states no unit", fix)
        if column.minimum is not None and value < column.minimum:
            raise CellError(f"{quoted(cell)} is below {column.minimum:g}")
        if column.kind == "integer":
            if not value.is_integer() or abs(value) >= 2**53:
                raise CellError(f"{quoted(cell)} is not a whole number of up to 15 digits")
            value = int(value)
    elif column.kind == "bool":
        value = yes_no(cell)
    elif column.kind == "datetime_or_time" and is_time_of_day(cell):
        value = read_time_of_day(cell)
    else:
        value = dates.read(cell).date() if column.kind == "date" else dates.read(cell)
    return column.convert(value) if column.convert and value is not None else value


@contextlib.contextmanager
def open_table(
    path: Path, columns: Sequence[Column], options: Options, grids: Sequence[Grid] | None = None
) -> Iterator[Table]:
    """The table in a file, or in some of its `grids`.

    Check the rows within the block and call `table.refuse`: all errors, those of cells too, are
    raised together at its end. Pass `table.warnings` and `table.not_imported` on to the user.
    """
    table = Table(columns, options, Problems(path))
    table.read(read_grids(path, options) if grids is None else grids)
    if not table.rows:
        table.problems.check()
    yield table
    table.problems.check()
