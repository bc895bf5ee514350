"""What a kind of record sheet declares, and the help it gets in building records."""

from __future__ import annotations

import difflib
import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ethobase.errors import InputError
from ethobase.ids import fold, tidy
from ethobase.ingest.records import Context, Reading, Record
from ethobase.ingest.sheet import Column, Header, Row, Table, is_missing, slug
from ethobase.schemas.base import Table as SchemaTable

Values = dict[str, Any]
_MAX_SUGGESTIONS = 20  # each one searches all ids


@dataclass(frozen=True)
class Glance:
    """A sheet's header and first rows, as one kind's columns see them."""

    header: Header
    body: list[list[str]]

    def has(self, *names: str) -> bool:
        """Whether it has any of these columns."""
        return any(name in self.header for name in names)

    def mentions(self, *words: str) -> bool:
        """Whether an undeclared column has one of these words in its header."""
        return any(word in slug(cell).split("_") for cell in self.others.values() for word in words)

    def cells(self, column: str | int) -> list[str]:
        """The filled cells of a column, given by our name or its index."""
        at = column if isinstance(column, int) else self.header.matches[column][0].index
        return [row[at] for row in self.body if at < len(row) and not is_missing(row[at])]

    @property
    def others(self) -> dict[int, str]:
        """The headers of undeclared columns by their index."""
        taken = {rivals[0].index for rivals in self.header.matches.values()}
        return {at: cell for at, cell in enumerate(self.header.cells) if cell and at not in taken}


@dataclass(frozen=True)
class Kind:
    name: str
    summary: str
    order: int
    columns: tuple[Column, ...]
    fits: Callable[[Glance], bool]  # asked only of a sheet that has the required columns
    build: Callable[[Table, Builder], None]
    template: str | None  # None for a second layout of the same kind
    uses_extra_columns: bool = False
    # Whether it only fits because the telling header of another kind was not understood.
    is_doubtful: Callable[[Glance], bool] = lambda sheet: False


