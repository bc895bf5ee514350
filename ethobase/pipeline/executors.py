"""Where tasks run: in this process, in several, or on a Dask cluster."""

from __future__ import annotations

import importlib.util
import os
import signal
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Protocol

from ethobase.errors import EthobaseError, InputError
from ethobase.lab.database import Database
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.worker import Order, Outcome, close_labs, run_order, run_task
from ethobase.runtime import collect_less_often

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}
_SCHEDULER_PATIENCE_S = 10


class Executor(Protocol):
    capacity: int  # how many tasks to keep submitted

    def submit(self, task: Task) -> Future[Outcome]: ...

    def close(self) -> None: ...


def executor_for(database: Database, workers: int, scheduler: str | None) -> Executor:
    if scheduler:
        return Cluster(database, scheduler)
    return Processes(database, workers) if workers > 1 else InProcess(database)


class InProcess:
    capacity = 1

    def __init__(self, database: Database) -> None:
        self._database = database

    def submit(self, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        future.set_result(run_task(self._database, task.table, task.id))
        return future

    def close(self) -> None:
        pass


class Processes:
    """A pool for each worker, so that one that is killed takes no other's task with it."""

    def __init__(self, database: Database, workers: int) -> None:
        self.capacity = workers
        self._database = database
        self._last: dict[Any, Future[Outcome]] = {}

    def submit(self, task: Task) -> Future[Outcome]:
        from joblib.externals.loky import BrokenProcessPool

        idle = [pool for pool, last in self._last.items() if last.done()]
        while True:
            pool = idle.pop() if idle else process_pool(1)
            try:
                self._last[pool] = pool.submit(run_order, _order(self._database, task))
                return self._last[pool]
            except BrokenProcessPool:
                self._last.pop(pool, None)
                pool.shutdown(wait=False)

    def close(self) -> None:
        for pool in self._last:
            pool.shutdown(kill_workers=True)


class Cluster:
    """Dask only carries orders to workers. They reserve the jobs, as any other worker does."""

    capacity = 2000  # enough for an adaptive cluster to see the demand

    def __init__(self, database: Database, address: str) -> None:
        if not importlib.util.find_spec("distributed"):
            raise EthobaseError("--scheduler needs Dask. Install Ethobase with [cluster].")
        from distributed import Client

        try:
            self._client = Client(address, timeout=_SCHEDULER_PATIENCE_S, set_as_default=False)
        except (OSError, ValueError) as error:
            fix = "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
            raise InputError(f"no Dask scheduler answers ({error})", fix, address) from None
        self._database = database
        self._pool = self._client.get_executor(pure=False)

    def submit(self, task: Task) -> Future[Outcome]:
        return self._pool.submit(run_order, _order(self._database, task))

    def close(self) -> None:
        with suppress(Exception):
            self._pool.shutdown(wait=False)
            self._client.run(close_labs)
        self._client.close()


def process_pool(workers: int) -> Any:
    """Loky's processes, which need no `if __name__ == "__main__"` in a user's script."""
    from joblib.externals.loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        workers, env=_ONE_THREAD, initializer=_follow_parent, initargs=(os.getpid(),)
    )


def _follow_parent(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    collect_less_often()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _order(database: Database, task: Task) -> Order:
    settings, table = database.settings, task.table
    return Order(str(settings.folder), settings.id, table.__module__, table.__name__, task.id)
