"""Firing rates by condition."""

from __future__ import annotations

from collections.abc import Iterator

import datajoint as dj
from pydantic import Field

from ethobase.catalog.conditions import evaluate_all
from ethobase.catalog.recordings import spike_trains
from ethobase.methods import intervals
from ethobase.pipeline.analysis import Analysis, ConditionName, Parameters, register
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view, with_unit_anatomy
from ethobase.schemas import InvalidTime, Unit
from ethobase.schemas.base import Schema

schema = Schema("firing")


class FiringParameters(Parameters):
    conditions: list[ConditionName] | None = Field(None, description="By default, the study's.")


@schema
class FiringRates(Result):
    """Each unit's spikes and observed time in each condition of a session."""

    class Rate(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        condition : varchar(400)
        ---
        rate_hz = null : float64
        n_spikes = null : int64
        observed_s = null : float64  # in the condition, without invalid times
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        times, reasons = evaluate_all(job.facts["conditions"], job.catalog, job.session)
        rows = []
        for train in spike_trains(job.catalog, job.session):
            key = {"probe": train.probe, "unit": train.unit}
            rows += [key | {"condition": name, "reason": why} for name, why in reasons.items()]
            for name, condition in times.items():
                within = intervals.intersect(train.observed, condition)
                count = int(intervals.contains(within, train.times_s).sum())
                seconds = intervals.duration(within)
                rate = {"rate_hz": count / seconds} if seconds else {"reason": "no observed time"}
                rows.append(
                    key | rate | {"condition": name, "n_spikes": count, "observed_s": seconds}
                )
        job.insert(self.Rate, rows)


def plan(scope: Scope) -> Iterator[Task]:
    for session in (each.session for each in scope.sessions):
        if scope.catalog.of_session(session, Unit):
            conditions, reads = scope.condition_inputs(session, scope.parameters.conditions)
            reads += scope.catalog.of_session(session, Unit, InvalidTime)
            yield Task(FiringRates, session=session, facts={"conditions": conditions}, reads=reads)


register(
    Analysis(
        kind="firing",
        summary="Each unit's spike count over its observed time in each condition.",
        parameters=FiringParameters,
        plan=plan,
        views=[
            result_view(
                "firing_rates",
                "each unit's rate in each condition",
                FiringRates.Rate,
                FiringRates,
                extend=with_unit_anatomy,
                measures=("rate_hz",),
                axes=("region",),
            )
        ],
    )
)
