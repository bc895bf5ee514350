"""Phase locking, amplitude correlation, and lead and lag between regions.

Phase locking is the mean resultant length of a phase difference (Lachaux et al., Hum Brain Mapp
8:194, 1999). A band's analytic signal is what a second-order Butterworth band-pass, run both ways,
and a Hilbert transform would give. Both are products in frequency, so each piece of a recording is
transformed once for all bands, and a 1 Hz band returns to time at only 16 samples a second.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage, stats

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.cleaning import Cleaner

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
LAG_STEP_MS, _LAG_STEPS = 2, 50
LAGS_MS = LAG_STEP_MS * np.arange(-_LAG_STEPS, _LAG_STEPS + 1)
MIN_LAG_BAND_HZ = 4.0
MAX_SIGNALS = 64
_PIECE_S = 60
_RINGING_S = 6  # the slowest band's response has fallen below 1e-3 by then
_TAPER_S = 0.25
_BAND_RATE_HZ = 16
# The integral of the squared autocorrelation of a phasor, for noise in a 1 Hz band.
_INDEPENDENT_S = 0.795
_LAG_STRIDE = 5  # phase differences are summed every 10 ms


@dataclass(frozen=True)
class BandCoupling:
    """Arrays are (condition, pair, frequency), pairs of regions in `itertools.combinations` order.

    A value is NaN where the pair had no usable time. Little time biases locking upward.
    """

    phase_locking: Floats  # 0 to 1
    phase_consistency: Floats  # its square without that bias (Vinck et al., NeuroImage 51:112)
    amplitude_correlation: Floats  # Pearson's, of the two envelopes
    seconds: Floats  # (condition, pair): the most that any of its pairs of signals had


@dataclass(frozen=True)
class LagBand:
    """Two indices into `Cleaner.regions`, and the edges of a band."""

    region_a: int
    region_b: int
    low_hz: float
    high_hz: float


@dataclass(frozen=True)
class Lead:
    """The mean lag across animals with its 95% interval. Positive when region a comes first."""

    lag_ms: float
    low_ms: float
    high_ms: float
    n_animals: int

    @property
    def sign(self) -> int:
        """1 if region a leads, -1 if b does, and 0 if the interval holds zero."""
        return int(self.low_ms > 0) - int(self.high_ms < 0)


@dataclass(frozen=True)
class _Piece:
    """The spectrum of a zero-padded stretch, of which only `core` is to be counted."""

    spectrum: Complexes  # (signal, bin)
    usable: NDArray[np.bool_]  # (signal, sample)
    start_s: float
    rate_hz: float
    core: tuple[float, float]

    @property
    def duration_s(self) -> float:
        return self.usable.shape[1] / self.rate_hz

    def grid(self, points: int) -> tuple[Floats, NDArray[np.bool_]]:
        """Times spread evenly over the piece, and each signal's usability at them."""
        steps = np.arange(points)
        times = self.start_s + steps * self.duration_s / points
        return times, self.usable[:, steps * self.usable.shape[1] // points]

    def analytic(
        self, low_hz: float, high_hz: float, points: int, signals: NDArray[np.intp] | slice
    ) -> Complexes:
        """A band on `grid(points)`, shifted down by a frequency that all signals share."""
        first = max(1, round((low_hz + high_hz) / 2 * self.duration_s) - points // 2)
        bins = np.arange(first, min(first + points, self.spectrum.shape[1] - 1))
        low, high, at = (
            np.tan(np.pi * hz / self.rate_hz) for hz in (low_hz, high_hz, bins / self.duration_s)
        )
        gain = 1 / (1 + np.square(np.square((at**2 - low * high) / (at * (high - low)))))
        band = self.spectrum[signals, first : first + len(bins)] * gain
        return fft.ifft(band, points, norm="forward") / self.usable.shape[1]


def band_coupling(
    cleaner: Cleaner, conditions: Sequence[ArrayLike], frequencies_hz: ArrayLike
) -> BandCoupling:
    """Both measures in bands 1 Hz wide around each frequency, over each condition's (n, 2) seconds.

    Where a region has several signals, the measures are averaged over pairs of signals.
    """
    centres = np.asarray(frequencies_hz, dtype=np.float64)
    _require_band(centres.min() - 0.5, centres.max() + 0.5, cleaner.rate_hz)
    n = len(cleaner.region_of_signal)
    if n > MAX_SIGNALS:
        raise NotAnalysable(f"phase locking takes at most {MAX_SIGNALS} signals, not {n}")
    seconds = np.zeros((len(conditions), 1, n, n))
    locked = np.zeros((len(conditions), len(centres), n, n), dtype=np.complex128)
    products, sums, squares = np.zeros((3, *locked.shape))
    for piece in _pieces(cleaner, intervals.union(*conditions)):
        points = fft.next_fast_len(round(piece.duration_s * _BAND_RATE_HZ))
        (times, usable), step_s = piece.grid(points), piece.duration_s / points
        rows = [_within(times, condition, piece.core) for condition in conditions]
        present = [usable[:, each].T * step_s for each in rows]
        for condition, each in enumerate(rows):
            seconds[condition] += usable[:, each] @ present[condition]
        for band, centre in enumerate(centres):
            analytic = piece.analytic(centre - 0.5, centre + 0.5, points, slice(None))
            phasors, envelopes = _polar(analytic * usable)
            for condition, each in enumerate(rows):
                phasor, envelope = phasors[:, each], envelopes[:, each]
                locked[condition, band] += step_s * (phasor @ phasor.conj().T)
                products[condition, band] += step_s * (envelope @ envelope.T)
                sums[condition, band] += envelope @ present[condition]
                squares[condition, band] += envelope**2 @ present[condition]
    with np.errstate(invalid="ignore", divide="ignore"):
        locking = np.minimum(np.abs(locked) / seconds, 1)
        independent = np.where(seconds > 2 * _INDEPENDENT_S, seconds / _INDEPENDENT_S, np.nan)
        consistency = (independent * locking**2 - 1) / (independent - 1)
        spread = np.sqrt(squares - sums**2 / seconds)
        spread[spread <= 1e-6 * np.sqrt(squares)] = np.nan  # a steady envelope has no correlation
        correlation = (products - sums * sums.mT / seconds) / (spread * spread.mT)
    return BandCoupling(
        _by_region_pair(locking, cleaner),
        _by_region_pair(consistency, cleaner),
        _by_region_pair(np.clip(correlation, -1, 1), cleaner),
        np.array(
            [[each[0][block].max() for block in _blocks(cleaner)] for each in seconds]
        ).reshape(len(conditions), -1),
    )


def widened(low_hz: float, high_hz: float) -> tuple[float, float]:
    """The band, grown about its centre until it can resolve a lag."""
    width = max(high_hz - low_hz, MIN_LAG_BAND_HZ)
    low = max((low_hz + high_hz - width) / 2, 0.5)
    return low, low + width


def lagged_locking(
    cleaner: Cleaner, condition: ArrayLike, bands: Sequence[LagBand]
) -> tuple[Floats, Floats]:
    """Phase locking (band, lag) of region a now with region b `LAGS_MS` later, and seconds (band,).

    Every shift uses the same moments of region a, so none is favoured. NaN with no usable time.
    """
    for band in bands:
        _require_band(band.low_hz, band.high_hz, cleaner.rate_hz)
        if band.high_hz - band.low_hz < MIN_LAG_BAND_HZ:
            raise ValueError(f"a lag needs a band at least {MIN_LAG_BAND_HZ:g} Hz wide")
    members = [
        [np.flatnonzero(cleaner.region_of_signal == each) for each in (b.region_a, b.region_b)]
        for b in bands
    ]
    locked = [np.zeros((len(a), len(b), len(LAGS_MS)), dtype=np.complex128) for a, b in members]
    counts = [np.zeros((len(a), len(b))) for a, b in members]
    for piece in _pieces(cleaner, intervals.union(condition)):
        points = round(piece.duration_s * 1000 / LAG_STEP_MS)
        times, usable = piece.grid(points)
        at = _within(times, condition, piece.core)[::_LAG_STRIDE]
        usable_around = ndimage.minimum_filter1d(usable, len(LAGS_MS))[:, at]
        for band, (a, b), total, count in zip(bands, members, locked, counts, strict=True):
            first = _polar(piece.analytic(band.low_hz, band.high_hz, points, a)[:, at])[0].conj()
            second = _polar(piece.analytic(band.low_hz, band.high_hz, points, b))[0]
            for column, signal in enumerate(b):
                both = usable[a][:, at] & usable_around[signal]
                shifted = sliding_window_view(second[column], len(LAGS_MS))[at - _LAG_STEPS]
                total[:, column] += (first * both) @ shifted
                count[:, column] += both.sum(axis=1)
    curves = np.full((len(bands), len(LAGS_MS)), np.nan)
    for curve, total, count in zip(curves, locked, counts, strict=True):
        if count.any():
            curve[:] = np.mean(np.abs(total[count > 0]) / count[count > 0, None], axis=0)
    return curves, np.array([each.max() for each in counts]) * _LAG_STRIDE * LAG_STEP_MS / 1000


def best_lag_ms(curves: Floats, seconds: Floats) -> float:
    """The shift that maximises one animal's curves (session, lag), weighted by their seconds."""
    used = seconds > 0
    return float(LAGS_MS[np.argmax(seconds[used] @ curves[used])]) if used.any() else np.nan


def lead(lags_ms: ArrayLike) -> Lead:
    """Which region leads, from one lag an animal (NaN for an animal that has none)."""
    lags = np.asarray(lags_ms, dtype=np.float64)
    lags = lags[~np.isnan(lags)]
    if len(lags) < 3:
        raise NotAnalysable(f"a lead needs lags from 3 animals or more, and has {len(lags)}")
    # Lags that all fall on one step are still known only to that step.
    spread = max(float(lags.std(ddof=1)), LAG_STEP_MS / 12**0.5)
    mean, margin = float(lags.mean()), stats.t.ppf(0.975, len(lags) - 1) * spread / len(lags) ** 0.5
    return Lead(mean, float(mean - margin), float(mean + margin), len(lags))


def _require_band(low_hz: float, high_hz: float, rate_hz: float) -> None:
    if not 0 < low_hz < high_hz < rate_hz / 2:
        raise ValueError(f"{low_hz:g} to {high_hz:g} Hz is not between 0 and {rate_hz / 2:g} Hz")


def _pieces(cleaner: Cleaner, wanted: intervals.Intervals) -> Iterator[_Piece]:
    """The pieces that hold any wanted time. None reaches across a gap or an invalid time."""
    if not cleaner.regions:
        return
    padding = int(np.ceil(_RINGING_S / 2 * cleaner.rate_hz))
    ramp = np.sin(np.linspace(0, np.pi / 2, round(_TAPER_S * cleaner.rate_hz))) ** 2
    for run_start, run_stop in intervals.union(np.c_[cleaner.start_s, cleaner.start_s + 1]):
        for start in np.arange(run_start, run_stop, _PIECE_S):
            core = (start, min(start + _PIECE_S, run_stop))
            if len(intervals.intersect(wanted, [core])) == 0:
                continue
            trace = cleaner.trace(
                max(core[0] - _RINGING_S, run_start), min(core[1] + _RINGING_S, run_stop)
            )
            # A sharp edge would ring in every signal at once, and pass for locking.
            samples = trace.samples - trace.samples.mean(axis=1, keepdims=True)
            samples[:, : len(ramp)] *= ramp
            samples[:, -len(ramp) :] *= ramp[::-1]
            length = fft.next_fast_len(samples.shape[1] + 2 * padding, real=True)
            widths = (0, 0), (padding, length - samples.shape[1] - padding)
            yield _Piece(
                fft.rfft(np.pad(samples, widths)),
                np.pad(trace.usable, widths),
                trace.start_s - padding / trace.rate_hz,
                trace.rate_hz,
                core,
            )


def _within(times: Floats, condition: ArrayLike, core: tuple[float, float]) -> NDArray[np.intp]:
    return np.flatnonzero(intervals.contains(intervals.intersect(condition, [core]), times))


def _polar(analytic: Complexes) -> tuple[Complexes, Floats]:
    envelope = np.abs(analytic)
    return analytic * (1 / np.where(envelope > 0, envelope, np.inf)), envelope


def _blocks(cleaner: Cleaner) -> list[tuple[NDArray[np.intp], ...]]:
    """For each pair of regions, the index of its signals in a (signal, signal) matrix."""
    members = [np.flatnonzero(cleaner.region_of_signal == r) for r in range(len(cleaner.regions))]
    return [np.ix_(a, b) for a, b in combinations(members, 2)]


def _by_region_pair(values: Floats, cleaner: Cleaner) -> Floats:
    """(condition, frequency, signal, signal) as means (condition, pair, frequency)."""
    blocks = _blocks(cleaner)
    means = np.empty((values.shape[0], len(blocks), values.shape[1]))
    for pair, (a, b) in enumerate(blocks):
        block = values[:, :, a, b]
        with np.errstate(invalid="ignore"):
            means[:, pair] = np.nansum(block, axis=(2, 3)) / np.sum(~np.isnan(block), axis=(2, 3))
    return means
