"""Sorted units, with the time over which each was observed."""

from __future__ import annotations

import collections
import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ethobase.errors import InputError
from ethobase.ingest import vocabulary
from ethobase.ingest.nwb.columns import Columns
from ethobase.ingest.nwb.contents import Contents
from ethobase.ingest.nwb.deferred import defer
from ethobase.ingest.nwb.electrodes import (
    LAYER_COLUMNS,
    REGION_COLUMNS,
    Electrode,
    Electrodes,
    Place,
    parse_place,
    places,
)
from ethobase.ingest.nwb.storage import Node, faults
from ethobase.ingest.records import Record
from ethobase.methods import intervals
from ethobase.schemas.ephys import Unit

_FIX = "Correct the units table, or import the rest of the file with --skip units."
_QUALITY_COLUMNS = ("quality", "unit_quality", "kslabel")
_READ_COLUMNS = {
    *("spike_times", "obs_intervals", "electrodes", "electrode_group", "hemisphere"),
    *REGION_COLUMNS,
    *LAYER_COLUMNS,
}
_TETRODE = 4


def read_units(contents: Contents, electrodes: Electrodes, session: str) -> Iterator[Record]:
    tables = contents.find("Units")
    # Beside the main table, others hold the same spikes before curation or from another sorter.
    tables = [node for node in tables if node.path == "units"] or tables
    rows: list[dict[str, Any]] = []
    span = [math.inf, -math.inf]
    for node in tables:
        with faults(contents.file, f"units table /{node.path}", _FIX):
            table = Columns(node)
            if len(table) and node.get("spike_times") is None:
                contents.leave_out(node.path, "units without spike times")
                continue
            if len(table):
                described = _describe(contents, table, electrodes, is_alone=len(tables) == 1)
                spikes = _spikes(contents, table, span)
                rows += [{**a, **b} for a, b in zip(described, spikes, strict=True)]
            contents.take(node)
    # The span stops just after the last spike, because an interval leaves out its stop.
    whole = np.array([[span[0], np.nextafter(span[1], math.inf)]])[: int(span[0] < span[1])]
    for row in rows:
        row.setdefault("observed", whole)
        row["observed_s"] = intervals.duration(row["observed"])
    claims = [f"{row['probe']}/{row['unit']}" for row in rows]
    for claim, count in collections.Counter(claims).most_common(1):
        if count > 1:
            cause = f"{count} units have the id {claim.rpartition('/')[2]}"
            raise InputError(cause, _FIX, contents.file, "units table")
    if rows:
        yield Record({Unit: rows}, session=session, name="units", claims=claims)


def _sorted_spikes(span: slice, column: Node) -> np.ndarray:
    times = column.read(span).astype(float).ravel()
    return np.sort(times[np.isfinite(times)])


def _spikes(contents: Contents, table: Columns, span: list[float]) -> list[dict[str, Any]]:
    """The columns that come from spike times. Widens `span` to the first and last spike."""
    column = table.node["spike_times"]
    column.require_complete()
    rows, n_missing, n_outside = [], 0, 0
    for where, observed in zip(table.spans("spike_times"), _observed(table), strict=True):
        read = functools.partial(_sorted_spikes, where)
        times = read(column)
        n_missing += max(where.stop - where.start - len(times), 0)
        if len(times):
            span[:] = min(span[0], times[0]), max(span[1], times[-1])
        row: dict[str, Any] = {"n_spikes": len(times), "observed_from": "spike_span"}
        if observed is not None:
            n_inside = int(intervals.contains(observed, times).sum())
            n_outside += len(times) - n_inside
            row = {"n_spikes": n_inside, "observed_from": "obs_intervals", "observed": observed}
        rows.append({**row, "spike_times": defer(contents, column, times, read)})
    if n_missing:
        contents.warn(table.node, f"{n_missing:,} spike times are not numbers, and were left out.")
    if n_outside:
        message = f"{n_outside:,} spikes lie outside their unit's obs_intervals and do not count."
        contents.warn(table.node, message)
    return rows


