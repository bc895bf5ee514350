"""Filters for pieces of long recordings.

Each has a short reach, so a piece read with a margin gives what the whole recording would.
"""

from __future__ import annotations

from bisect import bisect_right
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, special

from ethobase.methods.compiled import kernel
from ethobase.methods.signal import Segment, Signal

NOTCH_WIDTH_HZ = 5.0
# Margins past which a filter's response is under a millionth of its peak.
NOTCH_REACH_S = 1.0
HIGH_PASS_REACH_S = 4.5
_FADE_S = 1.0
_HUM_FIT_S = 0.2
BRIDGE_REACH_S = _FADE_S + _HUM_FIT_S

_HIGH_PASS_HZ, _HIGH_PASS_ORDER = 2.0, 6
_PHASES = 512

Floats = NDArray[np.floating]


def harmonics(mains_hz: float | None, below_hz: float) -> NDArray[np.float64]:
    """The mains frequency and its multiples below a limit."""
    return np.arange(mains_hz, below_hz, mains_hz, dtype=np.float64) if mains_hz else np.empty(0)


def is_notched(frequencies_hz: ArrayLike, mains_hz: float | None) -> NDArray[np.bool_]:
    """Whether each frequency lies within the notch of a harmonic."""
    frequencies = np.asarray(frequencies_hz, dtype=np.float64)
    if not mains_hz:
        return np.zeros(frequencies.shape, dtype=bool)
    nearest = np.maximum(1, np.round(frequencies / mains_hz)) * mains_hz
    return np.abs(frequencies - nearest) <= NOTCH_WIDTH_HZ / 2


def notch(samples: Floats, rate_hz: float, mains_hz: float) -> Floats:
    """(..., sample) after `scipy.signal.iirnotch`, forward and back, at every harmonic.

    Discard `NOTCH_REACH_S` at both ends.
    """
    length = fft.next_fast_len(samples.shape[-1], real=True)
    return _filter(samples, length, _notch_gain(length, rate_hz, mains_hz))


def high_pass(samples: Floats, rate_hz: float) -> Floats:
    """(..., sample) after a sixth-order Butterworth at 2 Hz, forward and back.

    It stops 1 Hz and passes 4 Hz. Discard `HIGH_PASS_REACH_S` at both ends.
    """
    length = fft.next_fast_len(samples.shape[-1], real=True)
    ratio = np.tan(np.pi * fft.rfftfreq(length)) / np.tan(np.pi * _HIGH_PASS_HZ / rate_hz)
    return _filter(samples, length, 1 - 1 / (1 + ratio ** (2 * _HIGH_PASS_ORDER)))


def hilbert(samples: Floats, reach: int) -> Floats:
    """The Hilbert transform of (..., sample), tapered to `reach` samples on either side.

    It is within 1% from one cycle in `reach` samples upward. Discard `reach` at both ends.
    """
    length = fft.next_fast_len(max(samples.shape[-1], 2 * reach + 1), real=True)
    return _filter(samples, length, _hilbert_gain(length, reach))


def _filter(samples: Floats, length: int, gain: NDArray) -> Floats:
    spectrum = fft.rfft(samples, length)
    spectrum *= gain.astype(spectrum.dtype)
    return fft.irfft(spectrum, length, overwrite_x=True)[..., : samples.shape[-1]]


@lru_cache(maxsize=4)
def _notch_gain(length: int, rate_hz: float, mains_hz: float) -> NDArray[np.float64]:
    angles = 2 * np.pi * fft.rfftfreq(length)
    cosines, width = np.cos(angles), (np.tan(np.pi * NOTCH_WIDTH_HZ / rate_hz) * np.sin(angles))
    gain = np.ones(len(angles))
    for line_hz in harmonics(mains_hz, (rate_hz - NOTCH_WIDTH_HZ) / 2):
        distance = (cosines - np.cos(2 * np.pi * line_hz / rate_hz)) ** 2
        gain *= distance / (distance + width**2)
    return gain


