"""What an analysis is made of, and the register of them."""

from __future__ import annotations

import importlib
import importlib.metadata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo

from ethobase.ingest.records import Reader
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import View

if TYPE_CHECKING:
    from ethobase.pipeline.scope import Scope

BUILT_IN = (
    "spectra",
    "firing",
    "psth",
    "touch",
    "behavior",
    "contrast",
    "correlation",
    "choices",
    "coupling",
    "electome",
    "mediation",
    "closed_loop",
    "avoidance",
    "cell_counts",
    "phase_coupling",
    "elastic_net",
)


class Parameters(BaseModel):
    """The keys of one `[analyses.NAME]` table. Each field's description goes into the manual."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def pick(self, *names: str) -> dict[str, Any]:
        """Some values (or all) as JSON, for a task that depends on only those."""
        return self.model_dump(mode="json", include=set(names) or None)


def _known(what: str) -> AfterValidator:
    def check(name: str, info: ValidationInfo) -> str:
        # The context is there only while a study file is ingested.
        return info.context.require(what, name) if info.context else name

    return AfterValidator(check)


ConditionName = Annotated[str, _known("condition")]
RegionName = Annotated[str, _known("region")]
TrialColumn = Annotated[str, _known("trial column")]
AnalysisName = Annotated[str, _known("analysis")]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])


@dataclass(frozen=True)
class Analysis:
    kind: str  # as a study file names it
    summary: str
    parameters: type[Parameters]
    plan: Callable[[Scope], Iterable[Task]]  # what it wants now; upstream tasks are implied
    views: Sequence[View]
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    readers: Sequence[Reader] = ()  # of files that only this analysis uses
    check: Callable[[Scope], None] | None = None  # on ingesting a study; may read what plan may not
    notes: Callable[[Scope], Iterable[str]] | None = None  # for `status`; may read results


_registered: dict[str, Analysis] = {}


def register(analysis: Analysis) -> Analysis:
    _registered[analysis.kind] = analysis
    return analysis


def all_analyses() -> dict[str, Analysis]:
    """Every analysis by kind: ours, those of installed packages, and any registered since."""
    _import_all()
    return _registered


def result_views() -> dict[str, View]:
    return {view.name: view for analysis in all_analyses().values() for view in analysis.views}


@cache
def _import_all() -> None:
    for name in BUILT_IN:
        importlib.import_module(f"ethobase.pipeline.analyses.{name}")
    for plugin in importlib.metadata.entry_points(group="ethobase.analyses"):
        plugin.load()
