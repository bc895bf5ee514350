"""The windows that enter a mediation: treatment, mediator, rivals and outcome."""

from __future__ import annotations

from collections import defaultdict

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.catalog.conditions import Condition
from ethobase.errors import NotAnalysable
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.methods import intervals
from ethobase.pipeline.analyses.electome import ElectomeFit, StoredScores, upstream_scores
from ethobase.pipeline.analyses.spectra import upstream_windows
from ethobase.pipeline.results import Job, Result
from ethobase.schemas.base import Schema

schema = Schema("mediation")


@schema
class MediationRows(Result):
    """The windows of one session that lie in the treatment or in its control."""

    class Arm(dj.Part):
        definition = """
        -> master
        condition : varchar(400)
        ---
        n_windows : int64
        outcome : float64  # mean
        mediator : float64  # mean score, or mean log10 of power
        regions : json  # of the band powers
        windows : <checked_npy@main>  # (window, column): outcome, mediator, then each band power
        """

    def compute(self, job: Job) -> None:
        settings, catalog = job.parameters, job.catalog
        if job.facts["unscored"]:
            raise NotAnalysable(job.facts["unscored"])
        times = {
            role: Condition(**fact).intervals(catalog, job.session)
            for role, fact in job.facts["conditions"].items()
        }
        power = _band_power(job)
        if region := job.facts["region"]:
            if not (named := [name for name in power if fold(name) == fold(region)]):
                raise NotAnalysable(f"the session has no usable channel in {region}")
            windows = np.column_stack([power.index, power.index + 1])
            mediator = power.pop(named[0]).to_numpy()
        else:
            (scores,) = upstream_scores(job)
            _refuse_training(job, scores)
            windows, mediator = scores.windows, scores.network(settings["network"])
            power = power.reindex(windows[:, 0])
            power.loc[~np.isclose(np.diff(windows).ravel(), 1)] = np.nan
        if settings["is_binary"]:
            outcome = intervals.mostly_inside(windows, times["outcome"]).astype(float)
        else:
            outcome = intervals.covered(windows, times["outcome"]) / np.diff(windows).ravel()
        table = np.column_stack([outcome, mediator, power.to_numpy(float)])

        inside = {
            role: intervals.mostly_inside(windows, times[role]) for role in job.facts["names"]
        }
        is_usable = (inside["treated"] != inside["control"]) & np.isfinite(mediator)
        is_usable &= _is_scored(job, windows)
        if not is_usable.any():
            raise NotAnalysable(
                "no usable window lies in just one of the treatment and its control"
            )
        for role, name in job.facts["names"].items():
            if len(own := table[inside[role] & is_usable]):
                means = {"outcome": own[:, 0].mean(), "mediator": own[:, 1].mean()}
                row = {"condition": name, "n_windows": len(own), "regions": list(power), **means}
                sql.insert(self.Arm, [row | {"task_id": job.task_id, "windows": own}])


def _is_scored(job: Job, windows: np.ndarray) -> np.ndarray:
    """A window that nobody watched is not one without the behavior."""
    return intervals.mostly_inside(
        windows, Condition(**job.facts["conditions"]["outcome"]).watched(job.catalog, job.session)
    )


def _refuse_training(job: Job, scores: StoredScores) -> None:
    # Of a model that was trained elsewhere, only the animals are known and not their sessions.
    if job.parameters.get("without_training_animals") and scores.split == "train":
        raise NotAnalysable("the animal trained the network; see `include_training`")
    for fit in job.upstream(ElectomeFit):
        if fit.fetch(ElectomeFit.Member, session=job.session, split="train"):
            raise NotAnalysable("its labels trained the network; see `include_training`")


def _band_power(job: Job) -> pd.DataFrame:
    """log10 of each wanted region's mean power in the band, by the start of the window."""
    low, high = job.parameters["band_hz"]
    wanted, signals = job.facts["regions"], defaultdict(list)
    for stored in upstream_windows(job):
        if stored.reason or stored.frequencies_hz[-1] < high:
            continue
        band = (stored.frequencies_hz >= low) & (stored.frequencies_hz <= high)
        power = pd.concat(
            pd.DataFrame(block.power[:, :, band].mean(axis=2, dtype=float), block.start_s)
            for block in stored.blocks()
        )
        for column, site in enumerate(stored.region_of_signal):
            region = stored.sites[site].region
            if wanted is None or fold(region) in wanted:
                signals[region].append(power[column])
    means = {name: pd.concat(signals[name], axis=1).mean(axis=1) for name in sorted(signals)}
    table = pd.DataFrame(means, dtype=float).sort_index()
    return np.log10(table.where(table > 0))
