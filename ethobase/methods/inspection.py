"""The first stage of cleaning: each channel's level and spread, its artifacts, and mains hum.

Artifacts are marked from the Hilbert envelope with two thresholds, after Grossman et al.,
"A widespread oscillatory network encodes an aggressive internal state".
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods import filtering, intervals
from ethobase.methods.compiled import kernel
from ethobase.methods.intervals import Intervals
from ethobase.methods.signal import Segment, Signal

MIN_RATE_HZ = 32.0
MAX_CHANNELS = 2048
_HILBERT_REACH_S = 1.0
_STUCK_S = 0.25  # this long at one value is a dropout or a saturated amplifier
_JOIN_S = 0.01  # marks closer than this become one, which bounds their number
_SAMPLED_SECONDS = 300
_SAMPLED_VALUES = 16_000_000
_CHUNK_VALUES = 6_000_000

Floats = NDArray[np.floating]


@dataclass(frozen=True)
class Inspection:
    """What `inspect` found, by channel. Level and spread are NaN with no usable sample."""

    median_uv: NDArray[np.float64]
    robust_sd_uv: NDArray[np.float64]  # 1.4826 × the median absolute deviation
    flat: NDArray[np.bool_]
    artifacts: tuple[Intervals, ...]  # session seconds; none for a flat channel
    mains_hz: float | None  # the line seen in the data: 50, 60 or none


def inspect(
    signal: Signal,
    invalid: ArrayLike = (),
    high_sd: float = 8.0,
    low_sd: float = 3.0,
    chunk_s: int | None = None,
) -> Inspection:
    """Inspect every channel in one pass, ignoring the `invalid` intervals of session time.

    An artifact is a stretch of envelope above `low_sd` robust SDs that somewhere passes
    `high_sd`, a sample that is not finite, or a quarter second stuck at one value. Level, spread
    and hum come from up to 300 seconds spread over the recording. Wideband is decimated first.
    """
    if not 0 < low_sd <= high_sd:
        raise ValueError(f"thresholds need 0 < low_sd <= high_sd, not {low_sd} and {high_sd}")
    if signal.rate_hz < MIN_RATE_HZ:
        raise NotAnalysable(f"sampled at {signal.rate_hz:g} Hz; LFP needs {MIN_RATE_HZ:g} or more")
    if signal.n_channels > MAX_CHANNELS:
        raise NotAnalysable(f"{signal.n_channels} channels are past the limit of {MAX_CHANNELS}")
    signal, invalid = filtering.as_lfp(signal), intervals.union(invalid)
    seconds = _sample_seconds(signal, invalid)
    median, spread = _level_and_spread(seconds, signal.n_channels)
    flat = _flat(spread)
    live = np.flatnonzero(~flat)
    found: list[list[Intervals]] = [[] for _ in flat]
    step = round((chunk_s or chunk_seconds(signal)) * signal.rate_hz)
    for segment in signal.segments if len(live) else []:
        marks = _mark(
            signal, segment, invalid, live, median, np.outer(spread, [low_sd, high_sd]), step
        )
        for channel, samples in zip(live, marks, strict=True):
            found[channel].append(segment.start_s + samples / signal.rate_hz)
    mains_hz = _mains(seconds, live, median, spread, signal.rate_hz)
    return Inspection(median, spread, flat, tuple(intervals.union(*f) for f in found), mains_hz)


def chunk_seconds(signal: Signal) -> int:
    """How much of a signal to hold at once."""
    return int(np.clip(_CHUNK_VALUES / (signal.rate_hz * max(1, signal.n_channels)), 3, 120))


def samples_within(
    times: Intervals, segment: Segment, rate_hz: float, start: int, stop: int
) -> NDArray[np.intp]:
    """The samples of a segment within sorted, disjoint `times`, as ranges counted from `start`."""
    span = segment.start_s + np.array([start - 1, stop + 1]) / rate_hz
    near = times[np.searchsorted(times[:, 1], span[0]) : np.searchsorted(times[:, 0], span[1])]
    # A hundredth of a sample keeps an edge that lies on a sample from rounding past it.
    edges = np.ceil((near - segment.start_s) * rate_hz - 0.01)
    return np.clip(edges, start, stop).astype(np.intp) - start


def read_within(signal: Signal, segment: Segment, start: int, stop: int) -> tuple[Floats, int]:
    """The part of a range that a segment holds, and how far into the range that part starts."""
    low, high = (min(max(edge, 0), segment.n_samples) for edge in (start, stop))
    if low == high:
        return np.empty((0, signal.n_channels), np.float32), 0
    raw = signal.read(segment.first_sample + low, segment.first_sample + high)
    return np.require(raw, requirements=["C", "W"]), low - start


def _read_channels(
    signal: Signal, segment: Segment, start: int, stop: int, channels: NDArray, levels: Floats
) -> NDArray[np.float32]:
    """(channel, sample) less `levels`: NaN where missing, stuck or outside the segment."""
    raw, offset = read_within(signal, segment, start, stop)
    result = np.full((len(channels), stop - start), np.nan, np.float32)
    _transpose(raw, channels, levels, offset, round(_STUCK_S * signal.rate_hz), result)
    return result


@kernel()
def _transpose(
    raw: Floats, channels: NDArray, levels: Floats, offset: int, stuck: int, result: Floats
) -> None:
    n = len(raw)
    for tile in range(0, n, 128):
        source = raw[tile : tile + 128]
        for row in range(len(channels)):
            channel, target = np.uintp(channels[row]), result[row, offset + tile :]
            for t in range(len(source)):
                value = source[t, channel] - levels[row]
                target[t] = value + value * 0  # infinity becomes NaN
    for row in range(len(channels)):
        channel, t = channels[row], 0
        while t + 1 < n:
            # Any long run holds one of these probes.
            start, stop = t, t + 1
            while stop < n and raw[stop, channel] == raw[t, channel]:
                stop += 1
            while start > 0 and raw[start - 1, channel] == raw[t, channel]:
                start -= 1
            if stop - start >= stuck:
                result[row, offset + start : offset + stop] = np.nan
            t = max(stop, t + stuck // 2)


def _sample_seconds(signal: Signal, invalid: Intervals) -> list[Floats]:
    """Pieces of valid time up to a second long, each as (channel, sample)."""
    length = round(signal.rate_hz)
    pieces = []
    for segment in signal.segments:
        skipped = samples_within(invalid, segment, signal.rate_hz, 0, segment.n_samples)
        for start, stop in intervals.subtract([[0, segment.n_samples]], skipped).astype(int):
            pieces += [(segment, at, min(at + length, stop)) for at in range(start, stop, length)]
    wanted = np.clip(_SAMPLED_VALUES // (length * max(1, signal.n_channels)), 20, _SAMPLED_SECONDS)
    if len(pieces) > wanted:
        # One from each equal share, jittered so as not to keep step with a periodic protocol.
        shares = np.arange(wanted)
        chosen = (shares + shares * 0.618034 % 1) * len(pieces) / wanted
        pieces = [pieces[int(index)] for index in chosen]
    channels = np.arange(signal.n_channels)
    zero = np.zeros(signal.n_channels)
    return [_read_channels(signal, *piece, channels, zero) for piece in pieces]


def _level_and_spread(seconds: list[Floats], n_channels: int) -> tuple[NDArray, NDArray]:
    median, spread = np.full((2, n_channels), np.nan)
    for channel in range(n_channels if seconds else 0):
        values = np.concatenate([second[channel] for second in seconds])
        values = values[~np.isnan(values)]
        if len(values):
            median[channel] = _median(values)
            spread[channel] = 1.4826 * _median(np.abs(values - np.float32(median[channel])))
    return median, spread


def _median(values: Floats) -> float:
    values.sort()  # vectorised, and so quicker than numpy's selection of two ranks
    return (float(values[len(values) // 2]) + float(values[(len(values) - 1) // 2])) / 2


def _flat(spread: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Channels with no spread, or next to none beside the others.

    The upper quartile holds when most channels are flat or a few are wild; the largest channel
    decides when nearly all are flat.
    """
    varying = spread[spread > 0]
    if len(varying) == 0:
        return np.ones(len(spread), dtype=bool)
    floor = max(1e-2 * np.quantile(varying, 0.75, method="higher"), 1e-4 * varying.max())
    return ~(spread > floor)


