"""One simulated session of a reward-allocation task, with coupling planted in two directions.

An actor chooses between Self and Both, or between Other and Bottle; in a quarter of the trials the
computer chooses. Amygdala (BLA) cells always fire with their region's beta rhythm, and cingulate
(ACCg) cells with their region's gamma. Only for a moment after a free choice that rewards the
recipient (Both or Other) does each rhythm reach the other region. Every second cell also fires
faster around a reward of the actor's own, in free and forced trials alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.signal import iirpeak, lfilter

from ethobase.methods import intervals

RATE_HZ = 1000.0
RHYTHM_HZ = {"BLA": 20.0, "ACCg": 57.0}
PREFERENCE = {"self_both": -0.3, "other_bottle": 0.4}  # for the choice that rewards the recipient
COUPLED_S = (0.0, 0.25)  # from the choice
_TRIAL_S = 3.0
_SENT_WIDTH_HZ = 15
_DELAY = 6  # samples from one region to the other


@dataclass(frozen=True)
class RewardSession:
    """Sites and units are in the order of RHYTHM_HZ's regions, equally many in each."""

    trials: pd.DataFrame
    lfp_uv: NDArray[np.float32]  # (sample, site)
    spike_times: list[NDArray[np.float64]]
    looks: pd.DataFrame  # behavior, start_time, stop_time


def reward_session(
    seed: int, n_trials: int = 200, sites: int = 3, units: int = 4, coupling: float = 1.0
) -> RewardSession:
    """`sites` and `units` are for each region. With `coupling` 0, the regions are independent."""
    rng = np.random.default_rng(seed)
    trials = _trials(rng, n_trials)
    seconds = np.arange(round((n_trials * _TRIAL_S + 2) * RATE_HZ)) / RATE_HZ

    def after(event: str, chosen: pd.Series, span_s: tuple[float, float]) -> NDArray:
        return intervals.contains(np.add.outer(trials[event][chosen].to_numpy(), span_s), seconds)

    prosocial = trials.outcome.isin(["both", "other"]) & (trials.trial_type == "free")
    ramp = np.hanning(41) / np.hanning(41).sum()
    gate = coupling * np.convolve(after("choice_time", prosocial, COUPLED_S), ramp, "same")
    own = trials.outcome.isin(["self", "both"])
    excited = after("choice_time", own, (0, 0.2)) | after("reward_time", own, (0.05, 0.45))

    rhythms = [_rhythm(rng, hz, len(seconds)) for hz in RHYTHM_HZ.values()]
    fields = [25 * rhythm + 30 * _background(rng, len(seconds)) for rhythm in rhythms]
    # A region is driven by the other's field, not by a hidden rhythm that both would only reflect:
    # directed measures have no true value to recover under a common source.
    sent = [
        np.roll(lfilter(*iirpeak(hz, hz / _SENT_WIDTH_HZ, RATE_HZ), field), _DELAY)
        for hz, field in zip(RHYTHM_HZ.values(), fields, strict=True)
    ]
    lfp = np.empty((len(seconds), 2 * sites), dtype=np.float32)
    spike_times = []
    for region, rhythm in enumerate(rhythms):
        shared = fields[region] + gate * sent[1 - region]
        for site in range(sites):
            lfp[:, region * sites + site] = shared + 20 * _background(rng, len(seconds))
        locked = np.exp(0.8 * rhythm - 0.8**2 / 2) / RATE_HZ
        expected = [np.cumsum(locked), np.cumsum(locked * (1 + excited))]  # spikes so far, at 1 Hz
        for unit in range(units):
            total = expected[unit % 2][-1]
            drawn = rng.uniform(0, total, rng.poisson(rng.uniform(10, 20) * total))
            spike_times.append(
                seconds[np.unique(np.searchsorted(expected[unit % 2], np.sort(drawn)))]
            )
    return RewardSession(trials, lfp, spike_times, _looks(rng, trials))


def _trials(rng: np.random.Generator, count: int) -> pd.DataFrame:
    context = rng.choice(list(PREFERENCE), count)
    free, completed = rng.random(count) < 0.75, rng.random(count) < 0.95
    leaning = np.array([PREFERENCE[name] for name in context]) * free
    gives = rng.random(count) < (1 + leaning) / 2
    outcome = np.array([["self", "both"], ["bottle", "other"]])[
        (context == "other_bottle").astype(int), gives.astype(int)
    ]
    start = 1 + _TRIAL_S * np.arange(count)
    targets = start + rng.uniform(0.5, 0.7, count)
    reaction = 0.12 + 0.06 * (context == "other_bottle") + rng.gamma(4, 0.02, count)
    choice = np.where(completed, targets + reaction, np.nan)
    return pd.DataFrame(
        {
            "start_time": start,
            "stop_time": start + _TRIAL_S,
            "context": context,
            "trial_type": np.where(free, "free", "forced"),
            "outcome": np.where(completed, outcome, "none"),
            "completed": completed,
            "targets_time": targets,
            "choice_time": choice,
            "reward_time": choice + rng.uniform(0.5, 0.7, count),
        }
    )


def _looks(rng: np.random.Generator, trials: pd.DataFrame) -> pd.DataFrame:
    """After most rewards the actor looks once, usually at where the juice went."""
    done = trials[trials.completed & (rng.random(len(trials)) < 0.8)]
    at_face = done.outcome.map({"other": 0.85, "both": 0.75, "self": 0.5, "bottle": 0.2})
    start = done.reward_time + rng.uniform(0.1, 0.4, len(done))
    return pd.DataFrame(
        {
            "behavior": np.where(rng.random(len(done)) < at_face, "look_face", "look_bottle"),
            "start_time": start,
            "stop_time": start + rng.uniform(0.2, 0.5, len(done)),
        }
    )


def _rhythm(rng: np.random.Generator, hz: float, n_samples: int) -> NDArray[np.float64]:
    """Noise through a resonance about 6 Hz wide, with unit variance."""
    radius = np.exp(-np.pi * 6 / RATE_HZ)
    poles = [1, -2 * radius * np.cos(2 * np.pi * hz / RATE_HZ), radius**2]
    wave = lfilter([1], poles, rng.standard_normal(n_samples))
    return wave / wave.std()


def _background(rng: np.random.Generator, n_samples: int) -> NDArray[np.float64]:
    """Noise whose power falls with frequency, with unit variance."""
    return lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], rng.standard_normal(n_samples))
