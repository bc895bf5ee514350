"""Correlating two per-animal measures."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Literal

import datajoint as dj
import pandas as pd
from pydantic import Field

from ethobase.errors import NotAnalysable
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.analysis import Analysis, Parameters, register
from ethobase.pipeline.measures import MAX_TESTS, Measure, animal_values, plan_measure, with_family
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas.base import Schema

schema = Schema("correlation")


class CorrelationParameters(Parameters):
    x: Measure = Field(description="A table with view, measure, where, by and analysis.")
    y: Measure = Field(description="The same, for the other measure.")
    method: Literal["spearman", "pearson"] = Field("spearman", description="The coefficient.")


@schema
class Correlations(Result):
    """Each of one side's measures against each of the other's, corrected together."""

    class Test(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        x_measure : varchar(255)
        y_measure : varchar(255)
        attributes : json  # what else tells the tests apart, such as x_condition
        method : varchar(16)
        n_subjects : int32
        r = null : float64
        r_low = null : float64  # 95 percent interval
        r_high = null : float64
        p = null : float64  # two-sided
        q = null : float64  # Benjamini-Hochberg, across the tests of the analysis
        reason = null : varchar(2000)
        """

    class Animal(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        x_measure : varchar(255)
        y_measure : varchar(255)
        attributes : json
        x : float64
        y : float64
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.contrast import benjamini_hochberg, correlate

        xs, ys = (list(_series(job, side)) for side in "xy")
        if (count := len(xs) * len(ys)) > MAX_TESTS:
            raise NotAnalysable(f"{count} tests are over the limit of {MAX_TESTS}; narrow `where`")
        method = job.parameters["method"]
        tests, points = [], []
        for (x_name, x_family, x), (y_name, y_family, y) in itertools.product(xs, ys):
            place = {"x_measure": x_name, "y_measure": y_name, "attributes": x_family | y_family}
            both = [subject for subject in x if subject in y]
            points += [place | {"subject": each, "x": x[each], "y": y[each]} for each in both]
            test = place | {"method": method, "n_subjects": len(both), "p": float("nan")}
            try:
                found = correlate([x[each] for each in both], [y[each] for each in both], method)
                test |= {"r": found.r, "r_low": found.low, "r_high": found.high, "p": found.p}
            except NotAnalysable as why:
                test["reason"] = str(why)
            tests.append(test)
        table = pd.DataFrame(tests)
        job.insert(self.Test, table.assign(q=benjamini_hochberg(table["p"])))
        job.insert(self.Animal, points)


def _series(job: Job, side: str) -> Iterator[tuple[str, Row, dict[str, float]]]:
    """Each measure in each group, with its value by animal."""
    fact = job.facts[side]
    animals, groups = animal_values(job, fact)
    if animals.empty:
        raise NotAnalysable(f"no row of {fact['view']} passes `{side}.where` and has a value")
    for key, rows in animals.groupby(groups or (lambda _: 0), dropna=False):
        names = [f"{side}_{name}" for name in groups]
        family = sql.plain(dict(zip(names, key, strict=True))) if groups else {}
        for measure in fact["measures"]:
            yield measure, family, rows.set_index("subject")[measure].dropna().to_dict()


def plan(scope: Scope) -> Iterator[Task]:
    x, y = plan_measure(scope, scope.parameters.x), plan_measure(scope, scope.parameters.y)
    if x.members and y.members:
        facts = {"x": x.fact, "y": y.fact}
        yield x.task(Correlations, scope.parameters.pick("method"), facts, y)


register(
    Analysis(
        kind="correlation",
        summary=(
            "Two measures, each averaged within each animal, correlated across animals with "
            "Benjamini-Hochberg correction across the analysis."
        ),
        parameters=CorrelationParameters,
        plan=plan,
        views=[
            result_view(
                "correlation",
                "correlations across animals",
                Correlations.Test,
                Correlations,
                extend=with_family,
                with_reasons=True,
                across_animals=True,
            ),
            result_view(
                "correlation_animals",
                "each animal's two values behind a correlation",
                Correlations.Animal,
                Correlations,
                extend=with_family,
                across_animals=True,
            ),
        ],
    )
)
