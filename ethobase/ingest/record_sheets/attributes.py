"""The lab's own columns, which become attributes."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Collection
from typing import Any

from ethobase.ingest.record_sheets.kind import Builder, Values
from ethobase.ingest.sheet import CellError, Numbers, Row, Table, slug
from ethobase.ingest.sheet.dates import Dates, is_date
from ethobase.ingest.sheet.numbers import refuse_failed_formula
from ethobase.ingest.sheet.problems import quoted
from ethobase.ingest.sheet.workbook import Number

MAX_ATTRIBUTES = 200
MAX_LENGTH = 10_000
# Views have columns of these names, which an attribute would be mistaken for.
_TAKEN = {
    *("subject", "session", "study", "analysis", "condition", "region", "hemisphere", "series"),
    *("channel", "unit", "behavior", "scorer", "actor", "trial", "block", "split", "network"),
    *("start_time", "start_s", "stop_s", "duration_s", "n_sessions", "n_subjects", "reason"),
    *("paradigm", "phase", "start_utc", "utc_offset_min", "session_s", "entry_id", "attributes"),
    *("species", "sex", "strain", "genotype", "birth_date", "cohort"),
}
_ROW_NUMBERS = re.compile(r"index|unnamed_\d+|level_0")
_NUMBER = re.compile(r"[-+−]?(?!0\d)[\d.,]*\d(?:[eE][-+]?\d+)?")
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,]*(?: ?(?:%|°C|[mkµμu]?g(?:/kg)?)| [^\W\d]{1,5})")


def own_headers(table: Table) -> list[str]:
    """The undeclared columns, without the row numbers that pandas writes."""
    return [header for header in table.extra if not _ROW_NUMBERS.fullmatch(slug(header))]


def read_attributes(
    table: Table, builder: Builder, headers: Collection[str], owner: str, reads_dates: bool = True
) -> dict[int, Values]:
    """The attributes of each row, by its `id`. `owner` is the prefix for a name that is taken."""
    attributes: dict[int, Values] = {id(row): {} for row in table.rows}
    if len(headers) > MAX_ATTRIBUTES:
        table.problems.add(0, f"has more than {MAX_ATTRIBUTES} columns of its own", "Remove some.")
        return attributes
    extras = [(row, row.extra) for row in table.rows]
    for header in headers:
        cells = [(row, extra[header]) for row, extra in extras if header in extra]
        if not cells:
            continue
        key = _key(header, owner, builder)
        read = _typed(key, cells, table, reads_dates)
        if read is _text and not _is_id(key):
            _warn_of_slips(builder, header, {str(cell) for _, cell in cells})
        for row, cell in cells:
            try:
                if key in attributes[id(row)]:
                    raise CellError(f"a second column is called {key}", "Rename one.")
                refuse_failed_formula(cell)
                attributes[id(row)][key] = read(cell)
            except CellError as error:
                table.refuse(row, header, error.cause, error.fix)
    return attributes


def _key(header: str, owner: str, builder: Builder) -> str:
    key = slug(header.replace("%", " percent ").replace("#", " number "))[:60] or "unnamed"
    if owner and key in _TAKEN:
        builder.warn(f"{header!r} is stored as {owner}_{key}, because views have a column {key}")
        return f"{owner}_{key}"
    return key


def _is_id(key: str) -> bool:
    return key.rpartition("_")[2] in ("id", "tag", "rfid", "cage", "mother", "father", "litter")


def _warn_of_slips(builder: Builder, header: str, spellings: set[str]) -> None:
    """One slip makes a group of its own, or keeps a column of numbers from comparing."""
    words = sorted(cell for cell in spellings if not re.fullmatch(r"[-+\d.,]+", cell))
    if words and 2 * len(words) <= len(spellings):
        builder.warn(f"{header!r} is stored as text, because {quoted(words[0])} is not a number")
    elif words and all(map(_WITH_UNIT.fullmatch, words)):
        builder.warn(
            f"{header!r} is stored as text, because {quoted(words[0])} holds a unit; to compare "
            "it as a number, move the unit to the header"
        )
    first: dict[str, str] = {}
    for word in words:
        if (other := first.setdefault(word.casefold().rstrip("."), word)) != word:
            builder.warn(f"{header!r} has both {quoted(other)} and {quoted(word)}, which differ")


def _typed(
    key: str, cells: list[tuple[Row, str]], table: Table, reads_dates: bool
) -> Callable[[str], Any]:
    """Numbers or ISO dates if the whole column is such, so that they compare; otherwise text."""
    spellings = {_text(cell, check=False) for _, cell in cells}
    if reads_dates and all(map(is_date, spellings)):
        dates = Dates(spellings, table.options.date_order)
        return lambda cell: _iso(dates.read(cell))
    if _is_id(key) or not all(len(cell) < 30 and _NUMBER.fullmatch(cell) for cell in spellings):
        return _text
    if any(
        re.fullmatch(r"\d{16,}|\d+\.\d+\.\d{1,2}|(\d{1,2},){2,}\d+", cell) for cell in spellings
    ):
        return _text  # a chip's number, a version or a list
    numbers = Numbers((cell for _, cell in cells), table.options, cells[0][0].part.grid)

    def read(cell: str) -> float | int:
        value = numbers.read(cell)
        return int(value) if value.is_integer() and abs(value) < 2**53 else value

    return read


def _text(cell: str, check: bool = True) -> str:
    if check and len(cell) > MAX_LENGTH:
        raise CellError(f"is longer than {MAX_LENGTH:,} characters")
    return cell.shown if isinstance(cell, Number) else str(cell)


def _iso(moment: datetime.datetime) -> str:
    return moment.isoformat().removesuffix("T00:00:00")
