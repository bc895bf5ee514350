"""Multitaper spectra in windows that slide along trials, and one unit's coherence with a field."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.signal.windows import dpss

from ethobase.errors import NotAnalysable
from ethobase.methods.sliding import frequency_grid, window_centres, within

MAX_BASIS_VALUES = 50_000_000  # samples of a window × frequencies × tapers


def slepian_tapers(n_samples: int, nw: float, tapers: int) -> NDArray[np.float64]:
    """The first Slepian sequences, (taper, sample), each of unit energy."""
    if not 0 < nw < n_samples / 2:
        raise ValueError(f"nw must lie between 0 and half the {n_samples} samples, not {nw}")
    if not 1 <= tapers <= 2 * nw:
        raise ValueError(f"nw={nw} allows 1 to {int(2 * nw)} tapers, not {tapers}")
    return dpss(n_samples, nw, tapers)


@dataclass(frozen=True)
class Windows:
    """Where the windows of an epoch lie, and which frequencies are wanted of each."""

    rate_hz: float
    starts: NDArray[np.int64]  # samples from the start of the epoch
    length: int
    times_s: NDArray[np.float64]  # centres, from the event
    frequencies_hz: NDArray[np.float64]
    nw: float = 2
    tapers: int = 3

    def select(self, span_s: tuple[float, float], band_hz: tuple[float, float]) -> Windows:
        """Only the windows centred in a span, and the frequencies in a band."""
        kept = within(self.times_s, span_s)
        frequencies = self.frequencies_hz[within(self.frequencies_hz, band_hz)]
        return replace(
            self, starts=self.starts[kept], times_s=self.times_s[kept], frequencies_hz=frequencies
        )

    @cached_property
    def slepians(self) -> NDArray[np.float64]:
        """(taper, sample)."""
        return slepian_tapers(self.length, self.nw, self.tapers)

    @cached_property
    def waves(self) -> NDArray[np.complex128]:
        """exp(-2πift), (frequency, sample)."""
        seconds = np.arange(self.length) / self.rate_hz
        return np.exp(-2j * np.pi * np.outer(self.frequencies_hz, seconds))

    @cached_property
    def _basis(self) -> NDArray[np.float32]:
        tapered = self.waves[:, None] * self.slepians
        # A basis without a mean is blind to the signal's mean, which saves removing it.
        tapered -= tapered.mean(axis=-1, keepdims=True)
        parts = np.stack([tapered.real, tapered.imag], axis=2)
        return parts.reshape(-1, self.length).astype(np.float32)

    def transform(self, window: NDArray) -> NDArray[np.float32]:
        """(sample, signal, trial) to (frequency, taper, real or imaginary, signal, trial)."""
        flat = window.reshape(self.length, -1).astype(np.float32, copy=False)
        return (self._basis @ flat).reshape(-1, self.tapers, 2, *window.shape[1:])


def sliding_windows(
    rate_hz: float,
    span_s: tuple[float, float] = (-0.5, 0.5),
    window_s: float = 0.15,
    step_s: float = 0.05,
    band_hz: tuple[float, float] = (10, 80),
    step_hz: float | None = None,
    nw: float = 2,
    tapers: int = 3,
) -> Windows:
    """Windows over epochs that cover `span_s` around an event. Nyquist and above are left out."""
    centres = window_centres(span_s, window_s, step_s)
    frequencies = frequency_grid(band_hz, window_s, step_hz)
    frequencies = frequencies[frequencies < rate_hz / 2]
    length = round(window_s * rate_hz)
    if len(frequencies) == 0 or length <= 2 * nw:
        raise NotAnalysable(
            f"{rate_hz:g} samples a second are too few for {band_hz[0]:g} Hz "
            f"in windows of {window_s:g} s"
        )
    if length * len(frequencies) * tapers > MAX_BASIS_VALUES:
        raise ValueError(
            f"{len(frequencies)} frequencies in windows of {length} samples are too many: "
            "use a shorter window or a wider step between frequencies"
        )
    starts = np.round((centres - window_s / 2 - span_s[0]) * rate_hz).astype(np.int64)
    # At a rate such as 1017.25 Hz, rounding can push the last window one sample out.
    last = max(round((span_s[1] - span_s[0]) * rate_hz) - length, 0)
    return Windows(rate_hz, np.minimum(starts, last), length, centres, frequencies, nw, tapers)


def ratio(top: NDArray, bottom: NDArray) -> NDArray:
    """`top / bottom`, and NaN wherever the bottom is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan).astype(np.result_type(bottom, np.float32))


