"""Every ElectricalSeries, with its channels and its runs of samples."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ethobase.errors import InputError
from ethobase.ids import content_hash
from ethobase.ingest.nwb.contents import Contents, distinct_names
from ethobase.ingest.nwb.electrodes import Electrode, Electrodes
from ethobase.ingest.nwb.signal import stored_samples
from ethobase.ingest.nwb.storage import Node, StoredElsewhere, faults
from ethobase.ingest.nwb.timing import Times, sampling
from ethobase.ingest.records import Record
from ethobase.schemas.ephys import Channel, Segment, Series

WIDEBAND_ABOVE_HZ = 5000
_FIX = "Correct the file, or import the rest of it with --skip lfp."
_BLOCK_VALUES = 2**22
_IMPLAUSIBLE_UV = 1e5
_MICROVOLTS = {
    **dict.fromkeys(("v", "volt", "volts"), 1e6),
    **dict.fromkeys(("mv", "millivolt", "millivolts"), 1e3),
    **dict.fromkeys(("uv", "μv", "microvolt", "microvolts"), 1.0),
}


def continuous_series(contents: Contents) -> list[Node]:
    found = contents.find("ElectricalSeries")
    return [node for node in found if not contents.is_a(node.path, "SpikeEventSeries")]


def read_series(contents: Contents, electrodes: Electrodes, session: str) -> Iterator[Record]:
    nodes = continuous_series(contents)
    names = distinct_names(nodes)
    for node in nodes:
        with faults(contents.file, node.path, _FIX):
            try:
                shape = node["data"].stored.shape
                if len(shape) > 2:
                    contents.leave_out(node.path, "snippets, not a continuous series")
                elif 0 in shape or (node.get("timestamps") and node["timestamps"].stored.size == 1):
                    contents.leave_out(node.path, "too few samples to have a rate")
                else:
                    yield _record(contents, node, names[node.path], electrodes, session)
                    contents.take(node)
            except StoredElsewhere as link:
                contents.leave_out(node.path, "a link to another file")
                contents.warnings.append(str(link))


def _record(contents: Contents, node: Node, name: str, table: Electrodes, session: str) -> Record:
    electrodes = table.of(node["electrodes"])
    node["data"].require_complete()
    data = node["data"].stored
    if data.dtype.kind not in "iuf":
        raise InputError(f"its samples are not numbers but {data.dtype}")
    is_transposed = _is_transposed(data.shape, len(electrodes))
    if is_transposed:
        contents.warn(node, "it is stored channel by time, and was read as transposed.")
    n_samples = int(data.shape[is_transposed])
    timing = sampling(Times(node, n_samples))
    if timing.jitter > 0.1:
        contents.warn(
            node,
            f"its timestamps are uneven, by {timing.jitter:.0%} of a sample; "
            f"it is read as evenly sampled at {timing.rate_hz:g} Hz.",
        )
    gains, offset = _scale(contents, node, len(electrodes))
    _check_amplitude(contents, node, stored_samples(data, is_transposed, 0, 1000) * gains)
    is_lfp = timing.rate_hz <= WIDEBAND_ABOVE_HZ or contents.is_in(node, "LFP")
    series = {
        "series": name,
        "nwb_path": f"/{node.path}",
        "band": "lfp" if is_lfp else "wideband",
        "rate_hz": timing.rate_hz,
        "n_samples": n_samples,
        "is_transposed": is_transposed,
        "data_sha256": _digest(data, is_transposed, n_samples),
    }
    segments = [
        {
            "first_sample": each.first_sample,
            "n_segment_samples": each.n_samples,
            "start_s": each.start_s,
            "stop_s": each.start_s + each.n_samples / timing.rate_hz,
        }
        for each in timing.segments
    ]
    channels = [_channel(e, gain, offset) for e, gain in zip(electrodes, gains, strict=True)]
    series["montage_id"] = content_hash([_channel(each, 1, 0) for each in electrodes])
    if len({each.channel for each in electrodes}) < len(electrodes):
        contents.warn(node, "some of its channels share an electrode id, and so a channel map row.")
    claims = list(dict.fromkeys(f"{name}/{each.probe}/{each.channel}" for each in electrodes))
    rows: dict[Any, Any] = {Series: [series], Segment: segments, Channel: channels}
    return Record(rows, session=session, name=name, claims=claims)


def _channel(electrode: Electrode, gain_uv: float, offset_uv: float) -> dict[str, Any]:
    return {
        "channel": electrode.channel,
        "probe": electrode.probe,
        "region": electrode.place.region,
        "hemisphere": electrode.place.hemisphere,
        "is_bad": electrode.is_bad,
        "gain_uv": float(f"{gain_uv:.15g}"),
        "offset_uv": offset_uv,
    }


def _is_transposed(shape: tuple[int, ...], n_electrodes: int) -> bool:
    n_columns = shape[1] if len(shape) == 2 else 1
    if n_columns == n_electrodes:
        return False
    if len(shape) == 2 and shape[0] == n_electrodes:
        return True
    raise InputError(
        f"its data has {n_columns} columns but it lists {n_electrodes} electrodes, "
        "so no column can be matched to its electrode"
    )


def _scale(contents: Contents, node: Node, n_channels: int) -> tuple[np.ndarray, float]:
    """The gain of each channel and the offset, in µV."""
    data = node["data"]
    unit = data.attribute("unit", "volts")
    microvolts = _MICROVOLTS.get(unit.strip().casefold())
    if microvolts is None:
        raise InputError(f"its unit is {unit!r}, not a voltage")
    if microvolts != _MICROVOLTS["volts"]:
        contents.warn(node, f"NWB requires volts; data times conversion was read as {unit}.")
    by_channel = node.get("channel_conversion")
    gains = by_channel.read().astype(float).ravel() if by_channel else np.ones(n_channels)
    if len(gains) != n_channels:
        raise InputError(f"it has {n_channels} channels but {len(gains)} channel_conversion values")
    gains = gains * float(data.attribute("conversion", 1.0)) * microvolts
    offset = float(data.attribute("offset", 0.0)) * microvolts
    if not (np.isfinite(gains).all() and gains.any() and np.isfinite(offset)):
        raise InputError("its conversion or offset is not a number, or its conversion is zero")
    return gains, offset


def _check_amplitude(contents: Contents, node: Node, first_uv: np.ndarray) -> None:
    steps = np.abs(np.diff(first_uv[np.isfinite(first_uv).all(axis=1)], axis=0))
    if steps.size and (typical := np.median(steps)) > _IMPLAUSIBLE_UV:
        contents.warn(
            node,
            f"its samples change by about {typical / 1e6:.2g} V from one to the next, far more "
            "than a brain gives. Its conversion is probably missing, and power will be too large.",
        )


def _digest(data: Any, is_transposed: bool, n_samples: int) -> str:
    """The same for the same samples, whatever their chunks and compression."""
    digest = hashlib.sha256(f"{data.dtype.str} {tuple(data.shape)}".encode())
    size = max(_BLOCK_VALUES * n_samples // data.size, 1)
    for start in range(0, n_samples, size):
        block = stored_samples(data, is_transposed, start, start + size)
        digest.update(np.ascontiguousarray(block).data)
    return digest.hexdigest()
