"""Running one task under DataJoint's job reservation."""

from __future__ import annotations

import importlib
import os
import sys
import threading
import traceback
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import ThreadpoolController

from ethobase.errors import EthobaseError
from ethobase.lab import sql
from ethobase.lab.database import Database
from ethobase.lab.settings import FILE_NAME, read_settings
from ethobase.pipeline.opening import activate
from ethobase.pipeline.results import result_tables
from ethobase.schemas.base import Table

_labs: dict[str, Database] = {}
_one_at_a_time = threading.Lock()  # a process has one connection, however many threads Dask runs


@dataclass(frozen=True)
class Order:
    """A task for another process. It holds no password: each worker has its own."""

    folder: str
    lab_id: str
    module: str
    stage: str
    task_id: str


@dataclass(frozen=True)
class Outcome:
    # found: another worker computed it. lost: the worker or its connection died.
    state: Literal["computed", "found", "busy", "failed", "lost"]
    cause: str = ""


def run_task(database: Database, table: Table, task_id: str) -> Outcome:
    """Compute a task unless it is done or a live worker has it.

    A worker holds a server lock for as long as its reservation. So a reservation whose lock is
    free was left by a dead worker, and one whose lock is held is never taken.
    """
    activate(database)
    try:
        with database.lock(task_id, wait=False) as is_mine:
            return _run_reserved(database, table, task_id) if is_mine else Outcome("busy")
    except Exception as error:
        if database.answers():
            raise
        return Outcome("lost", describe_error(error))


def run_order(order: Order) -> Outcome:
    with _one_at_a_time:
        try:
            importlib.import_module(order.module)
            database = _lab_for(order)
            activate(database)
        except (EthobaseError, ImportError) as error:
            return Outcome("lost", f"on the worker {os.uname().nodename}: {error}")
        return run_task(database, result_tables()[order.stage], order.task_id)


def close_labs() -> None:
    """Let go of the labs that this worker has open, unless it is at work for someone else."""
    if _one_at_a_time.acquire(blocking=False):
        try:
            while _labs:
                _labs.popitem()[1].close()
        finally:
            _one_at_a_time.release()


def record_failure(database: Database, table: Table, task_id: str, cause: str) -> None:
    """For a worker that died before it could say so."""
    with database.lock(task_id, wait=False) as is_mine:
        if is_mine and not sql.count(table, task_id=task_id):
            _pending(table, task_id).error({"task_id": task_id}, cause)


def describe_error(error: BaseException) -> str:
    if type(error).__name__ in ("TerminatedWorkerError", "KilledWorker"):
        return "its worker was killed each time, as when memory runs out"
    return str(error) if isinstance(error, EthobaseError) else f"{type(error).__name__}: {error}"


def _run_reserved(database: Database, table: Table, task_id: str) -> Outcome:
    key = {"task_id": task_id}
    if sql.count(table, **key):
        return Outcome("found")
    jobs = _pending(table, task_id)
    if not jobs.reserve(key):
        return Outcome("busy")
    try:
        # One thread: workers then share the cores, and sums do not depend on their number.
        with _thread_pools(len(sys.modules)).limit(limits=1), database.transaction():
            table().make(key)
            sql.delete(jobs, **key)
    except Exception as error:
        if not database.answers():
            raise
        jobs.error(key, describe_error(error), traceback.format_exc())
        return Outcome("failed", describe_error(error))
    except BaseException:
        with suppress(Exception):
            sql.delete(jobs, **key)
        raise
    return Outcome("computed")


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding them is slow, and only an import can bring a new one."""
    return ThreadpoolController()


def _pending(table: Table, task_id: str) -> Any:
    """The job table, with this task pending in place of an old error or a dead reservation."""
    jobs = table.job_table()
    sql.delete(jobs, task_id=task_id)
    # In the past, since the server rounds its own clock and might think it not yet due.
    due = {"status": "pending", "priority": 5, "scheduled_time": "2000-01-01"}
    sql.insert(jobs, [{"task_id": task_id} | due])
    return jobs


def _lab_for(order: Order) -> Database:
    for folder in filter(None, (order.folder, os.environ.get("ETHOBASE_LAB"))):
        if (Path(folder) / FILE_NAME).is_file():
            settings = read_settings(Path(folder).resolve())
            if settings.id == order.lab_id:
                return _labs.setdefault(str(settings.folder), Database(settings))
    raise EthobaseError(
        f"the lab {order.folder} is not here. Set ETHOBASE_LAB to this machine's folder of it."
    )
