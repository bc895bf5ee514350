"""Studies: which sessions, which conditions and which analyses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StringConstraints

from ethobase.catalog import Catalog, EntryInfo
from ethobase.catalog.anatomy import PlacementRule
from ethobase.catalog.conditions import Condition
from ethobase.errors import InputError, suggest
from ethobase.pipeline.analysis import Analysis, OneOrMore, Parameters, all_analyses
from ethobase.schemas import Study
from ethobase.toml_files import validated

ALL = "all"
MAX_REFERENCES = 200
Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=128)]
Names = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], OneOrMore, Field(min_length=1)]
Value = str | int | float | bool
Values = Annotated[tuple[Value, ...], OneOrMore, Field(min_length=1)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ConditionText(_Table):
    """A condition as it is written. A list means any of its values."""

    behavior: Names = ()
    actor: Values = ()
    partner: Values = ()
    partner_sex: Values = ()
    partner_role: Values = ()
    partner_state: Values = ()
    modifier: Values = ()
    scorer: Names = ()
    block: Values = ()
    drug: Values = ()
    dose: Values = ()
    light: Values = ()
    wavelength_nm: Values = ()
    power_mw: Values = ()
    mode: Values = ()
    trials: dict[str, Value | Values] = {}  # columns of the trials view
    during: Names = ()
    without: Names = ()


class StudyFile(_Table):
    name: Name
    description: str = ""
    scorer: Names = ()
    misplaced: Literal["exclude", "relabel", "keep"] = "exclude"
    max_miss_um: float = Field(200.0, ge=0)
    sessions: dict[str, Any] = {}
    conditions: dict[Name, ConditionText] = {}
    analyses: dict[Name, dict[str, Any]] = {}

    @property
    def placement_rule(self) -> PlacementRule:
        return PlacementRule(self.misplaced, self.max_miss_um)

    def condition(self, name: str) -> Condition:
        """A condition of the study, `all`, or else the behavior of that name."""
        visited: list[str] = []

        def resolve(name: str, path: tuple[str, ...]) -> Condition:
            visited.append(name)
            if len(visited) > MAX_REFERENCES:
                raise InputError(f"it refers to more than {MAX_REFERENCES} others", "Simplify it.")
            if name in path:
                raise InputError(
                    f"it refers to itself: {' > '.join((*path, name))}", "Break the loop."
                )
            if name not in self.conditions:
                return (
                    Condition()
                    if name == ALL
                    else Condition(behaviors=(name,), scorers=self.scorer)
                )
            text = self.conditions[name]
            own = {"behavior", "scorer", "during", "without"}
            condition = Condition(
                behaviors=tuple(sorted(text.behavior)),
                where=text.model_dump(mode="json", exclude=own, exclude_defaults=True),
                during=tuple(resolve(other, (*path, name)) for other in text.during),
                without=tuple(resolve(other, (*path, name)) for other in text.without),
            )
            scorers = (text.scorer or self.scorer) if condition.selects_bouts else ()
            return condition.model_copy(update={"scorers": scorers})

        return resolve(name, ())

    def analysis(self, name: str, context: Any = None) -> tuple[Analysis, Parameters]:
        """An analysis with its parameters: defaults, then the preset, then the study's own."""
        values = dict(self.analyses[name])
        place = f"analyses.{name}"
        analysis = _choose(all_analyses(), "kind", values.pop("kind", name), place)
        presets: Mapping[str, Any] = {"default": {}, **analysis.presets}
        preset = _choose(presets, "preset", values.pop("preset", "default"), place)
        return analysis, validated(analysis.parameters, {**preset, **values}, "", place, context)


def current_studies(catalog: Catalog) -> list[tuple[StudyFile, list[EntryInfo]]]:
    """Each study with the entry of its file. With no study file, there is `default`."""
    studies = [
        (StudyFile(**catalog.rows(Study, [entry])[0]["content"]), [entry])
        for entry in catalog.of_kind(Study)
    ]
    kinds = [kind for kind in ("spectra", "firing", "behavior") if kind in all_analyses()]
    return studies or [(StudyFile(name="default", analyses={kind: {} for kind in kinds}), [])]


def _choose(options: Mapping[str, Any], key: str, value: Any, place: str) -> Any:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"unknown {key} {value!r}", suggest(str(value), options), place=place)
    return options[value]
