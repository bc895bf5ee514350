"""Reading and writing DataJoint tables the same way on PostgreSQL and MySQL.

Every value travels as a bound parameter and every column name is checked, so users' text stays
text and a misspelt name is an error where a DataJoint restriction would match every row.
"""

from __future__ import annotations

import datetime
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from types import NoneType
from typing import Any

import numpy as np
import pandas as pd

from ethobase.errors import InputError, suggest
from ethobase.lab import copying

Row = dict[str, Any]
Clause = tuple[str, Sequence[Any]]  # SQL with %s, and its values
MAX_BATCH_BYTES = 2_000_000  # MariaDB drops a connection whose statement passes 16 MB
_HASHES = ("task_id", "entry_id")  # hexadecimal, and never a user's text
_PANDAS_TYPES = {"float": "float64", "int": "Int64", "bool": "boolean", "text": "str"}


def quote(table: Any, name: str) -> str:
    """A column of the table as an SQL identifier."""
    if name not in table.heading.names:
        raise InputError(f"there is no column {name!r}", suggest(name, table.heading.names))
    return table.connection.adapter.quote_identifier(name)


def is_postgres(table: Any) -> bool:
    return table.connection.adapter.backend == "postgresql"


def column_type(table: Any, name: str) -> str:
    """One of float, int, bool, text, bytes, json, array and time."""
    attribute = table.heading[name]
    declared = (attribute.original_type or attribute.type).lower()
    if attribute.codec:
        return "array"
    if declared in ("bytes", "bytea", "longblob"):
        return "bytes"
    if attribute.json:
        return "json"
    starts = {"float": ("float", "double", "real"), "bool": ("bool",), "time": ("date", "time")}
    kind = next((kind for kind, words in starts.items() if declared.startswith(words)), None)
    return kind or ("int" if attribute.numeric else "text")


def pandas_type(table: Any, name: str) -> str:
    return _PANDAS_TYPES.get(column_type(table, name), "object")


def where(table: Any, equal: Mapping[str, Any], clauses: Iterable[Clause] = ()) -> Clause:
    """Columns equal to values, where a list means any of them and None means NULL."""
    all_clauses = list(clauses)
    for name, value in equal.items():
        column = quote(table, name)
        if value is None:
            all_clauses.append((f"{column} IS NULL", []))
        elif name in _HASHES and is_postgres(table) and isinstance(value, list | set):
            # One array, which the server reads far faster than thousands of values.
            all_clauses.append((f"{column} = ANY(%s)", [f"{{{','.join(value)}}}"]))
        elif isinstance(value, list | tuple | set | frozenset):
            marks = ",".join(["%s"] * len(value))
            all_clauses.append((f"{column} IN ({marks})" if value else "1 = 0", list(value)))
        else:
            all_clauses.append((f"{column} = %s", [value]))
    text = " AND ".join(f"({clause})" for clause, _ in all_clauses) or "1 = 1"
    return text, [value for _, values in all_clauses for value in values]


def fetch(table: Any, *columns: str, **equal: Any) -> list[Row]:
    """Rows in key order. Arrays come as references with a `load()`."""
    names = list(columns or table.heading.names)
    values = _select(table, names, where(table, equal))
    return [dict(zip(names, row, strict=True)) for row in zip(*values, strict=True)]


def frame(table: Any, *columns: str, clauses: Iterable[Clause] = (), **equal: Any) -> pd.DataFrame:
    """Rows in key order, with column types that do not depend on what was found."""
    names = list(columns or table.heading.names)
    condition = where(table, equal, clauses)
    kinds = {name: column_type(table, name) for name in names}
    if is_postgres(table) and copying.KINDS.keys() >= set(kinds.values()):
        return copying.read(table.connection, *_ordered_query(table, names, condition), kinds)
    values = _select(table, names, condition)
    by_name = zip(names, values, strict=True)
    return pd.DataFrame({name: _series(each, pandas_type(table, name)) for name, each in by_name})


def distinct(table: Any, column: str, **equal: Any) -> list[Any]:
    condition, values = where(table, equal)
    query = f"SELECT DISTINCT {quote(table, column)} FROM {table.full_table_name} WHERE {condition}"
    return [row[0] for row in table.connection.query(query, values).fetchall()]


def count(table: Any, **equal: Any) -> int:
    condition, values = where(table, equal)
    query = f"SELECT COUNT(*) FROM {table.full_table_name} WHERE {condition}"
    return int(table.connection.query(query, values).fetchone()[0])


def update(table: Any, changes: Mapping[str, Any], **equal: Any) -> None:
    """For bookkeeping alone: nothing that a result has read is ever updated."""
    condition, values = where(table, equal)
    assignments = ", ".join(f"{quote(table, name)} = %s" for name in changes)
    new = [_stored(table, name, [value], [{}])[0] for name, value in changes.items()]
    query = f"UPDATE {table.full_table_name} SET {assignments} WHERE {condition}"
    table.connection.query(query, [*new, *values])


def delete(table: Any, **equal: Any) -> int:
    """Delete rows that have no children, and count them."""
    condition, values = where(table, equal)
    query = f"DELETE FROM {table.full_table_name} WHERE {condition}"
    return int(table.connection.query(query, values).rowcount)