def _observed(table: Columns) -> Iterator[np.ndarray | None]:
    column = table.node.get("obs_intervals")
    if column is None or column.stored.size == 0:
        yield from [None] * len(table)
        return
    for unit, where in zip(table.ids, table.spans("obs_intervals"), strict=True):
        spans = column.read(where).astype(float)
        is_sound = spans.shape[1:] == (2,) and np.isfinite(spans).all()
        if not is_sound or np.any(spans[:, 1] < spans[:, 0]):
            raise InputError(f"the obs_intervals of unit {unit} are not pairs of start and stop")
        yield intervals.union(spans)


def _describe(
    contents: Contents, table: Columns, electrodes: Electrodes, is_alone: bool
) -> list[dict[str, Any]]:
    quality_column = table.named(*_QUALITY_COLUMNS)
    others = [n for n in table.names if n.casefold() not in _READ_COLUMNS and n != quality_column]
    for name in [name for name in others if name.startswith("waveform") or _is_array(table, name)]:
        contents.leave_out(f"{table.node.path}/{name}", "a column of arrays")
        others.remove(name)
    rows, n_between = [], 0
    for unit, own, sites, (group, group_place), quality, attributes in zip(
        table.ids,
        places(table),
        _sites(table, electrodes),
        _groups(table),
        table.first(*_QUALITY_COLUMNS),
        table.attributes(others, contents),
        strict=True,
    ):
        place = own.filled_from(_shared([site.place for site in sites]) if sites else group_place)
        n_between += place.region is None and any(site.place.region for site in sites)
        is_on_one_wire = 0 < len(sites) <= _TETRODE and len({s.place.region for s in sites}) == 1
        probe = group or (sites[0].probe if sites else "")
        rows.append(
            {
                "probe": probe or ("" if is_alone else table.node.path),
                "unit": unit,
                "channel": sites[0].channel if is_on_one_wire else None,
                **dataclasses.asdict(place),
                "quality": vocabulary.known(quality),
                "attributes": attributes or None,
            }
        )
    if n_between:
        contents.warn(table.node, f"{n_between} units span several regions, so they have none.")
    return rows


def _is_array(table: Columns, name: str) -> bool:
    """Whether a column has many values for a unit, such as one for each spike."""
    return table.node[name].stored.size > 16 * len(table)


def _shared(candidates: list[Place]) -> Place:
    fields = zip(*map(dataclasses.astuple, set(candidates)), strict=True)
    return Place(*(values[0] if len(set(values)) == 1 else None for values in fields))


def _sites(table: Columns, electrodes: Electrodes) -> list[list[Electrode]]:
    """The electrodes of each unit: only the one where it is largest, if the file tells."""
    if table.named("peak_channel_id"):
        by_id = electrodes.by_id()
        peaks = table.first("peak_channel_id")
        if all(peak in by_id for peak in peaks):
            return [[by_id[peak]] for peak in peaks]
    region = table.node.get("electrodes")
    if region is None:
        return [[]] * len(table)
    listed = electrodes.of(region)
    sites = [listed[where] for where in table.spans("electrodes")]
    waveforms = table.node.get("waveform_mean")
    if waveforms is not None and waveforms.stored.ndim == 3:
        for row, own in enumerate(sites):
            if len(own) == waveforms.stored.shape[2] > 1:
                heights = np.nan_to_num(np.ptp(waveforms.read(slice(row, row + 1))[0], axis=0))
                sites[row] = [own[heights.argmax()]] if heights.any() else own
    return sites


def _groups(table: Columns) -> list[tuple[str, Place]]:
    column = table.node.get("electrode_group")
    if column is None:
        return [("", Place())] * len(table)
    groups = [column.follow(reference) for reference in column.read()]
    return [(group.name, parse_place(group.attribute("location"))) for group in groups]
