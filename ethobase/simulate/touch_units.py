"""Simulated spike trains during social touch, with known effects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ethobase.methods.intervals import Intervals


@dataclass(frozen=True)
class Encounters:
    """A session in which each block has one partner."""

    blocks: Intervals
    episodes: Intervals
    partner: NDArray[np.int64]  # (episode,) the block's number
    partner_sex: NDArray[np.str_]  # (episode,)


def simulate_encounters(
    rng: np.random.Generator, sexes: Sequence[str] = "FMMF", block_s: float = 120.0
) -> Encounters:
    """Episodes of median 1.33 s, with pauses of 5.5 s on average."""
    edges = block_s * np.arange(len(sexes) + 1)
    episodes = []
    for start in edges[:-1]:
        pauses = 0.5 + rng.exponential(5.0, int(block_s))
        lengths = rng.lognormal(np.log(1.33), 0.5, len(pauses))
        times = np.column_stack([pauses, lengths]).cumsum().reshape(-1, 2).round(3)
        episodes.append(start + times[times[:, 1] < block_s])
    partner = np.repeat(np.arange(len(sexes)), [len(each) for each in episodes])
    blocks = np.column_stack([edges[:-1], edges[1:]])
    return Encounters(blocks, np.concatenate(episodes), partner, np.array(list(sexes))[partner])


def simulate_unit(
    rng: np.random.Generator,
    session: Encounters,
    rate_hz: float,
    female: float = 1.0,
    male: float = 1.0,
    *,
    block_sd: float = 0.0,
    burst: float = 0.0,
    refractory_s: float = 0.0,
    latency_s: float = 0.0,
) -> NDArray[np.float64]:
    """Spike times whose rate is multiplied by `female` or `male` during touch.

    `block_sd` is the spread of the log baseline over blocks. `burst` is the chance that a spike is
    followed by another 3 to 8 ms later.
    """
    end = session.blocks[-1, 1]
    touch_edges = session.episodes.ravel() + latency_s
    edges = np.unique(np.r_[session.blocks.ravel(), touch_edges].clip(max=end))
    gains = np.ones(len(touch_edges) + 1)
    gains[1::2] = np.where(session.partner_sex == "M", male, female)
    baselines = rate_hz * (1 - burst) * np.exp(rng.normal(0, block_sd, len(session.blocks)))
    rates = (
        baselines[np.searchsorted(session.blocks[:, 0], edges[:-1], side="right") - 1]
        * gains[np.searchsorted(touch_edges, edges[:-1], side="right")]
    )
    piece = np.repeat(np.arange(len(rates)), rng.poisson(rates * np.diff(edges)))
    generations = [rng.uniform(edges[piece], edges[piece + 1])]
    while len(last := generations[-1]):
        followed = last[rng.random(len(last)) < burst]
        generations.append(followed + rng.uniform(0.003, 0.008, len(followed)))
    spikes = np.sort(np.concatenate(generations))
    return spikes[(np.diff(spikes, prepend=-np.inf) >= refractory_s) & (spikes < end)]
