"""When the samples of a series were taken. Timestamps are streamed."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ethobase.errors import InputError
from ethobase.ingest.nwb.storage import Node
from ethobase.methods.signal import Segment

MAX_SEGMENTS = 100_000
BLOCK = 2**20
_MAX_DRIFT_S = 0.002  # or 1.5 samples, if that is more


@dataclasses.dataclass(frozen=True)
class Sampling:
    rate_hz: float
    segments: list[Segment]
    jitter: float = 0.0  # the SD of the steps between timestamps, in samples


class Times:
    """The times of a series with `n_samples`, whether it states them or a rate."""

    def __init__(self, series: Node, n_samples: int) -> None:
        self.n_samples = n_samples
        self.stamps = series.get("timestamps")
        if self.stamps is None:
            start = series.get("starting_time")
            if start is None:
                raise InputError("it has neither timestamps nor a rate")
            self.start_s = float(series.value("starting_time"))
            self.rate_hz = float(start.attribute("rate", math.nan))
            if not (0 < self.rate_hz < math.inf and math.isfinite(self.start_s)):
                raise InputError(f"it starts at {self.start_s} s with a rate of {self.rate_hz} Hz")
        elif self.stamps.stored.size != n_samples:
            cause = f"it has {n_samples} samples but {self.stamps.stored.size} timestamps"
            raise InputError(cause)
        else:
            self.stamps.require_complete()

    def read(self, start: int, stop: int) -> np.ndarray:
        if self.stamps is None:
            return self.start_s + np.arange(start, min(stop, self.n_samples)) / self.rate_hz
        times = self.stamps.read(slice(start, stop)).astype(float).ravel()
        if not np.isfinite(times).all():
            raise InputError(f"its timestamp {start + np.isfinite(times).argmin()} is not a number")
        return times


def sampling(times: Times) -> Sampling:
    """One rate, and runs of samples that follow it: split at gaps, and where the clock drifts."""
    if times.stamps is None:
        return Sampling(times.rate_hz, [Segment(0, times.n_samples, times.start_s)])
    longest_step = _longest_step(times)
    edges, count, total, squares = [0], 0, 0.0, 0.0
    for first, steps in _steps(times):
        edges.extend((first + 1 + np.flatnonzero(steps > longest_step)).tolist())
        _check_count(len(edges))
        usual = steps[steps <= longest_step]
        count, total, squares = count + len(usual), total + usual.sum(), squares + usual @ usual
    runs = list(itertools.pairwise([*edges, times.n_samples]))
    step = total / count
    jitter = math.sqrt(max(squares / count / step**2 - 1, 0))
    rate_hz = _simplest(1 / step, max(jitter * len(runs) ** 0.5 / count, 1e-11))
    segments: list[Segment] = []
    for start, stop in runs:
        for segment in _without_drift(times, start, stop, rate_hz):
            segments.append(segment)
            _check_count(len(segments))
    return Sampling(rate_hz, _without_overlap(segments, rate_hz), jitter)


def _steps(times: Times) -> Iterator[tuple[int, np.ndarray]]:
    for first in range(0, times.n_samples - 1, BLOCK):
        yield first, np.diff(times.read(first, first + BLOCK + 1))


def _longest_step(times: Times) -> float:
    """The longest step between timestamps that is not a gap."""
    medians, sizes, n_uneven = [], [], 0
    for first, steps in _steps(times):
        if steps.min() < 0:
            raise InputError(f"its timestamps run backwards at sample {first + 1 + steps.argmin()}")
        median = np.quantile(steps, 0.5, method="lower")
        if median == 0:
            raise InputError("most of its timestamps repeat, so they are too coarse for its rate")
        n_uneven += int(np.sum((np.abs(steps / median - 1) > 0.4) & (steps < 2.5 * median)))
        medians.append(median)
        sizes.append(len(steps))
    usual = np.quantile(medians, 0.5, weights=sizes, method="inverted_cdf")
    # Rounded or jittered timestamps often make a double step with no sample lost.
    return float(usual * (2.5 if n_uneven > 0.01 * times.n_samples else 1.5))


def _simplest(rate_hz: float, relative_error: float) -> float:
    """The rate with the fewest digits that the timestamps cannot tell from this one."""
    rounded = (float(f"{rate_hz:.{digits}g}") for digits in range(1, 18))
    return next(each for each in rounded if abs(each / rate_hz - 1) <= 3 * relative_error)


def _without_drift(times: Times, first: int, stop: int, rate_hz: float) -> Iterator[Segment]:
    tolerance = max(1.5 / rate_hz, _MAX_DRIFT_S)
    position, size, start_s = first, 1024, math.nan
    while position < stop:
        block = times.read(position, min(position + size, stop))
        start_s = float(block[0]) if position == first else start_s
        expected = start_s + (position - first + np.arange(len(block))) / rate_hz
        astray = np.abs(block - expected) > tolerance
        if astray.any():
            position += int(astray.argmax())
            yield Segment(first, position - first, start_s)
            first, size = position, 1024
        else:
            position, size = position + len(block), min(2 * size, BLOCK)
    yield Segment(first, stop - first, start_s)


def _without_overlap(segments: list[Segment], rate_hz: float) -> list[Segment]:
    """Where the clock ran fast, drop the few samples that would reach into the next segment."""
    kept = []
    for segment, following in itertools.pairwise(segments):
        room = math.floor((following.start_s - segment.start_s) * rate_hz + 1e-6)
        if room > 0:
            kept.append(dataclasses.replace(segment, n_samples=min(segment.n_samples, room)))
    return [*kept, segments[-1]]


def _check_count(n_segments: int) -> None:
    if n_segments > MAX_SEGMENTS:
        raise InputError(f"its timestamps have more than {MAX_SEGMENTS:,} gaps or follow no rate")