def _mains(
    seconds: list[Floats], live: NDArray, median: Floats, spread: Floats, rate_hz: float
) -> float | None:
    """The line that stands above its neighbours in at least a quarter of the live channels."""
    length = round(rate_hz)
    whole = [second for second in seconds if second.shape[1] == length]
    lines = np.array([line for line in (50.0, 60.0) if line + 5 < rate_hz / 2])
    if not (whole and len(live) and len(lines)):
        return None
    frequencies = (lines[:, None] + [0, -5, -4, -3, 3, 4, 5]).ravel()
    waves = np.exp(2j * np.pi / rate_hz * np.outer(np.arange(length), frequencies))
    basis = (waves * np.hanning(length)[:, None] / length).view(np.float64)
    power = np.zeros((len(live), len(frequencies)))
    for second in whole:
        scaled = (second[live] - median[live, None]) / spread[live, None]
        scaled[np.isnan(scaled)] = 0
        power += np.abs((np.clip(scaled, -8, 8) @ basis).view(np.complex128)) ** 2 / len(whole)
    by_line = power.reshape(len(live), len(lines), -1)
    # In units of the channel's variance: rounding errors of a pure tone are not a line.
    ratios = by_line[..., 0] / (by_line[..., 1:].mean(axis=-1) + 1e-7)
    heights = np.quantile(ratios, 0.75, axis=0, method="higher")
    return float(lines[heights.argmax()]) if heights.max() > 3 + 30 / len(whole) else None


