"""Mediation: whether light or a drug changes a behavior through a network or a band's power."""

from __future__ import annotations

from collections.abc import Iterator

from ethobase.catalog.conditions import TIMED_KEYS, Condition
from ethobase.catalog.owners import owner_columns, session_table, with_owner_columns
from ethobase.errors import InputError
from ethobase.filters import require_columns
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.electome import Source, source_of
from ethobase.pipeline.analyses.mediation.effects import Mediations
from ethobase.pipeline.analyses.mediation.parameters import MediationParameters
from ethobase.pipeline.analyses.mediation.rows import MediationRows
from ethobase.pipeline.analyses.spectra import SpectraParameters, series_tasks
from ethobase.pipeline.analysis import Analysis, register
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas import SessionRecord, SubjectRecord


def _spectra(scope: Scope, source: Source | None) -> SpectraParameters:
    settings = scope.parameters
    if source and source.model and not settings.spectra:
        chosen = source.model.spectra
    elif settings.spectra or scope.names_of_kind("spectra"):
        chosen = scope.only("spectra", settings.spectra, "spectra").parameters
    else:
        chosen = SpectraParameters(pairs=False)
    low, high = settings.band_hz
    if (settings.region or settings.rivals) and not chosen.min_hz <= low <= high <= chosen.max_hz:
        cause = f"band_hz lies outside the spectra's {chosen.min_hz} to {chosen.max_hz} Hz"
        raise InputError(cause, "Change it, or name other `spectra`.")
    return chosen


def _may_hold(condition: Condition, scope: Scope, session: str) -> bool:
    """Whether the session has any light, drug or block, where the condition asks for one."""
    asked = [table for table, keys in TIMED_KEYS.items() if condition.where.keys() & set(keys)]
    return all(scope.catalog.of_session(session, table) for table in asked)


def _covariates(scope: Scope) -> dict[str, Row]:
    """Each session's value of each covariate, or None."""
    catalog, names = scope.catalog, scope.parameters.covariates
    require_columns(
        names, ["session", *owner_columns(catalog, ["subject", "session"])], "`covariates`"
    )
    owners = with_owner_columns(catalog, session_table(catalog), names)
    return {
        row["session"]: sql.plain({n: row[n] for n in names}) for row in owners.to_dict("records")
    }


def _session_tasks(scope: Scope, covariates: dict[str, Row]) -> Iterator[Task]:
    settings, catalog = scope.parameters, scope.catalog
    source = (
        None
        if settings.region
        else source_of(scope.only("electome", settings.electome, "electome"))
    )
    spectra = _spectra(scope, source)
    names = {role: getattr(settings, role) for role in ("treated", "control")}
    conditions = {role: scope.condition(getattr(settings, role)) for role in (*names, "outcome")}
    listed = [*(settings.rivals if isinstance(settings.rivals, list) else ()), settings.region]
    regions = sorted({fold(str(catalog.region(name))) for name in listed if name})
    facts = {
        "names": names,
        "conditions": {role: each.as_fact() for role, each in conditions.items()},
        "region": catalog.region(settings.region),
        "regions": None if settings.rivals is True else regions,
    }
    parameters = settings.pick("network", "band_hz") | {"is_binary": settings.link != "identity"}
    if source and not ((source.model and source.model.upstream) or settings.include_training):
        parameters["without_training_animals"] = True
    for session in (each.session for each in scope.sessions):
        if not any(_may_hold(conditions[role], scope, session) for role in names):
            continue
        has_bands = settings.rivals is True or regions
        upstream = [s.features for s in series_tasks(scope, session, spectra)] if has_bands else []
        if source:
            if not (scores := source.scores(session)):
                continue
            upstream.append(scores)
            upstream += (
                source.model.upstream if source.model and not settings.include_training else []
            )
        if upstream:
            reads = [e for each in conditions.values() for e in each.entries(catalog, session)]
            reasons = [each.unscored(catalog, session) for each in conditions.values()]
            lacking = [name for name, value in covariates[session].items() if value is None]
            reasons += [f"the covariate {name} is not known for it" for name in lacking]
            own = facts | {"unscored": next(filter(None, reasons), None)}
            yield Task(MediationRows, parameters, session, "", own, reads, (), upstream)


def plan(scope: Scope) -> Iterator[Task]:
    settings, catalog = scope.parameters, scope.catalog
    covariates = _covariates(scope)
    if not (tasks := list(_session_tasks(scope, covariates))):
        scope.notes.append(f"no recorded session has {settings.treated} or {settings.control} yet")
        return
    members = [(catalog.sessions[str(task.session)].subject, str(task.session)) for task in tasks]
    low, high = settings.band_hz
    region = catalog.region(settings.region)
    mediator = f"{region} {low}-{high} Hz" if region else f"network {settings.network}"
    facts = {
        "names": settings.pick("treated", "control", "outcome") | {"mediator": mediator},
        "band_hz": [low, high],
        "covariates": {session: covariates[session] for _, session in members},
    }
    cites = [
        entry
        for subject, session in (members if settings.covariates else ())
        for entry in catalog.of_subject(subject, SubjectRecord)
        + catalog.of_session(session, SessionRecord)
    ]
    parameters = settings.pick("link", "draws", "seed")
    yield Task(Mediations, parameters, None, "", facts, (), cites, tasks, members)


register(
    Analysis(
        kind="mediation",
        summary="Causal mediation (Imai, Keele and Tingley) of a treatment's effect on a behavior "
        "in 1 s windows. Its uncertainty comes from leaving out one animal at a time and, as "
        "published, from pooling all windows.",
        parameters=MediationParameters,
        plan=plan,
        views=[
            result_view(
                "mediation",
                "mediated, direct and total effects; by_animal is the one to report",
                Mediations.Effect,
                Mediations,
                across_animals=True,
            ),
            result_view(
                "mediation_rivals",
                "each region's band power as the mediator, and beside it",
                Mediations.Rival,
                Mediations,
                across_animals=True,
            ),
            result_view(
                "mediation_sessions",
                "each session's outcome and mediator under treatment and control",
                MediationRows.Arm,
                MediationRows,
                extend=lambda rows, _: rows.drop(columns="regions"),
                with_reasons=True,
                measures=("outcome", "mediator"),
            ),
        ],
    )
)
