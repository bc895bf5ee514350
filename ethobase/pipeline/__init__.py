"""Computed tables, and what a new analysis is built from.

Each computed table, such as `ethobase.pipeline.Spectra`, is here under its own name.
"""

from typing import Any

from ethobase.pipeline.analysis import Analysis, Parameters, all_analyses, register
from ethobase.pipeline.results import Job, Result, result_tables
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas.base import Schema

__all__ = [
    "Analysis",
    "Job",
    "Parameters",
    "Result",
    "Schema",
    "Scope",
    "Task",
    "register",
    "result_view",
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