def _mark(
    signal: Signal,
    segment: Segment,
    invalid: Intervals,
    live: NDArray[np.intp],
    median: Floats,
    thresholds: Floats,
    step: int,
) -> list[Intervals]:
    """Each live channel's marked ranges of samples in one segment."""
    rate_hz = signal.rate_hz
    reach = round(_HILBERT_REACH_S * rate_hz)
    margin = reach + round((filtering.BRIDGE_REACH_S + _STUCK_S) * rate_hz)
    join = _JOIN_S * rate_hz
    marks: list[list[NDArray]] = [[] for _ in live]
    # The stretch above the low threshold that a chunk ended in: its start, and if it passed high.
    open_stretch = np.tile(np.array([-1, 0]), (len(live), 1))
    for start in range(0, segment.n_samples, step):
        stop = min(start + step, segment.n_samples)
        low, high = start - margin, stop + margin
        samples = _read_channels(signal, segment, low, high, live, median[live])
        skipped = np.zeros(high - low, dtype=bool)
        for first, last in samples_within(invalid, segment, rate_hz, low, high):
            skipped[first:last] = True
        # One sample more at the segment's end, outside it, closes any stretch still open.
        inner = slice(margin, margin + stop - start + (stop == segment.n_samples))
        found = np.empty(((stop - start) // 2 + 2, 2), np.intp)
        for top in range(0, len(live), 8):
            rows = samples[top : top + 8]
            missing = np.isnan(rows[:, margin:-margin])
            rows[:, skipped] = np.nan
            ignored = np.isnan(rows[:, inner])
            filtering.bridge(rows, rate_hz)
            envelopes = filtering.hilbert(rows, reach)[:, inner] ** 2 + rows[:, inner] ** 2
            envelopes[ignored] = 0
            for row, (envelope, holes) in enumerate(zip(envelopes, missing, strict=True), top):
                limits = thresholds[live[row]] ** 2
                n = _stretches(envelope, limits[0], limits[1], start, open_stretch[row], found)
                if n or holes.any():
                    marks[row].append(_join([found[:n], start + filtering.runs(holes)], join))
    return [_join(each, join) for each in marks]


def _join(ranges: list[NDArray], gap: float) -> Intervals:
    """The union of whole-numbered ranges, with gaps of up to `gap` closed."""
    widening = np.array([0, int(gap)])
    return intervals.union(*(each + widening for each in ranges)) - widening


@kernel()
def _stretches(
    values: Floats, low: float, high: float, origin: int, state: NDArray, found: NDArray
) -> int:
    """Write the stretches above `low` that pass `high` into `found`, and count them."""
    count, start, passed = 0, state[0], state[1]
    for t in range(len(values)):
        if values[t] > low:
            if start < 0:
                start = origin + t
            if values[t] > high:
                passed = 1
        else:
            if passed:
                found[count, 0], found[count, 1] = start, origin + t
                count += 1
            start, passed = -1, 0
    state[0], state[1] = start, passed
    return count
