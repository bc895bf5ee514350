"""Simulated daily changes in spectra, with two bands that follow avoidance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d


@dataclass(frozen=True)
class SpectralChanges:
    x: NDArray[np.float64]  # (day, predictor)
    y: NDArray[np.float64]  # (day,), avoidance in seconds
    animals: NDArray[np.int64]  # (day,)
    signs: NDArray[np.float64]  # (predictor,), zero outside the planted bands


def spectral_changes(
    seed: int, animals: int = 7, days: int = 10, predictors: int = 5500, effect: float = 1.0
) -> SpectralChanges:
    """Neighbouring frequencies share noise, and the days of an animal share an offset.

    One band of five predictors rises with avoidance and one falls, by `effect` SD of their noise
    for each SD of avoidance.
    """
    rng = np.random.default_rng(seed)
    ids = np.repeat(np.arange(animals), days)
    drive = 0.7 * rng.normal(size=animals)[ids] + 0.7 * rng.normal(size=len(ids))
    noise = rng.normal(size=(len(ids), predictors))
    noise = gaussian_filter1d(noise + 0.7 * rng.normal(size=(animals, predictors))[ids], 1.0)
    signs = np.zeros(predictors)
    signs[5:10], signs[predictors // 2 : predictors // 2 + 5] = 1, -1
    x = noise / noise.std() + effect * np.outer(drive, signs)
    return SpectralChanges(x, 60 + 50 * drive, ids, signs)
