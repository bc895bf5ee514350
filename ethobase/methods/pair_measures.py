"""Every measure of a block of pairs under one design: by condition, by trial, and as contrasts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ethobase.methods.coupling import PairedEpochs, single_trial_coherence, sliding_coupling
from ethobase.methods.multitaper import Windows
from ethobase.methods.pdc import sliding_directed_coherence
from ethobase.methods.sliding import within
from ethobase.methods.trial_contrasts import draw_trials, mean_of_known, mean_over_trials, trend

Span = tuple[float, float]


@dataclass(frozen=True)
class Design:
    """The conditions of a session's trials, and how they are compared."""

    windows: Windows
    members: NDArray[np.bool_]  # (condition, trial)
    position: NDArray[np.float64]  # (trial,): 0 at the session's first trial and 1 at its last
    weights: NDArray[np.float64]  # (contrast, condition)
    bands_hz: Sequence[Span]
    test_s: Span  # a band's value is the mean of the windows centred here
    resamples: int = 1000
    fraction: float = 0.75
    seed: int = 0

    @cached_property
    def tested(self) -> Windows:
        """The windows and frequencies that band values are made of."""
        hz = self.windows.frequencies_hz
        in_any = np.zeros(len(hz), dtype=bool)
        for band in self.bands_hz:
            in_any |= within(hz, band)
        return replace(self.windows, frequencies_hz=hz[in_any]).select(self.test_s, (0, np.inf))

    @cached_property
    def draws(self) -> dict[int, NDArray[np.bool_]]:
        """(resample, trial) for each condition that is in a contrast."""
        rng = np.random.default_rng(self.seed)
        return {
            index: draw_trials(member, round(self.fraction * member.sum()), self.resamples, rng)
            for index, member in enumerate(self.members)
            if self.weights[:, index].any()
        }

    def by_band(self, values: NDArray, windows: Windows) -> NDArray:
        """(..., frequency) to (..., band)."""
        means = np.empty((*values.shape[:-1], len(self.bands_hz)), dtype=values.dtype)
        for index, band in enumerate(self.bands_hz):
            means[..., index] = mean_of_known(values[..., within(windows.frequencies_hz, band)], -1)
        return means

    def band_values(self, values: NDArray, windows: Windows) -> NDArray:
        """(..., window, frequency) to (..., band), over the tested windows."""
        tested = values[..., within(windows.times_s, self.test_s), :]
        return self.by_band(mean_of_known(tested, axis=-2), windows)

    def contrast(self, by_condition: NDArray | Mapping[int, NDArray], shape: tuple) -> NDArray:
        """(contrast, *shape). A value that is missing in any of its conditions is missing."""
        result = np.zeros((len(self.weights), *shape), dtype=np.float32)
        for contrast, condition in np.argwhere(self.weights):
            result[contrast] += self.weights[contrast, condition] * by_condition[condition]
        return result


@dataclass(frozen=True)
class Measure:
    """One measure of a block of pairs."""

    by_condition: NDArray  # (condition, pair, window, frequency)
    resampled: NDArray  # contrasts of band values, (contrast, resample, pair, band)
    by_trial: NDArray | None = None  # (trial, pair, window, frequency), if one trial gives it

    def trends(self, design: Design) -> NDArray:
        """Each contrast's change over the session, (contrast, pair, band)."""
        shape = (self.by_condition.shape[1], len(design.bands_hz))
        if self.by_trial is None:
            return np.full((len(design.weights), *shape), np.nan, dtype=np.float32)
        values = np.moveaxis(design.band_values(self.by_trial, design.windows), 0, -1)
        members = {index: design.members[index] for index in design.draws}
        slopes = {k: trend(values[..., each], design.position[each]) for k, each in members.items()}
        return design.contrast(slopes, shape)


@dataclass(frozen=True)
class PairMeasures:
    measures: dict[str, Measure]
    n_trials: NDArray  # (condition, pair, window): the trials that gave a value


def coherence_measures(epochs: PairedEpochs, design: Design) -> PairMeasures:
    """`coherence`, `trial_coherence` and `ppc`, as `sliding_coupling` defines them."""
    names = ("coherence", "trial_coherence", "ppc")
    result = sliding_coupling(epochs, design.windows, design.members)
    resampled: dict[str, dict[int, NDArray]] = {name: {} for name in names}
    for condition, draws in design.draws.items():
        drawn = sliding_coupling(epochs, design.tested, draws)
        for name in names:
            resampled[name][condition] = design.band_values(getattr(drawn, name), design.tested)
    single = np.stack(list(single_trial_coherence(epochs, design.windows))).transpose(3, 1, 0, 2)
    shape = (design.resamples, len(epochs.pairs), len(design.bands_hz))
    measures = {
        name: Measure(
            getattr(result, name),
            design.contrast(resampled[name], shape),
            single if name == "trial_coherence" else None,
        )
        for name in names
    }
    return PairMeasures(measures, result.n_trials)


def directed_measures(
    fields: NDArray, pairs: NDArray, design: Design, order: int
) -> tuple[PairMeasures, PairMeasures]:
    """`gopdc` and `pdc` from each pair's first site to its second, and from second to first."""
    windows = design.windows
    shape = (2, len(fields), len(pairs), len(windows.starts), len(windows.frequencies_hz))
    values = {name: np.empty(shape, dtype=np.float32) for name in ("gopdc", "pdc")}
    for index, pair in enumerate(pairs):
        result = sliding_directed_coherence(fields[:, pair], windows, order)
        for name, array in values.items():
            array[:, :, index] = np.moveaxis(getattr(result, name), 2, 0)
    fitted = np.isfinite(values["pdc"][0, ..., 0])
    n_trials = np.tensordot(design.members.astype(np.float32), fitted, 1).astype(np.int32)
    forward, backward = (
        PairMeasures(
            {name: _averaged(array[way], design) for name, array in values.items()}, n_trials
        )
        for way in (0, 1)
    )
    return forward, backward


def _averaged(by_trial: NDArray, design: Design) -> Measure:
    """A measure whose value for a set of trials is their mean."""
    tested = by_trial[:, :, within(design.windows.times_s, design.test_s)]
    bands = np.moveaxis(design.by_band(tested, design.windows), 0, -1)
    drawn = {
        k: mean_of_known(mean_over_trials(bands, each), -2) for k, each in design.draws.items()
    }
    return Measure(
        mean_over_trials(np.moveaxis(by_trial, 0, -1), design.members),
        design.contrast(drawn, (design.resamples, by_trial.shape[1], len(design.bands_hz))),
        by_trial,
    )
