"""A ridge regression from one window's power and coherence to a network's full score."""

from __future__ import annotations

import json
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import InputError, NotAnalysable
from ethobase.methods.spectra import window_spectra

Floats = NDArray[np.float64]
WINDOW_S = 1.0
MAX_FEATURES = 5000
_LOBE_HZ = 8.0  # half the main lobe of a Hamming taper of 250 ms
_PENALTIES = np.logspace(-3, 3, 13)  # for each window, on standardised features
_FOLDS = 5
_ARTIFACT_SD = 6.0
_ARRAYS = ("frequencies_hz", "weights", "usual_power", "power_sd")


def causal_frequencies(max_hz: float, mains_hz: float | None = None) -> Floats:
    """Every 4 Hz, which is what 250 ms resolve. Those near the mains are left out, not filtered."""
    grid = np.arange(2.0, max_hz + 1e-9, 4.0)
    if not mains_hz:
        return grid
    nearest = np.maximum(1, np.round(grid / mains_hz)) * mains_hz
    return grid[np.abs(grid - nearest) >= _LOBE_HZ]


def causal_features(windows: ArrayLike, rate_hz: float, frequencies_hz: ArrayLike) -> NDArray:
    """Log power, then coherence, of raw (window, region, sample) in µV, as (window, feature).

    Nothing outside a window is used. One with a missing sample or a flat region is not finite.
    """
    spectra = window_spectra(windows, rate_hz, frequencies_hz)
    with np.errstate(divide="ignore"):
        both = np.concatenate([np.log(spectra.power), spectra.coherence], axis=1)
    return both.reshape(len(both), both.shape[1] * both.shape[2])


