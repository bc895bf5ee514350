"""Maximum-likelihood fits of the Poisson spike-history model, by Newton's method.

The coefficients are, in order: one log rate for each block, the 11 history terms, and one log gain
for each *state* from 1 up. A state marks spans of bins, such as touch with a male; the other bins
are in state 0. Refits differ only in those spans, and share one `SpikeDesign`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods.compiled import kernel
from ethobase.methods.spike_design import HISTORY_NAMES, N_OLD, N_RECENT, Integers, SpikeDesign

Floats = NDArray[np.float64]

# A fit ends when a Newton step promises less log-likelihood than this, in nats.
TOLERANCE = 1e-7
MAX_EVALUATIONS = 500
MAX_STEP = 4.0


@dataclass(frozen=True)
class PoissonFit:
    """`log_likelihood` leaves out the log factorials, which no coefficient changes."""

    coefficients: Floats
    log_likelihood: float
    information: Floats  # minus the Hessian of the log-likelihood

    @property
    def unbounded(self) -> NDArray[np.bool_]:
        """The coefficients that run to infinity, or that the data leave free.

        Their values are only where the fit stopped, within `TOLERANCE` of the likelihood's limit.
        The likelihood is flat there, whereas even one spike gives a variance near 1.
        """
        ridge = 10 * TOLERANCE * np.eye(len(self.information))
        return np.diag(np.linalg.inv(self.information + ridge)) > 1000


def fit_poisson(
    design: SpikeDesign,
    spans: Integers,
    states: Integers,
    n_states: int,
    start: Floats | None = None,
) -> PoissonFit:
    """Fit the model in which the disjoint `spans` (n, 2) of positions have `states` (n,).

    `states` run from 1 to `n_states`. `start` may come from a model nested in this one.
    """
    if start is None:
        log_rate = np.log(len(design.spike_positions) / design.n_bins)
        start = np.r_[np.full(design.n_blocks, log_rate), np.zeros(len(HISTORY_NAMES) + n_states)]
    spikes_before = np.searchsorted(design.spike_positions, spans)
    state_spikes = np.bincount(states, spikes_before[:, 1] - spikes_before[:, 0], n_states + 1)
    at_spikes = np.concatenate([design.at_spikes, state_spikes[1:]])

    bins = np.zeros((n_states + 1, len(design.cell_bins)))
    bins[0] = design.cell_bins
    first_runs = np.searchsorted(design.run_edges, spans[:, 0], side="right") - 1
    _move_bins(bins, spans, states, first_runs, design.run_edges, design.run_cell)
    entries = _pack(bins, design.recent_cells, design.cell_old)

    beta, information = start.astype(np.float64), np.empty((len(start), len(start)))
    log_likelihood = _maximise(
        beta, information, at_spikes, *entries, design.recent_block, design.recent, design.old
    )
    if np.isnan(log_likelihood):
        raise NotAnalysable("the Poisson model did not converge")
    return PoissonFit(beta, log_likelihood, information)


@kernel()
def _move_bins(
    bins: Floats,
    spans: Integers,
    states: Integers,
    first_runs: Integers,
    run_edges: Integers,
    run_cell: Integers,
) -> None:
    """Move the spans' bins from state 0 to their own, in `bins` (state, cell)."""
    for span in range(len(spans)):
        at, stop, run = spans[span, 0], spans[span, 1], first_runs[span]
        while at < stop:
            until = min(run_edges[run + 1], stop)
            bins[0, run_cell[run]] -= until - at
            bins[states[span], run_cell[run]] += until - at
            at = until
            run += 1


@kernel()
def _pack(
    bins: Floats, recent_cells: Integers, cell_old: Integers
) -> tuple[Integers, NDArray[np.uint32], Floats]:
    """The non-zero counts, grouped by state and recent pattern: ends, old patterns, counts."""
    ends = np.empty((len(bins), len(recent_cells) - 1), np.int64)
    entry_old = np.empty(bins.size + 1, np.uint32)
    entry_bins = np.empty(bins.size + 1, np.float64)
    used = 0
    for state in range(len(bins)):
        for pattern in range(len(recent_cells) - 1):
            for cell in range(recent_cells[pattern], recent_cells[pattern + 1]):
                entry_old[used] = cell_old[cell]
                entry_bins[used] = bins[state, cell]
                used += bins[state, cell] > 0
            ends[state, pattern] = used
    return ends, entry_old, entry_bins


