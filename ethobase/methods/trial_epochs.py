"""Filtered, referenced stretches of LFP around events, and spike counts on the same samples."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.signal import butter, sosfilt

from ethobase.errors import NotAnalysable
from ethobase.methods import filtering, intervals
from ethobase.methods.inspection import Inspection, read_within, samples_within
from ethobase.methods.signal import Segment, Signal
from ethobase.methods.trial_events import wholly_inside

MAX_VALUES = 100_000_000  # trials × channels × samples
NO_EVENT, NOT_RECORDED, INVALID = "no event", "not recorded throughout", "invalid time"
_FILTER_ORDER = 4
_FILTER_REACH_CYCLES = 4  # of the low edge, by when the response is under 1e-4 of its peak

Reference = Literal["none", "common", "bipolar"] | int


@dataclass(frozen=True)
class Epochs:
    """The trials that could be read. `left_out` has every trial: its reason, or "" if kept."""

    lfp_uv: NDArray[np.float32]  # (kept trial, channel, sample); NaN in an artifact
    rate_hz: float
    starts_s: NDArray[np.float64]  # session time of each kept trial's first sample
    left_out: NDArray[np.str_]

    @property
    def kept(self) -> NDArray[np.bool_]:
        return self.left_out == ""


def read_epochs(
    signal: Signal,
    inspection: Inspection,
    channels: Sequence[int],
    events_s: ArrayLike,
    span_s: tuple[float, float] = (-0.5, 0.5),
    band_hz: tuple[float, float] | None = (2.5, 250),
    mains_hz: float | None = None,
    invalid: ArrayLike = (),
    max_rate_hz: float = 1000.0,
) -> Epochs:
    """Read `span_s` around each event, at `max_rate_hz` at most, through a zero-phase band-pass.

    A trial is left out if its event is NaN, or its span passes an edge of the recording, a gap or
    `invalid` time. The filters run over a margin, so an epoch is what the whole recording, once
    filtered, would hold there. The band's top is kept to 90% of the Nyquist frequency.
    """
    signal, events = filtering.as_lfp(signal), np.asarray(events_s, dtype=np.float64)
    rate_hz, invalid = min(signal.rate_hz, max_rate_hz), intervals.union(invalid)
    step, length = signal.rate_hz / rate_hz, round((span_s[1] - span_s[0]) * rate_hz)
    places = [_place(signal, event + span_s[0], step, length) for event in events]
    unplaced = np.array([place is None for place in places], dtype=bool)
    left_out = np.select([~np.isfinite(events), unplaced], [NO_EVENT, NOT_RECORDED], "")
    spans = np.add.outer(events[left_out == ""], span_s)
    left_out[left_out == ""] = np.where(
        wholly_inside(spans, intervals.complement(invalid)), "", INVALID
    )
    kept = [place for place, reason in zip(places, left_out, strict=True) if place and not reason]
    if len(kept) * len(channels) * length > MAX_VALUES:
        raise NotAnalysable(
            f"{len(kept)} trials of {len(channels)} channels and {length} samples are more than "
            f"{MAX_VALUES:,} values: choose fewer regions or a shorter span"
        )

    band_pass = None if band_hz is None else _band_pass(band_hz, signal.rate_hz)
    reach_s = max(filtering.NOTCH_REACH_S, _FILTER_REACH_CYCLES / band_hz[0] if band_hz else 0)
    margin = round(reach_s * signal.rate_hz)
    skipped = [intervals.union(inspection.artifacts[channel], invalid) for channel in channels]
    lfp = np.empty((len(kept), len(channels), length), dtype=np.float32)
    for epoch, (segment, first) in zip(lfp, kept, strict=True):
        start, stop = int(first) - margin, int(first + length * step) + margin
        raw, offset = read_within(signal, segment, start, stop)
        samples = np.full((len(channels), stop - start), np.nan)
        samples[:, offset : offset + len(raw)] = (raw - inspection.median_uv).T[list(channels)]
        samples[np.isinf(samples)] = np.nan
        for row, times in zip(samples, skipped, strict=True):
            for low, high in samples_within(times, segment, signal.rate_hz, start, stop):
                row[low:high] = np.nan
        nearest = np.round(first - start + step * np.arange(length)).astype(int)
        missing = np.isnan(samples)[:, nearest]
        filtering.bridge(samples, signal.rate_hz, mains_hz)
        if mains_hz:
            samples = filtering.notch(samples, signal.rate_hz, mains_hz)
        if band_pass is not None:
            samples = sosfilt(band_pass, sosfilt(band_pass, samples)[:, ::-1])[:, ::-1]
        if step > 1:
            epoch[:] = filtering.resample(samples, first - start, step, length)
        else:
            epoch[:] = samples[:, nearest]
        epoch[missing] = np.nan
    starts = np.array([segment.start_s + first / signal.rate_hz for segment, first in kept])
    return Epochs(lfp, rate_hz, starts, left_out)


def side_by_side(parts: Sequence[Epochs]) -> Epochs:
    """The channels of several series, read at one rate, in the trials that all of them kept."""
    if len(parts) == 1:
        return parts[0]
    left_out = np.select([~each.kept for each in parts], [each.left_out for each in parts], "")
    shared = [(left_out == "")[each.kept] for each in parts]
    lfp = np.concatenate([each.lfp_uv[k] for each, k in zip(parts, shared, strict=True)], axis=1)
    return Epochs(lfp, parts[0].rate_hz, parts[0].starts_s[shared[0]], left_out)


def _place(
    signal: Signal, start_s: float, step: float, length: int
) -> tuple[Segment, float] | None:
    """The segment that holds a whole epoch, and the position of the epoch's first sample in it."""
    slack = 0.5 / signal.rate_hz
    index = bisect_right(signal.segments, start_s + slack, key=lambda each: each.start_s) - 1
    if index < 0 or not np.isfinite(start_s):
        return None
    segment = signal.segments[index]
    first = max((start_s - segment.start_s) * signal.rate_hz, 0)
    first = first if step > 1 else round(first)
    return (segment, first) if round(first + (length - 1) * step) < segment.n_samples else None