class Builder:
    """Collects the records of one file, whose sheets may refer to each other."""

    def __init__(self, context: Context) -> None:
        self.context, self.options, self.catalog = context, context.options, context.catalog
        self.reading = Reading()
        self.new_sessions: dict[str, tuple[str, str]] = {}  # folded id: session, subject
        self._subjects = {fold(subject): subject for subject in self.catalog.subjects}
        self._sessions = {fold(session) for session in self.catalog.sessions}
        self._n_suggestions = 0
        self._own_rows: dict[tuple[SchemaTable, str], list[Mapping[str, Any]]] = defaultdict(list)

    def warn(self, message: str) -> None:
        self.reading.warnings.append(message)

    def add(self, record: Record) -> None:
        self.reading.records.append(record)
        for table, rows in record.rows.items():
            self._own_rows[table, fold(record.session or record.subject or "")] += rows

    def known_rows(self, table: SchemaTable, subject: str = "", session: str = "") -> list[Any]:
        """An owner's rows in the lab and earlier in this file."""
        if session:
            stored = self.catalog.session_rows(session, table)
        else:
            stored = self.catalog.subject_rows(subject, table)
        return [*stored, *self._own_rows.get((table, fold(session or subject)), ())]

    def by_subject(
        self, table: Table, rows: Iterable[Row] | None = None, introduces: bool = False
    ) -> dict[str, list[Row]]:
        """Rows by their animal. Unless the sheet `introduces` animals, a new one may be a typo."""
        groups = self.by_id(table, "subject", table.rows if rows is None else rows)
        new = [subject for subject in groups if fold(subject) not in self._subjects]
        for subject in [] if introduces else new[:_MAX_SUGGESTIONS]:
            if near := difflib.get_close_matches(fold(subject), self._subjects, n=1):
                like = self._subjects[near[0]]
                self.warn(f"the animal {subject!r} is new to the lab; did you mean {like!r}?")
        self._subjects |= {fold(subject): subject for subject in new}
        return {self._subjects[fold(subject)]: rows for subject, rows in groups.items()}

    def by_session(self, table: Table, rows: Iterable[Row] | None = None) -> dict[str, list[Row]]:
        """Rows by their session, which must exist and be of the animal that they name."""
        groups = {}
        for name, own in self.by_id(table, "session", table.rows if rows is None else rows).items():
            if found := self._session(table, own[0], name):
                session, subject = found
                groups[session] = own
                for row in own:
                    if row.get("subject") and fold(row["subject"]) != fold(subject):
                        cause = f"session {session!r} is of {subject!r}, not {row['subject']!r}"
                        table.refuse(row, "subject", cause, "Correct the session or the animal.")
        return groups

    def subject_of(self, session: str) -> str:
        if fold(session) in self.new_sessions:
            return self.new_sessions[fold(session)][1]
        return self.catalog.sessions[session].subject

    def by_id(self, table: Table, column: str, rows: Iterable[Row]) -> dict[str, list[Row]]:
        """Rows by `subject` or `session`, whatever its case; the flag of that name fills in."""
        default = tidy(getattr(self.options, column) or "")
        groups: dict[str, list[Row]] = defaultdict(list)
        for row in rows:
            if not (row[column] or default or column in row.part.found):
                fix = f"Add it, name its header with --column {column}=HEADER, or pass --{column}."
                table.problems.add(0, f"there is no column {column!r}", fix, tab=row.part.grid.tab)
                return {}
            row[column] = row[column] or default
            if row[column]:
                groups[fold(row[column])].append(row)
            else:
                table.refuse(row, column, "is empty", "Fill it in on every row.")
        return {min(row[column] for row in own): own for _, own in sorted(groups.items())}

    def _session(self, table: Table, row: Row, name: str) -> tuple[str, str] | None:
        if fold(name) in self.new_sessions:
            return self.new_sessions[fold(name)]
        fix = "Ingest its NWB file or a sessions sheet first."
        if fold(name) in self._sessions or self._n_suggestions < _MAX_SUGGESTIONS:
            try:
                session = self.catalog.require_session(name)
            except InputError as error:
                fix = error.fix
                self._n_suggestions += 1
            else:
                return session, self.catalog.sessions[session].subject
        table.refuse(row, "session", f"there is no session {name!r}", fix)
        return None

    def distinct(
        self,
        table: Table,
        rows: Iterable[tuple[Row, Values]],
        key: Callable[[Values], str] | str | None = None,
        quietly: bool = False,
    ) -> list[Values]:
        """Values in canonical order, with a repeated row once.

        `key` says what a row is about, such as "channel 3". Two rows about it must agree.
        """
        seen: dict[str, tuple[Row, Values]] = {}
        for row, values in rows:
            about = key(values) if callable(key) else key or repr(values)
            first, stated = seen.setdefault(fold(about) if key else about, (row, values))
            if stated is values:
                continue
            ours, theirs = _flat(values), _flat(stated)
            if differing := [name for name in ours | theirs if ours.get(name) != theirs.get(name)]:
                cause = f"{about} is also in row {first.number}, with another {differing[0]}"
                table.refuse(row, "", cause, "Keep one of the rows.")
            elif first is not row and not quietly:
                self.warn(f"row {row.number} repeats row {first.number}, and is stored once")
        return in_order(values for _, values in seen.values())


def _flat(values: Values) -> Values:
    return {**values, "attributes": None, **(values.get("attributes") or {})}


def in_order(rows: Iterable[Values]) -> list[Values]:
    """Sorted by their values, so that sorting a sheet anew changes no record."""

    def sortable(value: Any) -> tuple[bool, Any]:
        is_json = isinstance(value, dict)
        return value is not None, json.dumps(value, sort_keys=True) if is_json else value

    return sorted(rows, key=lambda values: [sortable(value) for value in values.values()])


def pick(row: Row, *names: str) -> Values:
    return {name: row[name] for name in names}


def claims(rows: Sequence[Values], *names: str) -> list[str]:
    """One claim for each combination of these values."""
    return sorted(
        {"|".join("" if row[n] is None else fold(str(row[n])) for n in names) for row in rows}
    )
