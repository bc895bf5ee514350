"""Each window's scores, from a model or as they were ingested."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import datajoint as dj
import numpy as np

from ethobase.errors import NotAnalysable
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.methods.electome_features import fit_power_unit
from ethobase.pipeline.analyses.electome.archive import Archive
from ethobase.pipeline.analyses.electome.imported import IngestedScore, schema
from ethobase.pipeline.analyses.electome.training import ElectomeFit, job_archive
from ethobase.pipeline.analyses.electome.windows import feature_blocks
from ethobase.pipeline.analyses.spectra import upstream_windows
from ethobase.pipeline.results import Job, Result


@schema
class WindowScores(Result):
    """The scores of one session. They never depend on its own labels, unless it trained them."""

    class Scores(dj.Part):
        definition = """
        -> master
        ---
        split : varchar(16)  # of the animal: train, test, new or unknown
        n_windows : int64
        n_left_out : int64  # without a region or a Granger fit
        networks : json  # their numbers, the supervised one first
        slope = null : float64  # of the classifier on the first network
        threshold = null : float64  # the score at which both classes are equally likely
        windows : <checked_npy@main>  # float64 (window, 2) of start_s and stop_s
        scores : <checked_npy@main>  # (window, network)
        """

    def compute(self, job: Job) -> None:
        if entries := job.catalog.of_kind(IngestedScore):
            (row,) = sql.fetch(IngestedScore, entry_id=entries[0].id)
            del row["entry_id"]
            row |= {"split": job.facts["split"], "n_left_out": 0}
        else:
            row = _scored(job)
        row |= {"task_id": job.task_id, "n_windows": row["windows"].shape[0]}
        sql.insert(self.Scores, [row])


def _scored(job: Job) -> sql.Row:
    archive = job_archive(job)
    if "reason" in job.facts:
        raise NotAnalysable(job.facts["reason"])
    (stored,), model, sites = upstream_windows(job), archive.model, job.facts["sites"]
    if unit := job.parameters["power_unit"]:
        if unit == "session":
            power = [feature for feature in model.features if feature.kind == "power"]
            values = np.vstack([values for _, values in feature_blocks(stored, power, sites)])
            unit = fit_power_unit(power, values[np.isfinite(values).all(axis=1)])
        model = replace(model, power_unit=unit)
    blocks = [(at, model.score(x)) for at, x in feature_blocks(stored, model.features, sites)]
    windows, scores = (np.vstack(each) for each in zip(*blocks, strict=True))
    kept = np.isfinite(scores).all(axis=1)
    if not kept.any():
        raise NotAnalysable(f"each of its {len(kept)} windows lacks a region or a Granger fit")
    has_threshold = archive.threshold is not None and model.slope
    return {
        "split": _split(job, archive),
        "n_left_out": np.sum(~kept),
        "networks": list(range(1, scores.shape[1] + 1)),
        "slope": model.slope,
        "threshold": ((archive.threshold or 0) - model.intercept) / model.slope
        if has_threshold
        else None,
        "windows": windows[kept],
        "scores": scores[kept].astype(np.float32),
    }


def _split(job: Job, archive: Archive) -> str:
    if archive.training_subjects is None:
        return "unknown"
    if job.facts["subject"] in map(fold, archive.training_subjects):
        return "train"
    fits = job.upstream(ElectomeFit)
    test = [row["subject"] for fit in fits for row in fit.fetch(ElectomeFit.Member, split="test")]
    return "test" if job.facts["subject"] in map(fold, test) else "new"


@dataclass(frozen=True)
class StoredScores:
    """The finished scores of one session. With a `reason`, reading more raises NotAnalysable."""

    task_id: str
    session: str | None = None
    reason: str | None = None

    @cached_property
    def row(self) -> sql.Row:
        if self.reason:
            raise NotAnalysable(self.reason)
        return sql.fetch(WindowScores.Scores, task_id=self.task_id)[0]

    @property
    def split(self) -> str:
        return self.row["split"]

    @property
    def networks(self) -> list[int]:
        return self.row["networks"]

    @cached_property
    def windows(self) -> np.ndarray:
        """(window, 2) of start and stop in seconds, in order. Windows left out are not there."""
        return self.row["windows"].load()

    @cached_property
    def scores(self) -> np.ndarray:
        """(window, network). Ingested scores may hold NaN."""
        return self.row["scores"].load().astype(float)

    def network(self, number: int) -> np.ndarray:
        """One network's score in each window."""
        if number not in self.networks:
            raise NotAnalysable(f"there is no network {number} among {self.networks}")
        return self.scores[:, self.networks.index(number)]


def upstream_scores(job: Job) -> list[StoredScores]:
    """Each WindowScores that a task waited for, in order of session."""
    return [StoredScores(d.task_id, d.session, d.reason) for d in job.upstream(WindowScores)]
