"""The design matrix of a spike-history model at 1 ms, held without its repeated rows.

A bin's predictors change only when a spike enters or leaves a history window, so the bins fall
into runs, and the runs into far fewer distinct rows, the *cells*. Each cell is in turn a pair of a
*recent* pattern (block and first seven history terms) and an *old* one (last four terms). The
expected count factorises over that pair, so a fit takes exponentials of patterns, not of cells.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

Integers = NDArray[np.int64]

BINS_PER_S = 1000
# History term j counts the spikes at lags LAG_EDGES[j] <= lag < LAG_EDGES[j + 1].
LAG_EDGES = np.array([1, 2, 3, 4, 5, 6, 31, 56, 81, 106, 131, 156])
HISTORY_NAMES = tuple(
    f"lag_{first}" if after == first + 1 else f"lag_{first}_{after - 1}"
    for first, after in pairwise(LAG_EDGES)
)
N_RECENT, N_OLD = 7, 4


def to_bins(times: ArrayLike) -> Integers:
    """The 1 ms bin of each time. A time on an edge, such as 1.001 s, opens its bin."""
    scaled = np.asarray(times, dtype=np.float64) * BINS_PER_S
    return np.floor(scaled + np.maximum(1e-6, 4 * np.spacing(np.abs(scaled)))).astype(np.int64)


@dataclass(frozen=True)
class SpikeDesign:
    """The kept bins, numbered from 0 without gaps; that number is a bin's *position*."""

    kept: Integers  # (span, 2) bins, sorted
    spike_positions: Integers  # (spike,) sorted
    run_edges: Integers  # (run + 1,) positions
    run_cell: Integers  # (run,)
    cell_old: Integers  # (cell,) row of `old`
    recent_cells: Integers  # (recent + 1,) where each recent pattern's cells begin
    recent_block: Integers  # (recent,)
    recent: NDArray[np.float64]  # (recent, 7) spike counts
    old: NDArray[np.float64]  # (old, 4) spike counts
    cell_bins: NDArray[np.float64]  # (cell,)
    at_spikes: NDArray[np.float64]  # (block + 11,) each predictor summed over the spikes

    @property
    def n_bins(self) -> int:
        return int(self.run_edges[-1])

    @property
    def n_blocks(self) -> int:
        return len(self.at_spikes) - len(HISTORY_NAMES)


def positions(kept: NDArray, bins: NDArray) -> NDArray:
    """How many kept bins come before each bin. It serves for seconds as well."""
    lengths = kept[:, 1] - kept[:, 0]
    span = np.maximum(np.searchsorted(kept[:, 0], bins, side="right") - 1, 0)
    return (np.cumsum(lengths) - lengths)[span] + np.clip(bins - kept[span, 0], 0, lengths[span])


def within(kept: NDArray, bins: NDArray) -> NDArray[np.bool_]:
    """Whether each bin is kept."""
    return np.searchsorted(kept.ravel(), bins, side="right") % 2 == 1


def build_design(spike_bins: Integers, kept: Integers, span_block: Integers) -> SpikeDesign:
    """Collapse the kept bins. History comes from all of the sorted `spike_bins`, kept or not.

    `kept` is (span, 2), sorted and disjoint; `span_block` numbers each span's block from 0.
    """
    next_span = np.searchsorted(kept[:, 1], spike_bins, side="right").clip(max=len(kept) - 1)
    felt = spike_bins[kept[next_span, 0] - spike_bins < LAG_EDGES[-1]]
    changes = np.concatenate([kept[:, 0], *(felt + lag for lag in LAG_EDGES)])
    changes = np.sort(changes[within(kept, changes)])
    starts = changes[np.r_[True, changes[1:] > changes[:-1]]]
    block = span_block[np.searchsorted(kept[:, 0], starts, side="right") - 1]

    # Row j: spikes at a lag of LAG_EDGES[j] or more.
    reached = np.empty((len(LAG_EDGES), len(starts)), dtype=np.int32)
    for row, lag in zip(reached, LAG_EDGES, strict=True):
        arrivals = np.bincount(np.searchsorted(starts, felt + lag), minlength=len(starts) + 1)
        row[:] = np.cumsum(arrivals[:-1])
    history = reached[:-1] - reached[1:]

    run_recent, recent_runs = _number_patterns([block, *history[:N_RECENT]])
    run_old, old_runs = _number_patterns(list(history[N_RECENT:]))
    run_cell, cell_runs = _number_patterns([run_recent, run_old])
    run_edges = np.r_[positions(kept, starts), np.diff(kept).sum()]
    spikes = spike_bins[within(kept, spike_bins)]
    spike_runs = np.searchsorted(starts, spikes, side="right") - 1
    return SpikeDesign(
        kept=kept,
        spike_positions=positions(kept, spikes),
        run_edges=run_edges,
        run_cell=run_cell,
        cell_old=run_old[cell_runs],
        recent_cells=np.searchsorted(run_recent[cell_runs], np.arange(len(recent_runs) + 1)),
        recent_block=block[recent_runs],
        recent=np.ascontiguousarray(history[:N_RECENT, recent_runs].T, dtype=np.float64),
        old=np.ascontiguousarray(history[N_RECENT:, old_runs].T, dtype=np.float64),
        cell_bins=np.bincount(run_cell, weights=np.diff(run_edges)).astype(np.float64),
        at_spikes=np.r_[
            np.bincount(block[spike_runs], minlength=span_block.max() + 1),
            history[:, spike_runs].sum(axis=1),
        ].astype(np.float64),
    )


def _number_patterns(columns: list[NDArray]) -> tuple[Integers, Integers]:
    """Each row's rank among the distinct rows of counts, and one row that shows each."""
    code = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        base = int(column.max()) + 1
        if (int(code.max()) + 1) * base >= 2**62:
            code = _ranks(code)
        code = code * base + column
    rank = _ranks(code)
    example = np.empty(rank.max() + 1, dtype=np.int64)
    example[rank] = np.arange(len(rank))
    return rank, example


def _ranks(code: Integers) -> Integers:
    if code.max() < 8 * len(code):  # counting beats sorting
        return (np.cumsum(np.bincount(code) > 0) - 1)[code]
    return np.unique(code, return_inverse=True)[1]