@kernel()
def _expectations(
    beta: Floats,
    sums: Floats,
    hessian: Floats,
    ends: Integers,
    entry_old: NDArray[np.uint32],
    entry_bins: Floats,
    recent_block: Integers,
    recent: Floats,
    old: Floats,
) -> float:
    """The expected spike count Σμ. Fills `sums` with Σμx and `hessian`'s lower half with Σμxx'."""
    first_state = len(beta) - (len(ends) - 1)
    first_old = first_state - N_OLD
    first_recent = first_old - N_RECENT
    for i in range(len(beta)):
        sums[i] = 0.0
        for j in range(len(beta)):
            hessian[i, j] = 0.0
    old_gain, old_mass = np.empty(len(old), np.float64), np.empty(len(old), np.float64)
    for pattern in range(len(old)):
        drive = 0.0
        for k in range(N_OLD):
            drive += beta[first_old + k] * old[pattern, k]
        old_gain[pattern], old_mass[pattern] = np.exp(drive), 0.0

    columns, values = np.empty(N_RECENT + 2, np.int64), np.empty(N_RECENT + 2, np.float64)
    total, begin = 0.0, 0
    for state in range(len(ends)):
        for pattern in range(len(recent)):
            end = ends[state, pattern]
            if end == begin:
                continue
            columns[0], values[0], used = recent_block[pattern], 1.0, 1
            for k in range(N_RECENT):
                columns[used], values[used] = first_recent + k, recent[pattern, k]
                used += recent[pattern, k] > 0
            columns[used], values[used] = first_state + state - 1, 1.0
            used += state > 0
            drive = 0.0
            for i in range(used):
                drive += beta[columns[i]] * values[i]
            gain = np.exp(drive)

            mass = old_0 = old_1 = old_2 = old_3 = 0.0
            for entry in range(np.uint64(begin), np.uint64(end)):  # unsigned: no wraparound test
                partner = entry_old[entry]
                expected = entry_bins[entry] * gain * old_gain[partner]
                mass += expected
                old_mass[partner] += expected
                old_0 += expected * old[partner, 0]
                old_1 += expected * old[partner, 1]
                old_2 += expected * old[partner, 2]
                old_3 += expected * old[partner, 3]
            begin = end

            total += mass
            for i in range(used):
                column, value = columns[i], values[i]
                sums[column] += mass * value
                for j in range(i + 1):
                    hessian[column, columns[j]] += mass * value * values[j]
                for k, moment in enumerate((old_0, old_1, old_2, old_3)):
                    other = first_old + k
                    hessian[max(column, other), min(column, other)] += moment * value

    for pattern in range(len(old)):
        for i in range(N_OLD):
            moment = old_mass[pattern] * old[pattern, i]
            sums[first_old + i] += moment
            for j in range(i + 1):
                hessian[first_old + i, first_old + j] += moment * old[pattern, j]
    return total


@kernel()
def _solve(hessian: Floats, step: Floats) -> float:
    """Turn the gradient in `step` into the Newton step, by Cholesky in place; return their product.

    A coefficient whose column repeats earlier ones does not move.
    """
    size, promised = len(step), 0.0
    for i in range(size):
        diagonal = hessian[i, i]
        for j in range(i + 1):
            rest = hessian[i, j]
            for k in range(j):
                rest -= hessian[i, k] * hessian[j, k]
            if j < i:
                hessian[i, j] = rest / hessian[j, j]
                step[i] -= hessian[i, j] * step[j]
            else:
                hessian[i, i] = np.sqrt(rest) if rest > 1e-13 * diagonal else np.inf
        step[i] /= hessian[i, i]
        promised += step[i] ** 2
    for i in range(size - 1, -1, -1):
        step[i] /= hessian[i, i]
        for j in range(i):
            step[j] -= hessian[i, j] * step[i]
    return promised


@kernel()
def _maximise(
    beta: Floats,
    information: Floats,
    at_spikes: Floats,
    ends: Integers,
    entry_old: NDArray[np.uint32],
    entry_bins: Floats,
    recent_block: Integers,
    recent: Floats,
    old: Floats,
) -> float:
    """Move `beta` to the maximum, fill `information`, and return the log-likelihood or NaN."""
    size = len(beta)
    sums, trial = np.empty(size, np.float64), np.empty(size, np.float64)
    step, hessian = np.empty(size, np.float64), np.empty((size, size), np.float64)
    best, length = -np.inf, 0.0
    for _ in range(MAX_EVALUATIONS):
        reached = 0.0
        for i in range(size):
            trial[i] = beta[i] + length * step[i] if length else beta[i]
            reached += trial[i] * at_spikes[i]
        reached -= _expectations(
            trial, sums, hessian, ends, entry_old, entry_bins, recent_block, recent, old
        )
        if not reached >= best - 1e-12 * abs(best):
            length /= 2
            continue
        best = reached
        for i in range(size):
            beta[i], step[i] = trial[i], at_spikes[i] - sums[i]
            for j in range(i + 1):
                information[i, j] = information[j, i] = hessian[i, j]
        promised = _solve(hessian, step)
        length = 1.0
        for i in range(size):
            if abs(step[i]) * length > MAX_STEP:
                length = MAX_STEP / abs(step[i])
        if promised < TOLERANCE:
            for i in range(size):
                beta[i] += length * step[i]
            return best + promised / 2
    return np.nan
