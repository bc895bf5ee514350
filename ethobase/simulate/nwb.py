"""Write a simulated session as a real NWB file."""

from __future__ import annotations

import datetime
import uuid
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

START = datetime.datetime(2024, 1, 15, 10, tzinfo=datetime.UTC)
_SIMULATED = "Simulated by Ethobase; no animal was recorded."
_BOUT_FIELDS = ("behavior", "start_s", "stop_s", "actor", "partner")
_TIME_COLUMNS = {"start_s": "start_time", "stop_s": "stop_time"}


def write_nwb(
    path: str | Path,
    *,
    subject: str | None = "m1",
    session_id: str | None = "s1",
    start: datetime.datetime = START,
    sex: str | None = "M",
    species: str = "Mus musculus",
    lfp: ArrayLike | None = None,
    rate_hz: float = 1000.0,
    lfp_start_s: float = 0.0,
    timestamps: ArrayLike | None = None,
    regions: Sequence[str] = (),
    bad_channels: Sequence[int] = (),
    probe: str = "probe",
    units: Sequence[Any] = (),
    bouts: Sequence[Sequence[Any]] = (),
    trials: Any = None,
    invalid_times: ArrayLike = (),
    zarr: bool = False,
    extend: Callable[[Any], object] | None = None,
) -> Path:
    """Write one session and return its path. The same arguments give the same bytes.

    The lab will call the session `<subject>_<session_id>`. A naive `start` is UTC.

    lfp: (sample, channel) in µV, stored as the series "lfp": as float32, unless it is integer.
        It runs at `rate_hz` from `lfp_start_s`, or has `timestamps` in s.
    regions: the location of channel 0, 1, ..., such as "PrL" or "left BLA".
    units: for each, its spike times in s, or a dict with `spike_times` and any of `id`, `region`
        or `channel`, `observed` (interval, 2), and further columns such as `layer` or `quality`.
    bouts: (behavior, start_s, stop_s), optionally followed by actor and partner.
    trials: a DataFrame or dict of columns, with `start_s` and `stop_s`.
    invalid_times: (interval, 2) in s.
    extend: called with the `pynwb.NWBFile` before it is written, to add anything else.
    """
    from pynwb import NWBFile
    from pynwb.file import Subject

    start = start if start.tzinfo else start.replace(tzinfo=datetime.UTC)
    nwb = NWBFile(
        session_description=_SIMULATED,
        identifier=f"simulated/{subject}/{session_id}/{probe}",
        session_start_time=start,
        file_create_date=start,
        session_id=session_id,
        keywords=["simulated"],
    )
    if subject is not None:
        nwb.subject = Subject(subject_id=subject, sex=sex, species=species, description=_SIMULATED)

    samples = None if lfp is None else np.asarray(lfp)
    if samples is not None and (samples.ndim != 2 or len(regions) not in (0, samples.shape[1])):
        raise ValueError(f"lfp must be (sample, channel), one region each, not {samples.shape}")
    locations = list(regions) or ["unknown"] * (0 if samples is None else samples.shape[1])
    cells = [dict(each) if isinstance(each, Mapping) else {"spike_times": each} for each in units]
    _place_units(cells, locations)
    _add_electrodes(nwb, probe, locations, bad_channels)
    if samples is not None:
        timing: dict[str, Any] = {"rate": float(rate_hz), "starting_time": float(lfp_start_s)}
        if timestamps is not None:
            timing = {"timestamps": np.asarray(timestamps, dtype=float)}
        _add_lfp(nwb, samples, timing)
    for number, cell in enumerate(cells):
        _add_unit(nwb, number, cell)
    if len(bouts):
        fields = dict(zip(_BOUT_FIELDS, zip(*bouts, strict=True), strict=False))
        nwb.add_time_intervals(interval_table("behavior", fields))
    if trials is not None:
        nwb.trials = interval_table("trials", trials)
    invalid = np.reshape(invalid_times, (-1, 2))
    if len(invalid):
        columns = {"start_s": invalid[:, 0], "stop_s": invalid[:, 1]}
        nwb.invalid_times = interval_table("invalid_times", columns)
    if extend:
        extend(nwb)
    return _save(nwb, Path(path), zarr)


