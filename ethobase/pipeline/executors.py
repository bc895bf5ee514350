"""Where tasks run: in this process, or in several."""

from __future__ import annotations

from concurrent.futures import Future
from typing import Any, Protocol

from ethobase.lab.database import Database
from ethobase.pipeline.opening import activate
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.worker import Outcome, run_in_worker, run_task

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


class Executor(Protocol):
    capacity: int  # how many tasks to keep submitted

    def submit(self, task: Task) -> Future[Outcome]: ...

    def close(self) -> None: ...


class InProcess:
    capacity = 1

    def __init__(self, database: Database) -> None:
        self._database = database

    def submit(self, task: Task) -> Future[Outcome]:
        future: Future[Outcome] = Future()
        activate(self._database)
        future.set_result(run_task(self._database, task.table, task.id))
        return future

    def close(self) -> None:
        pass


class Processes:
    def __init__(self, database: Database, workers: int) -> None:
        self.capacity = workers
        self._folder = str(database.settings.folder)
        self._pool: Any = None

    def submit(self, task: Task) -> Future[Outcome]:
        self._pool = process_pool(self.capacity)
        table = task.table
        return self._pool.submit(
            run_in_worker, self._folder, table.__module__, table.__name__, task.id
        )

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)


def process_pool(workers: int) -> Any:
    """The pool of processes, made anew if it was closed or a killed worker has broken it.

    Loky's, which need no `if __name__ == "__main__"` in a user's script.
    """
    from joblib.externals.loky import get_reusable_executor

    return get_reusable_executor(workers, timeout=3600, env=_ONE_THREAD)
