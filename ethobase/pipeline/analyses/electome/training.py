"""The tables that are trained on a frozen cohort."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import datajoint as dj
import numpy as np

from ethobase.lab import sql
from ethobase.pipeline.analyses.electome.archive import Archive
from ethobase.pipeline.analyses.electome.cohort import Gathered, choose_test_animals, gather
from ethobase.pipeline.analyses.electome.imported import IngestedModel, schema
from ethobase.pipeline.analyses.electome.parameters import OF_ESTIMATOR
from ethobase.pipeline.results import Job, Result

if TYPE_CHECKING:
    from ethobase.methods.electome import Electome


@schema
class ElectomeSizes(Result):
    """Models with each candidate number of networks, compared within the training animals."""

    class Candidate(dj.Part):
        definition = """
        -> master
        n_networks : int32
        ---
        squared_error : float64  # mean, in the training animals that were held out
        bic = null : float64
        lowest : bool
        network_cosine = null : float64  # of network 1, to that with the lowest BIC
        encoder_cosine = null : float64
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.electome_evaluation import choose_n_networks

        with _training_set(job) as (_, _, _, data):
            best, counts = choose_n_networks(_estimator(job), *data, job.parameters["candidates"])
        job.insert(self.Candidate, [asdict(c) | {"lowest": c.n_networks == best} for c in counts])


@schema
class ElectomeFit(Result):
    """A model, with the part that each session of its cohort played."""

    class Model(dj.Part):
        definition = """
        -> master
        ---
        n_networks : int32
        n_features : int32
        n_train : int32  # animals
        n_test : int32
        n_windows : int64  # of the training animals
        slope : float64  # log odds of the positive condition for each unit of network 1
        n_steps : int32
        power_unit : float64  # power times frequency is divided by this, in microvolts squared
        archive : <checked_npy@main>  # the bytes of its npz file
        """

    class Member(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        session : varchar(255)
        split = null : varchar(16)  # train or test
        n_positive = null : int64  # windows
        n_negative = null : int64
        n_left_out = null : int64  # labelled, but without a region or a Granger fit
        reason = null : varchar(2000)  # why the session was not used
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.electome_evaluation import balanced_threshold
        from ethobase.methods.electome_model import ElectomeModel

        n_networks = job.parameters["n_networks"]
        if n_networks == "bic":
            lowest = job.one(ElectomeSizes).fetch(ElectomeSizes.Candidate, lowest=True)
            n_networks = lowest[0]["n_networks"]
        with _training_set(job) as (cohort, test, power_unit, (x, y, animal)):
            fitted = _estimator(job).set_params(n_networks=n_networks).fit(x, y, animal)
            mean_scores = fitted.transform(x).mean(axis=0)
        training = sorted(set(animal.tolist()))
        model = ElectomeModel.from_estimator(fitted, cohort.features, power_unit)
        archive = Archive(model, training, balanced_threshold(y), mean_scores, job.facts["spectra"])
        row = {
            "task_id": job.task_id,
            "n_networks": n_networks,
            "n_features": len(cohort.features),
            "n_train": len(training),
            "n_test": len(test),
            "n_windows": len(y),
            "slope": model.slope,
            "n_steps": fitted.n_steps_,
            "power_unit": power_unit,
            "archive": archive.packed(),
        }
        sql.insert(self.Model, [row])
        split = dict.fromkeys(training, "train") | dict.fromkeys(test, "test")
        job.insert(self.Member, [s | {"split": split.get(s["subject"])} for s in cohort.sessions])


@schema
class ElectomeRegions(Result):
    """A model of each region's power alone, on the same split as the whole model."""

    class Region(dj.Part):
        definition = """
        -> master
        region : varchar(255)
        ---
        auc = null : float64  # the mean of the test animals
        auc_sem = null : float64
        n_subjects : int32
        information_bits = null : float64
        p = null : float64  # Wilcoxon, two-sided, against 0.5
        q = null : float64  # Benjamini-Hochberg across regions
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.electome_evaluation import single_region_models
        from ethobase.methods.electome_features import scale

        members = job.one(ElectomeFit).fetch(ElectomeFit.Member)
        with gather(job, ["power"]) as cohort:
            is_test, is_training = (
                np.isin(cohort.animal, [row["subject"] for row in members if row["split"] == split])
                for split in ("test", "train")
            )
            kept = is_test | is_training
            x = scale(cohort.features, cohort.values[kept], cohort.power_unit(is_training))
        data = x, cohort.y[kept], cohort.animal[kept], is_test[kept]
        models = single_region_models(_estimator(job), cohort.features, *data)
        rows = [{"region": m.region, "q": m.q} | summary_row(m.performance) for m in models]
        job.insert(self.Region, rows)


def summary_row(performance: Any) -> sql.Row:
    return {
        "auc": performance.mean_auc,
        "auc_sem": performance.sem,
        "n_subjects": np.isfinite(performance.auc).sum(),
        "information_bits": performance.information_bits,
        "p": performance.p,
    }


def job_archive(job: Job) -> Archive:
    """The model that a task waited for or reads."""
    if entries := job.catalog.of_kind(IngestedModel):
        (row,) = sql.fetch(IngestedModel, "archive", entry_id=entries[0].id)
    else:
        (row,) = job.one(ElectomeFit).fetch(ElectomeFit.Model, "archive")
    return Archive.unpacked(row["archive"].load())


@contextmanager
def _training_set(job: Job) -> Iterator[tuple[Gathered, set[str], float, tuple[Any, Any, Any]]]:
    """The cohort, its test animals, the power unit, and the others' features, labels and names."""
    with gather(job, job.parameters["features"]) as cohort:
        test = choose_test_animals(cohort, job.parameters)
        is_training = ~np.isin(cohort.animal, list(test))
        power_unit = cohort.power_unit(is_training)
        x = cohort.keep_scaled(is_training, power_unit)
        yield cohort, test, power_unit, (x, cohort.y[is_training], cohort.animal[is_training])


def _estimator(job: Job) -> Electome:
    from ethobase.methods.electome import Electome

    settings = {name: job.parameters[name] for name in OF_ESTIMATOR}
    if not settings.pop("early_stopping"):
        settings["patience"] = None
    return Electome(random_state=settings.pop("seed"), **settings)
