"""Measuring a session's pairs in blocks, and turning the results into rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ethobase.methods import trial_epochs
from ethobase.methods.filtering import is_notched
from ethobase.methods.multitaper import ratio
from ethobase.methods.pair_measures import (
    Design,
    PairMeasures,
    coherence_measures,
    directed_measures,
)
from ethobase.methods.pdc import order_for_windows
from ethobase.methods.sliding import within
from ethobase.methods.trial_contrasts import mean_of_known
from ethobase.pipeline.analyses.coupling.cells import selective_units
from ethobase.pipeline.analyses.coupling.recording import Group, Recording
from ethobase.pipeline.analyses.coupling.sessions import TrialCoupling
from ethobase.pipeline.analyses.coupling.tables import GROUP_COLUMNS, long_rows
from ethobase.pipeline.results import Job

_BLOCK_VALUES = 5_000_000  # single-trial values at a time
_BIC_EPOCHS = 200


@dataclass(frozen=True)
class _Measured:
    """What is kept of some pairs once their single trials are stored."""

    pairs: np.ndarray
    n_trials: np.ndarray  # (condition, pair, window)
    values: np.ndarray  # (measure, condition, pair, window, frequency)
    trends: np.ndarray  # (measure, contrast, pair, band)
    resampled: dict[str, np.ndarray]  # by cells: (sum or count, measure, contrast, resample, band)


class SessionWriter:
    def __init__(self, job: Job) -> None:
        self._job, self._relation, p = job, job.part, job.parameters
        self._recording = recording = Recording(job, job.part)
        self._conditions = list(recording.members)
        weights = np.zeros((len(p["contrasts"]), len(self._conditions)))
        for row, contrast in zip(weights, p["contrasts"].values(), strict=True):
            names = [*contrast["compare"], *(contrast["against"] or ())]
            for name, weight in zip(names, (1, -1, -1, 1), strict=False):
                row[self._conditions.index(name)] += weight
        self._design = Design(
            recording.windows(p["step_s"]),
            np.array([*recording.members.values()]),
            recording.position,
            weights,
            list(p["bands"].values()),
            p["test_s"],
            p["resamples"],
            p["resample_fraction"],
            recording.seed,
        )
        self._groups, self._selective = recording.groups(), selective_units(job)
        self._order = self._model_order() if job.part == "direction" else 0
        self._measures = (
            ["gopdc", "pdc"] if self._order else ["trial_coherence", "ppc", "coherence"]
        )
        # Pooled coherence falls with the number of trials, so its contrasts need equal numbers.
        self._contrasted = self._measures[: 3 if p["equal_trials"] else 2]

    def write(self) -> None:
        self._write_counts()
        for regions, pairs in self._groups.items():
            found = defaultdict(list)
            for group, block, result in self._blocks(regions, pairs):
                found[group].append(self._reduce(block, result))
                if self._job.parameters["keep_single_trials"]:
                    self._write_single_trials(group, block, result)
            for group, blocks in found.items():
                measured = _joined(blocks)
                self._write_means(group, measured)
                self._write_pairs(group, measured)
                if self._job.parameters["contrasts"]:
                    self._write_contrasts(group, measured)

    def _model_order(self) -> int:
        """The stated order, or one for the whole session from a sample of its pairs and trials."""
        if (order := self._job.parameters["order"]) != "bic":
            return int(order)
        rng, fields = np.random.default_rng(self._design.seed), self._recording.epochs.lfp_uv
        pairs = rng.choice(np.vstack([*self._groups.values()]), _BIC_EPOCHS)
        sample = fields[rng.integers(len(fields), size=(_BIC_EPOCHS, 1)), pairs]
        tested = self._design.tested
        return order_for_windows(sample, tested if len(tested.starts) else self._design.windows)

    def _blocks(
        self, group: Group, pairs: np.ndarray
    ) -> Iterator[tuple[Group, np.ndarray, PairMeasures]]:
        design, fields = self._design, self._recording.epochs.lfp_uv
        bins = len(design.windows.starts) * len(design.windows.frequencies_hz)
        drawn = design.resamples * len(design.tested.starts) * len(design.tested.frequencies_hz)
        size = max(1, _BLOCK_VALUES // max(bins * len(fields), drawn))
        for block in (pairs[low : low + size] for low in range(0, len(pairs), size)):
            if self._order:
                forward, backward = directed_measures(fields, block, design, self._order)
                yield group, block, forward
                yield (group[1], group[0], group[3], group[2]), block[:, ::-1], backward
            else:
                yield group, block, coherence_measures(self._recording.paired(block), design)

    def _cells(self, pairs: np.ndarray) -> dict[str, np.ndarray]:
        """The pairs of all cells, and of each class of cell if they were classified."""
        classes = {"all": np.ones(len(pairs), dtype=bool)}
        if self._selective:
            units = (self._recording.sources[index] for index in pairs[:, 0])
            found = np.array([self._selective.get((unit.probe, unit.id)) for unit in units])
            classes |= {"selective": np.equal(found, True), "unselective": np.equal(found, False)}
        return classes

    def _reduce(self, pairs: np.ndarray, result: PairMeasures) -> _Measured:
        contrasted = [result.measures[name] for name in self._contrasted]
        drawn = np.stack([each.resampled for each in contrasted])
        sums_and_counts = np.stack([np.nan_to_num(drawn), np.isfinite(drawn)])
        return _Measured(
            pairs,
            result.n_trials,
            np.stack([result.measures[name].by_condition for name in self._measures]),
            np.stack([each.trends(self._design) for each in contrasted]),
            {
                name: sums_and_counts[..., chosen, :].sum(-2)
                for name, chosen in self._cells(pairs).items()
            },
        )

    def _keys(self, group: Group) -> dict[str, Any]:
        return {"relation": self._relation} | dict(zip(GROUP_COLUMNS, group, strict=True))

    def _bins(self) -> dict[str, np.ndarray]:
        windows = self._design.windows
        return {"time_s": windows.times_s, "frequency_hz": windows.frequencies_hz}

    def _ends(self, pairs: np.ndarray) -> pd.DataFrame:
        ends = [(self._recording.sources[a], self._recording.sites[b]) for a, b in pairs]
        columns = ["source_probe", "source_id", "target_probe", "target_channel"]
        return pd.DataFrame([(a.probe, a.id, b.probe, b.id) for a, b in ends], columns=columns)

    def _write_counts(self) -> None:
        recording, rows = self._recording, []
        left_out, spoiled = recording.epochs.left_out, np.isnan(recording.epochs.lfp_uv.sum((1, 2)))
        for name, selected in recording.selected.items():
            used = recording.members[name]
            why = "every trial was left out" if selected.any() else "no trial matches"
            rows.append(
                {
                    "relation": self._relation,
                    "condition": name,
                    "n_selected": selected.sum(),
                    "n_no_event": np.sum(left_out[selected] == trial_epochs.NO_EVENT),
                    "n_not_recorded": np.sum(left_out[selected] == trial_epochs.NOT_RECORDED),
                    "n_invalid": np.sum(left_out[selected] == trial_epochs.INVALID),
                    "n_surplus": np.sum(left_out[selected] == "") - used.sum(),
                    "n_used": used.sum(),
                    "n_with_artifact": spoiled[used].sum(),
                    "reason": None if used.any() else recording.reasons.get(name, why),
                }
            )
        self._job.insert(TrialCoupling.Count, rows)

    def _write_single_trials(self, group: Group, pairs: np.ndarray, result: PairMeasures) -> None:
        axes = {"trial": self._recording.trial_ids, "pair": self._ends(pairs).to_dict("list")}
        shared = self._keys(group) | {"axes": axes | self._bins()}
        rows = [
            shared | {"measure": name, "by_trial": np.ascontiguousarray(each.by_trial)}
            for name, each in result.measures.items()
            if each.by_trial is not None
        ]
        self._job.insert(TrialCoupling.SingleTrials, rows)

    def _write_means(self, group: Group, measured: _Measured) -> None:
        n_pairs = (measured.n_trials > 0).sum(axis=1)[..., None]
        n_trials = measured.n_trials.sum(axis=1)[..., None] / np.maximum(n_pairs, 1)
        means = dict(zip(self._measures, mean_of_known(measured.values, axis=2), strict=True))
        notched = is_notched(self._design.windows.frequencies_hz, self._job.parameters["mains_hz"])
        rows = long_rows(
            {"condition": self._conditions} | self._bins(),
            means | {"n_pairs": n_pairs, "n_trials": n_trials, "notched": notched},
        )
        rows = self._of_used_conditions(rows).assign(**self._keys(group)).drop(columns="relation")
        if self._order:
            rows = rows.assign(model_order=self._order, rate_hz=self._design.windows.rate_hz)
        part = {"spike_field": TrialCoupling.SpikeField, "field_field": TrialCoupling.FieldField}
        self._job.insert(part.get(self._relation, TrialCoupling.Direction), rows)

    def _write_pairs(self, group: Group, measured: _Measured) -> None:
        design = self._design
        tested = within(design.windows.times_s, design.test_s)
        if not tested.any():
            return
        values = design.band_values(measured.values, design.windows)
        rows = long_rows(
            {
                "condition": self._conditions,
                "pair": range(len(measured.pairs)),
                "band": list(self._job.parameters["bands"]),
            },
            dict(zip(self._measures, values, strict=True))
            | {"n_trials": measured.n_trials[..., tested].mean(axis=-1, keepdims=True)},
        )
        rows = rows.join(self._ends(measured.pairs), on="pair").drop(columns="pair")
        self._job.insert(
            TrialCoupling.Pair, self._of_used_conditions(rows).assign(**self._keys(group))
        )

    def _of_used_conditions(self, rows: pd.DataFrame) -> pd.DataFrame:
        used = [name for name, member in self._recording.members.items() if member.any()]
        return rows[rows["condition"].isin(used)]

    def _write_contrasts(self, group: Group, measured: _Measured) -> None:
        design, job, keys = self._design, self._job, self._keys(group)
        values = measured.values[: len(self._contrasted)]

        def contrast(of: np.ndarray) -> np.ndarray:
            return np.stack([design.contrast(each, each.shape[1:]) for each in of])

        maps = contrast(values)
        axes = {"measure": self._contrasted, "contrast": list(job.parameters["contrasts"])}
        means = {"difference": mean_of_known(maps, 2), "n_pairs": np.isfinite(maps).sum(axis=2)}
        job.insert(TrialCoupling.Map, long_rows(axes | self._bins(), means).assign(**keys))

        differences = contrast(design.band_values(values, design.windows))
        courses = design.by_band(maps, design.windows)
        columns = [differences[..., None, :], measured.trends[..., None, :], courses]
        by_pair = np.moveaxis(np.concatenate(columns, axis=-2), -1, 2)
        for cells, chosen in self._cells(measured.pairs).items():
            if chosen.any():
                resampled = ratio(*measured.resampled[cells]).swapaxes(-1, -2)
                self._write_effects(
                    keys | {"cells": cells}, axes, by_pair[..., chosen, :], resampled
                )

    def _write_effects(
        self, keys: dict[str, Any], axes: Mapping, by_pair: np.ndarray, resampled: np.ndarray
    ) -> None:
        arrays = {"by_pair": by_pair, "resampled": resampled, "measures": self._contrasted}
        self._job.insert(TrialCoupling.Effects, [keys | arrays])
        difference, trend = np.moveaxis(mean_of_known(by_pair[..., :2], axis=-2), -1, 0)
        n_pairs = np.isfinite(by_pair[..., 0]).sum(axis=-1)
        rows = long_rows(
            {**axes, "band": list(self._job.parameters["bands"])},
            {"difference": difference, "trend": trend, "n_pairs": n_pairs},
        )
        rows["reason"] = rows["n_pairs"].map({0: "no pair has a value in every condition"})
        self._job.insert(TrialCoupling.Contrast, rows.assign(**keys))


def _joined(blocks: list[_Measured]) -> _Measured:
    return _Measured(
        np.concatenate([each.pairs for each in blocks]),
        np.concatenate([each.n_trials for each in blocks], axis=1),
        np.concatenate([each.values for each in blocks], axis=2),
        np.concatenate([each.trends for each in blocks], axis=2),
        {
            name: np.sum([each.resampled[name] for each in blocks], 0)
            for name in blocks[0].resampled
        },
    )
