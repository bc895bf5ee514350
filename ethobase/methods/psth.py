"""Peri-stimulus time histograms, tests of a response, and its onset.

After Ebbesen, Bobrov, Rao and Brecht, "Subject sex and partner sex modulate social touch responses
across multiple cortical areas" (bioRxiv).
Rates divide by the
time in which the unit was observed, so a gap in the recording never reads as silence.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage, stats

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.episodes import as_times

Floats = NDArray[np.float64]

MAX_VALUES = 10_000_000  # events times bins
# Sums of times carry rounding errors; a spike this close before an edge is on it.
_EDGE_S = 1e-9


@dataclass(frozen=True)
class Psth:
    """The mean rate around events. Bins that were never observed are NaN."""

    time_s: Floats  # (bin,) centres
    rate_hz: Floats  # (bin,)
    sem_hz: Floats  # (bin,) over events
    n_events: int  # with any observed time in the window


@dataclass(frozen=True)
class Response:
    """Mean rates before and after events, with two Wilcoxon signed-rank tests.

    `p` compares the whole baseline with the response. Counts in windows of unequal length are
    skewed differently, so it rejects too often at low rates. `p_matched` takes only the end of
    the baseline, as long as the response, and has no such fault.
    """

    baseline_hz: float
    response_hz: float
    p: float
    p_matched: float
    n_events: int


def peri_event_histogram(
    spike_times: ArrayLike,
    events: ArrayLike,
    observed: ArrayLike | None = None,
    window_s: tuple[float, float] = (-2.5, 2.5),
    bin_s: float = 0.02,
    sigma_s: float = 0.1,
) -> Psth:
    """The rate around `events` (n,), smoothed by a Gaussian. `observed` is (m, 2) seconds."""
    if not (0 < bin_s <= window_s[1] - window_s[0] < math.inf and 0 <= sigma_s < math.inf):
        raise ValueError("the window must hold a bin of positive width, and sigma_s be 0 or more")
    times = as_times(events, "events")
    n_bins, pad = round((window_s[1] - window_s[0]) / bin_s), math.ceil(4 * sigma_s / bin_s)
    _require_size(len(times), n_bins + 2 * pad)
    edges = window_s[0] + bin_s * np.arange(-pad, n_bins + pad + 1)
    counts, seconds = _count(as_times(spike_times), times, edges, observed)
    shown = slice(pad, pad + n_bins)
    seen = seconds[:, shown] > 0
    if not seen.any():
        raise NotAnalysable("no event in the observed time")
    if sigma_s > 0:
        counts, seconds = ndimage.gaussian_filter1d([counts, seconds], sigma_s / bin_s, radius=pad)
    counts, seconds, n_seen = counts[:, shown], seconds[:, shown], seen.sum(axis=0)
    total = np.where(n_seen > 0, seconds.sum(axis=0), np.nan)
    rate = counts.sum(axis=0) / total
    # The error of a ratio of sums; with equal exposure it is the usual SEM over events.
    scatter = ((counts - rate * seconds) ** 2).sum(axis=0)
    sem = np.sqrt(scatter * n_seen / np.where(n_seen > 1, n_seen - 1, np.nan)) / total
    return Psth((edges[shown] + bin_s / 2).round(9), rate, sem, int(seen.any(axis=1).sum()))


def event_response(
    spike_times: ArrayLike,
    events: ArrayLike,
    observed: ArrayLike | None = None,
    baseline_s: float = 2.5,
    response_s: float = 0.5,
) -> Response:
    """Compare the rate in `-baseline_s..0` with that in `0..response_s`, over events.

    An event counts if `-response_s..response_s` was observed throughout. Its baseline is the
    observed part of the baseline window.
    """
    if not 0 < response_s <= baseline_s < math.inf:
        raise ValueError("response_s must be positive and no longer than baseline_s")
    edges = np.array([-baseline_s, -response_s, 0.0, response_s])
    counts, seconds = _count(as_times(spike_times), as_times(events, "events"), edges, observed)
    whole = seconds[:, 1:].sum(axis=1) > 2 * response_s * (1 - 1e-6)
    if not whole.any():
        raise NotAnalysable(f"no event with {response_s:g} s observed on both sides")
    counts, seconds = counts[whole], seconds[whole]
    before, after = (
        counts[:, :2].sum(axis=1) / seconds[:, :2].sum(axis=1),
        counts[:, 2] / response_s,
    )
    return Response(
        baseline_hz=float(before.mean()),
        response_hz=float(after.mean()),
        p=_signed_rank(((after - before) * response_s).round(6)),  # rounding keeps ties tied
        p_matched=_signed_rank(counts[:, 2] - counts[:, 1]),
        n_events=len(counts),
    )


def isolated_starts(episodes: ArrayLike, free_s: float = 1.0) -> Floats:
    """The starts of episodes (n, 2) with no episode in the `free_s` before them."""
    merged = intervals.union(episodes)
    return merged[merged[:, 0] - np.r_[-np.inf, merged[:, 1]][:-1] >= free_s - _EDGE_S, 0]


def response_onset(
    spike_times: ArrayLike, events: ArrayLike, observed: ArrayLike | None = None
) -> float:
    """The first millisecond in -0.1..1 s at which the PSTH leaves the range of the second before.

    The range is 1% to 99% of a Gaussian fitted to that second. Noise leaves it too, so ask only
    for units known to respond, and give `isolated_starts` as `events`.
    """
    edges = np.arange(-1400, 1401) / 1000  # four σ beyond each end
    counted = _count(as_times(spike_times), as_times(events, "events"), edges, observed)
    totals = np.array([each.sum(axis=0) for each in counted])
    time_s, seen = edges[400:-401], totals[1, 400:-400] > 0
    if not seen[time_s < 0].all():
        raise NotAnalysable("no event has the second before it observed")
    counts, seconds = ndimage.gaussian_filter1d(totals, 100, radius=400)[:, 400:-400]
    rate = counts / np.where(seen, seconds, np.nan)
    baseline = rate[time_s < 0]
    outside = np.abs(rate - baseline.mean()) > stats.norm.ppf(0.99) * baseline.std()
    escapes = time_s[outside & (time_s >= -0.1)]
    if len(escapes) == 0:
        raise NotAnalysable("the rate stays in its baseline range for 1 s")
    return float(escapes[0])


def _require_size(n_events: int, n_bins: int) -> None:
    if max(n_events, 1) * n_bins > MAX_VALUES:
        raise NotAnalysable(f"{n_events} events of {n_bins} bins are over {MAX_VALUES:,} values")


def _count(
    spikes: Floats, events: Floats, edges: Floats, observed: ArrayLike | None
) -> tuple[Floats, Floats]:
    """Observed spikes and observed seconds, each (event, bin)."""
    _require_size(len(events), len(edges))
    at = events[:, None] + edges
    seconds = np.tile(np.diff(edges), (len(events), 1))
    if observed is not None:
        spikes = spikes[intervals.contains(observed, spikes)]
        cut = intervals.covered(at[:, [0, -1]], observed) < edges[-1] - edges[0] - _EDGE_S
        bins = np.column_stack([at[cut, :-1].ravel(), at[cut, 1:].ravel()])
        seconds[cut] = intervals.covered(bins, observed).reshape(-1, len(edges) - 1)
        seconds[seconds < _EDGE_S] = 0.0
    return np.diff(np.searchsorted(spikes, at - _EDGE_S)).astype(np.float64), seconds


def _signed_rank(differences: Floats) -> float:
    differences = differences[differences != 0]
    if len(differences) > 50:
        return float(stats.wilcoxon(differences).pvalue)
    # Counts tie, and SciPy then approximates or enumerates slowly. Doubled ranks are whole
    # numbers, so the exact distribution of their sum is a short convolution.
    ranks = (2 * stats.rankdata(np.abs(differences))).astype(np.int64)
    chance = np.r_[1.0, np.zeros(ranks.sum())]
    for rank in ranks:
        chance = (chance + np.roll(chance, rank)) / 2
    smaller = min(ranks[differences > 0].sum(), ranks[differences < 0].sum())
    return min(1.0, 2 * float(chance[: smaller + 1].sum()))
