"""Sums over each animal's sessions, from the packed copy of a view's numbers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ethobase.catalog import Catalog
from ethobase.filters import Filter, apply_filters
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.packed import DTYPE
from ethobase.pipeline.views import Request, View, select

_HZ = "frequency_hz"
_FETCH_BYTES = 2_000_000


def can_answer(view: View, columns: Iterable[str]) -> bool:
    """Whether the packed copy has all these columns of the view's table."""
    packed = {"series", "condition", *view.axes, *view.flags}
    return view.packed is not None and packed.issuperset(columns)


def packed_sums(
    view: View,
    catalog: Catalog,
    tasks: pd.DataFrame,
    filters: Sequence[Filter],
    is_by_frequency: bool,
) -> pd.DataFrame | None:
    """For each `_bucket` of the tasks, the sum and the count `_n_*` of each measure that passes.

    None if nothing passes.
    """
    columns = ("task_id", "number", "condition", "layout_id")
    rows = sql.frame(view.packed, *columns, view=view.name, task_id=list(set(tasks["task_id"])))
    rows = rows.merge(tasks[["task_id", "_bucket"]], on="task_id")
    on_frequency = [each for each in filters if each.column in (_HZ, *view.flags)]
    on_keys = [each for each in filters if each not in on_frequency and each.column != "condition"]
    layouts = _layouts(view, rows)
    keys = _passing_keys(view, catalog, layouts, on_keys)
    rows = apply_filters(rows, [each for each in filters if each.column == "condition"], view.name)
    parts = []
    for layout_id, own in rows[rows["layout_id"].isin(keys["layout_id"])].groupby("layout_id"):
        layout, own_keys = layouts[layout_id], keys[keys["layout_id"] == layout_id]
        frequencies = apply_filters(pd.DataFrame(layout["frequencies"]), on_frequency, view.name)
        if len(frequencies):
            parts.append(_sums(view, layout, own, own_keys, frequencies, is_by_frequency))
    if not parts:
        return None
    sums = pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    named = keys.drop(columns=["layout_id", "_place"]).astype("category").loc[sums.pop("_key")]
    conditions = rows["condition"].astype("category").loc[sums.pop("_row")].array
    return pd.concat([sums, named.reset_index(drop=True)], axis=1).assign(condition=conditions)


def _layouts(view: View, rows: pd.DataFrame) -> dict[str, Row]:
    first = rows.drop_duplicates("layout_id")
    found = sql.fetch(
        view.packed,
        "layout_id",
        "layout",
        view=view.name,
        task_id=list(first["task_id"]),
        number=set(first["number"].tolist()),
    )
    return {row["layout_id"]: row["layout"] for row in found}


def _passing_keys(
    view: View, catalog: Catalog, layouts: dict[str, Row], filters: Sequence[Filter]
) -> pd.DataFrame:
    """The keys of all layouts, filtered together as the view's rows would be."""
    names = ["series", *(name for name in view.axes if name != _HZ)]
    listed = [
        (layout_id, place, *key)
        for layout_id, layout in layouts.items()
        for place, key in enumerate(zip(*(layout["keys"][name] for name in names), strict=True))
    ]
    keys = pd.DataFrame(listed, columns=["layout_id", "_place", *names])
    keys = keys.astype(dict.fromkeys(names, "str"))
    return select(replace(view, rows=lambda _: keys), Request(catalog, filters))


def _sums(
    view: View,
    layout: Row,
    rows: pd.DataFrame,
    keys: pd.DataFrame,
    frequencies: pd.DataFrame,
    is_by_frequency: bool,
) -> dict[str, np.ndarray]:
    """Columns for the rows of one layout. `_row` and `_key` lead to their condition and key."""
    group = rows.groupby(["_bucket", "condition"]).ngroup().to_numpy()
    examples = rows.iloc[np.unique(group, return_index=True)[1]]
    first, wanted = frequencies.index[0], frequencies.index.to_numpy()
    places, measures = keys["_place"].to_numpy(), layout["measures"]
    shape = (len(examples), len(wanted) if is_by_frequency else 1, len(measures), len(places))
    totals, counts = np.zeros(shape), np.zeros(shape)
    for at, numbers in _slices(view, layout, rows, first, wanted[-1] + 1):
        if len(wanted) < numbers.shape[1]:
            numbers = numbers.take(wanted - first, axis=1)
        if len(places) < numbers.shape[3]:
            numbers = numbers.take(places, axis=3)
        is_known = numbers == numbers
        numbers[~is_known] = 0
        for sums, values in ((totals, numbers), (counts, is_known)):
            values = values if is_by_frequency else values.sum(axis=1, keepdims=True)
            for place, row in zip(group[at], values, strict=True):
                sums[place] += row
    row, frequency, key = np.indices((*shape[:2], len(places))).reshape(3, -1)
    columns = {
        "_bucket": examples["_bucket"].to_numpy()[row],
        "_row": examples.index.to_numpy()[row],
        "_key": keys.index.to_numpy()[key],
        _HZ: frequencies[_HZ].to_numpy(float)[frequency],
    }
    for flag in view.flags:
        flags = frequencies[flag].to_numpy(bool)
        columns[flag] = flags[frequency] if is_by_frequency else np.full(len(row), flags.any())
    for n, name in enumerate(measures):
        columns |= {name: totals[:, :, n].ravel(), f"_n_{name}": counts[:, :, n].ravel()}
    return columns


def _slices(
    view: View, layout: Row, rows: pd.DataFrame, start: int, stop: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Places of some rows, and their (row, frequency, measure, key) for these frequencies."""
    table, shape = view.packed, (len(layout["measures"]), len(layout["keys"]["series"]))
    width = DTYPE.itemsize * shape[0] * shape[1]
    span = [int(start) * width + 1, int(stop - start) * width]
    ids, step = rows["task_id"].tolist(), max(1, _FETCH_BYTES // span[1])
    piece = f"SUBSTRING({sql.quote(table, 'numbers')} FROM %s FOR %s)"
    for number, places in rows.groupby("number").indices.items():
        for first in range(0, len(places), step):
            some = places[first : first + step]
            equal = {"view": view.name, "number": int(number), "task_id": {ids[at] for at in some}}
            condition, values = sql.where(table, equal)
            query = f"SELECT task_id, {piece} FROM {table.full_table_name} WHERE {condition}"
            found = dict(table.connection.query(query, [*span, *values]).fetchall())
            content = bytearray().join(found[ids[at]] for at in some)
            yield some, np.frombuffer(content, DTYPE).reshape(len(some), -1, *shape)
