"""Dates as people write them."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections.abc import Iterable

from ethobase.ingest.sheet.problems import CellError, quoted

_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mars marzo mrz",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_TIME = re.compile(
    r"(?:^|(?<=\d)T|[\s,_]+(?:at\s+)?)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?"
    r"\s*(?:([ap])\.?m\.?)?\s*(Z|UTC|GMT)?(?:([-+])(\d\d?):?(\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_EXCEL_EPOCH = datetime.datetime(1899, 12, 30)
_MAX_LENGTH = 64


class Dates:
    """Reads the dates of one sheet, whose `cells` may show whether day or month comes first."""

    def __init__(self, cells: Iterable[str], order: str | None) -> None:
        self._orders = {order} if order else {"dmy", "mdy", "ymd"}
        if order is None:
            for cell in set(cells):
                readings = _readings(_split(cell)[0])
                if readings and "" not in readings:
                    self._orders &= readings.keys()

    def read(self, cell: str) -> datetime.datetime:
        """A date with its time, or midnight. It has an offset only if the cell states one."""
        if re.fullmatch(r"[3-6]\d{4}(\.\d+)?", cell):  # a date that lost its format in Excel
            return _EXCEL_EPOCH + datetime.timedelta(seconds=round(float(cell) * 86400))
        day, clock = _split(cell)
        readings = _readings(day)
        if not readings:
            raise CellError(f"{quoted(cell)} is not a date", "Write it as 2024-03-31.")
        dates = {date for order, date in readings.items() if order in self._orders or not order}
        if not dates:
            raise CellError(
                f"{quoted(cell)} does not fit one order of day and month with the other dates",
                "Write all dates as 2024-03-31, or check --date-order.",
            )
        if len(dates) > 1:
            flags = " or ".join(f"--date-order {each}" for each in readings if each in self._orders)
            cause = f"{quoted(cell)} could be {' or '.join(sorted(map(str, dates)))}"
            raise CellError(cause, f"Pass {flags}.")
        time = read_time_of_day(clock) if clock else datetime.time()
        return datetime.datetime.combine(dates.pop(), time)


def is_time_of_day(cell: str) -> bool:
    day, clock = _split(cell)
    return bool(clock) and not day


def is_date(cell: str) -> bool:
    """Whether the cell is a date under any order. Bare numbers do not count."""
    return not cell.isdigit() and bool(_readings(_split(cell)[0]))


def read_time_of_day(cell: str) -> datetime.time:
    """A time such as 14:30, 2:30 PM or 14:30:00+02:00."""
    if len(cell) <= _MAX_LENGTH and (clock := _TIME.match(cell)):
        hours, minutes, seconds, fraction, half, utc, sign, east_h, east_min = clock.groups()
        hour = int(hours)
        if half and hour <= 12:
            hour = hour % 12 + (12 if half.lower() == "p" else 0)
        offset = datetime.timedelta(hours=int(east_h or 0), minutes=int(east_min or 0))
        with contextlib.suppress(ValueError):
            zone = datetime.timezone(-offset if sign == "-" else offset) if sign or utc else None
            micro = int((fraction or "").ljust(6, "0")[:6])
            return datetime.time(hour, int(minutes), int(seconds or 0), micro, zone)
    raise CellError(f"{quoted(cell)} is not a time of day", "Write it as 14:30.")


def _split(cell: str) -> tuple[str, str]:
    if len(cell) > _MAX_LENGTH:
        return "", ""
    clock = _TIME.search(cell)
    if clock is None:
        return cell, ""
    return cell[: clock.start()], cell[clock.start(1) :]


def _readings(text: str) -> dict[str, datetime.date]:
    """The date under each order that makes one. The order is empty where there is no choice."""
    text = _WEEKDAY.sub("", text)
    candidates: dict[str, tuple[str, str | int, str]] = {}  # year, month, day
    if re.fullmatch(r"\d{8}", text):
        candidates[""] = text[:4], text[4:6], text[6:]
    elif numeric := _NUMERIC.fullmatch(text):
        first, sign, second, third = numeric.groups()
        if len(first) == 4:
            candidates[""] = first, second, third
        else:
            candidates = {"dmy": (third, second, first), "mdy": (third, first, second)}
            if sign == "-" and len(third) == 2:
                candidates["ymd"] = first, second, third
    else:
        plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", "", text.lower())
        words, numbers = re.findall(r"[^\W\d_]+", plain), re.findall(r"\d+", plain)
        if len(words) == 1 and len(numbers) == 2 and (month := _month(words[0])):
            day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
            candidates[""] = year, month, day
    readings = {}
    for order, (year, any_month, day) in candidates.items():
        full_year = int(year) + (0 if len(year) != 2 else 1900 if int(year) > 68 else 2000)
        if 1900 <= full_year <= 2200 and len(day) <= 2:
            with contextlib.suppress(ValueError):
                readings[order] = datetime.date(full_year, int(any_month), int(day))
    return readings


def _month(word: str) -> int | None:
    months = [
        number
        for number, names in enumerate(_MONTHS, start=1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(word) >= 3 and len(months) == 1 else None
