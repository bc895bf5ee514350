"""Welch power, cross-spectra and coherence within each of many windows.

Welch (1967), IEEE Transactions on Audio and Electroacoustics 15:70. The results equal
`scipy.signal.welch`, `csd` and `coherence` with a Hamming taper, half-overlapping segments and
segment means removed. Only the wanted frequencies are transformed, as one matrix product.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.methods.compiled import kernel

Singles = NDArray[np.float32]


@dataclass(frozen=True)
class WindowSpectra:
    """One-sided densities in squared input units per Hz, in single precision.

    Pairs (a, b) are in `itertools.combinations` order. A signal with a sample that is not finite
    is NaN in that window, as are its pairs; a constant one has no power and NaN coherence.
    """

    frequencies_hz: NDArray[np.float64]
    power: Singles  # (window, signal, frequency)
    coherence: Singles  # (window, pair, frequency), magnitude squared, 0 to 1
    cross: NDArray[np.complex64]  # (window, pair, frequency), conj(A) × B as in SciPy


def checked_windows(
    windows: ArrayLike, rate_hz: float, frequencies_hz: ArrayLike
) -> tuple[NDArray[np.floating], NDArray[np.float64]]:
    """Windows and frequencies as arrays, or a ValueError that says what is wrong with them."""
    data = np.asarray(windows)
    if data.ndim != 3:
        raise ValueError(f"windows must have shape (window, signal, sample), not {data.shape}")
    if data.dtype.kind not in "fiu":
        raise ValueError(f"windows must hold real numbers, not {data.dtype}")
    if not 0 < rate_hz < np.inf:
        raise ValueError(f"rate_hz must be positive, not {rate_hz}")
    frequencies = np.array(frequencies_hz, dtype=np.float64, ndmin=1)
    if frequencies.ndim != 1 or not np.all((frequencies >= 0) & (frequencies < rate_hz / 2)):
        raise ValueError(
            f"frequencies_hz must be a list from 0 to below Nyquist, which is {rate_hz / 2:g} Hz"
        )
    return (data if data.dtype == np.float32 else np.asarray(data, np.float64)), frequencies


def window_spectra(
    windows: ArrayLike,
    rate_hz: float,
    frequencies_hz: ArrayLike,
    segment_s: float = 0.25,
    pairs: bool = True,
) -> WindowSpectra:
    """Spectra of (window, signal, sample) at any frequencies below Nyquist.

    With `pairs=False` only power is computed, and the pair axes are empty. When one segment fills
    the window its coherence is 1 by construction: pool `cross` over windows instead.
    """
    data, frequencies = checked_windows(windows, rate_hz, frequencies_hz)
    n_windows, n_signals, n_samples = data.shape
    length = round(segment_s * rate_hz)
    if not 2 <= length <= n_samples:
        raise ValueError(
            f"a segment of {segment_s:g} s has {length} samples at {rate_hz:g} Hz, "
            f"but it needs from 2 to the window's {n_samples}"
        )
    hop = length - length // 2
    n_segments = (n_samples - length) // hop + 1
    # Whole vectors of frequencies, so that no loop over them has a scalar remainder.
    padded = np.pad(frequencies, (0, -len(frequencies) % 8))
    waves = _waves(length, n_segments, rate_hz, padded)
    # Phases count from a segment's centre, which no product sees. About it the taper and the
    # cosines are even and the sines odd, so folding each segment halves the work.
    half = length // 2 + 1
    waves = waves[:half] * np.exp(1j * np.pi / rate_hz * length * padded)
    waves[length - half + 1 :] /= 2  # a sample on the centre is folded onto itself
    basis = np.array([waves.real, waves.imag], np.float32)
    n_pairs = n_signals * (n_signals - 1) // 2 if pairs else 0
    power = np.empty((n_windows, n_signals, len(frequencies)), np.float32)
    coherence = np.empty((n_windows, n_pairs, len(frequencies)), np.float32)
    cross = np.empty(coherence.shape, np.complex64)
    # Blocks that stay in the cache between the three steps.
    step = max(1, 100_000 // max(1, n_signals * n_segments * length))
    folded = np.zeros((2, min(step, n_windows), n_signals, n_segments, half), np.float32)
    transforms = np.empty((*folded.shape[:-1], len(padded)), np.float32)
    scales = np.empty((step, n_signals))
    for start in range(0, n_windows if n_signals else 0, step):
        block = slice(start, start + step)
        _fold_segments(np.ascontiguousarray(data[block]), length, hop, folded, scales)
        rows = folded.reshape(2, -1, half)
        np.matmul(rows, basis, out=transforms.reshape(*rows.shape[:2], len(padded)))
        _multiply(transforms, scales, power[block], coherence[block], cross[block].view(np.float32))
    return WindowSpectra(frequencies, power, coherence, cross)


def window_fourier(
    windows: ArrayLike, rate_hz: float, frequencies_hz: ArrayLike
) -> NDArray[np.complex64]:
    """Coefficients (window, signal, frequency) of each window taken as one segment.

    |A|² is power and conj(A) × B the cross-spectrum, so no pair needs to be kept.
    """
    data, frequencies = checked_windows(windows, rate_hz, frequencies_hz)
    centred = (data - data.mean(axis=-1, keepdims=True)).reshape(-1, data.shape[2])
    waves = _waves(data.shape[2], 1, rate_hz, frequencies)
    coefficients = (centred @ waves.view(np.float64)).astype(np.float32).view(np.complex64)
    return coefficients.reshape(*data.shape[:2], len(frequencies))


def _waves(
    length: int, n_segments: int, rate_hz: float, frequencies: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """Tapered waves, scaled so that products summed over segments are a density."""
    samples = np.arange(length)
    taper = 0.54 - 0.46 * np.cos(2 * np.pi * samples / length)
    sides = np.where(frequencies == 0, 1.0, 2.0)
    waves = taper[:, None] * np.exp(-2j * np.pi / rate_hz * np.outer(samples, frequencies))
    scale = np.sqrt(sides / (rate_hz * n_segments * (taper @ taper)))
    return np.asarray(waves * scale, np.complex128)


@kernel(fastmath={"reassoc", "contract"}, error_model="numpy")
def _fold_segments(
    windows: NDArray[np.floating],
    length: int,
    hop: int,
    folded: Singles,
    scales: NDArray[np.float64],
) -> None:
    """The even and odd parts of segments less their means.

    They are in units of their window's spread, so that float32 holds their products.
    """
    for window in range(windows.shape[0]):
        for signal in range(windows.shape[1]):
            samples = windows[window, signal]
            origin = np.float64(samples[0])
            spread = 0.0
            for t in range(len(samples)):
                spread += abs(samples[t] - origin)
            spread /= len(samples)
            scales[window, signal] = spread if np.isfinite(spread) else np.nan
            gain = 1 / spread if spread > 0 else 0.0
            for segment in range(folded.shape[3]):
                source = samples[segment * hop :]
                even, odd = folded[0, window, signal, segment], folded[1, window, signal, segment]
                total = 0.0
                for t in range(length):
                    total += source[t]
                mean = total / length
                even[0] = odd[0] = (source[0] - mean) * gain  # the taper is periodic: no partner
                for t in range(length // 2):
                    early, late = source[t + 1] - mean, source[np.uintp(length - 1 - t)] - mean
                    even[t + 1] = (early + late) * gain
                    odd[t + 1] = (early - late) * gain


@kernel(fastmath={"contract"}, error_model="numpy")
def _multiply(
    transforms: Singles,
    scales: NDArray[np.float64],
    power: Singles,
    coherence: Singles,
    cross: Singles,
) -> None:
    """Sum products of (real or imaginary, window, signal, segment, frequency) over segments."""
    n_windows, n_signals, n_frequencies = power.shape
    n_segments, width = transforms.shape[3:]
    inverse = np.empty((n_signals, width), np.float32)
    real, imaginary = np.empty(width, np.float32), np.empty(width, np.float32)
    for window in range(n_windows):
        re, im = transforms[0, window], transforms[1, window]
        for a in range(n_signals):
            for f in range(width):
                real[f] = 0
            for s in range(n_segments):
                for f in range(width):
                    real[f] += re[a, s, f] * re[a, s, f] + im[a, s, f] * im[a, s, f]
            unit = scales[window, a] * scales[window, a]
            for f in range(n_frequencies):
                power[window, a, f] = real[f] * unit
                inverse[a, f] = np.float32(1) / real[f]
        if coherence.shape[1] == 0:
            continue
        pair = 0
        for a in range(n_signals):
            for b in range(a + 1, n_signals):
                for f in range(width):
                    real[f] = 0
                    imaginary[f] = 0
                for s in range(n_segments):
                    for f in range(width):
                        re_a, im_a = re[a, s, f], im[a, s, f]
                        re_b, im_b = re[b, s, f], im[b, s, f]
                        real[f] += re_a * re_b + im_a * im_b
                        imaginary[f] += re_a * im_b - im_a * re_b
                for f in range(n_frequencies):
                    squared = real[f] * real[f] + imaginary[f] * imaginary[f]
                    share = squared * inverse[a, f] * inverse[b, f]
                    coherence[window, pair, f] = np.float32(1) if share > 1 else share
                unit = scales[window, a] * scales[window, b]
                for f in range(n_frequencies):
                    cross[window, pair, 2 * f] = real[f] * unit
                    cross[window, pair, 2 * f + 1] = imaginary[f] * unit
                pair += 1
