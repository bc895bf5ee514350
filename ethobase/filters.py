"""Conditions on one column, as written in `--where`, study files and Python keywords."""

from __future__ import annotations

import math
import operator
import re
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ethobase.errors import InputError, suggest
from ethobase.ids import fold

ID_COLUMNS = frozenset({"subject", "session", "actor", "partner", "participant"})
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_DATE = re.compile(r"\d{4}-\d\d(-\d\d)?")
_FORMS = "Write COLUMN=VALUE, with =, !=, <, <=, > or >=; a,b for either; 4..11 for a range."


@dataclass(frozen=True)
class Filter:
    column: str
    operator: str  # =, !=, <, <=, >, >=
    choices: tuple[str, ...]  # each a value, a range low..high, or empty for a missing value
    literal: str | None = None  # the text before it was split, which a value may equal too

    @classmethod
    def parse(cls, text: str) -> Filter:
        match = re.fullmatch(r"\s*([^=!<>]+?)\s*(!=|<=|>=|==|=|<|>)\s*(.*?)\s*", text, re.DOTALL)
        if not match:
            raise InputError(f"{text!r} is not a condition", _FORMS)
        column, sign, value = match.groups()
        if sign in _ORDERS:
            return cls(column, sign, (value,))
        choices = tuple(choice.strip() for choice in value.split(","))
        return cls(column, sign.replace("==", "="), choices, value)

    @classmethod
    def of(cls, column: str, value: Any) -> Filter:
        """From a value, a list of them, or text such as "4..11" or ">= 3"."""
        if isinstance(value, str):
            signed = re.match(r"\s*(!=|<|>)", value)
            parsed = cls.parse(f"x{value}" if signed else f"x={value}")
            return cls(column, parsed.operator, parsed.choices, parsed.literal)
        values = list(value) if isinstance(value, Iterable) else [value]
        return cls(column, "=", tuple("" if each is None else str(each) for each in values))

    @property
    def picks_several(self) -> bool:
        ranged = self.operator in _ORDERS or any(".." in choice for choice in self.choices)
        return self.operator != "!=" and (ranged or len(self.choices) > 1)

    def bounds(self) -> list[tuple[float, float]]:
        """For a numeric column, the closed ranges that pass (or with `!=`, that do not)."""
        bounds = []
        for choice in filter(None, self.choices):
            first, dots, last = choice.partition("..")
            try:
                low, high = float(first or "-inf"), float((last or "inf") if dots else first)
            except ValueError:
                low = high = math.nan
            if math.isnan(low) or math.isnan(high) or (dots and self.operator in _ORDERS):
                raise InputError(f"{self.column} holds numbers, and {choice!r} is not one", _FORMS)
            if low > high:
                raise InputError(f"the range {choice} runs backward", "Put the lower end first.")
            low, high = low - _slack(low), high + _slack(high)
            ordered = {
                "<": (-math.inf, math.nextafter(low, -math.inf) if low else -sys.float_info.min),
                "<=": (-math.inf, high),
                ">": (math.nextafter(high, math.inf) if high else sys.float_info.min, math.inf),
                ">=": (low, math.inf),
            }
            bounds.append(ordered.get(self.operator, (low, high)))
        return bounds

    def mask(self, values: pd.Series) -> np.ndarray:
        """Which values pass. Missing ones pass only `!=`, or `=` with nothing after it."""
        codes, distinct = pd.factorize(values.map(_hashable) if values.dtype == object else values)
        passing = self._passing(distinct.tolist()) if len(distinct) else []
        passed = np.array([*passing, "" in self.choices], dtype=bool)[codes]
        return ~passed if self.operator == "!=" else passed

    def _passing(self, values: list[Any]) -> list[bool]:
        if all(isinstance(value, bool) for value in values):
            if unknown := [c for c in self.choices if c and fold(c) not in _TRUTHS]:
                raise InputError(f"{self.column} is true or false, not {unknown[0]!r}", _FORMS)
            wanted = {_TRUTHS.get(fold(choice)) for choice in self.choices}
            return [value in wanted for value in values]
        if not all(isinstance(value, int | float) for value in values):
            return self._passing_text([str(value) for value in values])
        bounds = self.bounds()
        return [any(low <= value <= high for low, high in bounds) for value in values]

    def _passing_text(self, values: list[str]) -> list[bool]:
        if self.operator in _ORDERS:
            return [_ORDERS[self.operator](*_comparable(v, self.choices[0])) for v in values]
        if self.literal in values and self.column not in ID_COLUMNS:
            return [value == self.literal for value in values]
        if self.column in ID_COLUMNS and self.literal is None:  # a list of ids holds no ranges
            wanted = set(map(fold, self.choices))
            return [fold(value) in wanted for value in values]
        passing = {v for v in values if self.literal and fold(v) == fold(self.literal)}
        for choice in () if passing else self.choices:
            low, dots, high = choice.partition("..")
            # Case matters only where it tells two values apart, as with the regions CM and cm.
            if choice in values and self.column not in ID_COLUMNS:
                passing.add(choice)
            elif dots or (_DATE.fullmatch(choice) and self.column not in ID_COLUMNS):
                high = high if dots else low
                after = (v for v in values if not low or operator.ge(*_comparable(v, low)))
                passing.update(v for v in after if not high or operator.le(*_comparable(v, high)))
            else:
                passing.update(value for value in values if fold(value) == fold(choice))
        return [value in passing for value in values]


Where = str | Iterable[str | Filter] | Mapping[str, Any] | None


def as_filters(where: Where = None, **columns: Any) -> list[Filter]:
    """Filters from texts such as "sex=F", from a mapping, and from keywords."""
    if isinstance(where, Mapping):
        columns = {**where, **columns}
        where = None
    texts = [where] if isinstance(where, str) else list(where or ())
    parsed = [Filter.parse(text) if isinstance(text, str) else text for text in texts]
    return parsed + [Filter.of(column, value) for column, value in columns.items()]


def require_columns(names: Iterable[str], known: Iterable[str], what: str) -> None:
    columns = list(known)
    for name in names:
        if name not in columns:
            raise InputError(f"{what} has no column {name!r}", suggest(name, columns))


def apply_filters(rows: pd.DataFrame, filters: Iterable[Filter], what: str) -> pd.DataFrame:
    """The rows that pass every filter. `what` names them if a column is unknown."""
    passed = np.ones(len(rows), dtype=bool)
    for each in filters:
        require_columns([each.column], rows.columns, what)
        passed &= each.mask(rows[each.column])
    return rows if passed.all() else rows[passed]


def _slack(bound: float) -> float:
    """A computed 0.15000000000000002 is the 0.15 that was typed. Long ids get no slack."""
    return 1e-12 * abs(bound) if abs(bound) < 1e9 else 0.0


def _comparable(value: str, bound: str) -> tuple[Any, Any]:
    if _DATE.fullmatch(bound):
        return value[: len(bound)], bound
    try:
        return float(value), float(bound)
    except ValueError:
        return fold(value), fold(bound)


def _hashable(value: Any) -> Any:
    return str(value) if isinstance(value, list | dict) else value
