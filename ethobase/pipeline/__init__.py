"""Computed tables, and what a new analysis is built from.

Each computed table, such as `ethobase.pipeline.Spectra`, is here under its own name. The modules
of this package are internal.
"""

from typing import Any

from ethobase.catalog.conditions import evaluate_all as condition_intervals
from ethobase.catalog.recordings import spike_trains
from ethobase.pipeline.analysis import (
    Analysis,
    ConditionName,
    Parameters,
    RegionName,
    all_analyses,
    register,
)
from ethobase.pipeline.results import Job, Result, result_tables
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view, with_unit_anatomy
from ethobase.schemas.base import Schema

__all__ = [
    "Analysis",
    "ConditionName",
    "Job",
    "Parameters",
    "RegionName",
    "Result",
    "Schema",
    "Scope",
    "Task",
    "condition_intervals",
    "register",
    "result_view",
    "spike_trains",
    "with_unit_anatomy",
]


def __getattr__(name: str) -> Any:
    if name[0].isupper():
        all_analyses()
        if name in result_tables():
            return result_tables()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    all_analyses()
    return [*__all__, *result_tables()]