@lru_cache(maxsize=4)
def _hilbert_gain(length: int, reach: int) -> NDArray[np.complex128]:
    odd = np.arange(1, reach + 1, 2)
    taps = np.zeros(length)
    taps[odd] = 2 / (np.pi * odd) * _kaiser(odd / reach, 3.0)
    taps[-odd] = -taps[odd]
    return fft.rfft(taps)


def _kaiser(position: Floats, beta: float) -> Floats:
    """The Kaiser taper at positions from -1 to 1, and zero beyond."""
    inside = special.i0(beta * np.sqrt(np.maximum(0, 1 - position**2))) / special.i0(beta)
    return np.where(np.abs(position) <= 1, inside, 0.0)


def bridge(samples: Floats, rate_hz: float, mains_hz: float | None = None) -> None:
    """Fill the NaNs of centred (signal, sample) in place, so that filters do not ring there.

    Each side of a hole carries on its last value and its mains hum, and fades out across the
    hole or within a second. Without the hum, a notch would ring where the hum stopped.
    """
    steps = 2 * np.pi / rate_hz * harmonics(mains_hz, min(rate_hz / 2, 310))
    for row in np.flatnonzero(np.isnan(samples.sum(axis=-1))):
        filled = samples[row].astype(np.float64)
        holes = runs(np.isnan(filled))
        _fill_holes(filled, holes, steps, round(_FADE_S * rate_hz), round(_HUM_FIT_S * rate_hz))
        samples[row] = filled


def runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The (n, 2) starts and stops of the stretches that are true."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


@kernel(error_model="numpy")
def _fill_holes(x: Floats, holes: NDArray[np.intp], steps: Floats, fade: int, fit: int) -> None:
    hum = np.empty(len(steps), np.complex128)
    turns = np.exp(1j * steps)
    weights = np.empty(fit)
    for hole in range(len(holes)):
        start, stop = holes[hole, 0], holes[hole, 1]
        x[start:stop] = 0
        for way in (1, -1):
            if way == 1:
                edge, known = start - 1, start - (holes[hole - 1, 1] if hole else 0)
            else:
                edge, known = stop, (holes[hole + 1, 0] if hole + 1 < len(holes) else len(x)) - stop
            if known == 0:
                continue
            n = min(known, fit)
            total = mean = 0.0
            for k in range(n):
                weights[k] = ((k + 0.5) * (n - k - 0.5)) ** 2
                total += weights[k]
                mean += weights[k] * x[edge - way * k]
            mean /= total
            level = x[edge]
            for line in range(len(steps)):
                hum[line] = 0
                if 3 * n >= fit:  # fewer cycles cannot tell hum from signal
                    phase = 1 + 0j
                    for k in range(n):
                        hum[line] += 2 * weights[k] / total * (x[edge - way * k] - mean) * phase
                        phase *= turns[line]
                level -= hum[line].real
            length = min(stop - start, fade)
            for k in range(1, length + 1):
                value = level
                for line in range(len(steps)):
                    hum[line] *= turns[line]
                    value += hum[line].real
                along = k / (length + 1)
                x[edge + way * k] += value * (1 - along * along * (3 - 2 * along))


def resample(samples: Floats, first: float, step: float, count: int) -> NDArray[np.float64]:
    """(signal, sample) at the fractional positions `first + k × step`, where step is at least 1.

    The anti-aliasing filter is that of `scipy.signal.resample_poly`, taken as a continuous
    function, so any ratio of rates is exact and never drifts. It is flat to 84% of the new
    Nyquist frequency, and reads ten steps beyond the first and last position.
    """
    table = _polyphase(step)
    half = table.shape[1] // 2
    if first < half or first + (count - 1) * step + half + 1 > samples.shape[1]:
        raise ValueError(f"resampling needs {half + 1} samples beyond the first and last position")
    result = np.empty((len(samples), count))
    _interpolate(np.ascontiguousarray(samples, dtype=np.float64), first, step, table, result)
    return result


@lru_cache(maxsize=4)
def _polyphase(step: float) -> NDArray[np.float64]:
    half = int(10 * step) + 1
    offsets = (np.arange(1 - half, half + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]) / step
    table = np.sinc(offsets) * _kaiser(offsets / 10, 5.0)
    return table / table.sum(axis=1, keepdims=True)


