"""Coherence and phase consistency of many units or sites with many sites, in sliding windows.

Each signal is transformed once a window. Every measure is then a ratio of sums over trials, so
any number of trial sets (conditions, resamples) costs one more matrix product.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.methods.compiled import kernel
from ethobase.methods.multitaper import Windows, ratio

_BLOCK_VALUES = 50_000  # pairs × frequencies × trials at a time: their terms stay in the cache
_CROSS_RE, _CROSS_IM, _SOURCE_POWER, _FIELD_POWER, _SINGLE = range(5)  # the terms of one trial


def pair_up(allowed: ArrayLike, matched: bool = False, seed: int = 0) -> NDArray[np.int64]:
    """(pair, 2) indices of source and site, from a (source, site) table of the allowed pairs.

    `matched` draws as many pairs as there can be with no source or site used twice.
    """
    table = np.asarray(allowed, dtype=bool)
    if not matched:
        return np.argwhere(table)
    from scipy.optimize import linear_sum_assignment

    cost = np.random.default_rng(seed).random(table.shape) + table.size * ~table
    pairs = np.column_stack(linear_sum_assignment(cost)).astype(np.int64)
    return pairs[table[pairs[:, 0], pairs[:, 1]]]


@dataclass(frozen=True)
class PairedEpochs:
    """Epochs of sources and fields, both (trial, signal, sample), and the pairs to relate.

    Sources are spike counts if `spikes` is set, and otherwise fields. NaN marks a missing sample.
    """

    sources: NDArray
    fields: NDArray
    pairs: NDArray[np.int64]  # (pair, 2): source, field
    spikes: bool

    def __post_init__(self) -> None:
        if self.fields.ndim != 3 or self.sources.shape[::2] != self.fields.shape[::2]:
            raise ValueError(
                "sources and fields must be (trial, signal, sample) with the same trials and "
                f"samples, not {self.sources.shape} and {self.fields.shape}"
            )
        if self.spikes and self.sources.dtype.kind not in "biu":
            raise ValueError(f"spike counts must be integers, not {self.sources.dtype}")

    def only(self, pairs: NDArray | slice) -> PairedEpochs:
        """The same epochs with some of the pairs."""
        return replace(self, pairs=self.pairs[pairs])


@dataclass(frozen=True)
class Coupling:
    """Measures of (trial set, pair, window, frequency); NaN where too few trials are usable."""

    coherence: NDArray[np.float32]  # magnitude squared, spectra pooled over trials and tapers
    trial_coherence: NDArray[np.float32]  # the mean of single trials; 1 / tapers by chance
    ppc: NDArray[np.float32]  # pairwise phase consistency; 0 by chance
    n_trials: NDArray[np.int32]  # (trial set, pair, window), as is n_spikes
    n_spikes: NDArray[np.int32]  # for two fields, the same as n_trials


def sliding_coupling(epochs: PairedEpochs, windows: Windows, members: ArrayLike) -> Coupling:
    """Coupling within each set of trials; `members` is (trial set, trial), true for a member.

    A trial counts in a window if the unit has a spike there, and the field is neither flat nor
    missing. Measures are those of `spike_field_coherence`. Between two fields, `ppc` is over pairs
    of trials, each giving the phase of its cross-spectrum (Vinck and colleagues, 2010).
    """
    sets = np.asarray(members, dtype=bool)
    if sets.ndim != 2 or sets.shape[1] != len(epochs.fields):
        raise ValueError(f"members must be (trial set, {len(epochs.fields)}), not {sets.shape}")
    trials = np.flatnonzero(sets.any(axis=0))
    weights = np.ascontiguousarray(sets[:, trials].T, dtype=np.float32)
    shape = (len(windows.starts), len(epochs.pairs), len(windows.frequencies_hz), len(sets))
    coherence, single, ppc = (np.full(shape, np.nan, dtype=np.float32) for _ in range(3))
    n_trials, n_spikes = np.zeros((2, *shape[:2], len(sets)), dtype=np.int32)
    for index, window in enumerate(_transformed(epochs, windows, trials)):
        counts = window.counts
        used, spikes, squares = np.stack([counts > 0, counts, counts**2]) @ weights
        n_trials[index], n_spikes[index] = used, spikes
        sums = np.empty((_SINGLE + 1, *shape[1:]), dtype=np.float32)
        cosines = ppc[index]
        for block, terms in _terms(window):
            sums[:, block] = terms @ weights
            if not epochs.spikes:
                cosines[block] = _field_cosines(terms, weights)
        if epochs.spikes:
            _fill_spike_cosines(window, windows, weights, cosines)
        cross = sums[_CROSS_RE] ** 2 + sums[_CROSS_IM] ** 2
        coherence[index] = ratio(cross, sums[_SOURCE_POWER] * sums[_FIELD_POWER])
        single[index] = ratio(sums[_SINGLE], used[:, None])
        ppc[index] = ratio(cosines, ((spikes**2 - squares) * (used > 1))[:, None])
    return Coupling(
        coherence=coherence.transpose(3, 1, 0, 2),
        trial_coherence=single.transpose(3, 1, 0, 2),
        ppc=ppc.transpose(3, 1, 0, 2),
        n_trials=n_trials.T,
        n_spikes=n_spikes.T,
    )


def single_trial_coherence(
    epochs: PairedEpochs, windows: Windows, trials: ArrayLike | None = None
) -> Iterator[NDArray[np.float32]]:
    """Each window's coherence over tapers alone, (pair, frequency, trial), NaN where unusable.

    One window at a time, because in steps of 5 ms a session's values take a gigabyte.
    """
    chosen = np.arange(len(epochs.fields))
    chosen = chosen if trials is None else chosen[np.asarray(trials)]
    shape = (len(epochs.pairs), len(windows.frequencies_hz), len(chosen))
    if 0 in shape:
        yield from (np.empty(shape, dtype=np.float32) for _ in windows.starts)
    for window in _transformed(epochs, windows, chosen):
        values = np.empty(shape, dtype=np.float32)
        missing = np.where(window.counts > 0, np.float32(0), np.float32(np.nan))
        for block, terms in _terms(window):
            np.add(terms[_SINGLE], missing[block, None], out=values[block])
        yield values


@dataclass(frozen=True)
class _Window:
    """One window of the signals that are in a pair. Whatever is unusable is zero."""

    source: NDArray  # (sample, source, trial)
    of_source: NDArray  # (frequency, taper, real or imaginary, source, trial)
    of_field: NDArray
    a: NDArray  # each pair's source
    b: NDArray  # and its field
    counts: NDArray  # (pair, trial): the spikes, or 1 for two fields


def _transformed(epochs: PairedEpochs, windows: Windows, trials: NDArray) -> Iterator[_Window]:
    if 0 in (len(trials), len(epochs.pairs), len(windows.starts), len(windows.frequencies_hz)):
        return
    first, last = windows.starts.min(), windows.starts.max() + windows.length
    if last > epochs.fields.shape[2]:
        raise ValueError(f"the windows need {last} samples, not {epochs.fields.shape[2]}")
    sources, a = np.unique(epochs.pairs[:, 0], return_inverse=True)
    fields, b = np.unique(epochs.pairs[:, 1], return_inverse=True)
    all_sources = _by_sample(epochs.sources[..., first:last], trials, sources, epochs.spikes)
    all_fields = _by_sample(epochs.fields[..., first:last], trials, fields, spikes=False)
    for start in windows.starts - first:
        samples = slice(start, start + windows.length)
        of_source, in_source = _spectra(all_sources[samples], windows, epochs.spikes)
        of_field, in_field = _spectra(all_fields[samples], windows, spikes=False)
        yield _Window(all_sources[samples], of_source, of_field, a, b, in_source[a] * in_field[b])


def _terms(window: _Window) -> Iterator[tuple[slice, NDArray]]:
    """Blocks of pairs with their (term, pair, frequency, trial), which the next overwrites."""
    n_frequencies, n_trials = len(window.of_field), window.counts.shape[1]
    size = max(1, _BLOCK_VALUES // (n_frequencies * n_trials))
    buffer = np.empty((_SINGLE + 1, size, n_frequencies, n_trials), dtype=np.float32)
    for low in range(0, len(window.a), size):
        block = slice(low, low + size)
        a, b, counts = window.a[block], window.b[block], window.counts[block]
        _cross_terms(window.of_source, window.of_field, a, b, counts, buffer)
        yield block, buffer[:, : len(a)]


def _field_cosines(terms: NDArray, weights: NDArray) -> NDArray:
    """Σ cos(phase difference) over ordered pairs of trials, (pair, frequency, set)."""
    size = np.sqrt(terms[_CROSS_RE] ** 2 + terms[_CROSS_IM] ** 2)
    real, imag = (terms[[_CROSS_RE, _CROSS_IM]] / np.where(size > 0, size, 1)) @ weights
    return real**2 + imag**2 - (size > 0) @ weights


def _fill_spike_cosines(window: _Window, windows: Windows, weights: NDArray, out: NDArray) -> None:
    """Σ cos(phase difference) over ordered pairs of spikes from different trials."""
    n_frequencies, n_tapers, _, n_sites, n_trials = window.of_field.shape
    # A spike meets all its unit's sites and frequencies in one run of memory.
    of_field = np.ascontiguousarray(window.of_field.transpose(4, 1, 2, 3, 0))
    of_field = of_field.reshape(n_trials, n_tapers, 2, -1)
    waves = np.tile(np.stack([windows.waves.real.T, windows.waves.imag.T], axis=1), n_sites)
    waves, slepians = waves.astype(np.float32, order="C"), windows.slepians.astype(np.float32)
    for unit, counts in enumerate(np.ascontiguousarray(window.source.transpose(1, 2, 0))):
        pairs = np.flatnonzero(window.a == unit)
        low, high = window.b[pairs].min(), window.b[pairs].max() + 1
        at = np.flatnonzero(counts != 0)
        trials, samples = np.divmod(np.repeat(at, counts.ravel()[at]), windows.length)
        terms = _spike_phase_terms(
            of_field, low * n_frequencies, high * n_frequencies, trials, samples, slepians, waves
        )
        real, imag, same_trial = terms.swapaxes(1, 2) @ weights
        cosines = (real**2 + imag**2 - same_trial).reshape(high - low, n_frequencies, -1)
        out[pairs] = cosines[window.b[pairs] - low]


def _by_sample(epochs: NDArray, trials: NDArray, signals: NDArray, spikes: bool) -> NDArray:
    """(sample, signal, trial), so that a window is one block of memory."""
    shape = (epochs.shape[2], len(signals), len(trials))
    arranged = np.empty(shape, dtype=epochs.dtype if spikes else np.float32)
    for column, signal in enumerate(signals):
        values = epochs[trials, signal]
        if not spikes:
            # Centred and scaled first: float32 then suffices, whatever the offset and the units.
            finite = np.isfinite(values)
            whole = finite.all()
            values = values if whole else np.where(finite, values, 0)
            values = values - values.sum(axis=1, keepdims=True) / np.maximum(
                finite.sum(axis=1, keepdims=True), 1
            ).astype(np.result_type(values, np.float32))
            values /= np.abs(values).max() or 1
            if not whole:
                values[~finite] = np.nan
        arranged[:, column] = values.T
    return arranged


def _spectra(window: NDArray, windows: Windows, spikes: bool) -> tuple[NDArray, NDArray]:
    """Coefficients, and by (signal, trial) the spikes, or 1 for a usable field. Else both are 0."""
    coefficients = windows.transform(window)
    if spikes:
        return coefficients, window.sum(axis=0, dtype=np.float32)
    usable = window.max(axis=0) > window.min(axis=0)
    coefficients[..., ~usable] = 0
    return coefficients, usable.astype(np.float32)


@kernel(fastmath=True, error_model="numpy")
def _cross_terms(
    of_source: NDArray, of_field: NDArray, a: NDArray, b: NDArray, counts: NDArray, terms: NDArray
) -> None:
    n_frequencies, n_tapers, _, _, n_trials = of_field.shape
    zero = np.float32(0)
    for pair in range(len(a)):
        count = counts[pair]
        for f in range(n_frequencies):
            real, imag = terms[_CROSS_RE, pair, f], terms[_CROSS_IM, pair, f]
            x_power, y_power = terms[_SOURCE_POWER, pair, f], terms[_FIELD_POWER, pair, f]
            single = terms[_SINGLE, pair, f]
            for t in range(n_trials):
                real[t] = imag[t] = x_power[t] = y_power[t] = zero
            for k in range(n_tapers):
                xr, xi = of_source[f, k, 0, a[pair]], of_source[f, k, 1, a[pair]]
                yr, yi = of_field[f, k, 0, b[pair]], of_field[f, k, 1, b[pair]]
                for t in range(n_trials):
                    real[t] += yr[t] * xr[t] + yi[t] * xi[t]
                    imag[t] += yi[t] * xr[t] - yr[t] * xi[t]
                for t in range(n_trials):
                    x_power[t] += xr[t] * xr[t] + xi[t] * xi[t]
                    y_power[t] += yr[t] * yr[t] + yi[t] * yi[t]
            for t in range(n_trials):
                both = x_power[t] * y_power[t]
                cross = real[t] * real[t] + imag[t] * imag[t]
                single[t] = cross / both if both > zero else zero
            for t in range(n_trials):
                usable = np.float32(count[t] > zero)
                x_power[t] *= usable
                y_power[t] *= usable


@kernel(fastmath=True, error_model="numpy")
def _spike_phase_terms(
    of_field: NDArray,
    low: int,
    high: int,
    trials: NDArray,
    samples: NDArray,
    slepians: NDArray,
    waves: NDArray,
) -> NDArray:
    """Each trial's Σ exp(i × phase): (real or imaginary or squared size, trial, low to high)."""
    width, zero = high - low, np.float32(0)
    terms = np.zeros((3, len(of_field), width), np.float32)
    local_re, local_im = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for spike in range(len(trials)):
        trial, sample = trials[spike], samples[spike]
        for k in range(len(slepians)):
            weight, kept = slepians[k, sample], np.float32(k > 0)
            taper_re, taper_im = of_field[trial, k, 0, low:high], of_field[trial, k, 1, low:high]
            for i in range(width):
                local_re[i] = kept * local_re[i] + weight * taper_re[i]
                local_im[i] = kept * local_im[i] + weight * taper_im[i]
        turn_re, turn_im = waves[sample, 0], waves[sample, 1]
        real, imag = terms[0, trial], terms[1, trial]
        for i in range(width):
            power = local_re[i] * local_re[i] + local_im[i] * local_im[i]
            scale = np.float32(1) / np.sqrt(power) if power > zero else zero
            real[i] += scale * (local_re[i] * turn_re[i] + local_im[i] * turn_im[i])
            imag[i] += scale * (local_im[i] * turn_re[i] - local_re[i] * turn_im[i])
    for trial in range(len(of_field)):
        real, imag, squared = terms[0, trial], terms[1, trial], terms[2, trial]
        for i in range(width):
            squared[i] = real[i] * real[i] + imag[i] * imag[i]
    return terms