@dataclass(frozen=True)
class SpikeFieldCoherence:
    """One unit against one field. Each array is (frequency,)."""

    frequencies_hz: NDArray[np.float64]
    coherence: NDArray[np.float64]  # magnitude squared, pooled over trials and tapers; 0 to 1
    ppc: NDArray[np.float64]  # 0 on average without locking, 1 at most; NaN with one trial
    n_trials: int  # those with a spike and a usable field
    n_spikes: int


def spike_field_coherence(
    spike_counts: ArrayLike, lfp: ArrayLike, rate_hz: float, nw: float = 2, tapers: int = 3
) -> SpikeFieldCoherence:
    """Multitaper coherence and pairwise phase consistency of a unit with a field, over trials.

    `spike_counts` and `lfp` are both (trial, sample). Each trial is one window with its mean
    removed, and the frequencies are those of its Fourier transform. A trial is left out if it has
    no spike, or if its field is flat or has a missing sample.

    `ppc` is the mean cosine of the phase difference over all pairs of spikes from different trials
    (PPC1 of Vinck, Battaglia, Womelsdorf and Pennartz, 2012), which neither the firing rate nor
    the number of trials biases. A spike's phase is that of the field at its time, in the band that
    the tapers span around each frequency.
    """
    counts, field = np.asarray(spike_counts, dtype=np.float64), np.asarray(lfp, dtype=np.float64)
    if field.ndim != 2 or counts.shape != field.shape:
        raise ValueError(
            "spike_counts and lfp must both be (trial, sample), "
            f"not {counts.shape} and {field.shape}"
        )
    if not 0 < rate_hz < np.inf:
        raise ValueError(f"rate_hz must be positive, not {rate_hz}")
    if not np.all(np.isfinite(counts) & (counts >= 0)):
        raise ValueError("spike_counts must be counts, none negative or missing")
    n_samples = field.shape[1]
    slepians = slepian_tapers(n_samples, nw, tapers)
    usable = np.isfinite(field).all(axis=1) & (field != field[:, :1]).any(axis=1)
    usable &= counts.any(axis=1)

    n_frequencies = n_samples // 2 + 1
    cross, resultant = np.zeros((2, n_frequencies), dtype=np.complex128)
    spike_power, field_power, same_trial = np.zeros((3, n_frequencies))
    for spikes, voltage in zip(counts[usable], field[usable], strict=True):
        of_spikes = fft.rfft(slepians * (spikes - spikes.mean()))
        of_field = fft.rfft(slepians * (voltage - voltage.mean()))
        cross += (of_field * of_spikes.conj()).sum(axis=0)
        spike_power += (np.abs(of_spikes) ** 2).sum(axis=0)
        field_power += (np.abs(of_field) ** 2).sum(axis=0)
        phases = _sum_of_spike_phases(spikes, of_field, slepians)
        resultant += phases
        same_trial += np.abs(phases) ** 2

    per_trial = counts[usable].sum(axis=1)
    spike_pairs = np.asarray(per_trial.sum() ** 2 - (per_trial**2).sum())
    return SpikeFieldCoherence(
        frequencies_hz=np.arange(n_frequencies) * rate_hz / n_samples,
        coherence=ratio(np.abs(cross) ** 2, spike_power * field_power),
        ppc=ratio(np.abs(resultant) ** 2 - same_trial, spike_pairs),
        n_trials=len(per_trial),
        n_spikes=int(per_trial.sum()),
    )


def _sum_of_spike_phases(spikes: NDArray, of_field: NDArray, slepians: NDArray) -> NDArray:
    """Σ exp(i × the field's phase) over one trial's spikes, (frequency,)."""
    n_samples, harmonics = len(spikes), np.arange(of_field.shape[1])
    turns = np.exp(2j * np.pi * np.arange(n_samples) / n_samples)
    samples = np.flatnonzero(spikes)
    total = np.zeros(len(harmonics), dtype=np.complex128)
    for block in np.array_split(samples, 1 + len(samples) * len(harmonics) // 1_000_000):
        local = (slepians[:, block].T @ of_field) * turns[np.outer(block, harmonics) % n_samples]
        total += spikes[block] @ np.sign(local)
    return total
