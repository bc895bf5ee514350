"""Trains of light, from OptogeneticSeries and from the tables of ndx-optogenetics."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ethobase.errors import InputError
from ethobase.ingest import vocabulary
from ethobase.ingest.nwb.columns import MAX_ROWS, Columns
from ethobase.ingest.nwb.contents import Contents
from ethobase.ingest.nwb.electrodes import parse_place
from ethobase.ingest.nwb.storage import Node
from ethobase.ingest.nwb.timing import BLOCK, Times
from ethobase.ingest.records import Record
from ethobase.schemas.intervention import Light

TRAIN_GAP_S = 1.0  # a longer darkness ends a train
Row = dict[str, Any]


def read_light(contents: Contents, session: str) -> Iterator[Record]:
    epochs = contents.find("OptogeneticEpochsTable")
    pulses = [] if epochs else contents.find("OptogeneticPulsesTable")
    rows: list[Row] = []
    for nodes, read in (
        (contents.find("OptogeneticSeries"), _from_series),
        (epochs, _from_epochs),
        (pulses, _from_pulses),
    ):
        for node in nodes:
            with contents.optional(node):
                rows += read(contents, node)
    if rows:
        rows.sort(key=lambda row: (row["start_s"], row["stop_s"], row["light"]))
        yield Record({Light: rows}, session=session, name="light")


def _named(contents: Contents, node: Node, wavelength_nm: Any) -> Row:
    """Light is named by its colour, or else after the object that holds it."""
    try:
        colour = vocabulary.light_colour(None if wavelength_nm is None else float(wavelength_nm))
    except ValueError as error:
        contents.warn(node, f"{error}, so the light is named {node.name!r}.")
        colour = None
    return {"light": colour or node.name, "wavelength_nm": float(wavelength_nm) if colour else None}


def _trains(pulses: np.ndarray) -> Iterator[Row]:
    """Group sorted rows of start, stop and power in mW."""
    breaks = np.flatnonzero(pulses[1:, 0] - pulses[:-1, 1] > TRAIN_GAP_S) + 1
    for train in np.split(pulses, breaks) if len(pulses) else ():
        starts, stops, powers = train.T
        period = float(np.median(np.diff(starts))) if len(train) > 1 else 0.0
        yield {
            "start_s": float(starts[0]),
            "stop_s": float(stops.max()),
            "power_mw": _rounded(powers.max()),
            "pulse_hz": _rounded(1 / period) if period else None,
            "pulse_ms": _rounded(1000 * np.median(stops - starts)) if period else None,
        }


def _rounded(value: float) -> float | None:
    return float(f"{value:.6g}") if math.isfinite(value) else None


def _from_series(contents: Contents, node: Node) -> list[Row]:
    site = node.get("site")
    light = _named(contents, node, site.value("excitation_lambda") if site else None)
    region = parse_place(site.value("location") if site else None).region
    return [{**light, **train, "region": region} for train in _trains(_pulses(contents, node))]


def _powers_mw(data: Node) -> Iterator[tuple[int, np.ndarray]]:
    gain, offset = float(data.attribute("conversion", 1.0)), float(data.attribute("offset", 0.0))
    data.require_complete()
    for first in range(0, data.stored.shape[0], BLOCK):
        watts = np.nan_to_num(data.read(slice(first, first + BLOCK)).astype(float) * gain + offset)
        yield first, 1000 * watts.reshape(len(watts), -1).max(axis=1)


def _darkness_mw(contents: Contents, node: Node) -> float:
    """Zero for a command signal. A measured one is noisy, and counts from a tenth of its range."""
    low, high = math.inf, -math.inf
    for _, powers in _powers_mw(node["data"]):
        low, high = min(low, powers.min()), max(high, powers.max())
    if low == 0 or high <= 0 or low > high / 10:
        return 0.0
    threshold = max(low, 0) + (high - max(low, 0)) / 10
    contents.warn(node, f"its power does not rest at zero; above {threshold:.3g} mW counts as on.")
    return threshold


def _pulses(contents: Contents, node: Node) -> np.ndarray:
    """Rows of start, stop and peak power. Each sample holds until the next one."""
    n_samples = node["data"].stored.shape[0]
    times, darkness = Times(node, n_samples), _darkness_mw(contents, node)
    pulses: list[list[float]] = []
    was_on = False
    for first, powers in _powers_mw(node["data"]):
        at, is_on = times.read(first, first + len(powers)), powers > darkness
        if np.any(np.diff(at) < 0):
            raise InputError("its timestamps run backwards")
        changes = np.flatnonzero(np.r_[True, is_on[1:] != is_on[:-1]])
        for change, peak in zip(changes, np.maximum.reduceat(powers, changes), strict=True):
            if is_on[change] and not was_on:
                pulses.append([at[change], math.nan, peak])
            elif is_on[change]:
                pulses[-1][2] = max(pulses[-1][2], peak)
            elif was_on:
                pulses[-1][1] = at[change]
            was_on = is_on[change]
        if len(pulses) > MAX_ROWS:
            raise InputError(f"it has more than {MAX_ROWS:,} pulses")
    if was_on:
        pulses[-1][1] = at[-1] + (1 / times.rate_hz if times.stamps is None else 0)
        if times.stamps is not None:
            contents.warn(node, "the light is still on at its last timestamp, and ends there.")
    return np.reshape(pulses, (-1, 3))


def _spans(table: Columns) -> np.ndarray:
    spans = np.column_stack([table.numbers("start_time"), table.numbers("stop_time")])
    if not (np.isfinite(spans).all() and np.all(spans[:, 0] <= spans[:, 1])):
        raise InputError("a row has no start or no stop, or stops before it starts")
    return spans


def _from_epochs(contents: Contents, node: Node) -> list[Row]:
    table = Columns(node)
    wavelengths = table.first("wavelength_in_nm")
    lights = {each: _named(contents, node, each) for each in dict.fromkeys(wavelengths)}
    return [
        {
            **lights[wavelength],
            "start_s": start,
            "stop_s": stop,
            "power_mw": power,
            "pulse_hz": _rounded(1000 / period) if period else None,
            "pulse_ms": width,
            "region": None,
        }
        for (start, stop), is_on, wavelength, power, period, width in zip(
            _spans(table).tolist(),
            table.cells("stimulation_on"),
            wavelengths,
            table.first("power_in_mw"),
            table.first("period_in_ms"),
            table.first("pulse_length_in_ms"),
            strict=True,
        )
        if is_on
    ]


def _from_pulses(contents: Contents, node: Node) -> list[Row]:
    table = Columns(node)
    pulses = np.column_stack([_spans(table), np.array(table.first("power_in_mw"), dtype=float)])
    by_wavelength = collections.defaultdict(list)
    for pulse, wavelength in zip(pulses.tolist(), table.first("wavelength_in_nm"), strict=True):
        by_wavelength[wavelength].append(pulse)
    rows = []
    for wavelength, own in by_wavelength.items():
        light = _named(contents, node, wavelength)
        rows += [{**light, **train, "region": None} for train in _trains(np.array(sorted(own)))]
    return rows
