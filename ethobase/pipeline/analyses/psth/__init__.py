"""Units' responses around the starts of bouts, or around a time column of trials."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from ethobase.catalog import labels
from ethobase.catalog.conditions import Condition
from ethobase.pipeline.analyses.psth.parameters import Histograms, PsthParameters
from ethobase.pipeline.analyses.psth.responses import (
    UnitResponses,
)
from ethobase.pipeline.analyses.trial_design import (
    check_events,
    chosen_conditions,
    has_trials,
    trial_inputs,
)
from ethobase.pipeline.analysis import Analysis, register
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import ALL
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view, with_unit_anatomy
from ethobase.schemas import InvalidTime, Unit


def bout_responses(scope: Scope, session: str, conditions: dict[str, Condition]) -> Task:
    """The task for the starts of these conditions, under the scope's `Histograms` parameters."""
    catalog = scope.catalog
    reads = [entry for each in conditions.values() for entry in each.entries(catalog, session)]
    reads += labels.partner_entries(catalog, session)
    facts = {"events": {name: each.as_fact() for name, each in conditions.items()}}
    return _task(scope, session, facts, reads)


def _task(scope: Scope, session: str, facts: dict[str, Any], reads: list[Any]) -> Task:
    reads = [*reads, *scope.catalog.of_session(session, Unit, InvalidTime)]
    parameters = scope.parameters.pick(*Histograms.model_fields)
    return Task(UnitResponses, parameters, session, facts=facts, reads=reads)


def plan(scope: Scope) -> Iterator[Task]:
    catalog, chosen = scope.catalog, scope.parameters
    for session in (each.session for each in scope.sessions):
        if not catalog.of_session(session, Unit):
            continue
        if chosen.align:
            if has_trials(scope, session):
                events = {"align": chosen.align}
                facts, reads = trial_inputs(scope, session, chosen_conditions(scope), events)
                yield _task(scope, session, {"trials": facts}, reads)
        else:
            conditions = scope.conditions(session, chosen.conditions)
            conditions.pop(ALL, None)  # it has no start
            yield from [bout_responses(scope, session, conditions)] if conditions else ()


PSTH_VIEWS = [
    result_view(
        "psth",
        "each unit's smoothed rate around events, by condition and partner sex",
        UnitResponses.Bin,
        UnitResponses,
        extend=with_unit_anatomy,
        measures=("rate_hz",),
        axes=("region", "time_s"),
        kept=("partner_sex",),
    ),
    result_view(
        "responses",
        "each unit's rate before and after events, its tests and its onset",
        UnitResponses.Response,
        UnitResponses,
        extend=with_unit_anatomy,
        measures=("response_hz", "baseline_hz", "onset_s"),
        axes=("region",),
        kept=("partner_sex",),
    ),
    result_view(
        "rasters",
        "each unit's spike times around a sample of events",
        UnitResponses.Raster,
        UnitResponses,
        extend=with_unit_anatomy,
    ),
]
register(
    Analysis(
        kind="psth",
        summary=(
            "Each unit's Gaussian-smoothed rate around events, with Wilcoxon signed-rank tests of "
            "the response against baseline, and the onset of a response."
        ),
        parameters=PsthParameters,
        plan=plan,
        views=PSTH_VIEWS,
        check=lambda scope: check_events(scope, {"align": scope.parameters.align}),
    )
)
