"""The columns of an NWB table, as plain Python."""

from __future__ import annotations

import itertools
import math
from typing import Any

import h5py
import numpy as np

from ethobase.errors import InputError
from ethobase.ingest.nwb.contents import Contents
from ethobase.ingest.nwb.storage import Node, StoredElsewhere, text

MAX_ROWS = 1_000_000
_MAX_VALUES_PER_CELL = 1000  # on average; more is a signal rather than a property of the row


class Columns:
    """A `DynamicTable`. Its columns are named without regard to case."""

    def __init__(self, node: Node) -> None:
        self.node = node
        if not node.is_group:
            raise InputError("it has the layout of a draft of NWB 2", place=node.path)
        if node["id"].stored.size > MAX_ROWS:
            raise InputError(f"it has more than {MAX_ROWS:,} rows", place=node.path)
        self.ids: list[int] = [int(each) for each in node["id"].read().ravel()]
        self.names = [text(name) for name in np.ravel(node.stored.attrs.get("colnames", []))]

    def __len__(self) -> int:
        return len(self.ids)

    def named(self, *choices: str) -> str | None:
        """The first of these lower-case names that is a column, as the file spells it."""
        spelt = {name.casefold(): name for name in self.names}
        return next((spelt[choice] for choice in choices if choice in spelt), None)

    def first(self, *choices: str) -> list[Any]:
        """The cells of the first of these columns, or None for each row."""
        name = self.named(*choices)
        return self.cells(name) if name else [None] * len(self)

    def numbers(self, name: str) -> np.ndarray:
        """One float for each row."""
        return self._one_per_row(name, self.node[name].read().astype(float).ravel())

    def spans(self, name: str) -> list[slice]:
        """Where each row's values lie in a column that may hold several for a row."""
        length = self.node[name].stored.shape[0]
        index = self.node.get(f"{name}_index")
        spans = _spans(index, length) if index else [slice(i, i + 1) for i in range(length)]
        return self._one_per_row(name, spans)

    def cells(self, name: str) -> list[Any]:
        """Each row's value: None for NaN, a list if ragged, a name for an object reference."""
        column = self.node[name]
        values = _plain_list(column)
        level = name
        while (index := self.node.get(level := f"{level}_index")) and level not in self.names:
            values = [values[span] for span in _spans(index, len(values))]
        return self._one_per_row(name, values)

    def attributes(self, names: list[str], contents: Contents) -> list[dict[str, Any]]:
        """For each row, its values in these columns. Columns that cannot be kept are noted."""
        kept = {}
        for name in names:
            path = f"{self.node.path}/{name}"
            try:
                stored = self.node[name].stored
            except StoredElsewhere:
                contents.leave_out(path, "a link to another file")
                continue
            if stored.dtype.names or stored.size > _MAX_VALUES_PER_CELL * len(self):
                contents.leave_out(path, "a column of arrays or references")
            else:
                kept[name] = self.cells(name)
        return [{name: cells[row] for name, cells in kept.items()} for row in range(len(self))]

    def _one_per_row(self, name: str, values: Any) -> Any:
        if len(values) != len(self):
            cause = f"it has {len(self)} rows, but its column {name} has {len(values)}"
            raise InputError(cause, place=self.node.path)
        return values


def _spans(index: Node, n_values: int) -> list[slice]:
    edges = np.r_[0, index.read().ravel().astype(np.int64)]
    if np.any(np.diff(edges) < 0):
        raise InputError(f"its column {index.name} runs backwards")
    if edges[-1] != n_values:
        column = index.name.removesuffix("_index")
        raise InputError(f"{index.name} counts {edges[-1]} values, but {column} holds {n_values}")
    return [slice(start, stop) for start, stop in itertools.pairwise(edges.tolist())]


def _plain_list(column: Node) -> list[Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple):
            return [plain(each) for each in value]
        if isinstance(value, h5py.Reference | dict):
            return column.follow(value).name if value else None
        if isinstance(value, float):
            return value if math.isfinite(value) else None
        return value if value is None or isinstance(value, int) else text(value)

    values = column.read()
    if values.dtype == np.float32:
        values = values.astype(str).astype(float)  # 0.1, as it was typed, not 0.10000000149
    return plain(values)
