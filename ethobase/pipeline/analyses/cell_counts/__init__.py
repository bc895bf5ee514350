"""Cell densities between groups, and against avoidance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field

from ethobase.catalog.owners import subject_table
from ethobase.errors import InputError
from ethobase.filters import apply_filters, as_filters
from ethobase.ids import fold
from ethobase.pipeline.analyses.avoidance.days import plan_days
from ethobase.pipeline.analyses.avoidance.pairs import partners
from ethobase.pipeline.analyses.cell_counts.densities import (
    CellDensities,
)
from ethobase.pipeline.analyses.cell_counts.relations import (
    CellBehavior,
)
from ethobase.pipeline.analysis import (
    Analysis,
    AnalysisName,
    OneOrMore,
    Parameters,
    RegionName,
    register,
)
from ethobase.pipeline.groups import groups_of, subject_entries
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas import CellCount, RegionAlias


class CellCountParameters(Parameters):
    subjects: dict[str, Any] | None = Field(
        None,
        description="Columns of the subjects view that pick the animals. By default, those in "
        "the study's sessions, or every animal if the study has no filter on sessions.",
    )
    group: str | None = Field(None, description="The column of the subjects view to compare by.")
    min_sections: int = Field(4, ge=1, description="Sections that an animal needs in a region.")
    by_hemisphere: bool = Field(False, description="Keep the two sides of a section apart.")
    avoidance: AnalysisName | None = Field(
        None, description="An avoidance analysis to correlate each animal's mean density with."
    )
    square_root: bool = Field(False, description="Correlate the square root of that mean.")
    regression: Annotated[list[RegionName], OneOrMore] = Field(
        [], max_length=50, description="Regions of a hierarchical regression, in order of entry."
    )


def _animals(scope: Scope) -> list[str]:
    """The study's animals that have counts. Partners count, since receivers have no session."""
    catalog, table = scope.catalog, subject_table(scope.catalog)
    stated = scope.parameters.subjects
    if stated is None and set(scope.study.sessions) <= set(table):
        stated = scope.study.sessions
    if stated is None:
        names = [n for each in scope.sessions for n in (each.subject, *partners(catalog, each))]
    else:
        names = list(apply_filters(table, as_filters(stated), "an animal")["subject"])
    chosen = set(map(fold, names))
    return [s for s in catalog.subjects if fold(s) in chosen and catalog.of_subject(s, CellCount)]


def plan(scope: Scope) -> Iterator[Task]:
    parameters, catalog = scope.parameters, scope.catalog
    if parameters.regression and not parameters.avoidance:
        raise InputError("a regression needs a behavior", "Name an analysis with `avoidance`.")
    behavior = (
        scope.only("avoidance", parameters.avoidance, "avoidance") if parameters.avoidance else None
    )
    subjects = _animals(scope)
    if not subjects:
        scope.notes.append("no animal of the study has cell counts; `subjects` can pick others.")
        return
    groups = groups_of(catalog, subjects, parameters.group) if parameters.group else {}
    if lacking := [subject for subject, group in groups.items() if group is None]:
        scope.notes.append(
            f"{', '.join(lacking)} have no {parameters.group}, and are in no contrast."
        )
    counts = [entry for subject in subjects for entry in catalog.of_subject(subject, CellCount)]
    densities = Task(
        CellDensities,
        parameters.pick("min_sections", "by_hemisphere"),
        facts={"groups": groups},
        reads=[*counts, *catalog.of_kind(RegionAlias)],
        cites=subject_entries(catalog, subjects),
        members=[(subject, None) for subject in subjects],
    )
    yield densities
    if behavior and (days := plan_days(behavior, controls=False)).sessions:
        regression = list(dict.fromkeys(map(catalog.region, parameters.regression)))
        yield Task(
            CellBehavior,
            parameters.pick("square_root") | {"regression": regression},
            facts=days.facts,
            cites=days.cites,
            upstream=[densities, *days.upstream],
            members=days.members,
        )


register(
    Analysis(
        kind="cell_counts",
        summary="In each region, section densities are winsorised at Tukey's hinges ± 1.5 hinge "
        "spreads, logged, and compared between groups with a random intercept for each animal.",
        parameters=CellCountParameters,
        plan=plan,
        views=[
            result_view(
                "cell_densities",
                "each animal's mean density in each region",
                CellDensities.Animal,
                CellDensities,
                across_animals=True,
                measures=("density_per_mm2", "n_sections"),
                axes=("region", "hemisphere"),
                kept=("marker",),
            ),
            result_view(
                "cell_contrasts",
                "density between each pair of groups, by region",
                CellDensities.Contrast,
                CellDensities,
                across_animals=True,
            ),
            result_view(
                "cell_correlations",
                "each region's density against avoidance",
                CellBehavior.Correlation,
                CellBehavior,
                across_animals=True,
            ),
            result_view(
                "cell_regression",
                "the variance of avoidance that each region adds",
                CellBehavior.Regression,
                CellBehavior,
                across_animals=True,
            ),
        ],
    )
)
