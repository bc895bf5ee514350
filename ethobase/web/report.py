"""One self-contained HTML file for a lab or a study."""

from __future__ import annotations

import base64
import datetime
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

import ethobase
from ethobase.errors import EthobaseError
from ethobase.filters import Filter
from ethobase.pipeline.plan import Plan, finished
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import StudyFile
from ethobase.query.formats import as_csv
from ethobase.query.lineage import trace
from ethobase.query.records import RECORD_VIEWS
from ethobase.query.status import Status
from ethobase.web import markup, methods_text, results
from ethobase.web.figures import base as figures
from ethobase.web.lab import Readable
from ethobase.web.markup import table

_TABLE_ROWS = 20
_LISTED_ROWS = 500
_MAX_CSV_BYTES = 1_000_000


def report(lab: Readable, study: str | None = None) -> str:
    # What is left out is said in the report itself.
    with warnings.catch_warnings(action="ignore", category=UserWarning), lab._reading() as plan:
        chosen = [results.study_named(plan, study)] if study else results.studies(plan).values()
        status = lab.status()
        is_empty = not status.holdings["subjects"]
        sections = [] if is_empty else [_study(lab, plan, status, each) for each in chosen]
        of_records = [] if is_empty else list(_record_figures(lab, plan, study))
        return markup.render(
            "report.html",
            is_report=True,
            title=study or lab.folder.name,
            written=f"{datetime.datetime.now().astimezone():%Y-%m-%d %H:%M %Z}",
            version=ethobase.__version__,
            holdings=None if study else status.holdings,
            notes=[note for note in status.notes if not study or note.startswith(f"{study}.")],
            studies=sections,
            figures=of_records,
        )


def _study(lab: Readable, plan: Plan, status: Status, study: StudyFile) -> dict[str, Any]:
    jobs = status.jobs[status.jobs["study"] == study.name]
    scopes = results.scopes_of(plan, study.name)
    sessions = [plan.catalog.sessions[name] for name in results.sessions_of(plan, study.name)]
    animals = tuple({each.subject for each in sessions})
    tasks = finished(task for scope in scopes for task in plan.tasks(scope))
    sources = trace(plan, study.name, [(study.name, s.name) for s in scopes], tasks).sources
    files = pd.DataFrame(sources, columns=["name", "kind", "sha256"])
    return {
        "study": study,
        "n_sessions": len(sessions),
        "counts": results.counts(jobs),
        "animals": _listed(lab.query("subjects", [Filter("subject", "=", animals)])),
        "analyses": [_analysis(lab, plan, s, jobs[jobs["analysis"] == s.name]) for s in scopes],
        "exclusions": {k: _listed(rows) for k, rows in results.exclusions(plan, study).items()},
        "troubles": {
            state: table(rows.drop(columns="study"), _LISTED_ROWS)
            for state, rows in results.troubles(jobs).items()
        },
        "methods": methods_text.of_study(study),
        "files": _listed(files),
    }


def _analysis(lab: Readable, plan: Plan, scope: Scope, jobs: pd.DataFrame) -> dict[str, Any]:
    filters = results.equal(study=scope.study.name, analysis=scope.name)
    return {
        "scope": scope,
        "counts": results.counts(jobs),
        "figures": list(_pictures(lab, results.figures_of(plan, scope), filters)),
        "tables": [
            {"summary": each, **_listed(each.rows, _TABLE_ROWS)}
            for each in results.summaries(lab, scope, results.views_of(plan, scope))
        ],
        "left_out": [table(r, _LISTED_ROWS) for r in results.left_out(lab, plan, scope) if len(r)],
        "methods": methods_text.of_analysis(plan, scope),
    }


def _record_figures(lab: Readable, plan: Plan, study: str | None) -> Iterator[dict[str, Any]]:
    """The figures of what was recorded: for a study, of its own sessions and animals."""
    sessions = tuple(results.sessions_of(plan, study or ""))
    animals = tuple({plan.catalog.sessions[name].subject for name in sessions})
    for drawing in figures.all_figures().values():
        if drawing.view in {view.name for view in RECORD_VIEWS}:
            own = ("session", "=", sessions) if drawing.per_session else ("subject", "=", animals)
            yield from _pictures(lab, [drawing], [Filter(*own)] if study else [])


def _pictures(
    lab: Readable, drawings: Iterable[figures.Drawing], filters: list[Filter]
) -> Iterator[dict[str, Any]]:
    for drawing in drawings:
        try:
            picture = figures.draw(lab, drawing.name, filters).preview()
        except figures.NothingToDraw:
            continue
        except EthobaseError as error:
            picture = figures.message(f"This figure cannot be drawn: {error}").preview()
        width = round(int.from_bytes(picture[16:20]) / 1.3)  # as a PNG states it, at page size
        yield {"drawing": drawing, "source": _embedded(picture, "image/png"), "width": width}


def _listed(rows: pd.DataFrame, limit: int = _LISTED_ROWS) -> dict[str, Any]:
    """The first rows as a table, and all of them as a download."""
    content = as_csv(rows).encode()
    csv = _embedded(content, "text/csv") if len(content) <= _MAX_CSV_BYTES else None
    return {"table": table(rows, limit), "csv": csv, "n_rows": len(rows)}


def _embedded(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
