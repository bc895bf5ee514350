"""`populate`: running what is wanted and not done, in dependency order."""

from __future__ import annotations

import time
from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from dataclasses import dataclass, field

from ethobase.catalog import Catalog
from ethobase.catalog.owners import sessions_where
from ethobase.errors import EthobaseError
from ethobase.filters import Filter
from ethobase.lab.database import active
from ethobase.pipeline.executors import Executor
from ethobase.pipeline.opening import activate
from ethobase.pipeline.plan import Plan, finished
from ethobase.pipeline.registration import register_tasks
from ethobase.pipeline.tasks import Task, with_upstream
from ethobase.pipeline.worker import Outcome, describe_error, record_failure
from ethobase.progress import progress_bar
from ethobase.runtime import collecting_less_often
from ethobase.schemas.changes import changing, mark_changed

_POLL_S = 0.2
_ATTEMPTS = 3  # for a task whose worker or connection died, which may be no fault of its own


@dataclass
class PopulateReport:
    computed: int = 0
    up_to_date: int = 0
    skipped: dict[str, str] = field(default_factory=dict)  # computed now, with a reason
    failed: dict[str, str] = field(default_factory=dict)  # with the cause
    waiting: int = 0  # on a failed one


class PopulateError(EthobaseError):
    """Some jobs failed. The others were computed, and `report` has them all."""

    def __init__(self, report: PopulateReport) -> None:
        super().__init__("\n".join(f"{name} failed: {why}" for name, why in report.failed.items()))
        self.report = report


def populate(
    names: Sequence[str],
    filters: list[Filter],
    executor: Executor,
    *,
    retrain: bool,
    progress: bool,
) -> PopulateReport:
    with closing(executor):
        with changing(), collecting_less_often():
            plan = Plan(Catalog())
            if retrain:
                plan = Plan(plan.catalog, [(s.study.name, s.name) for s in plan.named(names)])
            tasks = _register(plan, names, filters)
        done = finished(tasks)
        todo = [task for task in tasks if task.id not in done]
        report = PopulateReport(up_to_date=len(done))
        if not names:
            report.failed |= {".".join(key): why for key, why in plan.problems.items()}
        with progress_bar("Populating", len(todo), progress) as advance:
            outcomes = _run(todo, executor, advance)
    activate(active())  # the server may have been restarted meanwhile
    for task in todo:
        if task.id in outcomes and outcomes[task.id].state == "lost":
            record_failure(active(), task.table, task.id, outcomes[task.id].cause)
    reasons = finished(todo)
    for task in todo:
        outcome = outcomes.get(task.id)
        if outcome is None:
            report.waiting += 1
        elif outcome.state in ("failed", "lost"):
            report.failed[str(task)] = outcome.cause
        elif outcome.state == "found":
            report.up_to_date += 1
        else:
            report.computed += 1
            if reason := reasons.get(task.id):
                report.skipped[str(task)] = reason
    if todo and any(task.members for task in todo):
        mark_changed()  # a new model freezes its cohort, which plans depend on
    return report


def _register(plan: Plan, names: Sequence[str], filters: list[Filter]) -> list[Task]:
    sessions = {each.session for each in sessions_where(plan.catalog, filters)}
    subjects = {plan.catalog.sessions[session].subject for session in sessions}

    def is_selected(task: Task) -> bool:
        if task.session:
            return task.session in sessions
        return all(s in sessions if s else animal in subjects for animal, s in task.members)

    chosen = []
    for scope in plan.named(names):
        wanted = scope.tasks if names else plan.tasks(scope)
        tasks = with_upstream(task for task in wanted if not filters or is_selected(task))
        register_tasks(plan, scope, tasks)
        chosen += tasks
    return with_upstream(chosen)


def _run(
    todo: list[Task], executor: Executor, advance: Callable[[str], None]
) -> dict[str, Outcome]:
    ids = {task.id for task in todo}
    awaited = {task.id: {up.id for up in task.upstream} & ids for task in todo}
    downstream = defaultdict(list)
    for task in todo:
        for upstream_id in awaited[task.id]:
            downstream[upstream_id].append(task)
    ready = deque(task for task in todo if not awaited[task.id])
    busy: list[Task] = []
    running: dict[Future[Outcome], Task] = {}
    deaths: dict[str, int] = defaultdict(int)
    outcomes = {}
    while ready or running or busy:
        while ready and len(running) < executor.capacity:
            task = ready.popleft()
            running[executor.submit(task)] = task
        if not running:
            time.sleep(_POLL_S)
        complete = wait(running, _POLL_S if busy else None, FIRST_COMPLETED).done
        if not complete:
            ready.extend(busy)
            busy.clear()
        for future in complete:
            task = running.pop(future)
            error = future.exception()
            outcome = Outcome("lost", describe_error(error)) if error else future.result()
            deaths[task.id] += outcome.state == "lost"
            if outcome.state == "busy" or (outcome.state == "lost" and deaths[task.id] < _ATTEMPTS):
                busy.append(task)
                continue
            outcomes[task.id] = outcome
            advance(str(task))
            for later in downstream[task.id] if outcome.state in ("computed", "found") else ():
                awaited[later.id].discard(task.id)
                if not awaited[later.id]:
                    ready.append(later)
    return outcomes
