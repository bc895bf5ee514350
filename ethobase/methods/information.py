"""Information per spike about the partner, and about the partner's sex.

The measure is that of Skaggs, McNaughton, Gothard and Markus (1993), used as in Ebbesen, Bobrov,
Rao and Brecht, "Subject sex and partner sex modulate social touch responses across
multiple cortical areas" (bioRxiv).
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import xlogy

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.episodes import Episodes, as_times, observed_blocks
from ethobase.methods.intervals import Intervals
from ethobase.methods.spike_design import positions, within

Floats = NDArray[np.float64]
MAX_ASSIGNMENTS = 200


@dataclass(frozen=True)
class Information:
    """Bits per spike in the real data, and in each shuffle of it."""

    bits: float
    shuffled_bits: Floats

    @property
    def p(self) -> float:
        as_high = np.sum(self.shuffled_bits >= self.bits * (1 - 1e-9))
        return float((1 + as_high) / (1 + len(self.shuffled_bits)))


def bits_per_spike(counts: ArrayLike, seconds: ArrayLike) -> Floats:
    """Σ p_i (λ_i/λ) log2(λ_i/λ) over the last axis, the stimuli. Without spikes it is 0."""
    spikes, time = np.asarray(counts, dtype=np.float64), np.asarray(seconds, dtype=np.float64)
    total = spikes.sum(axis=-1, keepdims=True)
    of_spikes = spikes / np.where(total > 0, total, 1)
    of_time = time / time.sum(axis=-1, keepdims=True)
    nats = (xlogy(of_spikes, of_spikes) - xlogy(of_spikes, of_time)).sum(axis=-1)
    return np.maximum(nats, 0) / math.log(2)


def partner_information(
    spike_times: ArrayLike,
    episodes: Episodes,
    blocks: ArrayLike,
    observed: ArrayLike | None = None,
    shifts: int = 200,
    seed: int = 0,
) -> Information:
    """What a spike during touch says about who the partner is.

    The episodes are shifted circularly over the observed time of their own block. A shift over
    the whole session would credit the partner with any step in baseline between blocks.
    """
    spikes, rng = as_times(spike_times), np.random.default_rng(seed)
    times = _partner_times(episodes)
    counts, seconds = np.zeros((1 + shifts, len(times))), np.zeros(len(times))
    for block in observed_blocks(blocks, observed):
        if len(block) == 0:
            continue
        lap = np.diff(block).sum()
        clock = positions(block, spikes[within(block, spikes)])  # stopped between the spans
        two_laps = np.r_[clock, clock + lap]
        offsets = np.r_[0.0, rng.uniform(0, lap, shifts)][:, None, None]
        for partner, own in enumerate(times):
            spans = positions(block, own)
            spans = spans[spans[:, 0] < spans[:, 1]]
            counts[:, partner] += np.diff(np.searchsorted(two_laps, spans + offsets)).sum((1, 2))
            seconds[partner] += np.diff(spans).sum()
    if np.sum(seconds > 0) < 2:
        raise NotAnalysable("fewer than two partners in the observed time")
    if counts[0].sum() == 0:
        raise NotAnalysable("no spikes during touch")
    bits = bits_per_spike(counts, seconds)
    return Information(float(bits[0]), bits[1:])


def sex_information(
    spike_times: ArrayLike,
    episodes: Episodes,
    blocks: ArrayLike,
    observed: ArrayLike | None = None,
    seed: int = 0,
) -> Information:
    """What a spike says about baseline, touch with a female, or touch with a male.

    The shuffles are the other ways to split the partners into as many males and females, or a
    sample of `MAX_ASSIGNMENTS` of them. Baseline is the observed time outside every episode.
    Time with a partner of unknown sex, or with two partners at once, is left out.
    """
    spikes, seen = as_times(spike_times), intervals.union(*observed_blocks(blocks, observed))
    times = _partner_times(episodes)
    stimuli = [intervals.subtract(seen, episodes.times)] + [
        intervals.subtract(
            intervals.intersect(own, seen), episodes.times[episodes.partner != partner]
        )
        for partner, own in enumerate(times)
    ]
    totals = np.array(
        [(np.diff(np.searchsorted(spikes, each)).sum(), np.diff(each).sum()) for each in stimuli]
    )
    usable = (totals[1:, 1] > 0) & (episodes.partner_sex != "U")
    baseline, partners, male = totals[0], totals[1:][usable], episodes.partner_sex[usable] == "M"
    if male.all() or not male.any() or len(male) < 3:
        raise NotAnalysable("it takes three partners, of both sexes, to assign sexes otherwise")
    if baseline[0] + partners[:, 0].sum() == 0:
        raise NotAnalysable("no spikes in the observed time")
    males = np.array([male, *_other_assignments(male, np.random.default_rng(seed))])
    pooled = np.stack([np.tile(baseline, (len(males), 1)), ~males @ partners, males @ partners], -1)
    bits = bits_per_spike(pooled[:, 0], pooled[:, 1])
    return Information(float(bits[0]), bits[1:])


def _partner_times(episodes: Episodes) -> list[Intervals]:
    return [episodes.times[episodes.partner == each] for each in range(len(episodes.partner_sex))]


def _other_assignments(male: NDArray[np.bool_], rng: np.random.Generator) -> list[NDArray]:
    """Splits of the partners other than the real one. A split and its mirror image are one."""
    everyone, n_male = np.arange(len(male)), int(male.sum())
    if math.comb(len(male), n_male) <= 2 * MAX_ASSIGNMENTS:
        splits = [np.isin(everyone, each) for each in itertools.combinations(everyone, n_male)]
    else:
        splits = [rng.permutation(male) for _ in range(2 * MAX_ASSIGNMENTS)]
    distinct = {(split == split[0]).tobytes(): split for split in splits}
    distinct.pop((male == male[0]).tobytes(), None)
    others = list(distinct.values())
    if len(others) > MAX_ASSIGNMENTS:
        return [others[each] for each in rng.choice(len(others), MAX_ASSIGNMENTS, replace=False)]
    return others
