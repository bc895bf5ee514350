"""Running one task under DataJoint's job reservation."""

from __future__ import annotations

import atexit
import importlib
import traceback
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from threadpoolctl import threadpool_limits

from ethobase.errors import EthobaseError
from ethobase.lab import sql
from ethobase.lab.database import Database
from ethobase.lab.settings import read_settings
from ethobase.pipeline.opening import activate
from ethobase.pipeline.results import result_tables
from ethobase.schemas.base import Table


@dataclass(frozen=True)
class Outcome:
    state: Literal["computed", "found", "busy", "failed"]  # found: someone else computed it
    cause: str = ""


def run_task(database: Database, table: Table, task_id: str) -> Outcome:
    """Compute a task unless it is done or a live worker has it.

    A worker holds a server lock for as long as its reservation. So a reservation whose lock is
    free was left by a dead worker, and one whose lock is held is never taken.
    """
    key = {"task_id": task_id}
    with database.lock(task_id, wait=False) as is_mine:
        if not is_mine:
            return Outcome("busy")
        jobs = table.job_table()
        sql.delete(jobs, **key)
        if sql.count(table, **key):
            return Outcome("found")
        # In the past, since the server rounds its own clock and might think it not yet due.
        due = {"status": "pending", "priority": 5, "scheduled_time": "2000-01-01"}
        sql.insert(jobs, [key | due])
        if not jobs.reserve(key):
            return Outcome("busy")
        try:
            # One thread: workers then share the cores, and sums do not depend on their number.
            with threadpool_limits(1), database.transaction():
                table().make(key)
                sql.delete(jobs, **key)
        except Exception as error:
            cause = describe_error(error)
            with suppress(Exception):
                jobs.error(key, cause, traceback.format_exc())
            return Outcome("failed", cause)
        except BaseException:
            with suppress(Exception):
                sql.delete(jobs, **key)
            raise
    return Outcome("computed")


def run_in_worker(folder: str, module: str, stage: str, task_id: str) -> Outcome:
    """`run_task` in a process that may not have opened the lab yet."""
    importlib.import_module(module)
    database = _worker_database(folder)
    activate(database)
    return run_task(database, result_tables()[stage], task_id)


def describe_error(error: BaseException) -> str:
    return str(error) if isinstance(error, EthobaseError) else f"{type(error).__name__}: {error}"


@cache
def _worker_database(folder: str) -> Database:
    database = Database(read_settings(Path(folder)))
    atexit.register(database.close)
    return database
