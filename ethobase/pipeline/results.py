"""The base of every computed table, and what its computation is given."""

from __future__ import annotations

import importlib.metadata
import json
import platform
import time
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import datajoint as dj
import pandas as pd
from datajoint.jobs import Job as JobTable

from ethobase import schemas
from ethobase.catalog import Catalog
from ethobase.errors import EthobaseError, NotAnalysable
from ethobase.ingest import files
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.lab.sql import Row
from ethobase.methods.signal import Signal
from ethobase.pipeline.tasks import Member
from ethobase.schemas.base import Schema, Table

_LIBRARIES = ("ethobase", "numpy", "scipy", "numba", "pandas", "scikit-learn", "statsmodels")


class Result(dj.Computed):
    """One row for each task, with its numbers in part tables.

    A subclass defines those parts and `compute`, and raises `version` when its numbers change.
    """

    version = 1
    definition = """
    -> Task
    ---
    reason = null : varchar(2000)  # why there are no numbers
    computed_at : datetime(6)  # UTC
    run_s : float64
    versions : json  # of Ethobase and its numeric libraries
    """
    context = {"Task": schemas.Task}

    def compute(self, job: Job) -> None:
        """Insert the parts through `job`, or raise NotAnalysable."""
        raise NotImplementedError

    def make(self, key: Row) -> None:
        started = time.perf_counter()
        if not sql.count(schemas.Task, method_version=self.version, **key):
            raise EthobaseError(
                "The task was planned by another version of Ethobase, or has been deleted. "
                "Install the same version on every machine, and populate again."
            )
        row = {"computed_at": sql.utc_now(), "run_s": 0.0, "versions": _versions()}
        sql.insert(self, [key | row])
        reason = None
        try:
            with active().transaction():
                self.compute(Job(key["task_id"]))
        except NotAnalysable as why:
            reason = str(why)[:2000]
        sql.update(self, {"reason": reason, "run_s": time.perf_counter() - started}, **key)

    @property
    def key_source(self) -> Any:
        return (schemas.Task() & {"stage": type(self).__name__}).proj()

    @classmethod
    def job_table(cls) -> JobTable:
        """DataJoint's table of reservations for this one, as `.jobs` gives it."""
        if getattr(vars(cls).get("_job_table"), "connection", None) is not cls._connection:
            cls._job_table = TaskJobs(cls())  # kept, since its heading costs several queries
        return cls._job_table


class TaskJobs(JobTable):
    def _get_fk_derived_pk_attrs(self) -> list[tuple[str, str]]:
        # DataJoint would load the whole dependency graph to learn this.
        return [("task_id", "char(32)")]


def result_tables() -> dict[str, Table]:
    """Every computed table, by its stage name."""
    return {table.__name__: table for _, table in Schema.tables if issubclass(table, Result)}


@dataclass(frozen=True)
class Done:
    """A finished task that another one reads."""

    task_id: str
    session: str | None
    part: str
    reason: str | None

    def frame(self, part_table: Table, *columns: str, **equal: Any) -> pd.DataFrame:
        return sql.frame(part_table, *columns, task_id=self.task_id, **equal)

    def fetch(self, part_table: Table, *columns: str, **equal: Any) -> list[Row]:
        return sql.fetch(part_table, *columns, task_id=self.task_id, **equal)


class Job:
    """A stored task, as its computation sees it."""

    def __init__(self, task_id: str) -> None:
        (task,) = sql.fetch(schemas.Task, task_id=task_id)
        (values,) = sql.fetch(schemas.ParameterSet, parameters_id=task["parameters_id"])
        self.task_id = task_id
        self.session: str = task["session"] or ""
        self.part: str = task["part"]
        self.facts: Row = _in_key_order(task["facts"])
        self.parameters: Row = _in_key_order(values["parameters"])
        self.seed = int(task_id[:8], 16)  # the same on any worker
        self._cohort_id = task["cohort_id"]

    @cached_property
    def catalog(self) -> Catalog:
        """Only the entries that the task reads."""
        rows = sql.fetch(schemas.Task.Input, "entry_id", task_id=self.task_id, is_read=True)
        return Catalog([row["entry_id"] for row in rows])

    @cached_property
    def members(self) -> list[Member]:
        rows = sql.fetch(schemas.Cohort.Member, cohort_id=self._cohort_id)
        return [(row["subject"], row["session"]) for row in rows]

    @cached_property
    def subject_of(self) -> dict[str | None, str]:
        """The animal of each of the cohort's sessions."""
        return {session: subject for subject, session in self.members}

    def upstream(self, table: Table) -> list[Done]:
        """The tasks of this table that it waited for, in order of session and part."""
        ids = [row["upstream_id"] for row in sql.fetch(schemas.Upstream, task_id=self.task_id)]
        tasks = sql.fetch(
            schemas.Task, "task_id", "session", "part", task_id=ids, stage=table.__name__
        )
        reasons = {
            r["task_id"]: r["reason"] for r in sql.fetch(table, "task_id", "reason", task_id=ids)
        }
        if any(task["task_id"] not in reasons for task in tasks):
            raise dj.DataJointError(f"{table.__name__} must be populated first")
        done = [Done(**task, reason=reasons[task["task_id"]]) for task in tasks]
        return sorted(done, key=lambda each: (each.session or "", each.part))

    def one(self, table: Table) -> Done:
        """The one upstream task of this table. If it has a reason, that becomes this one's."""
        (done,) = self.upstream(table)
        if done.reason:
            raise NotAnalysable(done.reason)
        return done

    def signal(self, series_id: str) -> AbstractContextManager[Signal]:
        """The samples of a Series entry that the task reads, from a file that is unchanged."""
        from ethobase.ingest.nwb.signal import open_signal

        (entry,) = (entry for entry in self.catalog.entries if entry.id == series_id)
        tables = (schemas.Series, schemas.Segment, schemas.Channel)
        series, segments, channels = (self.catalog.rows(table, [entry]) for table in tables)
        return open_signal(files.recording_of(series_id), series[0], segments, channels)

    def insert(self, part_table: Table, rows: pd.DataFrame | Iterable[Mapping[str, Any]]) -> None:
        """Rows leave out `task_id`. If the part's key has `number`, they may leave that out too."""
        if not isinstance(rows, pd.DataFrame):
            rows = pd.DataFrame([dict(row) for row in rows], dtype=object)
        if "number" in part_table.heading.primary_key and "number" not in rows:
            first = sql.count(part_table, task_id=self.task_id)
            rows = rows.assign(number=range(first, first + len(rows)))
        sql.insert(part_table, rows.assign(task_id=self.task_id))


def _in_key_order(values: Row) -> Row:
    """Each kind of server orders the keys of JSON its own way."""
    return dict(json.loads(json.dumps(values, sort_keys=True)))


@cache
def _versions() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
    return versions | {"python": platform.python_version()}
