"""Rows as a text table, CSV, JSON or Parquet."""

from __future__ import annotations

import json
import re
from typing import Any

import pandas as pd

from ethobase.lab import sql

FORMATS = ("table", "csv", "json", "parquet")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def as_bytes(rows: pd.DataFrame, format_: str) -> bytes:
    if format_ == "parquet":
        mixed = {name: rows[name].map(_text) for name in rows if _is_mixed(rows[name])}
        return bytes(rows.assign(**mixed).to_parquet(index=False))
    return {"table": as_table, "csv": as_csv, "json": as_json}[format_](rows).encode()


def as_json(rows: pd.DataFrame) -> str:
    lines = (json.dumps(sql.plain(row), ensure_ascii=False) for row in rows.to_dict("records"))
    return "[" + ",\n ".join(lines) + "]\n"


def as_csv(rows: pd.DataFrame) -> str:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = [name for name in rows if not pd.api.types.is_numeric_dtype(rows[name])]
    safe = rows.assign(**{name: rows[name].map(_inert) for name in texts})
    return safe.rename(columns=_inert).to_csv(index=False, lineterminator="\n")


def as_table(rows: pd.DataFrame) -> str:
    columns = []
    for name in rows:
        cells = [cell_text(name), *map(cell_text, rows[name].tolist())]
        width = max(map(len, cells))
        align = str.rjust if pd.api.types.is_numeric_dtype(rows[name]) else str.ljust
        columns.append([align(cell, width) for cell in cells])
    return "".join("  ".join(line).rstrip() + "\n" for line in zip(*columns, strict=True))


def cell_text(value: Any) -> str:
    """A value for reading: six digits, nothing if it is missing, and no control characters."""
    value = sql.plain(value)
    text = f"{value:.6g}" if isinstance(value, float) else _text(value) or ""
    return text if text.isprintable() else repr(text)[1:-1]


def _text(value: Any) -> str | None:
    value = sql.plain(value)
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    return None if value is None else str(value)


def _inert(value: Any) -> str | None:
    text = _text(value)
    return f"'{text}" if text and _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _is_mixed(column: pd.Series) -> bool:
    return column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed")
