"""Touch and sex-touch neurons: the analysis's parameters, its plan and its views."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Literal

from pydantic import Field

from ethobase.catalog import EntryInfo, anatomy, labels
from ethobase.errors import InputError
from ethobase.pipeline.analyses.psth import PSTH_VIEWS, bout_responses
from ethobase.pipeline.analyses.psth.parameters import Histograms
from ethobase.pipeline.analyses.touch.cohort import TouchCohort
from ethobase.pipeline.analyses.touch.units import TouchClasses, TouchInformation
from ethobase.pipeline.analysis import Analysis, ConditionName, register
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import ALL
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view, with_unit_anatomy
from ethobase.schemas import Block, InvalidTime, SubjectRecord, Unit


class TouchParameters(Histograms):
    episodes: ConditionName = Field(description="The condition or behavior that counts as touch.")
    shuffles: int = Field(100, ge=20, le=10_000, description="Refits for each of the two tests.")
    permute: Literal["episodes", "partners"] = Field(
        "episodes", description="What the sex test permutes sexes over."
    )
    block_offsets: bool = Field(True, description="Give each block a baseline of its own.")
    min_spikes: int = Field(20, ge=1, description="The fewest spikes within 5 s of episodes.")
    min_episodes: int = Field(3, ge=1, description="The fewest episodes in a unit's observed time.")
    shifts: int = Field(200, ge=20, le=10_000, description="Circular shifts for the information.")
    slope_shuffles: int = Field(
        100, ge=0, le=10_000, description="How many of the shuffles the mixed model is refitted to."
    )
    seed: int = Field(0, ge=0, description="Another value draws other shuffles.")


def _session_tasks(scope: Scope, session: str) -> list[Task]:
    catalog, chosen = scope.catalog, scope.parameters
    condition = scope.condition(chosen.episodes)
    reads = [*condition.entries(catalog, session), *labels.partner_entries(catalog, session)]
    reads += catalog.of_session(session, Unit, InvalidTime, Block)
    task = partial(Task, session=session, facts={"episodes": condition.as_fact()}, reads=reads)
    shared = ("block_offsets", "seed")
    return [
        task(
            TouchClasses, chosen.pick("shuffles", "permute", "min_spikes", "min_episodes", *shared)
        ),
        task(TouchInformation, chosen.pick("shifts", *shared)),
        bout_responses(scope, session, {chosen.episodes: condition}),
    ]


def plan(scope: Scope) -> Iterator[Task]:
    if scope.parameters.episodes == ALL:
        raise InputError("episodes cannot be the whole session", "Name a behavior or a condition.")
    catalog, rule = scope.catalog, scope.study.placement_rule
    sessions = [each for each in scope.sessions if catalog.of_session(each.session, Unit)]
    upstream: list[Task] = []
    cites: list[EntryInfo] = []
    facts = {}
    for each in sessions:
        upstream += _session_tasks(scope, each.session)
        units = [unit for unit in anatomy.units(catalog, each.session, rule) if unit["included"]]
        facts[each.session] = {
            "sex": catalog.subjects[each.subject]["sex"],
            "units": sorted([u["probe"], u["unit"], u["region"], u["layer"]] for u in units),
        }
        cites += anatomy.anatomy_entries(catalog, each.session)
        cites += catalog.of_subject(each.subject, SubjectRecord)
    yield from upstream
    if sessions:
        yield Task(
            TouchCohort,
            scope.parameters.pick("slope_shuffles", "seed"),
            facts=facts,
            cites=cites,
            upstream=upstream,
            members=[(each.subject, each.session) for each in sessions],
        )


_cohort_view = partial(result_view, master=TouchCohort, across_animals=True)
register(
    Analysis(
        kind="touch",
        summary=(
            "Each unit's spikes in 1 ms bins were fitted by a Poisson model with spike history and "
            "block offsets. Touch was tested against circular shifts, and partner sex against "
            "permutations. Classes, response sizes, onsets and the dependence of male on female "
            "modulation were then compared across animals."
        ),
        parameters=TouchParameters,
        plan=plan,
        views=[
            result_view(
                "touch",
                "each unit's class, with its touch and sex effects",
                TouchClasses.Unit,
                TouchClasses,
                extend=with_unit_anatomy,
                measures=("beta_touch", "beta_sex"),
                axes=("region",),
                category="class",
            ),
            result_view(
                "touch_information",
                "each unit's bits per spike about the partner and its sex",
                TouchInformation.Unit,
                TouchInformation,
                extend=with_unit_anatomy,
                measures=("partner_bits", "partner_bits_shuffled", "sex_bits", "sex_bits_shuffled"),
                axes=("region",),
            ),
            _cohort_view(
                "touch_counts",
                "units of each class by region and layer, with χ² residuals",
                TouchCohort.Count,
            ),
            _cohort_view(
                "touch_regions",
                "each region's increases, decreases and onsets",
                TouchCohort.Region,
            ),
            _cohort_view(
                "touch_tests",
                "tests of classes, directions, onsets and information across animals",
                TouchCohort.Test,
                with_reasons=True,
            ),
            _cohort_view(
                "touch_slopes",
                "bias and potentiation of male against female modulation, beside shuffles",
                TouchCohort.Slope,
                with_reasons=True,
            ),
            _cohort_view(
                "touch_shapes",
                "each responsive unit's PSTH scores and cluster",
                TouchCohort.Shape,
                measures=("pc1", "pc2"),
                axes=("region",),
            ),
            _cohort_view(
                "touch_components",
                "the two principal components of the PSTHs",
                TouchCohort.Component,
            ),
            *PSTH_VIEWS,
        ],
    )
)
