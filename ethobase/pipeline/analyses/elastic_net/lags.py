"""Lead and lag in the pairs and bands that an elastic net kept."""

from __future__ import annotations

import datajoint as dj
import numpy as np

from ethobase.catalog.conditions import evaluate_all
from ethobase.errors import NotAnalysable
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.elastic_net.model import ElasticNet, schema
from ethobase.pipeline.analyses.phase_coupling import PAIR
from ethobase.pipeline.analyses.spectra import Site, open_cleaner
from ethobase.pipeline.results import Done, Job, Result


@schema
class LagCurves(Result):
    """Phase locking at each shift in one series, for those of the kept pairs that it has."""

    class Curves(dj.Part):
        definition = """
        -> master
        ---
        curves : <checked_npy@main>  # (band, 1 + shift): usable seconds, then phase locking
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.phase import LAGS_MS, LagBand, lagged_locking

        bands = _bands(job, job.upstream(ElasticNet)[0])
        times = list(evaluate_all(job.facts["conditions"], job.catalog, job.session)[0].values())
        if not (bands and times):
            return
        curves = np.zeros((len(bands), 1 + len(LAGS_MS)), np.float32)
        with open_cleaner(job) as (cleaner, sites):
            present = {
                at: LagBand(sites.index(a), sites.index(b), band["low_hz"], band["high_hz"])
                for at, (band, (a, b)) in enumerate(zip(bands, map(_sites, bands), strict=True))
                if a in sites and b in sites and band["high_hz"] < cleaner.rate_hz / 2
            }
            locking, seconds = lagged_locking(cleaner, times[0], list(present.values()))
        curves[list(present)] = np.column_stack([seconds, locking])
        sql.insert(self.Curves, [{"task_id": job.task_id, "curves": curves}])


@schema
class LeadLag(Result):
    """Each animal's lag over its testing days, and which region leads across animals."""

    class Band(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        condition : varchar(400)
        region_a : varchar(255)
        hemisphere_a = null : varchar(5)
        region_b : varchar(255)
        hemisphere_b = null : varchar(5)
        low_hz : float64  # the edges of the filter
        high_hz : float64
        leader = null : varchar(262)  # where the interval excludes zero
        lag_ms = null : float64  # positive when region_a comes first
        lag_low_ms = null : float64  # of the 95 percent interval across animals
        lag_high_ms = null : float64
        n_subjects : int32
        reason = null : varchar(2000)
        """

    class Animal(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        condition : varchar(400)
        region_a : varchar(255)
        hemisphere_a = null : varchar(5)
        region_b : varchar(255)
        hemisphere_b = null : varchar(5)
        low_hz : float64
        high_hz : float64
        lag_ms = null : float64
        duration_s : float64
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.phase import LAGS_MS, best_lag_ms, lead

        bands = _bands(job, job.one(ElasticNet))
        by_animal: dict[str, list[np.ndarray]] = {}
        for done in job.upstream(LagCurves):
            stored = [row["curves"].load() for row in done.fetch(LagCurves.Curves)]
            by_animal.setdefault(job.subject_of[done.session], []).extend(stored)
        for at, band in enumerate(bands):
            animals = []
            for subject, sessions in sorted(by_animal.items()):
                curves = np.reshape([each[at] for each in sessions], (-1, 1 + len(LAGS_MS)))
                lag, seconds = best_lag_ms(curves[:, 1:], curves[:, 0]), curves[:, 0].sum()
                reason = None if seconds else "the pair has no usable time in the condition"
                animals.append(
                    {"subject": subject, "lag_ms": lag, "duration_s": seconds, "reason": reason}
                )
            job.insert(self.Animal, (band | animal for animal in animals))
            row = band | {"n_subjects": sum(not animal["reason"] for animal in animals)}
            try:
                found = lead([animal["lag_ms"] for animal in animals])
                row |= {"lag_ms": found.lag_ms, "lag_low_ms": found.low_ms}
                row["lag_high_ms"] = found.high_ms
                row["leader"] = _sites(band)[found.sign < 0].name if found.sign else None
            except NotAnalysable as why:
                row["reason"] = str(why)
            job.insert(self.Band, [row])


def _bands(job: Job, net: Done) -> list[Row]:
    """The strongest kept bands of pairs, each wide enough for a lag."""
    from ethobase.methods.phase import widened

    bands: list[Row] = []
    for kept in net.fetch(ElasticNet.Band):
        if kept["region_b"]:
            low, high = widened(kept["low_hz"] - 0.5, kept["high_hz"] + 0.5)
            band = {name: kept[name] for name in ("condition", *PAIR)}
            if (band := band | {"low_hz": low, "high_hz": high}) not in bands:
                bands.append(band)
    return bands[: job.parameters["lag_bands"]]


def _sites(band: Row) -> tuple[Site, Site]:
    first, second = (Site(band[f"region_{end}"], band[f"hemisphere_{end}"]) for end in "ab")
    return first, second
