"""Animals and sessions as tables, for filtering and grouping by their columns."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

import pandas as pd

from ethobase.catalog.core import SUBJECT_COLUMNS, Catalog, SessionInfo
from ethobase.filters import Filter, apply_filters
from ethobase.lab.sql import Row


def subject_table(catalog: Catalog) -> pd.DataFrame:
    def derive() -> pd.DataFrame:
        counts = Counter(session.subject for session in catalog.sessions.values())
        rows = [
            columns | {"subject": subject, "n_sessions": counts[subject]}
            for subject, columns in catalog.subjects.items()
        ]
        return _table(rows, ["subject", "species", "sex", "n_sessions", *SUBJECT_COLUMNS[2:]])

    return catalog.remember("subject table", derive)


def session_table(catalog: Catalog) -> pd.DataFrame:
    def derive() -> pd.DataFrame:
        rows = [
            each.columns | {"subject": each.subject, "session": each.session}
            for each in catalog.sessions.values()
        ]
        return _table(rows, ["subject", "session", "start_time", "paradigm", "phase"])

    return catalog.remember("session table", derive)


def owner_columns(catalog: Catalog, columns: Iterable[str]) -> dict[str, str]:
    """What rows with these columns can be filtered by, and whether through subject or session."""
    present = set(columns)
    tables = {"subject": subject_table(catalog), "session": session_table(catalog)}
    found = {name: key for key, table in tables.items() if key in present for name in table}
    return {name: key for name, key in found.items() if name not in present}


def with_owner_columns(catalog: Catalog, rows: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The rows with those of the named columns that belong to their animal or session."""
    available = owner_columns(catalog, rows.columns)
    added = {}
    for name in names:
        if key := available.get(name):
            table = subject_table(catalog) if key == "subject" else session_table(catalog)
            added[name] = rows[key].map(table.set_index(key)[name])
    return rows.assign(**added) if added else rows


def sessions_where(
    catalog: Catalog, filters: list[Filter], *, missing_is_empty: bool = False
) -> list[SessionInfo]:
    """Sessions by their own columns and their animal's."""
    names = [each.column for each in filters]
    rows = with_owner_columns(
        catalog, session_table(catalog), owner_columns(catalog, ["subject"]) if filters else []
    )
    if missing_is_empty:
        rows = rows.reindex(columns=list(dict.fromkeys([*rows.columns, *names])))
    return [catalog.sessions[name] for name in apply_filters(rows, filters, "a session")["session"]]


def typed(table: pd.DataFrame) -> pd.DataFrame:
    """Columns of Python values under types that keep whole numbers whole beside missing ones."""
    table = table.convert_dtypes()
    return table.astype(dict.fromkeys(table.select_dtypes("string"), "str"))


def _table(rows: list[Row], first: list[str]) -> pd.DataFrame:
    own = sorted({name for row in rows for name in row} - set(first))
    table = pd.DataFrame(rows, columns=[*first, *own], dtype=object)
    return typed(table)
