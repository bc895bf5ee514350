"""From a workbook to its rows of cells."""

from __future__ import annotations

import contextlib
import datetime
import re
import zipfile
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import fromstring

from ethobase.errors import InputError
from ethobase.ingest.sheet.text import MAX_BYTES, MAX_CELLS, clean

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^<>/]*>(?!</)')
_STYLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d+)"[^<>]*? s="(\d+)"')
_FAILED_CELL = re.compile(
    rb'<c r="([A-Z]{1,3})(\d+)"(?![^<>]* t="str")[^<>/]*>'
    rb"(?:(?:<f[^<>]*/>|<f[^<>]*>[^<]*</f>)?<v>(#[^<]*)</v>"
    rb"|<f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>)"
)
_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


class Number(str):
    """A cell that a workbook holds as a number, so that its point is a decimal point."""

    digits = ""  # its format, if that pads with zeros: 000 or 0.00

    @property
    def shown(self) -> str:
        """As the user sees it, such as 007 or 6.10, but never rounded."""
        whole, _, fraction = self.partition(".")
        if not self.digits or not whole.isdigit() or "e" in self:
            return str(self)
        before, _, after = self.digits.partition(".")
        return f"{whole.zfill(len(before))}.{fraction.ljust(len(after), '0')}".rstrip(".")


class Clock(str):
    """A cell that a workbook holds as a time, written h:mm:ss."""


def is_workbook(path: Path, head: bytes) -> bool:
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return path.suffix.lower() in (".xls", ".xlsx")
    if not head.startswith(b"PK\x03\x04"):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(_MEMBERS.intersection(archive.namelist()))
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return path.suffix.lower() == ".xlsx"


def read_workbook(path: Path) -> dict[str, list[list[str]]]:
    """The rows of each sheet that holds anything."""
    from python_calamine import CalamineWorkbook

    try:
        is_archive = zipfile.is_zipfile(path)
        if is_archive:
            _refuse_if_huge(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        tabs = {name: _rows(book.get_sheet_by_name(name)) for name in book.sheet_names}
        if is_archive:
            _restore_hidden(path, tabs)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # damage fails in zip, zlib or XML, or as a panic in Rust
        fix = "Open it and save it again as xlsx, without a password."
        raise InputError(f"is not a readable workbook ({error})", fix, path) from None
    return {name: rows for name, rows in tabs.items() if any(map(any, rows))}


def _refuse_if_huge(path: Path) -> None:
    """A sheet is read as a full rectangle, so one stray cell far away would exhaust memory."""
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise InputError(f"unpacks to more than {MAX_BYTES // 10**6:,} MB", "Split it.", path)
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                columns, row = {b"A"}, b"1"
                for cell in _FILLED_CELL.finditer(archive.read(name)):
                    columns.add(cell[1])
                    row = cell[2]
                last = max(columns, key=lambda letters: (len(letters), letters))
                if _column_number(last) * int(row) > MAX_CELLS:
                    cause = f"reaches to {last.decode()}{int(row)}, more than {MAX_CELLS:,} cells"
                    raise InputError(cause, "Delete stray cells, or split it.", path)


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**power for power, code in enumerate(letters[::-1]))


def _restore_hidden(path: Path, tabs: dict[str, list[list[str]]]) -> None:
    """Calamine gives 7 for an id shown as 007, and an empty cell for a failed formula."""
    with zipfile.ZipFile(path) as archive, contextlib.suppress(KeyError):
        padded = _padded_styles(archive)
        links = fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        members = {link.attrib["Id"]: link.attrib["Target"].split("xl/")[-1] for link in links}
        for sheet in fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/*"):
            rows = tabs[sheet.attrib["name"]]
            link = next((to for key, to in sheet.items() if key.endswith("}id")), "")
            xml = archive.read(f"xl/{members[link]}")
            for cell in _STYLED_CELL.finditer(xml) if padded else ():
                with contextlib.suppress(IndexError):
                    value = rows[int(cell[2]) - 1][_column_number(cell[1]) - 1]
                    if isinstance(value, Number):
                        value.digits = padded.get(cell[3], "")
            for cell in _FAILED_CELL.finditer(xml) if b"</f>" in xml or b't="e"' in xml else ():
                with contextlib.suppress(IndexError):
                    error = (cell[3] or b"#UNCALCULATED!").decode(errors="replace")
                    rows[int(cell[2]) - 1][_column_number(cell[1]) - 1] = error


def _padded_styles(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """The formats such as 000 and 0.00, by the number of their style."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = fromstring(archive.read("xl/styles.xml"))
    codes = {"2": "0.00"} | {
        each.attrib["numFmtId"]: each.attrib["formatCode"]
        for each in styles.iterfind("{*}numFmts/*")
    }
    return {
        str(number).encode(): code
        for number, style in enumerate(styles.iterfind("{*}cellXfs/*"))
        if re.fullmatch(r"0+\.?0+", code := codes.get(style.get("numFmtId", ""), ""))
    }


def _rows(sheet: Any) -> list[list[str]]:
    rows = [[_cell(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
    # A cell merged down a column, such as an animal's id, speaks for each of its rows.
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row):
                row[left] = rows[top][left]
    return rows


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return clean(value).strip()
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Number(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" if value.total_seconds() < 0 else ""
        return Clock(f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}")
    if isinstance(value, datetime.time):
        return Clock(value.isoformat())
    return str(value)
