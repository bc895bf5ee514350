"""How well a model does in each animal, and what its networks are made of."""

from __future__ import annotations

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.electome.imported import schema
from ethobase.pipeline.analyses.electome.scores import StoredScores, upstream_scores
from ethobase.pipeline.analyses.electome.training import job_archive, summary_row
from ethobase.pipeline.analyses.electome.windows import UNLABELLED, Classes
from ethobase.pipeline.results import Job, Result


@schema
class ElectomePerformance(Result):
    """How well the first network tells the two conditions apart, over an animal's sessions."""

    class Animal(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        split = null : varchar(16)
        auc = null : float64
        accuracy = null : float64  # the mean hit rate of the two conditions
        n_positive = null : int64  # windows
        n_negative = null : int64
        reason = null : varchar(2000)
        """

    class Split(dj.Part):
        definition = """
        -> master
        split : varchar(16)
        ---
        auc = null : float64  # the mean of the animals
        auc_sem = null : float64
        n_subjects : int32
        information_bits = null : float64
        p = null : float64  # Wilcoxon, two-sided, against 0.5
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.electome_evaluation import auc_by_animal

        frames, has_threshold = [], False
        animals: dict[str, Row] = {}
        for stored in upstream_scores(job):
            subject = job.subject_of[stored.session]
            animal = animals.setdefault(subject, {"subject": subject})
            try:
                animal["split"] = stored.split
                frames.append(_evidence(job, stored).assign(subject=subject, split=stored.split))
                has_threshold = stored.row["threshold"] is not None
            except NotAnalysable as why:
                animal["reason"] = str(why)
        if not frames:
            raise NotAnalysable(next(iter(animals.values()))["reason"])
        windows, splits = pd.concat(frames), []
        for subject, own in windows.groupby("subject"):
            counts = {"n_positive": own["y"].sum(), "n_negative": (own["y"] == 0).sum()}
            animals[subject] |= counts | {"reason": None}
        for split, own in windows.groupby("split"):
            try:
                found = auc_by_animal(own["evidence"], own["y"], own["subject"])
            except NotAnalysable:
                continue
            unknown = {} if has_threshold else {"information_bits": None}
            splits.append({"split": split} | summary_row(found) | unknown)
            for name, auc, accuracy in zip(found.animals, found.auc, found.accuracy, strict=True):
                animals[name] |= {"auc": auc, "accuracy": accuracy if has_threshold else None}
        for animal in animals.values():
            if np.isnan(animal.get("auc", np.nan)) and not animal.get("reason"):
                animal["reason"] = "it does not have scored windows of both conditions"
        job.insert(self.Animal, animals.values())
        job.insert(self.Split, splits)


def _evidence(job: Job, stored: StoredScores) -> pd.DataFrame:
    """Labelled windows with their score, turned so that above 0 speaks for the positive class."""
    y = Classes(job.facts["classes"], job.catalog, str(stored.session)).of(stored.windows)
    slope = 1 if stored.row["slope"] is None else np.sign(stored.row["slope"])
    sign = {"positive": 1, "negative": -1}.get(job.parameters["sign"], slope)
    evidence = sign * (stored.scores[:, 0] - (stored.row["threshold"] or 0))
    return pd.DataFrame({"evidence": evidence, "y": y})[y != UNLABELLED].dropna()


@schema
class ElectomeNetworks(Result):
    """Each network's loadings and relative spectral energy."""

    class Loading(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        network : int32
        feature : varchar(16)  # power, coherence or granger
        region_a : varchar(255)  # the source, for Granger
        region_b = null : varchar(255)
        frequency_hz : float64  # the middle, for a band
        loading : float64
        energy : float64  # the share of this network in the mean of the feature
        direction_offset = null : float64  # for Granger, the energy less that of the reverse
        prominent : bool  # the energy is above 0.4, or for Granger the direction offset above 0.3
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods import electome_evaluation as methods

        archive = job_archive(job)
        features, loadings = archive.model.features, archive.model.components
        mean_scores = archive.mean_scores
        if mean_scores is None:
            scored = [each.scores for each in upstream_scores(job) if not each.reason]
            if not scored:
                raise NotAnalysable("the model states no mean scores, and has scored no session")
            mean_scores = np.vstack(scored).mean(axis=0)
        energy = methods.relative_energy(loadings, mean_scores)
        offsets = methods.direction_offsets(features, energy)
        names = pd.DataFrame(
            [(f.kind, *(*f.regions, None)[:2], f.frequency_hz) for f in features],
            columns=["feature", "region_a", "region_b", "frequency_hz"],
        )
        prominent = np.where(
            names["feature"] == "granger",
            offsets > methods.DIRECTION_THRESHOLD,
            energy > methods.ENERGY_THRESHOLD,
        )
        columns = {
            "loading": loadings,
            "energy": energy,
            "direction_offset": offsets,
            "prominent": prominent,
        }
        for k in range(len(energy)):
            values = {name: array[k] for name, array in columns.items()}
            job.insert(self.Loading, names.assign(network=k + 1, **values))
