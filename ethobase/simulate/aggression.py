"""A simulated resident-intruder session: raw LFP from a hidden network that holds attack back.

The network is a beta rhythm that IL sends to NAc and MeA. Its strength drifts from second to
second, and attack is likely when it is weak. Blue light strengthens it, and acts on attack in no
other way. Blue light also raises hippocampal theta, which has no bearing on attack.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

REGIONS = ("IL", "MeA", "NAc", "PrL", "V1", "VHip")
NETWORK_LAGS_S = {"IL": 0.0, "NAc": 0.012, "MeA": 0.018}
NETWORK_HZ, THETA_HZ = (16, 24), (6, 10)
RIVAL_REGION = "VHip"
RATE_HZ, WIRES = 500, 2
HOME_S = 30  # alone in the cage, before the intruder


@dataclass(frozen=True)
class Encounter:
    lfp: np.ndarray  # (sample, channel) in µV, as int16
    regions: list[str]  # of each channel
    bouts: list[tuple[str, float, float]]
    strength: np.ndarray  # the network's, in each second
    units: list[dict[str, object]]  # the first follows the network, and the second does not


def encounter(
    seed: int, seconds: int, blue: Sequence[Sequence[int]] = (), regions: Sequence[str] = REGIONS
) -> Encounter:
    """One animal's session. `blue` holds the start and stop of each train, in whole seconds."""
    rng = np.random.default_rng(seed)
    n = seconds * RATE_HZ
    hz, time_s = np.fft.rfftfreq(n, 1 / RATE_HZ), np.arange(n) / RATE_HZ

    def drift(memory: float = 0.7) -> np.ndarray:
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=seconds))

    def noise(spectrum: np.ndarray) -> np.ndarray:
        samples = np.fft.irfft(spectrum * (rng.normal(size=(len(hz), 2)) @ [1, 1j]), n)
        return samples / samples.std()

    def rhythm(band_hz: tuple[int, int], strength: np.ndarray) -> np.ndarray:
        size = np.interp(time_s, np.arange(seconds) + 0.5, np.maximum(1 + 0.3 * strength, 0.1))
        return size * noise((hz >= band_hz[0]) & (hz <= band_hz[1]))

    lit = np.zeros(seconds)
    for start, stop in blue:
        lit[start:stop] = 1
    strength = rng.normal(0, 0.3) + drift() + lit
    attack = -strength + 0.6 * drift() > 0.4
    sniff = ~attack & (drift() > -0.7)
    attack[:HOME_S] = sniff[:HOME_S] = False

    network, theta = rhythm(NETWORK_HZ, strength), rhythm(THETA_HZ, drift() + lit)
    arousal, pink = rhythm((1, 4), drift(0.9)), 1 / np.sqrt(np.maximum(hz, 2))
    wires = []
    for region in regions:
        field = 60 * noise(pink) + 20 * arousal + 40 * theta * (region == RIVAL_REGION)
        if region in NETWORK_LAGS_S:
            field += 35 * np.roll(network, round(NETWORK_LAGS_S[region] * RATE_HZ))
        field *= rng.lognormal(0, 0.1)  # no two implants pick up the same
        for _ in range(WIRES):
            hum = rng.uniform(10, 30) * np.sin(2 * np.pi * 60 * time_s)
            wires.append(field + hum + 10 * rng.standard_normal(n))
    lfp = np.column_stack(wires)
    for start in rng.integers(n - 50, size=seconds // 30):  # knocks of the cable
        struck = slice(None) if rng.random() < 0.5 else [rng.integers(len(wires))]
        lfp[start : start + 50, struck] += 1500 * np.hanning(50)[:, None]

    units: list[dict[str, object]] = []
    for drive in (strength, drift()):
        second = np.repeat(np.arange(seconds), rng.poisson(8 * np.exp(0.4 * drive)))
        units.append({"spike_times": np.sort(second + rng.random(len(second))), "channel": 0})
    bouts = [*_bouts("attack", attack, rng), *_bouts("sniff", sniff, rng)]
    channels = [region for region in regions for _ in range(WIRES)]
    return Encounter(lfp.round().astype(np.int16), channels, bouts, strength, units)


def _bouts(name: str, on: np.ndarray, rng: np.random.Generator) -> list[tuple[str, float, float]]:
    edges = np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2)
    times = (edges + rng.uniform(0, 0.2, edges.shape) * [1, -1]).round(2)
    return [(name, start, stop) for start, stop in times.tolist()]
