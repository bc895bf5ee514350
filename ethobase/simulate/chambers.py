"""A simulated rat that moves between a dark and a lit chamber, with LFP that follows avoidance."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ethobase.methods import intervals

Floats = NDArray[np.float64]
REGIONS = ("ACC", "INS", "OFC", "BLA")
RATE_HZ, SESSION_S = 125, 300
COHERENT_HZ, FALLING_HZ, LAG_MS = (6, 10), (28, 32), 24


def visits(rng: np.random.Generator, dark_s: float) -> list[tuple[str, float, float]]:
    """Bouts of `dark` and `light` that fill the session, with that much time in the dark."""
    if dark_s == 0:
        return [("light", 0.0, SESSION_S)]
    lengths = rng.dirichlet([6] * 4, 2) * [[dark_s], [SESSION_S - dark_s]]
    edges = np.r_[0, np.cumsum(lengths.T)].round(2).tolist()
    return [(("dark", "light")[at % 2], edges[at], edges[at + 1]) for at in range(8)]


def lfp(
    rng: np.random.Generator, bouts: list[tuple[str, float, float]], drive: float, share: float
) -> Floats:
    """µV (sample, region), for a `drive` from 0 to 1.

    In the dark alone, drive makes ACC and INS coherent in `COHERENT_HZ` without changing their
    power, with INS `LAG_MS` behind, and lowers the power of OFC in `FALLING_HZ`. `share`, from
    0.2 to 0.8, is the part of the drive that goes to coherence.
    """
    n = RATE_HZ * SESSION_S
    hz = np.fft.rfftfreq(n, 1 / RATE_HZ)
    light = np.fft.rfft(rng.normal(0, 150, (len(REGIONS), n))) / np.sqrt(1 + hz)
    dark = light.copy()
    shared, falling = ((hz >= a - 0.5) & (hz < b + 0.5) for a, b in (COHERENT_HZ, FALLING_HZ))
    coherence = 0.05 + 1.1 * share * drive
    delayed = light[0] * np.exp(-2j * np.pi * hz * LAG_MS / 1000)
    dark[1, shared] = (coherence**0.5 * delayed + (1 - coherence) ** 0.5 * light[1])[shared]
    dark[2, falling] *= (1 - 1.1 * (1 - share) * drive) ** 0.5
    spans = [bout[1:] for bout in bouts if bout[0] == "dark"]
    is_dark = intervals.contains(spans, np.arange(n) / RATE_HZ)
    return np.where(is_dark, np.fft.irfft(dark, n), np.fft.irfft(light, n)).T
