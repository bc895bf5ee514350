"""Each page and download. They run one at a time, on one consistent state of the lab."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import flask
import pandas as pd
from flask import request

from ethobase.errors import EthobaseError, InputError, suggest
from ethobase.filters import Filter, as_filters
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.results import result_tables
from ethobase.query import formats
from ethobase.query.answers import all_views, view_named
from ethobase.query.lineage_formats import result_name
from ethobase.query.status import jobs
from ethobase.web import addresses, browse, graph, markup, methods_text, quality, report, results
from ethobase.web.figures import base as figures
from ethobase.web.lab import Readable
from ethobase.web.markup import table
from ethobase.web.results import equal

T = TypeVar("T")
ROUTES: dict[str, Callable[..., Any]] = {}
_FEW_ROWS = 12
_SOME_ROWS = 64
_REMEMBERED = 64
_TYPES = {
    "csv": "text/csv",
    "json": "application/json",
    "parquet": "application/vnd.apache.parquet",
    "svg": "image/svg+xml",
    "pdf": "application/pdf",
    "png": "image/png",
    "html": "text/html",
}
_OF_SUBJECT = ("implants", "sites", "injections", "cages")
_OF_SESSION = ("series", "channels", "units", "participants", "blocks", "drugs", "light", "clocks")


class Site:
    def __init__(self, lab: Readable) -> None:
        self.lab = lab
        self._state: object = None
        self._remembered: OrderedDict[object, Any] = OrderedDict()

    def render(self, template: str, **values: Any) -> str:
        return markup.render(template, lab_name=self.lab.folder.name, is_report=False, **values)

    def remember(self, plan: Plan, key: object, derive: Callable[[], T]) -> T:
        """Derive something once, for as long as no input and no result changes."""
        state = plan, [sql.count(stage) for stage in result_tables().values()]
        if state != self._state:
            self._state, self._remembered = state, OrderedDict()
        if key not in self._remembered:
            self._remembered[key] = derive()
            if len(self._remembered) > _REMEMBERED:
                self._remembered.popitem(last=False)
        return self._remembered[key]


def route(rule: str) -> Callable[[T], T]:
    def add(page: Any) -> Any:
        ROUTES[rule] = page
        return page

    return add


@route("/")
def overview(site: Site, plan: Plan) -> str:
    status = site.lab.status()
    rows = status.analyses.set_index(["study", "analysis"], drop=False).to_dict("index")
    return site.render(
        "overview.html",
        status=status,
        analyses=[
            rows[study, scope.name]
            for study in sorted(plan.study_entries)
            for scope in results.scopes_of(plan, study)
        ],
        troubles=_trouble_tables(status.jobs),
    )


@route("/subjects")
def subjects(site: Site, plan: Plan) -> str:
    page = browse.page_of(site.lab.query("subjects", _filters()), _page_number())
    shown = set(page.rows["subject"])
    owners = {name: e.subject for name, e in plan.catalog.sessions.items() if e.subject in shown}
    flagged = [
        owners[s] for s, found in quality.concerns(site.lab, plan, list(owners)).items() if found
    ]
    rows = page.rows.assign(sessions_to_check=[flagged.count(s) for s in page.rows["subject"]])
    return _listing(site, "Animals", replace(page, rows=rows), "sex=F")


@route("/sessions")
def sessions(site: Site, plan: Plan) -> str:
    page = browse.page_of(site.lab.query("sessions", _filters()), _page_number())
    rows = quality.with_checks(site.lab, plan, page.rows)
    return _listing(site, "Sessions", replace(page, rows=rows), "start_time>=2024-03")


@route("/subject")
def subject(site: Site, plan: Plan) -> str:
    name, known = request.args.get("id", ""), {fold(s): s for s in plan.catalog.subjects}
    if fold(name) not in known:
        raise InputError(f"there is no animal {name!r}", suggest(name, known.values()))
    name = known[fold(name)]
    own = site.lab.query("sessions", equal(subject=name)).drop(columns="subject")
    records = _records(site, _OF_SUBJECT, subject=name)
    return site.render(
        "subject.html",
        name=name,
        facts=plan.catalog.subjects[name],
        sessions=table(quality.with_checks(site.lab, plan, own), browse.PAGE_ROWS),
        records=records,
        figures=[each for each in figures.all_figures().values() if each.view in records],
        views=_result_views(plan, set(own["session"])),
    )


@route("/session")
def session(site: Site, plan: Plan) -> str:
    name = plan.catalog.require_session(request.args.get("id", ""))
    own = jobs(plan, lambda task: task.session == name)
    records = _records(site, _OF_SESSION, session=name)
    views = _result_views(plan, {name})
    bouts = site.lab.query("labels", equal(session=name)).groupby(["behavior", "scorer"])
    return site.render(
        "session.html",
        session=plan.catalog.sessions[name],
        checks=quality.checks(site.lab, plan, name),
        figures=[
            each
            for each in figures.all_figures().values()
            if each.per_session and each.view in (*records, *views)
        ],
        jobs=table(own.drop(columns=["subject", "session", "result"]).replace("", None)),
        labels=table(bouts["duration_s"].agg(n_bouts="size", duration_s="sum").reset_index()),
        records=records,
        files=table(quality.files(plan, [name]).drop(columns="session")),
        views=views,
    )


@route("/studies")
def studies(site: Site, plan: Plan) -> str:
    listed = [
        (s, len(results.sessions_of(plan, name))) for name, s in results.studies(plan).items()
    ]
    return site.render("studies.html", studies=listed)


@route("/study")
def study(site: Site, plan: Plan) -> str:
    found = results.study_named(plan, request.args.get("name", ""))
    own = jobs(plan, scopes=results.scopes_of(plan, found.name))
    names = results.sessions_of(plan, found.name)
    excluded = site.remember(plan, (found.name,), lambda: results.exclusions(plan, found))
    return site.render(
        "study.html",
        study=found,
        n_sessions=len(names),
        n_subjects=len({plan.catalog.sessions[name].subject for name in names}),
        analyses=[
            {
                "scope": scope,
                "counts": results.counts(own[own["analysis"] == scope.name]),
                "figures": results.figures_of(plan, scope)[:1],
                "slow": results.slow_figures(plan, scope),
            }
            for scope in results.scopes_of(plan, found.name)
        ],
        problems={key[1]: why for key, why in plan.problems.items() if key[0] == found.name},
        exclusions={name: table(rows, _FEW_ROWS) for name, rows in excluded.items()},
        methods=methods_text.of_study(found),
    )


@route("/analysis")
def analysis(site: Site, plan: Plan) -> str:
    found = results.study_named(plan, request.args.get("study", ""))
    key = found.name, request.args.get("name", "")
    if key in plan.problems:
        raise InputError(f"this analysis cannot run: {plan.problems[key]}")
    if key not in plan.scopes:
        raise InputError(f"there is no analysis {key[1]!r}", suggest(key[1], found.analyses))
    scope = plan.scopes[key]
    own = jobs(plan, scopes=[scope])
    views, large = results.views_of(plan, scope), results.of_many_sessions(plan, scope)
    short = [view for view in views if view not in large and not results.is_long(view)]
    summaries = site.remember(plan, key, lambda: list(results.summaries(site.lab, scope, short)))
    return site.render(
        "analysis.html",
        scope=scope,
        counts=results.counts(own),
        troubles=_trouble_tables(own.assign(study=None, analysis=None)),
        figures=results.figures_of(plan, scope),
        slow=results.slow_figures(plan, scope),
        views={view: results.can_average(site.lab, view) for view in views},
        tables={
            each.view: table(each.rows, 2 * _FEW_ROWS)
            for each in summaries
            if each.is_ranked or len(each.rows) <= 2 * _FEW_ROWS
        },
        methods=methods_text.of_analysis(plan, scope),
    )


@route("/views")
def views(site: Site, plan: Plan) -> str:
    return site.render("views.html", views=all_views().values(), figures=figures.all_figures())


@route("/view/<name>")
def view(site: Site, plan: Plan, name: str) -> str:
    found, sort, texts = view_named(name), request.args.get("sort", ""), _texts("where")
    state = {"where": texts, "by": _groups()}
    values = {"view": found, "state": state, "sort": sort}
    values["figures"] = [each for each in figures.all_figures().values() if each.view == name]
    try:
        page = browse.browse(site.lab, plan, found, _filters(), _groups(), sort, _page_number())
    except InputError as error:
        flask.abort(flask.Response(site.render("view.html", error=str(error), **values), 400))
    is_traced = not _groups() and name not in ("jobs", "sources", "changes")
    trace = (lambda row: addresses.of_lineage(name, row, texts)) if is_traced else None
    rows = table(page.rows, lineage=trace, hide_empty=False)
    return site.render("view.html", error=None, page=page, rows=rows, is_traced=is_traced, **values)


@route("/view/<name>.<any(csv, json, parquet):ending>")
def view_file(site: Site, plan: Plan, name: str, ending: str) -> flask.Response:
    rows = site.lab.query(name, _filters(), _groups())
    return _file(formats.as_bytes(rows, ending), name, ending)


@route("/lineage/<name>")
def lineage(site: Site, plan: Plan, name: str) -> str:
    found = site.lab.lineage(name, _filters())
    inputs = pd.DataFrame(found.inputs, columns=["what", "current"])
    files = pd.DataFrame(found.sources, columns=["name", "kind", "sha256", "size_bytes"])
    return site.render(
        "lineage.html",
        lineage=found,
        texts=_texts("where"),
        graph=graph.layout(found),
        box=(graph.WIDTH, graph.HEIGHT),
        results=[(result_name(each), each) for each in found.results[:_SOME_ROWS]],
        inputs=table(inputs, browse.PAGE_ROWS),
        files=table(files, browse.PAGE_ROWS),
    )


@route("/lineage/<name>.<any(json, prov):format_>")
def lineage_file(site: Site, plan: Plan, name: str, format_: str) -> flask.Response:
    text = site.lab.lineage(name, _filters()).render(format_)
    return _file(text.encode(), f"{name}_{'prov' if format_ == 'prov' else 'lineage'}", "json")


@route("/figure/<name>")
def figure(site: Site, plan: Plan, name: str) -> str:
    state = {"where": _texts("where"), "by": _groups()[:1]}
    return site.render("figure.html", drawing=figures.drawing_named(name), state=state)


@route("/figure/<name>.<any(svg, pdf, png):ending>")
def figure_file(site: Site, plan: Plan, name: str, ending: str) -> flask.Response:
    drawn = figures.draw(site.lab, name, _filters(), *_groups()[:1])
    return _file(drawn.as_bytes(ending), name, ending)


@route("/preview/<name>")
def preview(site: Site, plan: Plan, name: str) -> flask.Response:
    """The figure with its notes, as pages show it; or else why there is none."""
    figures.drawing_named(name)

    def derive() -> bytes:
        return figures.draw(site.lab, name, _filters(), *_groups()[:1]).preview()

    try:
        picture = site.remember(plan, request.full_path, derive)
    except EthobaseError as error:
        picture = figures.message(str(error)).preview()
    return flask.Response(picture, mimetype="image/png")


@route("/report")
def report_file(site: Site, plan: Plan) -> flask.Response:
    text = report.report(site.lab, request.args.get("study"))
    return _file(text.encode(), "report", "html")


def _texts(name: str) -> list[str]:
    return [text.strip() for text in request.args.getlist(name) if text.strip()]


def _filters() -> list[Filter]:
    return as_filters(_texts("where"))


def _groups() -> list[str]:
    return [name.strip() for text in _texts("by") for name in text.split(",") if name.strip()]


def _page_number() -> int:
    return max(request.args.get("page", 1, type=int), 1)


def _file(content: bytes, name: str, ending: str) -> flask.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.{ending}"'}
    return flask.Response(content, mimetype=_TYPES[ending], headers=headers)


def _listing(site: Site, title: str, page: browse.Page, example: str) -> str:
    values = {"path": request.path, "state": {"where": _texts("where")}, "example": example}
    return site.render("listing.html", title=title, page=page, rows=table(page.rows), **values)


def _trouble_tables(some_jobs: pd.DataFrame) -> dict[str, markup.Table]:
    return {state: table(rows, _FEW_ROWS) for state, rows in results.troubles(some_jobs).items()}


def _records(site: Site, names: tuple[str, ...], **owner: str) -> dict[str, markup.Table]:
    hidden = ["subject", "session", "data_sha256", "nwb_path", "is_transposed"]
    found = {name: site.lab.query(name, equal(**owner)) for name in names}
    return {
        name: table(rows.drop(columns=hidden, errors="ignore"), _FEW_ROWS)
        for name, rows in found.items()
        if len(rows)
    }


def _result_views(plan: Plan, some_sessions: set[str]) -> list[str]:
    """The views of results that have tasks in these sessions."""
    names = []
    for scope in plan.scopes.values():
        tables = {task.table for task in plan.tasks(scope) if task.session in some_sessions}
        names += [each.name for each in scope.analysis.views if each.table in tables]
    return list(dict.fromkeys(names))
