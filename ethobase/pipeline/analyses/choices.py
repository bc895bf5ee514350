"""Behavior in a task of trials: preference, completion, reaction time and gaze."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict
from typing import Annotated, Self

import datajoint as dj
import numpy as np
from pydantic import Field, model_validator

from ethobase.catalog import labels, recordings
from ethobase.catalog.conditions import Condition
from ethobase.errors import NotAnalysable
from ethobase.ids import fold
from ethobase.pipeline.analyses.trial_design import (
    Event,
    Onset,
    Span,
    TrialParameters,
    Trials,
    TwoConditions,
    check_events,
    chosen_conditions,
    has_trials,
    trial_inputs,
)
from ethobase.pipeline.analysis import Analysis, ConditionName, OneOrMore, TrialColumn, register
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import Name, Value, Values
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas.base import Schema

schema = Schema("choices")


class ChoiceParameters(TrialParameters):
    preferences: dict[Name, TwoConditions] = Field(
        {}, description="For each context, conditions a and b of the index (a − b) / (a + b)."
    )
    cue: Event = Field("start_s", description="The event that reaction times count from.")
    response: Event | None = Field(None, description="The event that ends a reaction time.")
    completed: dict[TrialColumn, Value | Values] = Field(
        {}, description="Columns that mark a completed trial. By default, it has a response."
    )
    gaze: Annotated[list[ConditionName], OneOrMore] = Field(
        [], description="Zones, or labelled looks, to count gaze in."
    )
    gaze_after: Event = Field("start_s", description="The event that `gaze_s` counts from.")
    gaze_s: Span = Field((0, 2.5), description="When looks count.")

    @model_validator(mode="after")
    def _has_response(self) -> Self:
        if "cue" in self.model_fields_set and not self.response:
            raise ValueError("a cue gives no reaction time alone. Add `response`.")
        return self

    @property
    def events(self) -> dict[str, str | Onset | None]:
        events: dict[str, str | Onset | None] = {}
        if self.response:
            events |= {"cue": self.cue, "response": self.response}
        if self.gaze:
            events["gaze_after"] = self.gaze_after
        return events


@schema
class Choices(Result):
    """A session's behavior by condition."""

    class Performance(dj.Part):
        definition = """
        -> master
        condition : varchar(400)
        ---
        n_trials = null : int32
        completion_rate = null : float64
        reaction_time_s = null : float64  # the mean, over completed trials
        median_reaction_time_s = null : float64
        n_timed = null : int32
        n_early = null : int32  # responses before their cue, which are not timed
        reason = null : varchar(2000)
        """

    class Preference(dj.Part):
        definition = """
        -> master
        context : varchar(128)
        ---
        preference = null : float64  # (a - b) / (a + b), over completed trials
        n_a = null : int32
        n_b = null : int32
        p = null : float64  # binomial, against indifference
        trend = null : float64  # change from the first trial to the last
        reason = null : varchar(2000)
        """

    class Gaze(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        condition : varchar(400)
        zone : varchar(400)
        looks_per_trial = null : float64
        fraction_of_trials = null : float64
        fraction_of_time = null : float64
        n_trials = null : int32
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods import choices

        trials, parameters = Trials(job.facts, job.catalog, job.session), job.parameters
        times = {role: trials.times(role) for role in job.facts["events"]}
        members, reasons = trials.members(times.get("response", trials.starts_s))
        completed = recordings.matching_trials(trials.rows, parameters["completed"])
        if "response" in times and not parameters["completed"]:
            completed = np.isfinite(times["response"])

        rows = []
        for name, member in members.items():
            row: dict = {"condition": name, "n_trials": None if name in reasons else member.sum()}
            if not member.any():
                rows.append(row | {"reason": reasons.get(name, "no trial matches")})
                continue
            if "response" in times or parameters["completed"]:
                row["completion_rate"] = completed[member].mean()
            if "response" in times:
                done = member & completed
                timed = choices.reaction_times(times["cue"][done], times["response"][done])
                row |= {"reaction_time_s": timed.mean_s, "median_reaction_time_s": timed.median_s}
                row |= {"n_timed": timed.n_trials, "n_early": timed.n_early}
            rows.append(row)
        job.insert(self.Performance, rows)

        rows = []
        for context, names in parameters["preferences"].items():
            try:
                _require_known(names, reasons)
                a, b = (members[name] & completed for name in names)
                rows.append({"context": context} | asdict(choices.preference(a, b)))
            except NotAnalysable as why:
                rows.append({"context": context, "reason": str(why)})
        job.insert(self.Preference, rows)

        rows = []
        for zone, fact in job.facts["zones"].items():
            for name, member in members.items():
                row = {"condition": name, "zone": zone}
                after = times["gaze_after"][member & completed]
                windows = np.add.outer(after[np.isfinite(after)], parameters["gaze_s"])
                try:
                    _require_known([name], reasons)
                    looks = choices.gaze(_looks(job, Condition(**fact)), windows)
                    rows.append(row | asdict(looks) | {"n_trials": len(windows)})
                except NotAnalysable as why:
                    rows.append(row | {"reason": str(why)})
        job.insert(self.Gaze, rows)


def _require_known(names: list[str], reasons: dict[str, str]) -> None:
    for name in names:
        if name in reasons:
            raise NotAnalysable(reasons[name])


def _looks(job: Job, zone: Condition) -> np.ndarray:
    def read() -> np.ndarray:
        return zone.bouts(job.catalog, job.session)[["start_s", "stop_s"]].to_numpy(float)

    # A trial table is a label set too, so having labels does not show that gaze was scored.
    scored = set(map(fold, labels.scored(job.catalog, job.session)))
    if not scored & set(map(fold, job.facts["looks"])):
        raise NotAnalysable("gaze was not scored or tracked in the session")
    return job.catalog.remember(("looks", zone.model_dump_json()), read)


def plan(scope: Scope) -> Iterator[Task]:
    parameters: ChoiceParameters = scope.parameters
    compared = [name for pair in parameters.preferences.values() for name in pair]
    conditions = chosen_conditions(scope, compared)
    looks = sorted({each for zone in parameters.gaze for each in scope.condition(zone).behaviors})
    for session in (each.session for each in scope.sessions):
        if has_trials(scope, session):
            facts, reads = trial_inputs(scope, session, conditions, parameters.events)
            zones, entries = scope.condition_inputs(session, parameters.gaze)
            yield Task(
                Choices,
                parameters.pick("preferences", "completed", "gaze_s"),
                session,
                facts=facts | {"zones": zones, "looks": looks},
                reads=reads + entries,
            )


register(
    Analysis(
        kind="choices",
        summary="Choice preference, completion rate, reaction time and gaze, from a trial table.",
        parameters=ChoiceParameters,
        plan=plan,
        check=lambda scope: check_events(scope, scope.parameters.events),
        views=[
            result_view(
                "preferences",
                "the preference between two choices in each session and context",
                Choices.Preference,
                Choices,
                with_reasons=True,
                measures=("preference", "trend"),
                kept=("context",),
            ),
            result_view(
                "trial_performance",
                "completion rate and reaction time by condition",
                Choices.Performance,
                Choices,
                with_reasons=True,
                measures=("n_trials", "completion_rate", "reaction_time_s"),
            ),
            result_view(
                "gaze",
                "looks at each zone by condition",
                Choices.Gaze,
                Choices,
                measures=("looks_per_trial", "fraction_of_trials", "fraction_of_time"),
                kept=("zone",),
            ),
        ],
    )
)