@dataclass(frozen=True)
class FastEncoder:
    regions: tuple[str, ...]
    frequencies_hz: Floats
    weights: Floats  # of `causal_features`
    intercept: float
    usual_power: Floats  # each region's mean log power in training
    power_sd: Floats
    threshold: float
    sign: int  # 1 if scores above the threshold trigger, -1 if those below

    def predict(self, features: NDArray) -> Floats:
        """Scores. NaN for a broken window, or one with far more power than any in training."""
        with np.errstate(invalid="ignore"):
            power = _region_power(features, len(self.regions), len(self.frequencies_hz))
            is_sound = (power - self.usual_power <= _ARTIFACT_SD * self.power_sd).all(axis=1)
            scores = features @ self.weights + self.intercept
        return np.where(is_sound & np.isfinite(scores), scores, np.nan)

    def detects(self, scores: ArrayLike) -> NDArray[np.bool_]:
        return self.sign * (np.asarray(scores) - self.threshold) >= 0

    def save(self, path: str | os.PathLike[str]) -> None:
        """As `.npz` with no pickle, for the computer that runs the experiment."""
        others = {name: value for name, value in vars(self).items() if name not in _ARRAYS}
        with Path(path).open("wb") as file:
            arrays = {name: getattr(self, name) for name in _ARRAYS}
            np.savez(file, fast_encoder=np.array(json.dumps(others)), **arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> FastEncoder:
        try:
            with np.load(path, allow_pickle=False) as file:
                others = json.loads(file["fast_encoder"].item())
                arrays = {name: file[name].astype(np.float64) for name in _ARRAYS}
            return cls(**others | arrays | {"regions": tuple(others["regions"])})
        except (KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile):
            raise InputError("is not a saved fast encoder", "Save it again.", path) from None


@dataclass(frozen=True)
class EncoderFit:
    """The encoder, and how it did on training animals while each was left out."""

    encoder: FastEncoder
    penalty: float
    correlation: float  # with the full score, the mean over animals
    detected: float  # the share of target windows beyond the threshold
    false_alarms: float  # the share of the other windows beyond it
    n_windows: int
    n_animals: int


def fit_encoder(
    features: NDArray,
    scores: ArrayLike,
    is_target: ArrayLike,
    animals: ArrayLike,
    regions: tuple[str, ...],
    frequencies_hz: ArrayLike,
    sensitivity: float = 0.4,
) -> EncoderFit:
    """Fit `causal_features` to the full `scores`, and set the threshold.

    `is_target` is 1 in the windows to detect, 0 in others and NaN where nobody scored. The penalty,
    and the threshold that detects `sensitivity` of the targets, come from folds of whole animals.
    """
    if not 0 < sensitivity < 1:
        raise ValueError(f"sensitivity must be between 0 and 1, not {sensitivity}")
    grid, y = np.asarray(frequencies_hz, np.float64), np.asarray(scores, np.float64)
    width = len(grid) * len(regions) * (len(regions) + 1) // 2
    if features.shape != (len(y), width):
        raise ValueError(f"features must have shape {(len(y), width)}, not {features.shape}")
    if not 0 < width <= MAX_FEATURES:
        raise NotAnalysable(f"the encoder takes 1 to {MAX_FEATURES} features, not {width}")
    kept = np.isfinite(y) & np.isfinite(features).all(axis=1)
    x, y, target = features[kept], y[kept], np.asarray(is_target, np.float64)[kept]
    names, animal = np.unique(np.asarray(animals)[kept], return_inverse=True)
    if len(names) < 2:
        raise NotAnalysable(f"the encoder needs windows of 2 animals or more, and has {len(names)}")
    if not (target == 1).any() or not (target == 0).any():
        raise NotAnalysable("a threshold needs windows both with and without the behavior")
    if not np.ptp(y):
        raise NotAnalysable("the full score never varies")

    mean, spread = x.mean(axis=0, dtype=np.float64), x.std(axis=0, dtype=np.float64)
    spread[spread == 0] = np.inf
    power = _region_power(x, len(regions), len(grid))
    fold = animal % _FOLDS
    folds = [np.flatnonzero(fold == each) for each in np.unique(fold)]
    moments = [_moments((x[rows] - mean) / spread, y[rows]) for rows in folds]
    total, left_out = np.sum(moments, axis=0), np.empty((len(y), len(_PENALTIES)))
    for rows, own in zip(folds, moments, strict=True):
        slopes, intercepts = _ridge(total - own, _PENALTIES)
        left_out[rows] = (x[rows] - mean) / spread @ slopes + intercepts
    best = np.argmin(((left_out - y[:, None]) ** 2).sum(axis=0))
    slopes, intercepts = _ridge(total, _PENALTIES[[best]])
    weights, predicted = slopes[:, 0] / spread, left_out[:, best]

    sign = 1 if y[target == 1].mean() > y[target == 0].mean() else -1
    encoder = FastEncoder(
        regions=tuple(regions),
        frequencies_hz=grid,
        weights=weights,
        intercept=float(intercepts[0] - mean @ weights),
        usual_power=power.mean(axis=0),
        power_sd=power.std(axis=0),
        threshold=sign * float(np.quantile(sign * predicted[target == 1], 1 - sensitivity)),
        sign=sign,
    )
    by_animal = [correlation(predicted[animal == i], y[animal == i]) for i in range(len(names))]
    return EncoderFit(
        encoder,
        penalty=float(_PENALTIES[best]),
        correlation=float(np.nanmean(by_animal)),
        detected=float(encoder.detects(predicted[target == 1]).mean()),
        false_alarms=float(encoder.detects(predicted[target == 0]).mean()),
        n_windows=len(y),
        n_animals=len(names),
    )


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's r, or NaN where there is none."""
    if len(first) < 3 or not np.ptp(first) or not np.ptp(second):
        return np.nan
    return float(np.corrcoef(first, second)[0, 1])


def _region_power(features: NDArray, n_regions: int, n_frequencies: int) -> Floats:
    power = features[:, : n_regions * n_frequencies].reshape(-1, n_regions, n_frequencies)
    return power.mean(axis=2, dtype=np.float64)


def _moments(x: Floats, y: Floats) -> Floats:
    """Sums of products of the columns (x, y, 1)."""
    columns = np.column_stack([x, y, np.ones(len(y))])
    return columns.T @ columns


def _ridge(moments: Floats, penalties: Floats) -> tuple[Floats, Floats]:
    """Slopes (feature, penalty) and intercepts, from one eigendecomposition."""
    means = moments[-1, :-1] / moments[-1, -1]
    covariance = moments[:-1, :-1] / moments[-1, -1] - np.outer(means, means)
    values, vectors = np.linalg.eigh(covariance[:-1, :-1])
    slopes = vectors @ ((vectors.T @ covariance[:-1, -1])[:, None] / (values[:, None] + penalties))
    return slopes, means[-1] - means[:-1] @ slopes
