"""`status`: what is done, outdated, missing or failed, and why."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import pandas as pd

from ethobase import schemas
from ethobase.catalog import Catalog
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.lab.database import active
from ethobase.pipeline.plan import Plan, finished
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.query.formats import as_table
from ethobase.query.outdated import explain

STATES = ("done", "skipped", "outdated", "new", "running", "failed")
_COLUMNS = ["study", "analysis", "table", "subject", "session", "part", "state", "why", "result"]
_MAX_LINES = 12


@dataclass(frozen=True)
class Status:
    holdings: dict[str, int]  # subjects, sessions, series and units
    analyses: pd.DataFrame  # study, analysis, kind, and a count for each of STATES
    jobs: pd.DataFrame  # one row a wanted result, with its state and why
    notes: list[str]

    @property
    def is_up_to_date(self) -> bool:
        return bool(self.jobs["state"].isin(["done", "skipped"]).all())

    def __str__(self) -> str:
        if not self.holdings["subjects"]:
            return "The lab is empty. Add files with `ethobase ingest PATH`."
        lines = [", ".join(f"{name}: {n}" for name, n in self.holdings.items()), ""]
        unused = [state for state in STATES[1:] if not self.analyses[state].any()]
        lines.append(as_table(self.analyses.drop(columns=unused)))
        titles = {"failed": "Failed", "outdated": "Outdated", "skipped": "Could not be analysed"}
        for state, title in titles.items():
            if found := _job_lines(self.jobs[self.jobs["state"] == state]):
                more = len(found) - _MAX_LINES
                rest = [f"  and {more} more: `ethobase query jobs --where state={state}`"]
                lines += [f"{title}:", *found[:_MAX_LINES], *rest * (more > 0), ""]
        lines += [f"Note: {note}" for note in self.notes]
        lines.append("Up to date." if self.is_up_to_date else "Next: `ethobase populate`.")
        return "\n".join(lines)

    __repr__ = __str__


def status(plan: Plan) -> Status:
    catalog, rows = plan.catalog, jobs(plan)
    counts = Counter(zip(rows["study"], rows["analysis"], rows["state"], strict=True))
    analyses = pd.DataFrame(
        [
            [*key, scope.analysis.kind, *(counts[*key, state] for state in STATES)]
            for key, scope in plan.scopes.items()
        ],
        columns=["study", "analysis", "kind", *STATES],
    )
    holdings = {
        "subjects": len(catalog.subjects),
        "sessions": len(catalog.sessions),
        "series": len(catalog.of_kind(schemas.Series)),
        "units": sum(len(entry.claims) for entry in catalog.of_kind(schemas.Unit)),
    }
    notes = [f"{'.'.join(key)} cannot run: {why}" for key, why in plan.problems.items()]
    for key, scope in plan.scopes.items():
        if key not in plan.problems:
            notes += [f"{'.'.join(key)}: {note}" for note in _notes(plan, scope)]
    return Status(holdings, analyses, rows, [*notes, *_region_notes(catalog)])


def jobs(
    plan: Plan, only: Callable[[Task], bool] | None = None, scopes: list[Scope] | None = None
) -> pd.DataFrame:
    """Every result that an analysis wants now, or `only` some of them, or those of `scopes`."""
    rows = []
    for scope in plan.scopes.values() if scopes is None else scopes:
        tasks = list(filter(only, plan.tasks(scope)))
        states = _states(scope, tasks)
        for task in tasks:
            session = plan.catalog.sessions.get(task.session or "")
            names = (scope.study.name, scope.name, task.table.__name__)
            owners = (session and session.subject, task.session, task.part)
            rows.append((*names, *owners, *states[task.id], task.id))
    return pd.DataFrame(rows, columns=_COLUMNS, dtype="str")


def _states(scope: Scope, tasks: list[Task]) -> dict[str, tuple[str, str | None]]:
    done = finished(tasks)
    missing = [task for task in tasks if task.id not in done]
    states: dict[str, tuple[str, str | None]] = {task.id: ("new", None) for task in missing}
    states |= {key: ("skipped" if reason else "done", reason) for key, reason in done.items()}
    states |= {key: ("outdated", why) for key, why in explain(scope, missing).items()}
    for table in {task.table for task in missing}:
        ids = [task.id for task in missing if task.table is table]
        for job in sql.fetch(table.job_table(), "task_id", "status", "error_message", task_id=ids):
            if job["status"] == "error":
                states[job["task_id"]] = ("failed", job["error_message"])
            elif active().is_locked(job["task_id"]):
                states[job["task_id"]] = ("running", None)
    return states


def _job_lines(rows: pd.DataFrame) -> list[str]:
    """One line for the tables of a session that share a cause."""
    tables = defaultdict(list)
    for job in rows.fillna("").itertuples():
        where = " ".join(filter(None, [f"{job.study}.{job.analysis}", job.session, job.part]))
        tables[where, job.why].append(job.table)
    return [f"  {where} ({', '.join(names)}): {why}" for (where, why), names in tables.items()]


def _notes(plan: Plan, scope: Scope) -> Iterator[str]:
    if plan.study_entries[scope.study.name] and not scope.tasks:
        yield "no session has data for it" if scope.sessions else "no session matches the study"
    yield from scope.notes
    if scope.analysis.notes:
        yield from scope.analysis.notes(scope)


def _region_notes(catalog: Catalog) -> Iterator[str]:
    spellings = defaultdict(set)
    for table in (schemas.Channel, schemas.Unit, schemas.ChannelMap):
        for name in sql.distinct(table, "region", entry_id=[e.id for e in catalog.entries]):
            if region := catalog.region(name):
                spellings[fold(region)].add(region)
    for names in spellings.values():
        if len(names) > 1:
            yield (
                f"the regions {' and '.join(sorted(names))} differ only by case and count as "
                "two. If they are one, ingest an alias (`ethobase template region_aliases`)."
            )
