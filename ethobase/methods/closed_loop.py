"""Scoring a recording as it arrives, and the schedule of stimulation that follows.

Nothing here drives hardware.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.fast_encoder import WINDOW_S, FastEncoder, Floats, causal_features
from ethobase.methods.intervals import Intervals
from ethobase.methods.signal import Signal

_READ_VALUES = 2_000_000


@dataclass(frozen=True)
class Scored:
    """One entry for each window that a push completed."""

    times_s: Floats  # the end of the window: when its score could first be known
    scores: Floats  # NaN for a window with missing samples, a flat region or an artifact
    triggers: NDArray[np.bool_]  # whether a train of stimulation starts at that time


class StreamingScorer:
    """Scores the last second of samples every `step_s`, from those samples alone.

    `regions` names the region of each channel, or None for one to ignore; by default the channels
    are the encoder's regions in order. No trigger follows another within `train_s`. The first
    sample is at `start_s`, and windows end at multiples of `step_s` on that clock.
    """

    def __init__(
        self,
        encoder: FastEncoder,
        rate_hz: float,
        regions: Sequence[str | None] | None = None,
        step_s: float = 0.2,
        train_s: float = 1.0,
        start_s: float = 0.0,
    ) -> None:
        _check_rate(rate_hz, encoder.frequencies_hz)
        if not 1 / rate_hz <= step_s < np.inf or not 0 <= train_s < np.inf:
            raise ValueError("step_s must be one sample or more, and train_s 0 or more")
        self.encoder, self.rate_hz, self.step_s, self.train_s = encoder, rate_hz, step_s, train_s
        self._n_channels = len(encoder.regions if regions is None else regions)
        self._channels = channels_of(
            encoder.regions, encoder.regions if regions is None else regions
        )
        self._length = round(WINDOW_S * rate_hz)
        self._busy_until_s = -np.inf
        self.restart(start_s)
        # Compile and load now, and not while the first window waits.
        causal_features(np.ones((1, *self._recent.shape)), rate_hz, encoder.frequencies_hz)

    def restart(self, start_s: float) -> None:
        """Go on after a gap, with the next sample at `start_s`. No window spans the gap."""
        self._start_s, self._n_samples = start_s, 0
        self._recent = np.full((len(self._channels), self._length), np.nan)
        self._step = int(np.ceil((start_s + WINDOW_S) / self.step_s - 1e-9))

    def push(self, samples: ArrayLike) -> Scored:
        """Take any number of new samples, as (sample, channel) in µV."""
        block = np.asarray(samples)
        if block.ndim != 2 or block.shape[1] != self._n_channels or block.dtype.kind not in "fiu":
            raise ValueError(
                f"samples must be numbers of shape (sample, {self._n_channels}), not {block.shape}"
            )
        held = np.hstack([self._recent, region_means(block, self._channels)])
        first, self._n_samples = self._n_samples, self._n_samples + len(block)
        times, scores, triggers = [], [], []
        while (end := self._end_of_window()) <= self._n_samples:
            # One window at a time, so that not even rounding depends on the size of a push.
            window = held[None, :, end - first : end - first + self._length]
            features = causal_features(window, self.rate_hz, self.encoder.frequencies_hz)
            score, time_s = self.encoder.predict(features)[0], round(self._step * self.step_s, 9)
            is_trigger = bool(self.encoder.detects(score)) and time_s >= self._busy_until_s
            if is_trigger:
                self._busy_until_s = round(time_s + self.train_s, 9)
            times.append(time_s)
            scores.append(score)
            triggers.append(is_trigger)
            self._step += 1
        self._recent = held[:, -self._length :].copy()
        return Scored(np.array(times, float), np.array(scores, float), np.array(triggers, bool))

    def _end_of_window(self) -> int:
        return max(round((self._step * self.step_s - self._start_s) * self.rate_hz), self._length)


def channels_of(wanted: Sequence[str], regions: Sequence[str | None]) -> list[list[int]]:
    """The channels of each wanted region."""
    channels = [[at for at, region in enumerate(regions) if region == name] for name in wanted]
    if missing := [name for name, own in zip(wanted, channels, strict=True) if not own]:
        raise NotAnalysable(f"the encoder needs {', '.join(missing)}, which no channel is in")
    return channels


def region_means(samples: NDArray, channels: list[list[int]]) -> Floats:
    """(region, sample). Summed in a fixed order, so that rounding does not depend on length."""
    means = np.zeros((len(channels), len(samples)))
    with np.errstate(invalid="ignore"):
        for mean, own in zip(means, channels, strict=True):
            for channel in own:
                mean += samples[:, channel]
            mean /= len(own)
    return means


def training_features(
    signal: Signal, channels: list[list[int]], starts_s: ArrayLike, frequencies_hz: ArrayLike
) -> NDArray[np.float32]:
    """The features that the scorer would make of windows that start then. NaN across a gap."""
    _check_rate(signal.rate_hz, frequencies_hz)
    starts, length = np.asarray(starts_s, np.float64), round(WINDOW_S * signal.rate_hz)
    width = np.size(frequencies_hz) * len(channels) * (len(channels) + 1) // 2
    features = np.full((len(starts), width), np.nan, np.float32)
    for segment in signal.segments:
        firsts = (
            np.rint((starts + WINDOW_S - segment.start_s) * signal.rate_hz).astype(int) - length
        )
        inside = np.flatnonzero((firsts >= 0) & (firsts + length <= segment.n_samples))
        blocks = firsts[inside] // max(1, _READ_VALUES // signal.n_channels)
        for rows in (inside[blocks == block] for block in np.unique(blocks)):
            low, high = firsts[rows].min(), firsts[rows].max() + length
            raw = signal.read(segment.first_sample + low, segment.first_sample + high)
            means = region_means(raw, channels)
            windows = np.stack([means[:, at : at + length] for at in firsts[rows] - low])
            features[rows] = causal_features(windows, signal.rate_hz, frequencies_hz)
    return features


def replay(scorer: StreamingScorer, signal: Signal, invalid: ArrayLike = ()) -> Scored:
    """Push a stored recording through a scorer, with the `invalid` times as missing samples."""
    parts = [scorer.push(np.empty((0, signal.n_channels)))]
    for segment in signal.segments:
        scorer.restart(segment.start_s)
        for first, stop in _blocks(segment.n_samples, signal.n_channels):
            samples = signal.read(segment.first_sample + first, segment.first_sample + stop)
            times = segment.start_s + np.arange(first, stop) / signal.rate_hz
            if (is_invalid := intervals.contains(invalid, times)).any():
                samples = np.where(is_invalid[:, None], np.nan, samples)
            parts.append(scorer.push(samples))
    return Scored(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def schedule(scored: Scored, train_s: float = 1.0, delay_s: float = 0.0) -> Intervals:
    """The start and stop of each train of stimulation."""
    starts = scored.times_s[scored.triggers] + delay_s
    return intervals.as_intervals(np.column_stack([starts, starts + train_s]).round(9))


def yoke(trains: ArrayLike, from_s: float, to_s: float, until_s: float = np.inf) -> Intervals:
    """Another animal's schedule: time `from_s` becomes `to_s`. Only whole trains are kept."""
    moved = np.round(intervals.as_intervals(trains) + (to_s - from_s), 9)
    return moved[(moved[:, 0] >= to_s) & (moved[:, 1] <= until_s)]


def _blocks(n_samples: int, n_channels: int) -> Iterator[tuple[int, int]]:
    size = max(1, _READ_VALUES // n_channels)
    return ((first, min(first + size, n_samples)) for first in range(0, n_samples, size))


def _check_rate(rate_hz: float, frequencies_hz: ArrayLike) -> None:
    highest = float(np.max(frequencies_hz))
    if not 2 * highest < rate_hz < np.inf:
        raise NotAnalysable(
            f"the encoder needs {highest:g} Hz, which {rate_hz:g} samples a second lack"
        )
