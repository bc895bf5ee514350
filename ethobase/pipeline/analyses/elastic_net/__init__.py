"""Which changes in power and coupling go with avoidance, and which region leads in them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field

from ethobase.errors import InputError, suggest
from ethobase.pipeline.analyses.avoidance.days import Days, plan_days
from ethobase.pipeline.analyses.elastic_net.lags import LagCurves, LeadLag
from ethobase.pipeline.analyses.elastic_net.model import ElasticNet
from ethobase.pipeline.analyses.phase_coupling import PAIR, coupling_task
from ethobase.pipeline.analyses.spectra import SeriesTasks, series_tasks
from ethobase.pipeline.analysis import (
    Analysis,
    AnalysisName,
    ConditionName,
    OneOrMore,
    Parameters,
    register,
)
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import View, result_view
from ethobase.schemas.base import Table


class ElasticNetParameters(Parameters):
    avoidance: AnalysisName | None = Field(
        None, description="The analysis that gives the response. By default, the study's only one."
    )
    spectra: AnalysisName | None = Field(
        None, description="The analysis that gives the predictors. By default, the only one."
    )
    conditions: Annotated[list[ConditionName], OneOrMore] | None = Field(
        None, max_length=20, description="Each gets a model. By default, the avoided zone."
    )
    coupling: Literal["coherence", "phase_locking", "amplitude_correlation"] = Field(
        "coherence", description="The measure of pairs that joins power among the predictors."
    )
    debias: bool = Field(
        True,
        description="Take from coherence or phase locking the bias of little time in the "
        "condition, which by itself would predict avoidance.",
    )
    log_power: bool = Field(False, description="Use changes in log power.")
    min_seconds: float = Field(
        10, ge=2, description="A value from less usable time in the condition counts as missing."
    )
    covariates: Annotated[list[ConditionName], OneOrMore] = Field(
        [],
        description="Behaviors of the avoidance analysis. The response is then the residual of "
        "avoidance after their changes from Baseline.",
    )
    l1_ratios: Annotated[list[Annotated[float, Field(ge=0.001, le=1)]], OneOrMore] = Field(
        [0.1, 0.5, 0.9],
        min_length=1,
        max_length=20,
        description="Weights of the lasso term to try.",
    )
    folds: int = Field(10, ge=2, le=100, description="The most folds of cross-validation.")
    folds_by_animal: bool = Field(True, description="Keep each animal's days in one fold.")
    imputations: int = Field(10, ge=1, le=100, description="Times that gaps are filled and fitted.")
    lag_bands: int = Field(
        20, ge=0, le=500, description="How many of the strongest kept bands of pairs get a lag."
    )
    seed: int = Field(0, ge=0, description="For imputation and folds.")


def plan(scope: Scope) -> Iterator[Task]:
    parameters = scope.parameters
    behavior = scope.only("avoidance", parameters.avoidance, "avoidance")
    spectra = scope.only("spectra", parameters.spectra, "spectra")
    for name in parameters.covariates:
        if name not in behavior.parameters.behaviors:
            cause = f"the covariate {name!r} is not among the `behaviors` of {behavior.name}"
            raise InputError(cause, suggest(name, behavior.parameters.behaviors))
    days = plan_days(behavior, controls=False)
    recorded = [
        series
        for each in days.sessions
        for series in series_tasks(scope, each.session, spectra.parameters)
    ]
    if not recorded:
        scope.notes.append(f"no session of {behavior.name} has LFP.")
        return
    if parameters.coupling == "coherence" and not all(each.has_pairs for each in recorded):
        raise InputError(f"{spectra.name} measures no coherence", "Set `pairs = true` there.")
    for condition in dict.fromkeys(parameters.conditions or [behavior.parameters.zone]):
        net = _net_task(scope, days, recorded, condition)
        yield net
        if parameters.lag_bands:
            yield _lag_task(scope, days, recorded, net)


def _net_task(scope: Scope, days: Days, recorded: list[SeriesTasks], condition: str) -> Task:
    parameters, upstream = scope.parameters, list(days.upstream)
    for series in recorded:
        # Share the tasks of the spectra analysis where they hold the condition.
        names = series.parameters.conditions
        if condition not in scope.conditions(str(series.series.session), names):
            names = [condition]
        upstream.append(series.summaries(names)[0])
        if parameters.coupling != "coherence":
            upstream.append(coupling_task(series, names))
    fit = parameters.pick("l1_ratios", "folds", "folds_by_animal", "imputations", "seed")
    own = parameters.pick("coupling", "debias", "log_power", "min_seconds", "covariates")
    return Task(
        ElasticNet,
        own | {"fit": fit},
        part=condition,
        facts=days.facts | {"condition": condition, "segment_s": recorded[0].parameters.segment_s},
        cites=days.cites,
        upstream=upstream,
        members=days.members,
    )


def _lag_task(scope: Scope, days: Days, recorded: list[SeriesTasks], net: Task) -> Task:
    limit, upstream, members = scope.parameters.pick("lag_bands"), [net], []
    for series in recorded:
        session = scope.catalog.sessions[str(series.series.session)]
        if days.facts["phase_of"][session.session] != days.facts["phases"][0]:
            facts, reads = scope.condition_inputs(session.session, [net.part])
            upstream.append(
                series.on_signals(LagCurves, limit, {"conditions": facts}, reads, [net])
            )
            members.append((session.subject, session.session))
    return Task(LeadLag, limit, part=net.part, upstream=upstream, members=members)


def _view(name: str, summary: str, part: Table, master: Table, **options: Any) -> View:
    return result_view(name, summary, part, master, across_animals=True, **options)


register(
    Analysis(
        kind="elastic_net",
        summary="An elastic net predicts each testing day's avoidance from changes in power and "
        "coupling since Baseline. Gaps are filled by the approximate Bayesian bootstrap, the "
        "median coefficient is reported, and all is repeated without each animal.",
        parameters=ElasticNetParameters,
        plan=plan,
        presets={"paper": {"folds_by_animal": False, "debias": False}},
        views=[
            _view(
                "elastic_net",
                "each model's size, stability, and error on animals that it never saw",
                ElasticNet.Model,
                ElasticNet,
                with_reasons=True,
            ),
            _view(
                "elastic_net_coefficients",
                "each predictor's coefficient, and how often it is kept with one animal left out",
                ElasticNet.Coefficient,
                ElasticNet,
                paired=True,
            ),
            _view(
                "elastic_net_bands",
                "the bands that each model kept, the strongest first",
                ElasticNet.Band,
                ElasticNet,
                paired=True,
            ),
            _view(
                "elastic_net_stability",
                "the model without each animal, against the full one",
                ElasticNet.LeftOut,
                ElasticNet,
                measures=("error_fraction", "true_positive_rate", "false_positive_rate", "n_kept"),
            ),
            _view(
                "elastic_net_predictions",
                "each testing day's prediction, and why a day was imputed or left out",
                ElasticNet.Day,
                ElasticNet,
                measures=("observed_s", "predicted_s", "imputed_fraction"),
            ),
            _view("lead_lag", "which region leads in each kept band", LeadLag.Band, LeadLag),
            _view(
                "lags",
                "each animal's lag in each kept band, positive when region_a comes first",
                LeadLag.Animal,
                LeadLag,
                measures=("lag_ms",),
                kept=(*PAIR, "low_hz", "high_hz"),
            ),
        ],
    )
)
