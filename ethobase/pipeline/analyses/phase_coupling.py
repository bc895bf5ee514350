"""Phase locking and amplitude correlation between regions, by condition."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Annotated

import datajoint as dj
import numpy as np
import pandas as pd
from pydantic import Field

from ethobase.catalog.conditions import evaluate_all
from ethobase.errors import NotAnalysable
from ethobase.pipeline.analyses.spectra import SeriesTasks, open_cleaner, series_tasks
from ethobase.pipeline.analysis import (
    Analysis,
    AnalysisName,
    ConditionName,
    OneOrMore,
    Parameters,
    register,
)
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas import Series
from ethobase.schemas.base import Schema

schema = Schema("phase")
PAIR = ["region_a", "hemisphere_a", "region_b", "hemisphere_b"]
_MEASURES = ("phase_locking", "phase_consistency", "amplitude_correlation")


class PhaseCouplingParameters(Parameters):
    spectra: AnalysisName | None = Field(
        None,
        description="The spectra analysis whose cleaning, regions and frequencies to use. By "
        "default, the study's only one.",
    )
    conditions: Annotated[list[ConditionName], OneOrMore] | None = Field(
        None, description="By default, those of that analysis."
    )


@schema
class PhaseCoupling(Result):
    """Each pair of regions of one series, in bands 1 Hz wide."""

    class Pair(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        series : varchar(255)
        region_a : varchar(255)
        hemisphere_a = null : varchar(5)
        region_b : varchar(255)
        hemisphere_b = null : varchar(5)
        condition : varchar(400)
        frequency_hz : float64
        phase_locking = null : float64  # mean resultant length of the phase difference
        phase_consistency = null : float64  # its square, without the bias of little time
        amplitude_correlation = null : float64
        duration_s : float64  # usable
        notched : bool
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.filtering import is_notched
        from ethobase.methods.phase import band_coupling

        names = sorted(job.facts["conditions"])
        times, reasons = evaluate_all(job.facts["conditions"], job.catalog, job.session)
        with open_cleaner(job) as (cleaner, sites):
            hz = np.arange(job.parameters["min_hz"], job.parameters["max_hz"] + 1.0)
            hz = hz[hz + 0.5 < cleaner.rate_hz / 2]
            if cleaner.reason or len(sites) < 2 or len(hz) == 0:
                lack = "fewer than two regions" if len(hz) else "no wanted frequency below Nyquist"
                raise NotAnalysable(cleaner.reason or f"the series has {lack}")
            found = band_coupling(cleaner, [times.get(name, ()) for name in names], hz)
        pairs = (sorted(p, key=lambda s: (s[0], s[1] or "")) for p in combinations(sites, 2))
        keys = pd.DataFrame([(*a, *b) for a, b in pairs], columns=PAIR, dtype=object)
        pair, band = np.indices((len(keys), len(hz))).reshape(2, -1)
        for at, name in enumerate(names):
            seconds = found.seconds[at, pair]
            reason = reasons.get(name, "the pair has no usable time in the condition")
            rows = keys.take(pair).assign(
                series=job.catalog.of_kind(Series)[0].name,
                condition=name,
                frequency_hz=hz[band],
                duration_s=seconds,
                notched=is_notched(hz, job.parameters["mains_hz"])[band],
                reason=[None if each else reason for each in seconds],
                **{measure: getattr(found, measure)[at].ravel() for measure in _MEASURES},
            )
            job.insert(self.Pair, rows)


def coupling_task(series: SeriesTasks, conditions: Sequence[str] | None) -> Task:
    facts, reads = series.scope.condition_inputs(str(series.series.session), conditions)
    bands = series.parameters.pick("min_hz", "max_hz")
    return series.on_signals(PhaseCoupling, bands, {"conditions": facts}, reads)


def plan(scope: Scope) -> Iterator[Task]:
    spectra = scope.only("spectra", scope.parameters.spectra, "spectra")
    for session in scope.sessions:
        for series in series_tasks(scope, session.session, spectra.parameters):
            yield coupling_task(series, scope.parameters.conditions or series.parameters.conditions)


register(
    Analysis(
        kind="phase_coupling",
        summary="Phase locking and envelope correlation between regions, from zero-phase "
        "Butterworth bands 1 Hz wide and the Hilbert transform, over each condition's time.",
        parameters=PhaseCouplingParameters,
        plan=plan,
        views=[
            result_view(
                "phase_coupling",
                "each pair of regions' phase locking and amplitude correlation in each condition",
                PhaseCoupling.Pair,
                PhaseCoupling,
                measures=_MEASURES,
                axes=(*PAIR, "frequency_hz"),
                flags=("notched",),
                paired=True,
            )
        ],
    )
)
