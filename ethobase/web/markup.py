"""Templates, and tables ready for them. Every value is escaped when it is rendered."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from ethobase.query.formats import cell_text
from ethobase.query.status import STATES
from ethobase.web import addresses


@dataclass(frozen=True)
class Cell:
    text: str
    link: str | None
    style: str


@dataclass(frozen=True)
class Table:
    columns: list[Cell]
    rows: list[list[Cell]]
    n_more: int  # rows that are not shown


def table(
    rows: pd.DataFrame,
    limit: int | None = None,
    lineage: Callable[[Mapping[str, Any]], str] | None = None,
    hide_empty: bool = True,
) -> Table:
    shown = rows.iloc[:limit]
    if hide_empty and len(shown):
        shown = shown.dropna(axis=1, how="all")
    styles = {name: _style(name, shown[name]) for name in shown}
    body = [
        [
            Cell(_text(row[name]), addresses.of_cell(name, row), _state(name, row) or style)
            for name, style in styles.items()
        ]
        + ([Cell("lineage", lineage(row), "")] if lineage else [])
        for row in shown.to_dict("records")
    ]
    columns = [Cell(str(name), None, style) for name, style in styles.items()]
    return Table(columns + [Cell("", None, "")] * bool(lineage), body, len(rows) - len(shown))


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def stylesheet() -> str:
    return (resources.files("ethobase.web") / "templates" / "style.css").read_text("utf-8")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _with_commands(message: str) -> Markup:
    """A message, with each `command` in it set as code."""
    pieces = re.split(r"`([^`]*)`", message)
    code = Markup("<code>{}</code>")
    return Markup().join(code.format(text) if i % 2 else text for i, text in enumerate(pieces))


def _text(value: Any) -> str:
    text = cell_text(value)
    return {"True": "yes", "False": "no"}[text] if isinstance(value, bool) else text


def _style(name: str, values: pd.Series) -> str:
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        return "number"
    if name in ("sha256", "result"):
        return "hash"
    return "prose" if any(len(str(value)) > 48 for value in values) else ""


def _state(name: str, row: Mapping[str, Any]) -> str | None:
    return f"state {row[name]}" if name == "state" and row[name] in STATES else None


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ethobase.web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["commands"] = _with_commands
    environment.filters["pairs"] = lambda values: ", ".join(f"{k} = {v}" for k, v in values.items())
    environment.globals.update(
        address=addresses.address, where=addresses.where, counted=counted, STATES=STATES
    )
    return environment
