"""The second stage of cleaning: region signals, notched, resampled and cut into 1 s windows.

cleaner = Cleaner(signal, ["PL", "PL", None, "NAc"], CleaningSettings(mains_hz=60))
for chunk in cleaner.chunks(): ...      # windows at whole seconds
cleaner.trace(12.5, 14.0)               # any continuous stretch
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.methods import filtering, intervals
from ethobase.methods.compiled import kernel
from ethobase.methods.inspection import (
    Inspection,
    chunk_seconds,
    inspect,
    read_within,
    samples_within,
)
from ethobase.methods.signal import Segment, Signal

Floats = NDArray[np.floating]


@dataclass(frozen=True)
class CleaningSettings:
    """With `combine="measures"` each channel stays a signal, to be averaged after measuring."""

    artifact_high_sd: float = 8.0
    artifact_low_sd: float = 3.0
    mains_hz: float | None = None
    combine: Literal["signals", "measures"] = "signals"
    rate_hz: int = 500

    def __post_init__(self) -> None:
        if self.combine not in ("signals", "measures"):
            raise ValueError(f"combine must be 'signals' or 'measures', not {self.combine!r}")
        if self.mains_hz is not None and not 10 <= self.mains_hz <= 500:
            raise ValueError(f"mains_hz must be None or from 10 to 500, not {self.mains_hz}")
        if self.rate_hz not in range(50, 501):
            raise ValueError(f"rate_hz must be a whole number from 50 to 500, not {self.rate_hz}")


@dataclass(frozen=True)
class CleanChunk:
    """Consecutive windows as (window, signal, sample) in µV; NaN where a signal is unusable."""

    start_s: Floats
    rate_hz: float
    windows: Floats


@dataclass(frozen=True)
class Trace:
    """A continuous stretch as (signal, sample) in µV, bridged where unusable so it filters well."""

    start_s: float
    rate_hz: float
    samples: Floats
    usable: NDArray[np.bool_]


@dataclass(frozen=True)
class DroppedWindows:
    """Counts of whole seconds that were left out, each under its first reason."""

    incomplete: int  # only partly recorded: at the start, the end or a gap
    invalid: int
    artifact: NDArray[np.intp]  # by region: at some moment none of its channels was usable


class Cleaner:
    """Cleans a signal piece by piece. Given an `inspection`, making one reads no samples.

    `regions_by_channel` names each channel's region, or is None for a channel to drop.

    Attributes:
        regions: sorted names of the regions that keep a channel.
        region_of_signal: each cleaned signal's index in `regions`, in ascending order.
        rate_hz: the cleaned rate. A recording at or below the wanted rate keeps its own.
        start_s: the start of every window that is wholly recorded and valid.
        usable: (window, signal), false where artifacts spoil it.
    """

    def __init__(
        self,
        signal: Signal,
        regions_by_channel: Sequence[str | None],
        settings: CleaningSettings | None = None,
        invalid: ArrayLike = (),
        inspection: Inspection | None = None,
    ) -> None:
        if len(regions_by_channel) != signal.n_channels:
            raise ValueError(f"{len(regions_by_channel)} regions for {signal.n_channels} channels")
        self.settings = settings = settings or CleaningSettings()
        self._invalid = intervals.union(invalid)
        self.inspection = inspection = inspection or inspect(
            signal, self._invalid, settings.artifact_high_sd, settings.artifact_low_sd
        )
        self._signal = filtering.as_lfp(signal)
        self._segments = [each for each in self._signal.segments if each.n_samples]
        self._resampled = self._signal.rate_hz > settings.rate_hz * 1.001
        self.rate_hz = float(settings.rate_hz) if self._resampled else self._signal.rate_hz

        kept: dict[str, list[int]] = {}
        for channel, region in enumerate(regions_by_channel):
            if region is not None and not inspection.flat[channel]:
                kept.setdefault(region, []).append(channel)
        self.regions = sorted(kept)
        self._channels = [kept[region] for region in self.regions]
        self.region_of_signal = np.arange(len(kept))
        if settings.combine == "measures":
            sizes = np.array([len(each) for each in self._channels], dtype=np.intp)
            self.region_of_signal = np.repeat(self.region_of_signal, sizes)
            self._channels = [[channel] for each in self._channels for channel in each]
        self._spoiled = [
            reduce(intervals.intersect, (inspection.artifacts[channel] for channel in each))
            for each in self._channels
        ]
        self._recorded = np.array(
            [[s.start_s, s.start_s + s.n_samples / self._signal.rate_hz] for s in self._segments]
        ).reshape(-1, 2)
        self._lay_out_windows()

    def _lay_out_windows(self) -> None:
        sample_s = 1 / self._signal.rate_hz
        whole, touched = [], []
        for start, stop in self._recorded + np.array([-0.5, 0.5]) * sample_s:
            whole.append(np.arange(np.ceil(start), np.floor(stop)) + 0.0)  # + 0.0: never -0.0
            touched.append(np.arange(np.floor(start + sample_s), np.ceil(stop - sample_s)))
        segment_of = np.repeat(np.arange(len(whole)), [len(each) for each in whole])
        starts, first = np.unique(np.concatenate([[], *whole]), return_index=True)
        valid = ~_overlaps(starts + 1e-9, starts + 1 - 1e-9, self._invalid)
        self.start_s, self._segment_of = starts[valid], segment_of[first][valid]
        self.usable = np.empty((len(self.start_s), len(self._spoiled)), dtype=bool)
        for row, spoiled in enumerate(self._spoiled):
            # A marked sample spoils the window that holds its instant, not one it merely nears.
            instants = spoiled + np.array([0.01, -0.98]) * sample_s
            self.usable[:, row] = ~_overlaps(self.start_s, self.start_s + 1, instants)
        in_region = self.region_of_signal[:, None] == np.arange(len(self.regions))
        self.dropped = DroppedWindows(
            incomplete=len(np.setdiff1d(np.concatenate([[], *touched]), starts)),
            invalid=int((~valid).sum()),
            artifact=(~(self.usable @ in_region)).sum(axis=0),
        )

    @property
    def reason(self) -> str | None:
        """Why no window is usable, if none is."""
        if self.usable.any():
            return None
        if len(self.start_s) == 0 and self.dropped.invalid:
            return "every window touches an invalid time"
        if len(self.start_s) == 0:
            return "no whole second of session time was recorded without a gap"
        if not self.regions:
            return "every channel is flat or excluded"
        return "every window has an artifact"

    def chunks(self, high_passed: bool = False, chunk_s: int | None = None) -> Iterator[CleanChunk]:
        """Every window of `start_s`, whatever the chunk size. `high_passed` is for Granger."""
        if not self.regions:
            return
        chunk_s = chunk_s or chunk_seconds(self._signal)
        margin = round(filtering.HIGH_PASS_REACH_S * self.rate_hz) if high_passed else 0
        length = round(self.rate_hz)
        first = 0
        while first < len(self.start_s):
            stop = int(np.searchsorted(self.start_s, self.start_s[first] + chunk_s))
            same = self._segment_of[first:stop] == self._segment_of[first]
            part = slice(first, first + int(np.cumprod(same).sum()))
            segment = self._segments[self._segment_of[first]]
            offsets = self._index(segment, self.start_s[part])
            samples = self._clean(segment, offsets[0] - margin, offsets[-1] + length + margin)
            offsets += margin - offsets[0]
            if high_passed:
                samples = filtering.high_pass(samples, self.rate_hz)
            windows = np.stack([samples[:, offset : offset + length] for offset in offsets])
            windows[~self.usable[part]] = np.nan
            yield CleanChunk(self.start_s[part], self.rate_hz, windows)
            first = part.stop

    def trace(self, start_s: float, stop_s: float) -> Trace:
        """The cleaned signals from the sample nearest `start_s`, for `stop_s - start_s` seconds.

        Ask for a margin around what you will filter. It may reach beyond the recording; of a
        stretch that spans a gap, only the segment that overlaps it most is usable.
        """
        if not (start_s < stop_s and self._segments):
            raise ValueError(f"nothing can be read from {start_s} to {stop_s} s")
        recorded = self._recorded
        best = int(
            np.argmax(np.minimum(recorded[:, 1], stop_s) - np.maximum(recorded[:, 0], start_s))
        )
        segment = self._segments[best]
        first = int(self._index(segment, np.array(start_s)))
        count = max(1, round((stop_s - start_s) * self.rate_hz))
        grid = Segment(0, count, self._origin(segment) + first / self.rate_hz)
        usable = np.ones((len(self._spoiled), count), dtype=bool)
        outside = intervals.union(intervals.complement(recorded[best : best + 1]), self._invalid)
        # A mark between two cleaned samples must still spoil one.
        widening = np.array([1 / self._signal.rate_hz - 1 / self.rate_hz, 0])
        for row, spoiled in zip(usable, self._spoiled, strict=True):
            for times in (outside, spoiled + widening):
                for low, high in samples_within(times, grid, self.rate_hz, 0, count):
                    row[low:high] = False
        return Trace(grid.start_s, self.rate_hz, self._clean(segment, first, first + count), usable)

    def _origin(self, segment: Segment) -> float:
        """The time of cleaned sample 0. Resampled signals have a sample on every whole second."""
        return 0.0 if self._resampled else segment.start_s

    def _index(self, segment: Segment, times_s: Floats) -> NDArray[np.intp]:
        return np.floor((times_s - self._origin(segment)) * self.rate_hz + 0.501).astype(np.intp)

    def _clean(self, segment: Segment, first: int, stop: int) -> Floats:
        """Cleaned samples `first` up to `stop` of each signal."""
        rate_hz, mains_hz = self._signal.rate_hz, self.settings.mains_hz
        step = rate_hz / self.rate_hz
        position = (self._origin(segment) - segment.start_s) * rate_hz + first * step
        reach_s = filtering.BRIDGE_REACH_S + (filtering.NOTCH_REACH_S if mains_hz else 0)
        margin = round(reach_s * rate_hz + 11 * step)
        low, high = round(position) - margin, round(position + (stop - first) * step) + margin
        samples = self._average(segment, low, high)
        filtering.bridge(samples, rate_hz, mains_hz)
        if mains_hz:
            samples = filtering.notch(samples, rate_hz, mains_hz)
        if self._resampled:
            return filtering.resample(samples, position - low, step, stop - first)
        return samples[:, margin : margin + stop - first]

    def _average(self, segment: Segment, start: int, stop: int) -> Floats:
        """Each signal's mean over its unmarked channels, sample by sample; NaN with none."""
        rate_hz = self._signal.rate_hz
        raw, offset = read_within(self._signal, segment, start, stop)
        channels = np.array([channel for each in self._channels for channel in each], np.intp)
        bounds = np.cumsum([0, *(len(each) for each in self._channels)])
        unmarked = np.ones((len(channels), len(raw)), dtype=bool)
        held = (start + offset, start + offset + len(raw))
        for row, channel in zip(unmarked, channels, strict=True):
            for times in (self.inspection.artifacts[channel], self._invalid):
                for low, high in samples_within(times, segment, rate_hz, *held):
                    row[low:high] = False
        result = np.full((len(self._channels), stop - start), np.nan)
        _mean_of_unmarked(
            raw, channels, bounds, self.inspection.median_uv, unmarked, offset, result
        )
        return result


def _overlaps(starts: Floats, stops: Floats, times: intervals.Intervals) -> NDArray[np.bool_]:
    """Whether each span meets one of the sorted, disjoint intervals."""
    return np.searchsorted(times[:, 0], stops) > np.searchsorted(times[:, 1], starts, side="right")


@kernel(error_model="numpy")
def _mean_of_unmarked(
    raw: Floats,
    channels: NDArray[np.intp],
    bounds: NDArray[np.intp],
    medians: Floats,
    unmarked: NDArray[np.bool_],
    offset: int,
    result: Floats,
) -> None:
    totals, counts = np.empty(128), np.empty(128)
    for tile in range(0, len(raw), 128):
        source = raw[tile : tile + 128]
        for signal in range(len(result)):
            for t in range(128):
                totals[t] = counts[t] = 0
            for row in range(bounds[signal], bounds[signal + 1]):
                channel, good = np.uintp(channels[row]), unmarked[row, tile:]
                for t in range(len(source)):
                    if good[t]:
                        totals[t] += source[t, channel] - medians[channel]
                        counts[t] += 1
            target = result[signal, offset + tile :]
            for t in range(len(source)):
                target[t] = totals[t] / counts[t]