def _band_pass(band_hz: tuple[float, float], rate_hz: float) -> NDArray[np.float64]:
    if not 0 < band_hz[0] < band_hz[1]:
        raise ValueError(f"a filter's band must rise from above 0 Hz, not {band_hz}")
    top = min(band_hz[1], 0.45 * rate_hz)
    if band_hz[0] >= top:
        raise NotAnalysable(f"{rate_hz:g} samples a second are too few for {band_hz[0]:g} Hz")
    return butter(_FILTER_ORDER, [band_hz[0], top], "bandpass", fs=rate_hz, output="sos")


@dataclass(frozen=True)
class Sites:
    """Referenced fields. Each site is named after the first of its channels."""

    lfp_uv: NDArray[np.float32]  # (trial, site, sample)
    channels: list[tuple[int, ...]]  # its own, then the one subtracted from it, if one is


def rereference(lfp_uv: NDArray, regions: Sequence[Hashable], reference: Reference) -> Sites:
    """Reference (trial, channel, sample) epochs, given each channel's region.

    "common" subtracts the mean of a channel's own region: a mean over regions would copy each
    into the others, which looks like coupling. "bipolar" subtracts the region's next channel. A
    number subtracts that channel. A channel with nothing to subtract gives no site.
    """
    everything = range(len(regions))
    if reference == "none":
        return Sites(lfp_uv, [(channel,) for channel in everything])
    groups = [[c for c in everything if regions[c] == region] for region in dict.fromkeys(regions)]
    if reference == "common":
        groups = [group for group in groups if len(group) > 1]
        parts = [lfp_uv[:, :0], *(_less_their_mean(lfp_uv[:, group]) for group in groups)]
        return Sites(np.concatenate(parts, axis=1), [(c,) for group in groups for c in group])
    if reference == "bipolar":
        wires = [(group[k], group[k + 1]) for group in groups for k in range(len(group) - 1)]
    elif reference in everything:
        wires = [(channel, int(reference)) for channel in everything if channel != reference]
    else:
        raise ValueError(f"{reference!r} is not 'none', 'common', 'bipolar' or a channel")
    own, other = np.reshape(wires, (-1, 2)).astype(int).T
    return Sites(lfp_uv[:, own] - lfp_uv[:, other], list(wires))


def _less_their_mean(group: NDArray) -> NDArray:
    # A channel joins a trial's mean for all of the trial or none, or the mean would have steps.
    whole = ~np.isnan(group).any(axis=2, keepdims=True)
    count = whole.sum(axis=1, keepdims=True)
    total = np.where(whole, group, 0).sum(axis=1, keepdims=True)
    return group - total / np.where(count > 1, count, np.nan).astype(group.dtype)


def count_spikes(
    spike_times: ArrayLike, epochs: Epochs, observed: ArrayLike | None = None
) -> NDArray[np.uint8]:
    """(kept trial, sample): each spike at its nearest sample.

    A trial that is not `observed` throughout gets no spikes, and so counts in no window.
    """
    length = epochs.lfp_uv.shape[2]
    times = np.sort(np.asarray(spike_times, dtype=np.float64))
    edges = np.add.outer(epochs.starts_s, (np.arange(length + 1) - 0.5) / epochs.rate_hz)
    counts = np.minimum(np.diff(np.searchsorted(times, edges)), 255).astype(np.uint8)
    if observed is not None:
        inner = edges[:, [1, -2]]
        counts[~wholly_inside(inner, observed)] = 0
    return counts
