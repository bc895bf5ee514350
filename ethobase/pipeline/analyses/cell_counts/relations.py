"""Cell densities against avoidance."""

from __future__ import annotations

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.avoidance.days import read_days
from ethobase.pipeline.analyses.cell_counts.densities import (
    CellDensities,
    schema,
)
from ethobase.pipeline.results import Job, Result

_ALL_TESTING = "all testing"


@schema
class CellBehavior(Result):
    """Each region's mean density against the animals' mean avoidance in each testing phase."""

    class Correlation(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        marker : varchar(128)
        region : varchar(255)
        hemisphere = null : varchar(5)
        phase : varchar(128)
        r = null : float64  # Pearson
        r_low = null : float64
        r_high = null : float64
        p = null : float64
        q = null : float64  # Benjamini-Hochberg, over the regions of a marker and phase
        n_subjects : int32
        reason = null : varchar(2000)
        """

    class Regression(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        marker : varchar(128)
        phase : varchar(128)
        step = null : int32
        region = null : varchar(255)
        hemisphere = null : varchar(5)
        total_r2 = null : float64
        added_r2 = null : float64  # beyond the earlier steps
        added_p = null : float64
        unique_r2 = null : float64  # beyond all other steps
        unique_p = null : float64
        n_subjects = null : int32
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        days, phases = read_days(job)[0], job.facts["phases"][1:]
        responses = {phase: days[days["phase"] == phase] for phase in phases}
        if len(phases) > 1:
            responses[_ALL_TESTING] = days[days["phase"].isin(phases)]
        animals = job.one(CellDensities).frame(CellDensities.Animal).fillna({"hemisphere": ""})
        for marker, rows in animals.groupby("marker"):
            means = rows.pivot(
                index="subject", columns=["region", "hemisphere"], values="density_per_mm2"
            )
            means = means.sort_index(axis=1) ** (0.5 if job.parameters["square_root"] else 1)
            for phase, some in responses.items():
                avoidance = some.groupby("subject")["avoidance_s"].mean().reindex(means.index)
                key = {"marker": marker, "phase": phase}
                job.insert(self.Correlation, _correlations(means, avoidance).assign(**key))
                steps = _regression(means, avoidance, job.parameters["regression"])
                job.insert(self.Regression, (key | step for step in steps))


def _correlations(means: pd.DataFrame, avoidance: pd.Series) -> pd.DataFrame:
    from ethobase.methods.contrast import benjamini_hochberg, correlate

    rows = []
    for (region, hemisphere), density in means.items():
        row = {"region": region, "hemisphere": hemisphere or None, "p": np.nan}
        row["n_subjects"] = (density + avoidance).count()
        try:
            found = correlate(density, avoidance)
            rows.append(
                row | {"r": found.r, "r_low": found.low, "r_high": found.high, "p": found.p}
            )
        except NotAnalysable as why:
            rows.append(row | {"reason": str(why)})
    return pd.DataFrame(rows).assign(q=lambda table: benjamini_hochberg(table["p"]))


def _regression(means: pd.DataFrame, avoidance: pd.Series, regions: list[str]) -> list[Row]:
    from ethobase.methods.cell_counts import added_variance

    if lacking := [region for region in regions if region not in means]:
        return [{"region": lacking[0], "reason": "the marker was not counted in this region"}]
    places = [place for region in regions for place in means if place[0] == region]
    if not places:
        return []
    try:
        found = added_variance(means[places], avoidance)
    except NotAnalysable as why:
        return [{"reason": str(why)}]
    names = ("total_r2", "added_r2", "added_p", "unique_r2", "unique_p")
    return [
        {
            "step": at + 1,
            "region": region,
            "hemisphere": side or None,
            "n_subjects": found.n_animals,
        }
        | {name: getattr(found, name)[at] for name in names}
        for at, (region, side) in enumerate(places)
    ]