@kernel(fastmath={"reassoc", "contract"})
def _interpolate(samples: Floats, first: float, step: float, table: Floats, result: Floats) -> None:
    n_taps = table.shape[1]
    taps = np.empty(n_taps)
    for k in range(result.shape[1]):
        position = first + k * step
        whole = int(position)
        phase = (position - whole) * _PHASES
        row = min(int(phase), _PHASES - 1)
        for j in range(n_taps):
            taps[j] = table[row, j] + (phase - row) * (table[row + 1, j] - table[row, j])
        start = np.uintp(whole + 1 - n_taps // 2)  # unsigned, or indexing would not vectorise
        for signal in range(len(samples)):
            total = 0.0
            for j in range(n_taps):
                total += taps[j] * samples[signal, start + np.uintp(j)]
            result[signal, k] = total


def as_lfp(signal: Signal) -> Signal:
    """The signal itself if it is under 2 kHz, or else decimated to between 1 and 1.5 kHz."""
    factor = int(signal.rate_hz / 1000 + 1e-3)
    return _Decimated(signal, factor) if factor > 1 else signal


class _Decimated:
    """Every `factor`-th sample of a low-passed signal, computed as it is read."""

    _HALF = 6  # the filter's reach in new samples: flat to 290 Hz, and 75 dB down from 710 Hz
    _READ_VALUES = 4_000_000

    def __init__(self, source: Signal, factor: int) -> None:
        self._source, self._factor = source, factor
        self._originals = source.segments
        self.rate_hz = source.rate_hz / factor
        self.n_channels = source.n_channels
        self.segments: list[Segment] = []
        first = 0
        for original in self._originals:
            count = (original.n_samples + factor // 2) // factor
            self.segments.append(Segment(first, count, original.start_s))
            first += count
        offsets = np.arange(-self._HALF * factor, self._HALF * factor) / factor
        taps = np.sinc(offsets) * _kaiser(offsets / self._HALF, 7.8)
        self._taps = (taps / taps.sum()).reshape(2 * self._HALF, factor)

    def read(self, start: int, stop: int) -> Floats:
        pieces: list[Floats] = [np.empty((0, self.n_channels), np.float32)]
        step = max(100, self._READ_VALUES // (self._factor * self.n_channels))
        stop = min(stop, self.segments[-1].first_sample + self.segments[-1].n_samples)
        while start < stop:
            index = bisect_right(self.segments, start, key=lambda each: each.first_sample) - 1
            offset = start - self.segments[index].first_sample
            count = min(stop - start, self.segments[index].n_samples - offset, step)
            pieces.append(self._decimate(self._originals[index], offset, count))
            start += count
        return np.concatenate(pieces)

    def _decimate(self, original: Segment, offset: int, count: int) -> Floats:
        factor, half = self._factor, self._HALF
        start, stop = (offset - half) * factor, (offset + count + half) * factor
        low, high = max(start, 0), min(stop, original.n_samples)
        raw = self._source.read(original.first_sample + low, original.first_sample + high)
        if (low, high) != (start, stop):
            raw = np.pad(raw, [(low - start, stop - high), (0, 0)], mode="edge")
        result = self._convolve(raw, count)
        # A missing sample spoils its own new sample, not all within the filter's reach.
        for channel in np.flatnonzero(~np.isfinite(result).all(axis=0)):
            known = np.isfinite(raw[:, channel])
            if known.any():
                filled = np.interp(np.arange(len(raw)), np.flatnonzero(known), raw[known, channel])
                result[:, channel] = self._convolve(filled[:, None], count)[:, 0]
            result[~known.reshape(-1, factor).all(axis=1)[half:-half], channel] = np.nan
        return result

    def _convolve(self, raw: Floats, count: int) -> Floats:
        with np.errstate(invalid="ignore"):
            parts = self._taps.astype(raw.dtype) @ raw.reshape(-1, self._factor, raw.shape[1])
            result = parts[:count, 0].copy()
            for lag in range(1, len(self._taps)):
                result += parts[lag : lag + count, lag]
        return result
