"""Avoidance of a zone over the phases of a study. It needs labels or a pose, and no recording."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ethobase.errors import InputError, suggest
from ethobase.ids import fold
from ethobase.pipeline.analyses.avoidance.days import groups_in, is_control, phase_days, plan_days
from ethobase.pipeline.analyses.avoidance.pairs import pair_warnings, partners
from ethobase.pipeline.analyses.avoidance.results import Avoidance
from ethobase.pipeline.analyses.avoidance.zone_times import ZoneTimes
from ethobase.pipeline.analysis import Analysis, ConditionName, OneOrMore, Parameters, register
from ethobase.pipeline.groups import groups_of
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas import Cage, Participant

MAX_GROUPS = 20
Name = Annotated[str, Field(min_length=1, max_length=128)]


class AvoidanceParameters(Parameters):
    zone: ConditionName = Field(description="The zone whose avoidance is measured.")
    other_zones: Annotated[list[ConditionName], OneOrMore] = Field(
        min_length=1, max_length=50, description="Where the animal can be instead."
    )
    baseline: Name = Field(description="The phase of the sessions that set each animal's level.")
    testing: Annotated[list[Name], OneOrMore] = Field(
        min_length=1, max_length=20, description="The later phases, in order."
    )
    group: Name | None = Field(None, description="The column of the subjects view to compare by.")
    controls: Annotated[list[Name], OneOrMore] = Field(
        [], description="Groups that are only compared, and not classed, correlated or modelled."
    )
    threshold_s: float = Field(30, ge=0, description="Mean avoidance that makes an avoider.")
    top_fraction: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="Instead, the part of each cohort that avoids most in the first testing "
        "phase sets the threshold.",
    )
    behaviors: Annotated[list[ConditionName], OneOrMore] = Field(
        [], max_length=50, description="Other behaviors to relate avoidance to."
    )
    forbid: Annotated[list[Literal["repeated_pairs", "cagemates"]], OneOrMore] = Field(
        [], description="Pairs to warn of."
    )

    @model_validator(mode="after")
    def _is_unambiguous(self) -> Self:
        conditions = [self.zone, *self.other_zones, *self.behaviors]
        for names in (conditions, [self.baseline, *self.testing]):
            if len(set(map(fold, names))) < len(names):
                raise ValueError(f"a name is given twice among {', '.join(names)}")
        if self.top_fraction and "threshold_s" in self.model_fields_set:
            raise ValueError("give threshold_s or top_fraction, not both")
        if self.controls and not self.group:
            raise ValueError('controls are groups, so name their column, as in group = "group"')
        return self


def plan(scope: Scope) -> Iterator[Task]:
    parameters, catalog, days = scope.parameters, scope.catalog, plan_days(scope)
    if not days.sessions:
        return
    groups = groups_in(scope, days.sessions)
    _check_groups(scope, groups)
    cohorts = groups_of(catalog, groups, "cohort")
    warnings = pair_warnings(catalog, days.sessions, parameters.forbid)
    if warnings:
        first, warning = next(iter(warnings.items()))
        scope.notes.append(
            f"{len(warnings)} sessions have a pair that the study forbids ({first}: {warning}). "
            "The column `warning` of the view avoidance has them all."
        )
    animals = {
        name: {
            "group": group,
            "cohort": cohorts[name] or "",
            "is_control": is_control(scope, group),
        }
        for name, group in groups.items()
    }
    facts = {"animals": animals, "phase_days": phase_days(days), "warnings": warnings}
    cites = list(days.cites)
    for session in (catalog.sessions[name] for name in warnings):
        cites += catalog.of_session(session.session, Participant)
        for animal in (session.subject, *partners(catalog, session)):
            cites += catalog.of_subject(animal, Cage)
    yield Task(
        Avoidance,
        parameters.pick("threshold_s", "top_fraction"),
        facts=days.facts | facts | {"behaviors": parameters.behaviors},
        cites=cites,
        upstream=days.upstream,
        members=days.members,
    )


def _check_groups(scope: Scope, groups: dict[str, str | None]) -> None:
    names, column = {group for group in groups.values() if group}, scope.parameters.group
    if len(names) > MAX_GROUPS:
        cause = f"{column} makes {len(names)} groups, and the limit is {MAX_GROUPS}"
        raise InputError(cause, "Choose a column of classes.")
    for name in scope.parameters.controls:
        known = set(filter(None, groups_of(scope.catalog, scope.catalog.subjects, column).values()))
        if fold(name) not in map(fold, known):
            raise InputError(f"no animal has {column} {name!r}", suggest(name, known))
    if lacking := [subject for subject, group in groups.items() if group is None]:
        scope.notes.append(f"{', '.join(lacking)} have no {column}, and are in no contrast.")


register(
    Analysis(
        kind="avoidance",
        summary="Avoidance is an animal's mean Baseline time in a zone minus that day's. Phases "
        "and groups are compared on each animal's phase means, with cohort as a covariate.",
        parameters=AvoidanceParameters,
        plan=plan,
        views=[
            result_view(
                "zone_times",
                "time, entries and distance in each zone and related behavior",
                ZoneTimes.Zone,
                ZoneTimes,
                with_reasons=True,
                measures=("duration_s", "fraction", "n_entries", "n_transitions", "distance"),
                kept=("length_unit",),
            ),
            result_view(
                "avoidance",
                "each day's zone preference and its change from Baseline",
                Avoidance.Day,
                Avoidance,
                across_animals=True,
                measures=(
                    *("avoidance_s", "avoidance_fraction", "zone_s", "preference_s"),
                    *("n_transitions", "distance"),
                ),
                axes=("phase",),
                kept=("length_unit",),
            ),
            result_view(
                "avoiders",
                "the testing phase from which each animal avoided",
                Avoidance.Animal,
                Avoidance,
                across_animals=True,
                category="class",
            ),
            result_view(
                "avoidance_contrasts",
                "time in the avoided zone between phases and groups",
                Avoidance.Contrast,
                Avoidance,
                across_animals=True,
            ),
            result_view(
                "avoidance_relations",
                "avoidance against other behaviors, linear and quadratic",
                Avoidance.Relation,
                Avoidance,
                across_animals=True,
            ),
        ],
    )
)