def insert(
    table: Any, rows: pd.DataFrame | Iterable[Mapping[str, Any]], *, skip_duplicates: bool = False
) -> None:
    """Insert in bulk. NaN and infinity become NULL, aware times UTC, and arrays stored objects."""
    if isinstance(rows, pd.DataFrame):
        given = {str(name): rows[name].tolist() for name in rows}
    else:
        listed = list(rows)
        names = dict.fromkeys(name for row in listed for name in row)
        given = {name: [row.get(name) for row in listed] for name in names}
    if not any(given.values()):
        return
    columns = ", ".join(quote(table, name) for name in given)
    keys: list[Row] = []
    if any(column_type(table, name) == "array" for name in given):
        primary = table.heading.primary_key
        key_values = zip(*(given[name] for name in primary), strict=True)
        keys = [dict(zip(primary, values, strict=True)) for values in key_values]
    stored = [_stored(table, name, values, keys) for name, values in given.items()]
    if is_postgres(table) and not skip_duplicates and len(stored[0]) > 100:
        copying.write(table, columns, stored)
        return
    suffix = ""
    if skip_duplicates:
        adapter = table.connection.adapter
        suffix = adapter.skip_duplicates_clause(table.full_table_name, table.heading.primary_key)
    marks = f"({','.join(['%s'] * len(given))})"
    for batch in _batches(zip(*stored, strict=True)):
        query = f"INSERT INTO {table.full_table_name} ({columns}) VALUES "
        values = [value for row in batch for value in row]
        table.connection.query(query + ",".join([marks] * len(batch)) + suffix, values)


def plain(value: Any) -> Any:
    """A value as JSON can hold it, with None for whatever is missing or infinite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, str):
        return value.replace("\0", "")  # padding from C strings, which PostgreSQL cannot hold
    return value.isoformat() if isinstance(value, datetime.date) else value


def utc_now() -> datetime.datetime:
    return datetime.datetime.now(datetime.UTC).replace(tzinfo=None)


def _series(values: Sequence[Any], dtype: str) -> pd.Series:
    if dtype != "object":
        return pd.Series(values, dtype=dtype)
    # One by one, since pandas would load an array reference to learn its shape.
    return pd.Series(np.fromiter(values, object, len(values)), dtype=object)


def _ordered_query(table: Any, names: list[str], condition: Clause) -> Clause:
    columns = ", ".join(quote(table, name) for name in names)
    order = ", ".join(quote(table, name) for name in table.heading.primary_key)
    query = f"SELECT {columns} FROM {table.full_table_name} WHERE {condition[0]} ORDER BY {order}"
    return query, condition[1]


def _select(table: Any, names: list[str], condition: Clause) -> list[Sequence[Any]]:
    rows = table.connection.query(*_ordered_query(table, names, condition)).fetchall()
    by_column = zip(*rows, strict=True) if rows else [()] * len(names)
    return [_decoded(table, *each) for each in zip(names, by_column, strict=True)]


def _decoded(table: Any, name: str, values: Sequence[Any]) -> Sequence[Any]:
    kind = column_type(table, name)
    if kind == "bool":
        return [None if value is None else bool(value) for value in values]
    if kind == "bytes":
        return [None if value is None else bytes(value) for value in values]
    if kind in ("json", "array") and not is_postgres(table):
        values = [None if value is None else json.loads(value) for value in values]
    if kind == "array":
        codec = table.heading[name].codec
        return [None if value is None else codec.decode(value) for value in values]
    return values


def _stored(table: Any, name: str, values: list[Any], keys: list[Row]) -> list[Any]:
    kind = column_type(table, name)
    if kind == "float":
        numbers = (math.nan if each is None or each is pd.NA else float(each) for each in values)
        return [number if math.isfinite(number) else None for number in numbers]
    if kind == "array":
        return [_stored_array(table, name, *each) for each in zip(values, keys, strict=True)]
    if kind == "bytes":
        return values
    if kind == "time":
        return [None if pd.isna(value) else _naive_utc(value) for value in values]
    types = set(map(type, values)) - {NoneType}
    if (kind, types) in (("int", {int}), ("bool", {bool})):
        return values
    if kind == "text" and types <= {str}:
        texts = {value: plain(value) for value in set(values)}  # long columns repeat a few names
        _check_length(table, name, list(texts.values()))
        return [texts[value] for value in values]
    values = [plain(value) for value in values]
    convert: Any = {"json": json.dumps, "int": int, "bool": bool, "text": str}[kind]
    values = [None if value is None else convert(value) for value in values]
    if kind == "text":
        _check_length(table, name, values)
    return values


def _stored_array(table: Any, name: str, value: Any, key: Row) -> str | None:
    if value is None:
        return None
    attribute = table.heading[name]
    array = np.asarray(value.load() if hasattr(value, "load") else value)
    attribute.codec.validate(array)
    context = {"schema": table.database, "table": table.table_name, "field": name}
    stored = attribute.codec.encode(array, key=key, context=context, store_name=attribute.store)
    return json.dumps(stored)


def _naive_utc(value: Any) -> Any:
    if getattr(value, "tzinfo", None) is None:
        return value
    return value.astimezone(datetime.UTC).replace(tzinfo=None)


def _check_length(table: Any, name: str, values: list[str | None]) -> None:
    attribute = table.heading[name]
    digits = "".join(filter(str.isdigit, attribute.original_type or attribute.type))
    longest = max(filter(None, values), key=len, default="")
    if digits and len(longest) > int(digits):
        cause = f"the {name} {longest[:40]!r}... is longer than the limit of {digits} characters"
        raise InputError(cause, "Shorten it.")


def _batches(rows: Iterable[tuple[Any, ...]]) -> Iterator[list[tuple[Any, ...]]]:
    batch: list[tuple[Any, ...]] = []
    size = 0
    for row in rows:
        batch.append(row)
        size += sum(len(value) if isinstance(value, str | bytes) else 24 for value in row)
        if size >= MAX_BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
