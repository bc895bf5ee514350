"""A cohort's labelled windows, gathered on disk, and its split by animal."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import IO

import numpy as np

from ethobase.errors import NotAnalysable
from ethobase.ids import content_hash, fold
from ethobase.lab.sql import Row
from ethobase.methods.electome_features import Feature, fit_power_unit, list_features, scale
from ethobase.methods.row_blocks import row_blocks
from ethobase.pipeline.analyses.electome.windows import UNLABELLED, Classes, feature_blocks
from ethobase.pipeline.analyses.spectra import upstream_windows
from ethobase.pipeline.results import Job

MIN_TRAINING_ANIMALS = 2  # one to fit and one to stop on
MAX_FEATURES = 250_000
_MEDIAN_VALUES = 30_000_000


@dataclass(frozen=True)
class Gathered:
    """Complete, labelled windows. `sessions` says what each gave, or why it gave nothing."""

    features: list[Feature]
    y: np.ndarray
    animal: np.ndarray
    sessions: list[Row]
    file: IO[bytes]  # their unscaled values

    @cached_property
    def values(self) -> np.ndarray:
        return np.memmap(self.file, np.float32, "r", shape=(len(self.y), len(self.features)))

    def power_unit(self, is_training: np.ndarray) -> float:
        """From the training windows, or an even sample of them where they are very many."""
        power = [feature for feature in self.features if feature.kind == "power"]  # they are first
        rows = np.flatnonzero(is_training)
        rows = rows[:: 1 + len(rows) * len(power) // _MEDIAN_VALUES]
        blocks = [block[:, : len(power)].copy() for _, block in row_blocks(self.values, rows)]
        return fit_power_unit(power, np.vstack(blocks))

    def keep_scaled(self, kept: np.ndarray, power_unit: float) -> np.ndarray:
        """These rows, scaled, as a memory map. They are written over the unscaled values."""
        self.file.seek(0)
        for _, block in row_blocks(self.values, np.flatnonzero(kept)):
            self.file.write(scale(self.features, block, power_unit).data)
        self.file.flush()
        return np.memmap(self.file, np.float32, "r", shape=(kept.sum(), len(self.features)))


@contextmanager
def gather(job: Job, kinds: Sequence[str]) -> Iterator[Gathered]:
    """For a task over the training cohort. The values go to a temporary file, not to memory."""
    facts = job.facts
    if not job.members:
        raise NotAnalysable("no session of the cohort has both LFP and behavior labels")
    features = list_features(facts["regions"], range(facts["min_hz"], facts["max_hz"] + 1), kinds)
    if not features:
        raise NotAnalysable("the animals share too few regions; name some with `regions`")
    if len(features) > MAX_FEATURES:
        cause = f"{len(features):,} features are past the limit of {MAX_FEATURES:,}"
        raise NotAnalysable(f"{cause}; choose fewer with `regions`")
    stored = {each.session: each for each in upstream_windows(job)}
    sessions, labels, animals = [], [np.empty(0, int)], []
    with tempfile.TemporaryFile() as file:
        for subject, session in job.members:
            row: Row = {"subject": subject, "session": session}
            sessions.append(row)
            start, own, n_left_out = file.tell(), [np.empty(0, int)], 0
            try:
                if "reason" in (choice := facts["series"][session]):
                    raise NotAnalysable(choice["reason"])
                classes = Classes(facts["classes"], job.catalog, str(session))
                for windows, values in feature_blocks(stored[session], features, choice["sites"]):
                    y = classes.of(windows)
                    kept = (y != UNLABELLED) & np.isfinite(values).all(axis=1)
                    n_left_out += np.sum((y != UNLABELLED) & ~kept)
                    file.write(values[kept].tobytes())
                    own.append(y[kept])
            except NotAnalysable as why:
                row["reason"] = str(why)[:2000]
                file.seek(start)
                continue
            labels.append(y := np.concatenate(own))
            animals += [subject] * len(y)
            row |= {"n_positive": y.sum(), "n_negative": np.sum(y == 0), "n_left_out": n_left_out}
            if not len(y):
                row["reason"] = "no complete window lies in just one of the two conditions"
        file.flush()
        if not animals:
            raise NotAnalysable(f"no session has a usable window. {_first_reason(sessions)}")
        yield Gathered(features, np.concatenate(labels), np.array(animals), sessions, file)


def choose_test_animals(cohort: Gathered, parameters: Row) -> set[str]:
    """Those named, or else a share that follows from the seed and the animals' names alone."""
    y, animals = cohort.y, sorted(set(cohort.animal.tolist()))
    if y.all() or not y.any():
        lacking = "negative" if y.any() else "positive"
        raise NotAnalysable(f"there is one class only: no usable window is in `{lacking}`")
    if named := parameters["test_subjects"]:
        test = {name for name in animals if fold(name) in named}
    else:
        # An animal with one class has no AUC, so it serves better in training.
        both = [name for name in animals if np.ptp(y[cohort.animal == name])]
        both.sort(key=lambda name: content_hash(parameters["seed"], fold(name)))
        wanted = max(1, round(parameters["test_fraction"] * len(animals)))
        test = set(both[: max(0, min(wanted, len(both) - MIN_TRAINING_ANIMALS))])
    if not test or len(animals) - len(test) < MIN_TRAINING_ANIMALS:
        n_both = sum(np.ptp(y[cohort.animal == name]) for name in animals)
        raise NotAnalysable(
            f"too few animals to split: {n_both} have usable windows of both conditions"
            f"{f' and {len(test)} are test animals' if named else ''}; a model needs "
            f"{MIN_TRAINING_ANIMALS} to train and 1 to test. "
            f"{_first_reason(cohort.sessions)}".strip()
        )
    return test


def _first_reason(sessions: list[Row]) -> str:
    reasons = (f"In {row['session']}, {row['reason']}." for row in sessions if "reason" in row)
    return next(reasons, "")
