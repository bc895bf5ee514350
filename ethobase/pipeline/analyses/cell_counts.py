"""Cell densities between groups, and against avoidance."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import datajoint as dj
import numpy as np
import pandas as pd
from pydantic import Field

from ethobase.catalog.owners import subject_table
from ethobase.errors import InputError, NotAnalysable
from ethobase.filters import apply_filters, as_filters
from ethobase.ids import fold
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.avoidance.days import other_of_kind, plan_days, read_days
from ethobase.pipeline.analyses.avoidance.pairs import partners
from ethobase.pipeline.analysis import (
    Analysis,
    AnalysisName,
    OneOrMore,
    Parameters,
    RegionName,
    register,
)
from ethobase.pipeline.groups import estimate_columns, groups_of, one_spelling, subject_entries
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas import CellCount, RegionAlias
from ethobase.schemas.base import Schema

schema = Schema("cells")
_PLACE = ["marker", "region", "hemisphere"]
_ALL_TESTING = "all testing"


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


@schema
class CellDensities(Result):
    """Each animal's mean density in each region, and the contrasts of its groups."""

    class Animal(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        compared_group = null : varchar(255)
        marker : varchar(128)
        region : varchar(255)
        hemisphere = null : varchar(5)
        density_per_mm2 = null : float64  # the mean of its sections, not winsorised
        n_sections : int32
        reason = null : varchar(2000)
        """

    class Contrast(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        marker : varchar(128)
        region : varchar(255)
        hemisphere = null : varchar(5)
        group = null : varchar(255)
        reference_group = null : varchar(255)
        ratio = null : float64  # of the geometric mean densities
        log_ratio = null : float64  # its natural log, to which the next three refer
        standard_error = null : float64
        low = null : float64  # of the 95 percent interval
        high = null : float64
        df = null : float64  # Satterthwaite
        p = null : float64
        p_bonferroni = null : float64  # over the pairs of groups in this region
        p_wald = null : float64  # the normal approximation, as statsmodels gives it
        n_subjects : int32  # these four counts are of the whole model
        n_sections : int32
        n_winsorised = null : int32
        n_zeros = null : int32
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        sections, least = _sections(job), job.parameters["min_sections"]
        by_animal = sections.groupby(["subject", *_PLACE])["density"]
        sections["is_used"] = sections["density"].notna() & (by_animal.transform("count") >= least)
        sections["group"] = sections["subject"].map(job.facts["groups"])
        animals = by_animal.agg(density_per_mm2="mean", n_sections="count", n_listed="size")
        too_few = animals["n_sections"] < least
        animals["reason"] = [
            f"{n} sections have a density, and {least} are needed"
            + (f"; {listed - n} have a count but no area" if listed > n else "")
            for n, listed in zip(animals["n_sections"], animals.pop("n_listed"), strict=True)
        ]
        animals = animals.assign(
            reason=animals["reason"].where(too_few),
            density_per_mm2=animals["density_per_mm2"].mask(too_few),
        ).reset_index()
        animals["compared_group"] = animals["subject"].map(job.facts["groups"])
        job.insert(self.Animal, animals.replace({"hemisphere": {"": None}}))
        if job.facts["groups"]:
            job.insert(self.Contrast, _contrasts(sections))


@schema
class CellBehavior(Result):
    """Each region's mean density against the animals' mean avoidance in each testing phase."""

    class Correlation(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        marker : varchar(128)
        region : varchar(255)
        hemisphere = null : varchar(5)
        phase : varchar(128)
        r = null : float64  # Pearson
        low = null : float64
        high = null : float64
        p = null : float64
        q = null : float64  # Benjamini-Hochberg, over the regions of a marker and phase
        n_subjects : int32
        reason = null : varchar(2000)
        """

    class Regression(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        marker : varchar(128)
        phase : varchar(128)
        step = null : int32
        region = null : varchar(255)
        hemisphere = null : varchar(5)
        total_r2 = null : float64
        added_r2 = null : float64  # beyond the earlier steps
        added_p = null : float64
        unique_r2 = null : float64  # beyond all other steps
        unique_p = null : float64
        n_subjects = null : int32
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        days, phases = read_days(job)[0], job.facts["phases"][1:]
        responses = {phase: days[days["phase"] == phase] for phase in phases}
        if len(phases) > 1:
            responses[_ALL_TESTING] = days[days["phase"].isin(phases)]
        animals = job.one(CellDensities).frame(CellDensities.Animal).fillna({"hemisphere": ""})
        for marker, rows in animals.groupby("marker"):
            means = rows.pivot(index="subject", columns=_PLACE[1:], values="density_per_mm2")
            means = means.sort_index(axis=1) ** (0.5 if job.parameters["square_root"] else 1)
            for phase, some in responses.items():
                avoidance = some.groupby("subject")["avoidance_s"].mean().reindex(means.index)
                key = {"marker": marker, "phase": phase}
                job.insert(self.Correlation, _correlations(means, avoidance).assign(**key))
                steps = _regression(means, avoidance, job.parameters["regression"])
                job.insert(self.Regression, (key | step for step in steps))


def _sections(job: Job) -> pd.DataFrame:
    """One density a section and region: its cells over its area, or else the mean of its parts."""
    rows = job.catalog.frame(CellCount, job.catalog.of_kind(CellCount))
    rows["region"] = rows["region"].map(job.catalog.region)
    rows["marker"] = rows["marker"].map(one_spelling(rows["marker"]))
    rows["hemisphere"] = rows["hemisphere"].fillna("") if job.parameters["by_hemisphere"] else ""
    keys = [rows[name] for name in ("subject", *_PLACE, "section")]
    is_measured = rows["density_per_mm2"].notna()
    has_areas = (rows["area_mm2"].gt(0) | ~is_measured).groupby(keys).transform("all")
    weights = rows["area_mm2"].where(has_areas, 1.0).where(is_measured)
    totals = (rows["density_per_mm2"] * weights).groupby(keys).sum(min_count=1)
    return (totals / weights.groupby(keys).sum()).rename("density").reset_index()


def _contrasts(sections: pd.DataFrame) -> Iterator[Row]:
    from ethobase.methods.cell_counts import compare_groups

    for (marker, region, hemisphere), rows in sections.groupby(_PLACE):
        used = rows[rows["is_used"] & rows["group"].notna()]
        key = {"marker": marker, "region": region, "hemisphere": hemisphere or None}
        key |= {"n_subjects": used["subject"].nunique(), "n_sections": len(used)}
        try:
            model = compare_groups(used["density"], used["subject"], used["group"])
        except NotAnalysable as why:
            yield key | {"reason": f"among animals with enough sections, {why}"}
            continue
        for each in model.contrasts:
            yield (key | estimate_columns(each.estimate, "log_ratio")) | {
                "group": each.group,
                "reference_group": each.reference_group,
                "ratio": np.exp(each.estimate.value),
                "p_bonferroni": each.p_bonferroni,
                "p_wald": each.estimate.p_wald,
                "n_winsorised": model.n_winsorised,
                "n_zeros": model.n_zeros,
            }
        for group in sorted(set(sections["group"].dropna()) - set(used["group"])):
            yield key | {"group": group, "reason": "no animal of this group has enough sections"}


def _correlations(means: pd.DataFrame, avoidance: pd.Series) -> pd.DataFrame:
    from ethobase.methods.contrast import benjamini_hochberg, correlate

    rows = []
    for (region, hemisphere), density in means.items():
        row = {"region": region, "hemisphere": hemisphere or None, "p": np.nan}
        row["n_subjects"] = (density + avoidance).count()
        try:
            found = correlate(density, avoidance)
            rows.append(row | {name: getattr(found, name) for name in ("r", "low", "high", "p")})
        except NotAnalysable as why:
            rows.append(row | {"reason": str(why)})
    return pd.DataFrame(rows).assign(q=lambda table: benjamini_hochberg(table["p"]))


def _regression(means: pd.DataFrame, avoidance: pd.Series, regions: list[str]) -> list[Row]:
    from ethobase.methods.cell_counts import added_variance

    if lacking := [region for region in regions if region not in means]:
        return [{"region": lacking[0], "reason": "the marker was not counted in this region"}]
    places = [place for region in regions for place in means if place[0] == region]
    if not places:
        return []
    try:
        found = added_variance(means[places], avoidance)
    except NotAnalysable as why:
        return [{"reason": str(why)}]
    names = ("total_r2", "added_r2", "added_p", "unique_r2", "unique_p")
    return [
        {
            "step": at + 1,
            "region": region,
            "hemisphere": side or None,
            "n_subjects": found.n_animals,
        }
        | {name: getattr(found, name)[at] for name in names}
        for at, (region, side) in enumerate(places)
    ]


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
        other_of_kind(scope, parameters.avoidance, "avoidance") if parameters.avoidance else None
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