def interval_table(name: str, columns: Any) -> Any:
    """A `TimeIntervals` from whole columns, which is much faster than row by row."""
    from hdmf.common import VectorData
    from pynwb.epoch import TimeIntervals

    vectors = []
    for column in columns:
        title = _TIME_COLUMNS.get(column, column)
        values: Any = np.asarray(columns[column], float if column in _TIME_COLUMNS else None)
        if values.dtype.kind in "OU":
            values = ["" if value is None else str(value) for value in values]
        vectors.append(VectorData(name=title, description=title, data=values))
    vectors.sort(key=lambda vector: (vector.name != "start_time", vector.name != "stop_time"))
    ids = np.arange(len(vectors[0]))
    return TimeIntervals(name=name, description=_SIMULATED, columns=vectors, id=ids)


def _place_units(cells: list[dict[str, Any]], locations: list[str]) -> None:
    """Turn each unit's region into a channel, adding an electrode where the region has none."""
    for cell in cells:
        region = cell.pop("region", None)
        if region is not None and "channel" not in cell:
            if region not in locations:
                locations.append(region)
            cell["channel"] = locations.index(region)
        locations.extend(["unknown"] * (cell.get("channel", -1) + 1 - len(locations)))


def _add_electrodes(nwb: Any, probe: str, locations: list[str], bad: Sequence[int]) -> None:
    if not locations:
        return
    device = nwb.create_device(name="simulator", description=_SIMULATED)
    group = nwb.create_electrode_group(probe, _SIMULATED, "unknown", device)
    if len(bad):
        nwb.add_electrode_column("bad", "Whether the channel is unusable.")
    for channel, location in enumerate(locations):
        flags = {"bad": channel in bad} if len(bad) else {}
        nwb.add_electrode(group=group, location=location, **flags)


def _add_lfp(nwb: Any, samples: np.ndarray, timing: dict[str, Any]) -> None:
    from pynwb.ecephys import LFP, ElectricalSeries

    container = LFP()
    nwb.create_processing_module("ecephys", _SIMULATED).add(container)
    series = ElectricalSeries(
        name="lfp",
        description=_SIMULATED,
        data=samples if samples.dtype.kind == "i" else samples.astype(np.float32, copy=False),
        electrodes=nwb.create_electrode_table_region(list(range(samples.shape[1])), "all"),
        conversion=1e-6,
        **timing,
    )
    container.add_electrical_series(series)


def _add_unit(nwb: Any, number: int, cell: dict[str, Any]) -> None:
    row = {"id": cell.pop("id", number), "spike_times": np.asarray(cell.pop("spike_times"), float)}
    if "channel" in cell:
        row["electrodes"] = [int(cell.pop("channel"))]
    if "observed" in cell:
        row["obs_intervals"] = np.reshape(cell.pop("observed"), (-1, 2)).astype(float)
    if number == 0:
        for column in cell:
            nwb.add_unit_column(column, column)
    nwb.add_unit(**row, **cell)


def _save(nwb: Any, path: Path, zarr: bool) -> Path:
    if nwb.units is not None:
        # PyNWB checks the type of each item of a list, but only once for an array.
        nwb.units.spike_times.transform(lambda times: np.asarray(times, dtype=float))
    # PyNWB draws object ids at random and has no setter for them.
    for number, container in enumerate(nwb.all_children()):
        fixed = uuid.uuid5(uuid.NAMESPACE_OID, f"{nwb.identifier}/{number}")
        container._AbstractContainer__object_id = str(fixed)
    if zarr:
        from hdmf_zarr import NWBZarrIO as Writer
    else:
        from pynwb import NWBHDF5IO as Writer
    path.parent.mkdir(parents=True, exist_ok=True)
    with Writer(str(path), mode="w") as io:
        io.write(nwb)
    return path
