"""Spectral features of cleaned windows, and their means by condition, a chunk at a time."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.methods.cleaning import CleanChunk
from ethobase.methods.granger import window_granger
from ethobase.methods.spectra import window_fourier, window_spectra

_BLOCK_VALUES = 2_000_000
_BLOCK_WINDOWS = 120

Singles = NDArray[np.float32]
Floats = NDArray[np.floating]


@dataclass(frozen=True)
class FeatureChunk:
    """Features of consecutive windows: NaN where a signal is unusable, None if not computed.

    Pairs of signals are in `itertools.combinations` order.
    """

    start_s: Floats
    power: Singles  # (window, signal, frequency), µV²/Hz
    coherence: Singles | None = None  # (window, pair, frequency)
    cross: NDArray[np.complex64] | None = None  # (window, pair, frequency), µV²/Hz
    granger: Singles | None = None  # (window, source, target, frequency), nats
    fourier: NDArray[np.complex64] | None = None  # (window, signal, frequency), instead of cross


def _in_blocks(
    chunks: Iterable[CleanChunk], n_frequencies: int, pairs: bool
) -> Iterator[CleanChunk]:
    """The same windows, in blocks whose features have a bounded size, however they came."""
    held: list[CleanChunk] = []
    count = 0
    for chunk in chunks:
        per_window = chunk.windows.shape[1] ** (1 + pairs) * max(1, n_frequencies)
        size = int(np.clip(_BLOCK_VALUES // per_window, 1, _BLOCK_WINDOWS))
        start = 0
        while start < len(chunk.start_s):
            part = slice(start, start + size - count)
            held.append(CleanChunk(chunk.start_s[part], chunk.rate_hz, chunk.windows[part]))
            count, start = count + len(held[-1].start_s), part.stop
            if count == size:
                yield _joined(held)
                held, count = [], 0
    if held:
        yield _joined(held)


def _joined(chunks: list[CleanChunk]) -> CleanChunk:
    if len(chunks) == 1:
        return chunks[0]
    return CleanChunk(
        np.concatenate([each.start_s for each in chunks]),
        chunks[0].rate_hz,
        np.concatenate([each.windows for each in chunks]),
    )


def window_features(
    chunks: Iterable[CleanChunk],
    frequencies_hz: ArrayLike,
    segment_s: float = 0.25,
    pairs: bool = True,
) -> Iterator[FeatureChunk]:
    """The spectra of each window. `granger_features` gives the Granger of the same blocks.

    A window that is one segment has no coherence of its own, only coefficients to pool.
    """
    for block in _in_blocks(chunks, int(np.size(frequencies_hz)), pairs):
        if round(segment_s * block.rate_hz) == block.windows.shape[2]:
            fourier = window_fourier(block.windows, block.rate_hz, frequencies_hz)
            power = fourier.real**2 + fourier.imag**2
            yield FeatureChunk(block.start_s, power, fourier=fourier if pairs else None)
        else:
            found = window_spectra(block.windows, block.rate_hz, frequencies_hz, segment_s, pairs)
            paired = (found.coherence, found.cross) if pairs else (None, None)
            yield FeatureChunk(block.start_s, found.power, *paired)


def granger_features(
    chunks: Iterable[CleanChunk], frequencies_hz: ArrayLike, order: int = 20
) -> Iterator[Singles]:
    """(window, source, target, frequency) for each block of high-passed windows."""
    for block in _in_blocks(chunks, int(np.size(frequencies_hz)), pairs=True):
        yield window_granger(block.windows, block.rate_hz, frequencies_hz, order).astype(np.float32)


@dataclass(frozen=True)
class ConditionSpectra:
    """Means by condition and region: NaN with no window, None for what was not computed.

    Pairs of regions are in `itertools.combinations` order.
    """

    power: Floats  # (condition, region, frequency)
    n_windows: NDArray[np.intp]  # (condition, region)
    n_pair_windows: NDArray[np.intp]  # (condition, pair): both regions usable
    coherence: Floats | None  # (condition, pair, frequency), from pooled spectra
    window_coherence: Floats | None  # (condition, pair, frequency)
    granger: Floats | None  # (condition, source, target, frequency)
    n_granger_windows: NDArray[np.intp] | None  # (condition, source, target): fits that held


class ConditionMeans:
    """Sums chunks of features by condition, in memory that does not grow with their number.

    `region_of_signal` is the cleaner's. Where a region has several signals, each signal and each
    pair of signals is measured over its own usable windows, and those measures are averaged.
    """

    def __init__(self, region_of_signal: ArrayLike) -> None:
        regions = np.asarray(region_of_signal)
        self._member = regions[:, None] == np.arange(regions.max() + 1)
        self._sums: dict[str, NDArray] = {}

    def add(self, chunk: FeatureChunk, masks: ArrayLike) -> None:
        """Add a chunk. `masks` is (condition, window), true where a window is in a condition."""
        weights = np.asarray(masks, dtype=np.float64)
        if weights.ndim != 2 or weights.shape[1] != len(chunk.start_s):
            raise ValueError(
                f"masks must be (condition, {len(chunk.start_s)}), not {weights.shape}"
            )

        def total(name: str, values: NDArray) -> None:
            by_condition = weights @ values.reshape(len(values), int(np.prod(values.shape[1:])))
            self._accumulate(name, by_condition.reshape(len(weights), *values.shape[1:]))

        def total_known(name: str, values: NDArray) -> tuple[NDArray, NDArray]:
            known = ~np.isnan(values.sum(axis=-1))
            zeroed = values.astype(np.float64)
            zeroed[~known] = 0
            total(name, zeroed)
            total(f"n_{name}", known)
            return zeroed, known

        power, usable = total_known("power", chunk.power)
        regions = usable @ self._member
        total("windows", regions)
        both = (weights[:, None, :] * regions.T) @ regions
        self._accumulate("pair_windows", both[:, *np.triu_indices(regions.shape[1], 1)])
        if chunk.cross is not None:
            total_known("cross", np.ascontiguousarray(chunk.cross).view(np.float32))
        elif chunk.fourier is not None:
            self._accumulate("cross", _summed_cross(chunk.fourier, weights).view(np.float64))
        if "cross" in self._sums:
            # [condition, b, a]: the power of a over the windows in which b is usable too.
            shared = (weights[:, None, :] * usable.T) @ power.reshape(len(power), -1)
            self._accumulate("shared_power", shared.reshape(*shared.shape[:2], *power.shape[1:]))
        if chunk.coherence is not None:
            total_known("coherence", chunk.coherence)
        if chunk.granger is not None:
            _, fitted = total_known("granger", chunk.granger)
            total("granger_windows", self._member.T @ fitted @ self._member)

    def _accumulate(self, name: str, values: NDArray) -> None:
        self._sums[name] = self._sums[name] + values if name in self._sums else values

    def result(self) -> ConditionSpectra:
        """The means of all the chunks added so far."""
        sums = self._sums
        if not sums:
            raise ValueError("no chunk was added")
        n_regions = self._member.shape[1]
        region = self._member.argmax(axis=1)
        a, b = np.triu_indices(len(region), 1)
        pair_index = np.full((n_regions, n_regions), -1)
        n_pairs = n_regions * (n_regions - 1) // 2
        pair_index[np.triu_indices(n_regions, 1)] = np.arange(n_pairs)
        pair_of = np.maximum(pair_index, pair_index.T)[region[a], region[b]]

        def mean(name: str) -> Floats:
            return sums[name] / sums[f"n_{name}"][..., None]

        coherence = window_coherence = granger = n_granger = None
        with np.errstate(invalid="ignore", divide="ignore"):
            power = _group_means(mean("power"), region, n_regions)
            if "cross" in sums:
                squared = np.abs(sums["cross"].view(np.complex128)) ** 2
                pooled = squared / (sums["shared_power"][:, a, b] * sums["shared_power"][:, b, a])
                coherence = _group_means(np.minimum(pooled, 1), pair_of, n_pairs)
            if "coherence" in sums:
                window_coherence = _group_means(mean("coherence"), pair_of, n_pairs)
            if "granger" in sums:
                apart = region[:, None] != region
                directed = np.where(apart, region[:, None] * n_regions + region, -1).ravel()
                by_signals = mean("granger").reshape(len(power), len(directed), power.shape[2])
                granger = _group_means(by_signals, directed, n_regions**2)
                granger = granger.reshape(len(power), n_regions, n_regions, power.shape[2])
                n_granger = sums["granger_windows"].astype(np.intp) * ~np.eye(n_regions, dtype=bool)
        return ConditionSpectra(
            power,
            sums["windows"].astype(np.intp),
            sums["pair_windows"].astype(np.intp),
            coherence,
            window_coherence,
            granger,
            n_granger,
        )


def _summed_cross(fourier: NDArray[np.complex64], weights: Floats) -> NDArray[np.complex128]:
    """Cross-spectra summed over each condition's windows, as (condition, pair, frequency)."""
    by_frequency = np.nan_to_num(fourier).transpose(2, 0, 1).astype(np.complex128)
    a, b = np.triu_indices(fourier.shape[1], 1)
    sums = np.empty((len(weights), len(a), fourier.shape[2]), np.complex128)
    for target, mask in zip(sums, weights > 0, strict=True):
        chosen = np.ascontiguousarray(by_frequency[:, mask])
        target[:] = (chosen.conj().swapaxes(1, 2) @ chosen)[:, a, b].T
    return sums


def _group_means(values: Floats, groups: NDArray[np.intp], n_groups: int) -> Floats:
    """Means of the known values along axis 1 by group. Group -1 is left out."""
    by_member = values.swapaxes(0, 1)
    totals, counts = np.zeros((2, n_groups + 1, *by_member.shape[1:]))
    known = ~np.isnan(by_member)
    np.add.at(totals, groups, np.where(known, by_member, 0))
    np.add.at(counts, groups, known.astype(np.float64))
    return (totals / counts)[:n_groups].swapaxes(0, 1)
