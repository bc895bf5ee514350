"""An analysis of your own: how regularly each unit fires in each condition."""

from collections.abc import Iterator

import datajoint as dj
import numpy as np
from pydantic import Field

from ethobase import pipeline, schemas
from ethobase.methods import intervals

schema = pipeline.Schema("regularity")


class RegularityParameters(pipeline.Parameters):
    conditions: list[pipeline.ConditionName] | None = Field(
        None, description="By default, the study's."
    )
    min_gaps: int = Field(10, ge=2, description="The fewest gaps between spikes that give a CV.")


def spike_gaps(times_s: np.ndarray, within: np.ndarray) -> np.ndarray:
    """The gaps between successive spikes, without those that span two intervals."""
    pieces = [np.diff(times_s[first:last]) for first, last in np.searchsorted(times_s, within)]
    return np.concatenate([np.empty(0), *pieces])


@schema
class Regularity(pipeline.Result):
    version = 1  # raise it when the numbers change

    class Variation(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        condition : varchar(400)
        ---
        cv = null : float64  # SD of the gaps over their mean
        reason = null : varchar(2000)
        """

    def compute(self, job: pipeline.Job) -> None:
        times, reasons = pipeline.condition_intervals(
            job.facts["conditions"], job.catalog, job.session
        )
        rows = []
        for train in pipeline.spike_trains(job.catalog, job.session):
            key = {"probe": train.probe, "unit": train.unit}
            rows += [key | {"condition": name, "reason": why} for name, why in reasons.items()]
            for name, spans in times.items():
                gaps = spike_gaps(train.times_s, intervals.intersect(train.observed, spans))
                if len(gaps) < job.parameters["min_gaps"]:
                    rows.append(key | {"condition": name, "reason": "too few spikes"})
                else:
                    rows.append(key | {"condition": name, "cv": gaps.std(ddof=1) / gaps.mean()})
        job.insert(self.Variation, rows)


def plan(scope: pipeline.Scope) -> Iterator[pipeline.Task]:
    for session in (each.session for each in scope.sessions):
        if scope.catalog.of_session(session, schemas.Unit):
            conditions, labels = scope.condition_inputs(session, scope.parameters.conditions)
            spikes = scope.catalog.of_session(session, schemas.Unit, schemas.InvalidTime)
            yield pipeline.Task(
                Regularity,
                parameters=scope.parameters.pick("min_gaps"),
                session=session,
                facts={"conditions": conditions},
                reads=[*labels, *spikes],
            )


pipeline.register(
    pipeline.Analysis(
        kind="regularity",
        summary="The coefficient of variation of each unit's gaps between spikes.",
        parameters=RegularityParameters,
        plan=plan,
        views=[
            pipeline.result_view(
                "regularity",
                "each unit's CV in each condition",
                Regularity.Variation,
                Regularity,
                extend=pipeline.with_unit_anatomy,
                measures=("cv",),
                axes=("region",),
            )
        ],
    )
)
