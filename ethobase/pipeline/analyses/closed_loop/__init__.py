"""Closed loop: a fast encoder of a network, its replay on stored sessions, and yoked schedules."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from pydantic import Field

from ethobase.errors import InputError
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.closed_loop.encoders import (
    FastEncoders,
)
from ethobase.pipeline.analyses.closed_loop.replays import Replays
from ethobase.pipeline.analyses.electome import Source, source_of
from ethobase.pipeline.analysis import Analysis, AnalysisName, Parameters, register
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas import InvalidTime, SessionRecord


class ClosedLoopParameters(Parameters):
    electome: AnalysisName | None = Field(
        None,
        description="The electome whose network 1 to follow. By default, the study's only one.",
    )
    sensitivity: float = Field(
        0.4, gt=0, lt=1, description="The share of its positive windows that the threshold detects."
    )
    step_s: float = Field(0.2, ge=0.01, le=1, description="How often the last second is scored.")
    train_s: float = Field(1.0, gt=0, le=600, description="The length of a train of stimulation.")
    pulse_hz: float = Field(20.0, gt=0, le=1000, description="Its pulse rate.")
    light: str = Field("blue", min_length=1, max_length=64, description="Its name in the schedule.")
    delay_s: float = Field(0.0, ge=0, le=10, description="From a trigger to its train.")
    replay: dict[str, Any] = Field(
        {}, description="Columns of sessions and subjects that pick the sessions to replay."
    )
    yoke: dict[str, str] = Field(
        {}, description="Sessions that get the schedule of another, as `yoked = replayed`."
    )


def _inputs(source: Source, sessions: list[str]) -> tuple[Row, dict[str, list[Any]]]:
    """The facts, reads and upstream with which a task gets these sessions' signals and scores."""
    classes, reads = source.classes(sessions)
    facts: Row = {"classes": classes, "series": {}}
    upstream = []
    for session in sessions:
        upstream.append(source.scores(session))
        series, choice = source.series(session)
        if series:
            region_of = {site: region for region, site in choice["sites"].items()}
            regions = [region_of.get(site.name) if site else None for site in series.channels]
            facts["series"][session] = [series.series.id, regions]
            reads += [series.series, *source.catalog.of_session(session, InvalidTime)]
            upstream.append(series.cleaning)
    return facts, {"reads": reads, "upstream": upstream}


def _encoder_task(scope: Scope, source: Source) -> Task | None:
    model = source.model
    if model is None or not source.parameters.positive:
        fix = "Name an electome with a model, and with `positive` and `negative`."
        raise InputError(f"the analysis {source.scope.name!r} cannot train an encoder", fix)
    # A trained model's cohort is frozen, and so is its encoder's.
    members = (
        model.upstream[0].cohort
        if model.upstream
        else [
            (each.subject, each.session)
            for each in source.scope.sessions
            if source.is_labelled(each.session) and source.scores(each.session)
        ]
    )
    if not members:
        return None
    facts, inputs = _inputs(source, [str(session) for _, session in members])
    mains = model.spectra.mains_hz or scope.settings.mains_hz
    facts |= model.spectra.pick("min_hz", "max_hz") | {"regions": list(model.regions)}
    facts["mains_hz"] = None if mains == "none" else mains
    upstream = [*inputs["upstream"], *model.upstream]
    parameters = scope.parameters.pick("sensitivity")
    return Task(FastEncoders, parameters, None, "", facts, inputs["reads"], (), upstream, members)


def plan(scope: Scope) -> Iterator[Task]:
    settings, catalog = scope.parameters, scope.catalog
    source = source_of(scope.only("electome", settings.electome, "electome"))
    yokes = {
        catalog.require_session(a): catalog.require_session(b) for a, b in settings.yoke.items()
    }
    if looped := yokes.keys() & set(yokes.values()):
        raise InputError(
            f"the session {min(looped)!r} is both yoked and replayed", "Change `yoke`."
        )
    if not (encoder := _encoder_task(scope, source)):
        return
    yield encoder
    chosen = {each.session for each in scope.sessions_where(settings.replay)} - yokes.keys()
    parameters = settings.pick("step_s", "train_s", "pulse_hz", "light", "delay_s")
    replays = {}
    for session in sorted(chosen | set(yokes.values())):
        if source.scores(session):
            facts, inputs = _inputs(source, [session])
            facts["subject"] = catalog.sessions[session].subject
            upstream = [*inputs["upstream"], encoder]
            replays[session] = Task(
                Replays, parameters, session, "", facts, inputs["reads"], (), upstream
            )
    yield from replays.values()
    for session, leader in yokes.items():
        if leader not in replays:
            raise InputError(f"the session {leader!r} has no LFP to replay", "Change `yoke`.")
        length = {"length_s": catalog.sessions[session].length_s}
        cites = catalog.of_session(session, SessionRecord)
        yield Task(Replays, {}, session, "yoked", length, (), cites, [replays[leader]])


register(
    Analysis(
        kind="closed_loop",
        summary="A ridge regression from the last second's power and coherence to a network's "
        "score, replayed on stored sessions from past samples alone to give trains of stimulation.",
        parameters=ClosedLoopParameters,
        plan=plan,
        views=[
            result_view(
                "closed_loop_encoder",
                "the fast encoder, its threshold, and how it did in training",
                FastEncoders.Fit,
                FastEncoders,
                extend=lambda rows, _: rows.drop(columns="encoder"),
                with_reasons=True,
                across_animals=True,
            ),
            result_view(
                "closed_loop",
                "how the streaming scorer did in each replayed session",
                Replays.Summary,
                Replays,
                with_reasons=True,
                measures=("correlation", "detected", "false_alarms", "n_trains"),
            ),
            result_view(
                "closed_loop_schedule",
                "the trains that a replay gives, and those of yoked sessions",
                Replays.Train,
                Replays,
            ),
        ],
    )
)
