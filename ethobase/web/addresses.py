"""The address of each page. Ids go in the query, where any text survives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

# Columns that pick out the result or record behind a row.
_IDENTIFYING = ("study", "analysis", "subject", "session")


def address(path: str, **query: Any) -> str:
    given = {name: value for name, value in query.items() if value not in (None, "", [], ())}
    return f"{path}?{urlencode(given, doseq=True, safe=',=')}" if given else path


def where(**columns: Any) -> list[str]:
    """Filters as they are typed. The space keeps a value's own = apart from the sign."""
    texts = {name: str(value) for name, value in columns.items() if value is not None}
    return [f"{name}={' ' * text.startswith('=')}{text}" for name, text in texts.items()]


def of_cell(column: str, row: Mapping[str, Any]) -> str | None:
    value = row[column]
    if not isinstance(value, str):
        return None
    if column in ("subject", "session"):
        return address(f"/{column}", id=value)
    if column == "study":
        return address("/study", name=value)
    if column == "analysis" and isinstance(row.get("study"), str):
        return address("/analysis", study=row["study"], name=value)
    return None


def of_lineage(view: str, row: Mapping[str, Any], filters: list[str]) -> str:
    """The lineage of one row of a view that has these filters."""
    names = ("result",) if view == "results" else _IDENTIFYING
    own = where(**{name: row[name] for name in names if isinstance(row.get(name), str)})
    return address(f"/lineage/{view}", where=list(dict.fromkeys([*filters, *own])))
