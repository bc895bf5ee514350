"""The times and frequencies of a sliding analysis, which follow from its parameters alone."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

MAX_STEPS = 10_000
_TOLERANCE = 1e-9  # so that 0.15 / 0.05 counts as three steps


def within(values: NDArray[np.float64], limits: tuple[float, float]) -> NDArray[np.bool_]:
    """Which window centres or frequencies lie between two limits, both included."""
    return (values >= limits[0] - _TOLERANCE) & (values <= limits[1] + _TOLERANCE)


def _grid(first: float, last: float, step: float) -> NDArray[np.float64]:
    count = int(np.floor((last - first) / step + _TOLERANCE)) + 1
    if count > MAX_STEPS:
        raise ValueError(f"steps of {step} from {first} to {last:g} are more than {MAX_STEPS:,}")
    return np.round(first + step * np.arange(count, dtype=np.float64), 9)


def window_centres(span_s: tuple[float, float], window_s: float, step_s: float) -> NDArray:
    """Centres in seconds of the windows that fit in a span, the first flush with its start."""
    if not (window_s > 0 and step_s > 0):
        raise ValueError("the window and its step must be longer than zero")
    if window_s > span_s[1] - span_s[0] + _TOLERANCE:
        raise ValueError(f"a window of {window_s} s does not fit in {span_s[0]} to {span_s[1]} s")
    return _grid(span_s[0] + window_s / 2, span_s[1] - window_s / 2, step_s)


def frequency_grid(
    band_hz: tuple[float, float], window_s: float, step_hz: float | None = None
) -> NDArray[np.float64]:
    """Frequencies across a band, by default in round steps no wider than 1 / `window_s`.

    The grid does not depend on the sampling rate, so that sessions can be averaged.
    """
    if not 0 < band_hz[0] <= band_hz[1]:
        raise ValueError(f"frequencies must rise from above 0 Hz, not {band_hz}")
    if step_hz is None:
        step_hz = next((step for step in (5, 2, 1, 0.5, 0.2) if step * window_s <= 1), 0.1)
    return _grid(band_hz[0], band_hz[1], step_hz)
