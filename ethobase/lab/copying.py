"""PostgreSQL's bulk path: rows travel as CSV through COPY. Unquoted and empty is NULL."""

from __future__ import annotations

import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow.csv

KINDS = {
    "float": pyarrow.float64(),
    "int": pyarrow.int64(),
    "bool": pyarrow.bool_(),
    "text": pyarrow.large_string(),
}
_PANDAS_TYPES = {
    KINDS["int"]: pd.Int64Dtype(),
    KINDS["bool"]: pd.BooleanDtype(),
    KINDS["text"]: pd.api.types.pandas_dtype("str"),
}


def read(
    connection: Any, query: str, values: Sequence[Any], kinds: Mapping[str, str]
) -> pd.DataFrame:
    """The rows of a query, whose columns have these names and KINDS."""
    content, types = io.BytesIO(), {name: KINDS[kind] for name, kind in kinds.items()}
    _copy(connection, f"COPY ({query}) TO STDOUT (FORMAT csv, HEADER)", content, values)
    rows = pyarrow.csv.read_csv(
        pyarrow.BufferReader(content.getbuffer()),
        pyarrow.csv.ReadOptions(use_threads=False),
        pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False),
        pyarrow.csv.ConvertOptions(
            column_types=types,
            null_values=[""],
            true_values=["t"],
            false_values=["f"],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    return rows.to_pandas(types_mapper=_PANDAS_TYPES.get, use_threads=False)


def write(table: Any, columns: str, values: Iterable[Sequence[Any]]) -> None:
    """Insert the values of each column."""
    arrays = [pyarrow.array(column) for column in values]
    arrays = [_as_hex(each) if pyarrow.types.is_binary(each.type) else each for each in arrays]
    content = io.BytesIO()
    rows = pyarrow.table(arrays, names=[str(number) for number in range(len(arrays))])
    pyarrow.csv.write_csv(rows, content, pyarrow.csv.WriteOptions(include_header=False))
    content.seek(0)
    query = f"COPY {table.full_table_name} ({columns}) FROM STDIN (FORMAT csv)"
    _copy(table.connection, query, content)


def _copy(connection: Any, query: str, content: io.BytesIO, values: Sequence[Any] = ()) -> None:
    try:
        cursor = connection._conn.cursor()
        cursor.copy_expert(cursor.mogrify(query, values or None), content, size=1 << 20)
    except Exception as error:
        raise connection.adapter.translate_error(error, query) from None


def _as_hex(column: pyarrow.Array) -> pyarrow.Array:
    return pyarrow.array([each and f"\\x{each.hex()}" for each in column.to_pylist()], "string")
