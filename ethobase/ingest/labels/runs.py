"""Columns with one cell a sample, as bouts."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ethobase.ingest.sheet import Row, Table, is_missing
from ethobase.methods.intervals import Intervals, union

ON = frozenset({"1", "1.0", "1,0", "1.00", "1,00", "true", "wahr", "vrai", "yes", "y", "x"})
OFF = frozenset({"0", "0.0", "0,0", "0.00", "0,00", "false", "falsch", "faux", "no", "n"})


def is_flag(cell: str) -> bool:
    return cell.casefold() in ON or cell.casefold() in OFF or is_missing(cell)


def flags(cells: Sequence[str]) -> NDArray[np.bool_]:
    is_on = {cell: cell.casefold() in ON for cell in set(cells)}
    return np.array([is_on[cell] for cell in cells], dtype=bool)


def runs(spans: Intervals) -> list[list[float]]:
    """Samples that follow each other, joined. Rounding lets two that touch on paper touch here."""
    return union(np.round(spans, 9)).tolist()


def column_cells(rows: Sequence[Row], header: str) -> list[str]:
    """An undeclared column, which some sheets of a workbook may lack."""
    return [row.cells[row.part.extra[header]] if header in row.part.extra else "" for row in rows]


def refuse_repeats(
    table: Table, rows: Sequence[Row], times: NDArray[np.float64], name: str
) -> None:
    """Note where time does not rise, as when two sessions were pasted below each other."""
    for index in np.flatnonzero(np.diff(times) <= 0)[:5]:
        cause = f"the time is not later than that of row {rows[index].number}"
        fix = "Sort the rows, or add a session column if they are of several."
        table.refuse(rows[index + 1], name, cause, fix)
