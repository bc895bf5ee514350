"""Comparing any per-animal measure between conditions or groups."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any, Literal

import datajoint as dj
import pandas as pd
from pydantic import Field, model_validator

from ethobase.errors import InputError, NotAnalysable, suggest
from ethobase.filters import Filter
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.analysis import Analysis, register
from ethobase.pipeline.measures import MAX_TESTS, Measure, animal_values, plan_measure, with_family
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view, with_lab_names
from ethobase.schemas.base import Schema

schema = Schema("contrast")
_PAIRING = {"wilcoxon": True, "welch": False, "mann_whitney": False}


class ContrastParameters(Measure):
    view: str = Field("behavior", description=Measure.model_fields["view"].description)
    between: str = Field(
        "condition", description="A column of the view, of sessions or of subjects, or `drug`."
    )
    levels: list[str | bool | int | float] | None = Field(
        None,
        min_length=2,
        max_length=100,
        description="The values to compare, each with those after it. By default, all.",
    )
    against: float | None = Field(None, description="Compare with this constant instead.")
    paired: bool | None = Field(
        None, description="By default, whether most animals have both values."
    )
    test: Literal["t", "welch", "wilcoxon", "mann_whitney"] | None = Field(
        None, description="By default the paired t test, or Welch's."
    )

    @model_validator(mode="after")
    def _is_consistent(self) -> ContrastParameters:
        needed = _PAIRING.get(self.test or "")
        if needed is not None and self.paired not in (None, needed):
            raise ValueError(f"{self.test} is a test of {'' if needed else 'un'}paired values")
        if self.against is not None and (self.levels or False in (needed, self.paired)):
            raise ValueError("`against` takes no levels, and the test t or wilcoxon")
        if self.levels and len(set(map(str, self.levels))) < len(self.levels):
            raise ValueError("a level is listed twice")
        if "subject" in (self.between, *self.by):
            raise ValueError("animals are the samples of a contrast, so they cannot be its groups")
        return self


@schema
class Contrasts(Result):
    """One family of tests, corrected together."""

    class Test(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        measure : varchar(255)
        condition = null : varchar(400)
        attributes : json  # the other columns that tell the tests apart, such as region
        compared = null : varchar(255)  # the column that a and b are values of
        a : varchar(400)
        b : varchar(400)
        n_a = null : int32
        n_b = null : int32
        mean_a = null : float64
        mean_b = null : float64
        difference = null : float64  # a minus b
        difference_low = null : float64  # 95 percent t interval
        difference_high = null : float64
        effect_size = null : float64
        effect = null : varchar(16)
        test = null : varchar(16)
        paired = null : bool
        statistic = null : float64
        df = null : float64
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
        measure : varchar(255)
        condition = null : varchar(400)
        attributes : json
        level : varchar(400)
        value : float64
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.contrast import benjamini_hochberg

        settings, fact = job.parameters, job.facts["measure"]
        between = settings["between"] if settings["against"] is None else None
        animals, groups = animal_values(job, fact, [between] if between else [])
        if animals.empty:
            raise NotAnalysable(f"no row of {fact['view']} passes `where` and has a value")
        groups = [name for name in groups if name != between]
        levels = _levels(animals, between, settings["levels"])
        pairs: list[Any] = list(itertools.combinations(levels, 2)) or [("value", None)]
        long = pd.concat([animals[rows].assign(_level=name) for name, rows in levels.items()])
        grouped = long.groupby(groups or (lambda _: 0), dropna=False)
        if (count := len(grouped) * len(pairs) * len(fact["measures"])) > MAX_TESTS:
            raise NotAnalysable(f"{count} tests are over the limit of {MAX_TESTS}; narrow `where`")
        members = {name: set(animals["subject"][rows]) for name, rows in levels.items()}

        tests, values = [], []
        for key, rows in grouped:
            family = sql.plain(dict(zip(groups, key, strict=True))) if groups else {}
            place = {"condition": family.pop("condition", None), "attributes": family}
            for measure in fact["measures"]:
                by_level: dict[str, dict[str, float]] = {name: {} for name in levels}
                known = rows[["_level", "subject", measure]].dropna()
                for level, subject, value in known.itertuples(index=False):
                    by_level[level][subject] = value
                    animal = {"subject": subject, "level": level, "value": value}
                    values.append(place | {"measure": measure} | animal)
                for a, b in pairs:
                    names = {"a": a, "b": f"{settings['against']:g}" if b is None else b}
                    result = _tested(by_level, members, a, b, settings)
                    tests.append(place | {"measure": measure, "compared": between} | names | result)
        table = pd.DataFrame(tests)
        p_values = table["p"] if "p" in table else [float("nan")] * len(table)
        job.insert(self.Test, table.assign(q=benjamini_hochberg(p_values)))
        job.insert(self.Animal, values)


def _levels(animals: pd.DataFrame, between: str | None, stated: list[Any] | None) -> dict[str, Any]:
    """The rows of each level."""
    if between is None:
        return {"value": animals["subject"].notna()}
    column = animals[between]
    present = sorted(column.dropna().unique().tolist())
    if stated is None and len(present) < 2:
        raise NotAnalysable(f"{between} has {len(present)} values, and a contrast needs two")
    if stated is None:
        return {_named(level): column == level for level in present}
    levels = {}
    for level in stated:
        try:
            rows = Filter.of(between, [level]).mask(column)
        except InputError as error:
            raise NotAnalysable(error.cause) from None
        if column[rows].nunique() != 1:
            hint = suggest(str(level), map(_named, present))
            cause = "has several values that match" if rows.any() else "has no animal with"
            raise NotAnalysable(f"{between} {cause} {level!r}. {hint}")
        levels[_named(column[rows].iloc[0])] = rows
    if len(levels) < len(stated):
        raise NotAnalysable("two of the levels are the same value")
    return levels


def _named(level: Any) -> str:
    return str(level).removesuffix(".0") if isinstance(level, float) else str(level)[:400]


def _tested(
    values: dict[str, dict[str, float]],
    members: dict[str, set[str]],
    a: str,
    b: str | None,
    settings: Row,
) -> Row:
    from ethobase.methods.contrast import compare, compare_to

    first, second, test = values[a], values[b] if b is not None else {}, settings["test"]
    try:
        if b is None:
            result = compare_to(list(first.values()), settings["against"], test=test)
        elif _is_paired(members[a], members[b], settings):
            both = [subject for subject in first if subject in second]
            sides = ([side[subject] for subject in both] for side in (first, second))
            result = compare(*sides, paired=True, test=test)
        else:
            result = compare(list(first.values()), list(second.values()), test=test)
    except NotAnalysable as why:
        return {"n_a": len(first), "n_b": len(second), "reason": str(why)}
    row = dict(vars(result))
    return {"difference_low": row.pop("low"), "difference_high": row.pop("high")} | row


def _is_paired(first: set[str], second: set[str], settings: Row) -> bool:
    """The design decides, and not which values happen to be missing in one test."""
    stated = _PAIRING.get(settings["test"], settings["paired"])
    if stated is not None:
        return bool(stated)
    shared, everyone = len(first & second), len(first | second)
    if 0 < 2 * shared <= everyone:
        raise NotAnalysable(
            f"only {shared} of {everyone} animals are on both sides; choose with `paired`"
        )
    return shared > 0


def plan(scope: Scope) -> Iterator[Task]:
    settings: ContrastParameters = scope.parameters
    between = [settings.between] if settings.against is None else []
    planned = plan_measure(scope, settings, between)
    if set(between) & set(planned.fact["measures"]):
        raise InputError(f"{settings.between} is both compared and measured", "Change `between`.")
    parameters = settings.pick("between", "levels", "against", "paired", "test")
    if settings.levels:
        wanted = with_lab_names(scope.catalog, Filter.of(settings.between, settings.levels))
        parameters["levels"] = list(wanted.choices)
    if planned.members:
        yield planned.task(Contrasts, parameters, {"measure": planned.fact})


register(
    Analysis(
        kind="contrast",
        summary=(
            "A measure, averaged within each animal, compared between conditions or groups by "
            "two-sided tests with Benjamini-Hochberg correction across the analysis."
        ),
        parameters=ContrastParameters,
        plan=plan,
        views=[
            result_view(
                "contrast",
                "tests between conditions or groups",
                Contrasts.Test,
                Contrasts,
                extend=with_family,
                with_reasons=True,
                across_animals=True,
            ),
            result_view(
                "contrast_animals",
                "each animal's value behind a contrast",
                Contrasts.Animal,
                Contrasts,
                extend=with_family,
                across_animals=True,
                measures=("value",),
                axes=(
                    "region",
                    "hemisphere",
                    "region_a",
                    "region_b",
                    "source",
                    "target",
                    "frequency_hz",
                    "time_s",
                ),
                kept=("measure", "level"),
            ),
        ],
    )
)
