"""A multichannel recording, as the streaming methods read it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True)
class Segment:
    """A run of samples with no gap. Its sample k is at `start_s + k / rate_hz` in session time."""

    first_sample: int
    n_samples: int
    start_s: float


class Signal(Protocol):
    """Evenly sampled voltages that can be read in pieces."""

    @property
    def rate_hz(self) -> float: ...

    @property
    def n_channels(self) -> int: ...

    @property
    def segments(self) -> list[Segment]:
        """In order of time, split at every gap."""

    def read(self, start: int, stop: int) -> NDArray[np.floating]:
        """Samples `start` up to `stop` as float32 or float64 (sample, channel), in µV.

        Callers never write to the result, so it may be a view.
        """


class ArraySignal:
    """A `Signal` held in memory as (sample, channel): one run from `start_s`, or `segments`."""

    def __init__(
        self,
        samples_uv: ArrayLike,
        rate_hz: float,
        start_s: float = 0.0,
        segments: Sequence[Segment] | None = None,
    ) -> None:
        samples = np.asarray(samples_uv)
        if samples.ndim != 2:
            raise ValueError(f"samples must have shape (sample, channel), not {samples.shape}")
        if not 0 < rate_hz < np.inf:
            raise ValueError(f"rate_hz must be positive, not {rate_hz}")
        self._samples = samples if samples.dtype == np.float32 else np.asarray(samples, np.float64)
        self.rate_hz = float(rate_hz)
        self.n_channels = samples.shape[1]
        self.segments = [Segment(0, len(samples), start_s)] if segments is None else list(segments)
        if any(not 0 <= s.first_sample <= len(samples) - s.n_samples for s in self.segments):
            raise ValueError(f"a segment reaches outside the {len(samples)} samples")

    def read(self, start: int, stop: int) -> NDArray[np.floating]:
        return self._samples[start:stop]
