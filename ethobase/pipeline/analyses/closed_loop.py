"""Closed loop: a fast encoder of a network, its replay on stored sessions, and yoked schedules."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import datajoint as dj
import numpy as np
from pydantic import Field

from ethobase.catalog.recordings import invalid_times
from ethobase.errors import InputError, NotAnalysable
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.methods import intervals
from ethobase.pipeline.analyses.electome import ElectomeFit, Source, source_of, upstream_scores
from ethobase.pipeline.analyses.electome.windows import UNLABELLED, Classes
from ethobase.pipeline.analyses.spectra import Cleaning
from ethobase.pipeline.analysis import Analysis, AnalysisName, Parameters, register
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas import InvalidTime, SessionRecord
from ethobase.schemas.base import Schema

if TYPE_CHECKING:
    from ethobase.methods.fast_encoder import FastEncoder

schema = Schema("closedloop")
_MOST_VALUES = 40_000_000  # of training features; beyond it, each session is thinned evenly


class ClosedLoopParameters(Parameters):
    scores: AnalysisName | None = Field(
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


@schema
class FastEncoders(Result):
    """A network's score from power and coherence alone, learnt in its training sessions."""

    class Fit(dj.Part):
        definition = """
        -> master
        ---
        correlation = null : float64  # with the full score, in training animals left out in turn
        threshold : float64
        triggers : varchar(5)  # above or below the threshold
        detected : float64  # the share of positive windows beyond it
        false_alarms : float64  # the share of negative windows beyond it
        penalty : float64
        n_features : int32
        n_subjects : int32
        n_windows : int64
        encoder : json  # all but the weights, and the sessions that trained it
        weights : <checked_npy@main>
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.closed_loop import channels_of, training_features
        from ethobase.methods.fast_encoder import MAX_FEATURES, causal_frequencies, fit_encoder

        regions = tuple(job.facts["regions"])
        grid = causal_frequencies(job.facts["max_hz"], job.facts["mains_hz"])
        grid = grid[grid >= job.facts["min_hz"]]
        width = len(grid) * len(regions) * (len(regions) + 1) // 2
        if not 0 < width <= MAX_FEATURES:
            raise NotAnalysable(f"the encoder takes 1 to {MAX_FEATURES} features, not {width}")
        if fits := job.upstream(ElectomeFit):
            job.one(ElectomeFit)  # its reason is this one's too
        usable = [
            s for s in upstream_scores(job) if not s.reason and not (fits and s.split != "train")
        ]
        if not usable:
            raise NotAnalysable("no training session has scores")
        thinning = 1 + sum(len(each.windows) for each in usable) * width // _MOST_VALUES
        parts = []
        for scores in usable:
            session, windows = str(scores.session), scores.windows[::thinning]
            series, named = _channel_regions(job, session)
            with job.signal(series) as signal:
                x = training_features(signal, channels_of(regions, named), windows[:, 0], grid)
            animal = np.full(len(x), job.subject_of[session])
            parts.append(
                (x, scores.network(1)[::thinning], _classes(job, session, windows), animal)
            )
        x, y, is_target, animals = map(np.concatenate, zip(*parts, strict=True))
        fit = fit_encoder(x, y, is_target, animals, regions, grid, job.parameters["sensitivity"])
        encoder = dict(vars(fit.encoder))
        row = {
            "task_id": job.task_id,
            "threshold": fit.encoder.threshold,
            "triggers": "above" if fit.encoder.sign > 0 else "below",
            "n_features": width,
            "n_subjects": fit.n_animals,
            "weights": encoder.pop("weights"),
            "encoder": encoder | {"subjects": sorted(set(animals.tolist()))},
        }
        names = ("correlation", "detected", "false_alarms", "penalty", "n_windows")
        sql.insert(self.Fit, [row | {name: getattr(fit, name) for name in names}])


def stored_encoder(task_id: str) -> tuple[FastEncoder, list[str]]:
    """The encoder of a finished task, and the animals that trained it."""
    from ethobase.methods.fast_encoder import FastEncoder

    (row,) = sql.fetch(FastEncoders.Fit, "encoder", "weights", task_id=task_id)
    stored = row["encoder"]
    subjects, regions = stored.pop("subjects"), tuple(stored.pop("regions"))
    values: Row = {k: np.array(v) if isinstance(v, list) else v for k, v in stored.items()}
    return FastEncoder(regions=regions, weights=row["weights"].load(), **values), subjects


def _channel_regions(job: Job, session: str) -> tuple[str, list[str | None]]:
    """A session's Series entry, and the encoder's region of each channel that is not flat."""
    series, regions = job.facts["series"][session]
    (cleaning,) = (done for done in job.upstream(Cleaning) if done.session == session)
    flat = {row["number"] for row in cleaning.fetch(Cleaning.Channel, "number", flat=True)}
    return series, [None if at in flat else name for at, name in enumerate(regions)]


def _classes(job: Job, session: str, windows: np.ndarray) -> np.ndarray:
    """1 in positive windows, 0 in negative ones, and NaN in the rest."""
    try:
        classes = Classes(job.facts["classes"], job.catalog, session).of(windows)
    except NotAnalysable:  # a session that nobody has scored can still be replayed
        return np.full(len(windows), np.nan)
    return np.where(classes == UNLABELLED, np.nan, classes)


@schema
class Replays(Result):
    """What the streaming scorer makes of a stored session, or the schedule of a yoked one."""

    class Summary(dj.Part):
        definition = """
        -> master
        ---
        split : varchar(8)  # train, or held_out if the animal did not train the encoder
        correlation = null : float64  # of the streaming score with the full one
        detected = null : float64  # the share of positive windows beyond the threshold
        false_alarms = null : float64  # the share of negative windows beyond it
        n_trains : int64
        n_scored : int64  # windows
        n_unscored : int64  # with missing samples, a flat region or an artifact
        """

    class Train(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        start_s : float64
        stop_s : float64
        light : varchar(64)
        pulse_hz : float64
        mode : varchar(16)  # closed_loop or yoked
        yoked_to = null : varchar(255)
        """

    def compute(self, job: Job) -> None:
        if job.part == "yoked":
            self._copy(job)
        else:
            self._replay(job)

    def _replay(self, job: Job) -> None:
        from ethobase.methods.closed_loop import StreamingScorer, replay, schedule
        from ethobase.methods.fast_encoder import correlation

        settings = job.parameters
        encoder, trained_by = stored_encoder(job.one(FastEncoders).task_id)
        (full,) = upstream_scores(job)
        windows = full.windows  # or the reason why the session cannot be scored
        series, regions = _channel_regions(job, job.session)
        with job.signal(series) as signal:
            timing = settings["step_s"], settings["train_s"]
            scorer = StreamingScorer(encoder, signal.rate_hz, regions, *timing)
            scored = replay(scorer, signal, invalid_times(job.catalog, job.session))
        trains = schedule(scored, settings["train_s"], settings["delay_s"])
        shared = {
            "light": settings["light"],
            "pulse_hz": settings["pulse_hz"],
            "mode": "closed_loop",
        }
        job.insert(self.Train, [shared | {"start_s": a, "stop_s": b} for a, b in trains])

        is_known = np.isfinite(scored.scores)
        ends, scores = scored.times_s[is_known], scored.scores[is_known]
        _, fast, slow = np.intersect1d(ends, windows[:, 1], return_indices=True)
        classes = _classes(job, job.session, np.column_stack([ends - 1, ends]))
        summary = {
            "split": "train" if job.facts["subject"] in trained_by else "held_out",
            "correlation": correlation(scores[fast], full.network(1)[slow]),
            "n_trains": len(trains),
            "n_scored": len(scores),
            "n_unscored": np.sum(~is_known),
        }
        for name, own in {"detected": classes == 1, "false_alarms": classes == 0}.items():
            summary[name] = encoder.detects(scores[own]).mean() if own.any() else None
        job.insert(self.Summary, [summary])

    def _copy(self, job: Job) -> None:
        from ethobase.methods.closed_loop import yoke

        leader = job.one(Replays)
        rows = leader.frame(self.Train).drop(columns=["task_id", "number"])
        trains = intervals.as_intervals(rows[["start_s", "stop_s"]].to_numpy())
        kept = yoke(trains, 0, 0, job.facts["length_s"] or np.inf)
        rows = rows[rows["start_s"].isin(kept[:, 0])]
        job.insert(self.Train, rows.assign(mode="yoked", yoked_to=leader.session))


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
    source = source_of(scope.only("electome", settings.scores, "scores"))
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
