"""Units' responses around the starts of bouts, or around a time column of trials."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import datajoint as dj
import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from ethobase.catalog import labels
from ethobase.catalog.conditions import Condition
from ethobase.catalog.recordings import SpikeTrain, spike_trains, trials
from ethobase.errors import InputError, NotAnalysable, suggest
from ethobase.filters import apply_filters, as_filters
from ethobase.methods import intervals
from ethobase.pipeline.analysis import Analysis, ConditionName, Parameters, register
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import ALL, Name
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view, with_unit_anatomy
from ethobase.schemas import InvalidTime, Trial, Unit
from ethobase.schemas.base import Schema

if TYPE_CHECKING:
    from ethobase.methods.episodes import Episodes

schema = Schema("psth")
MAX_BINS = 2000
RESPONSIVE_P = 0.05


class Histograms(Parameters):
    """What every analysis that makes PSTHs lets a study choose."""

    before_s: float = Field(2.5, gt=0, le=60, description="The PSTH starts this long before.")
    after_s: float = Field(2.5, gt=0, le=60, description="The PSTH ends this long after.")
    bin_s: float = Field(0.05, ge=0.001, le=10, description="The width of a PSTH bin.")
    sigma_s: float = Field(0.1, ge=0, le=2, description="σ of the Gaussian smoothing; 0 for none.")
    baseline_s: float = Field(2.5, gt=0, le=60, description="The tested time before an event.")
    response_s: float = Field(0.5, gt=0, le=60, description="The tested time after an event.")
    raster_events: int = Field(
        60, ge=0, le=2000, description="The most events kept for a raster, spread evenly."
    )

    @model_validator(mode="after")
    def _fit_together(self) -> Histograms:
        if not 1 <= (self.before_s + self.after_s) / self.bin_s <= MAX_BINS:
            raise ValueError(f"before_s and after_s must span 1 to {MAX_BINS} bins of bin_s")
        if self.response_s > self.baseline_s:
            raise ValueError("response_s cannot be longer than baseline_s")
        return self


class PsthParameters(Histograms):
    conditions: list[ConditionName] | None = Field(
        None, description="Align to the starts of these. By default the study's, or each behavior."
    )
    align: Name | None = Field(None, description="Align to this time column of trials instead.")
    table: Name = Field("trials", description="The table of trials, with `align`.")
    trials: dict[Name, dict[str, Any]] = Field(
        {}, max_length=100, description="With `align`: named selections, by columns of trials."
    )

    @model_validator(mode="after")
    def _one_source(self) -> PsthParameters:
        if self.align and self.conditions is not None:
            raise ValueError("give either `conditions` or `align`, not both")
        if self.trials and not self.align:
            raise ValueError("`trials` needs `align`, the time column to align them to")
        return self


@dataclass(frozen=True)
class Events:
    times: np.ndarray  # (event, 2) start and stop, in order of start
    partner_sex: np.ndarray  # (event,) M, F or U


@schema
class UnitResponses(Result):
    """Each unit's PSTH, response test, onset and raster, for each kind of event in a session."""

    class Response(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        condition : varchar(400)
        partner_sex : varchar(3)  # all, F or M
        ---
        baseline_hz = null : float64
        response_hz = null : float64
        p = null : float64  # Wilcoxon against the whole baseline; too small for bursty units
        p_matched = null : float64  # against a baseline as long as the response
        onset_s = null : float64  # for partner_sex all, if p_matched is below 0.05
        n_events = null : int32
        reason = null : varchar(2000)
        shape = null : <checked_npy@main>  # if it responds: Hz from -1 to 1 s, in bins of 20 ms
        """

    class Bin(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        number : int32
        ---
        condition : varchar(400)
        partner_sex : varchar(3)
        time_s : float64  # the centre
        rate_hz = null : float64
        sem_hz = null : float64  # over events
        """

    class Raster(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        number : int32
        ---
        condition : varchar(400)
        event_s : float64
        duration_s : float64
        partner_sex = null : varchar(1)
        spikes_s : json  # from the event, to 0.1 ms
        """

    def compute(self, job: Job) -> None:
        options = Histograms(**job.parameters)
        events, reasons = _find_events(job)
        for train in spike_trains(job.catalog, job.session):
            responses = [
                {"condition": name, "partner_sex": ALL, "reason": why}
                for name, why in reasons.items()
            ]
            bins, rasters = [], []
            for name, each in events.items():
                for sex in (ALL, *sorted(set(each.partner_sex) - {"U"})):
                    key = {"condition": name, "partner_sex": sex}
                    chosen = each.times[(each.partner_sex == sex) | (sex == ALL)]
                    responses.append(key | _response(train, chosen, options, sex == ALL))
                    bins += [key | row for row in _histogram(train, chosen[:, 0], options)]
                rasters += [{"condition": name} | row for row in _raster(train, each, options)]
            unit = {"probe": train.probe, "unit": train.unit}
            job.insert(self.Response, [unit | row for row in responses])
            for part, rows in ((self.Bin, bins), (self.Raster, rasters)):
                job.insert(part, [unit | row | {"number": n} for n, row in enumerate(rows)])


def episodes_of(bouts: pd.DataFrame) -> Episodes:
    """Bouts merged by partner. Unnamed partners of one sex count as one."""
    from ethobase.methods.episodes import merge_bouts

    times = bouts[["start_s", "stop_s"]].to_numpy(float)
    if not np.isfinite(times).all():
        raise NotAnalysable("the condition has no start or no end; choose one that selects bouts")
    sexes = [sex if sex in ("M", "F") else "U" for sex in bouts["partner_sex"]]
    names = bouts["partner"].astype(object).fillna("")
    return merge_bouts(times, sexes, zip(names, sexes, strict=True))


def _find_events(job: Job) -> tuple[dict[str, Events], dict[str, str]]:
    events, reasons = {}, {}
    for name, fact in job.facts["events"].items():
        try:
            found = (_trial_events if "align" in job.facts else _bout_events)(job, fact)
            if len(found.times) == 0:
                raise NotAnalysable("no such event in the session")
            events[name] = found
        except NotAnalysable as why:
            reasons[name] = str(why)
    return events, reasons


def _bout_events(job: Job, condition: dict[str, Any]) -> Events:
    bouts = Condition(**condition).bouts(job.catalog, job.session)
    # A point event gets a length, or merging would drop it.
    episodes = episodes_of(bouts.assign(stop_s=bouts["stop_s"].clip(lower=bouts["start_s"] + 1e-6)))
    return Events(episodes.times, episodes.sex)


def _trial_events(job: Job, where: dict[str, Any]) -> Events:
    rows, align = trials(job.catalog, job.catalog.of_kind(Trial)), job.facts["align"]
    align = {"start_time": "start_s", "stop_time": "stop_s"}.get(align, align)  # NWB's names
    if align not in rows:
        raise NotAnalysable(f"the trials have no column {align!r}. {suggest(align, rows.columns)}")
    try:
        column = apply_filters(rows, as_filters(where), "the table of trials")[align].dropna()
    except InputError as error:
        raise NotAnalysable(str(error)) from None
    if len(column) and column.dtype.kind not in "iuf":
        raise NotAnalysable(f"the column {align!r} of the trials does not hold times")
    times = np.sort(column.to_numpy(float))
    return Events(np.column_stack([times, times + 1e-6]), np.full(len(times), "U"))


def _response(
    train: SpikeTrain, events: np.ndarray, options: Histograms, with_onset: bool
) -> dict[str, Any]:
    from ethobase.methods import psth

    spikes, observed = train.times_s, train.observed
    try:
        windows = options.baseline_s, options.response_s
        row = dict(vars(psth.event_response(spikes, events[:, 0], observed, *windows)))
    except NotAnalysable as why:
        return {"reason": str(why)}
    if with_onset and row["p_matched"] < RESPONSIVE_P:
        starts = psth.isolated_starts(events)
        try:
            shape = psth.peri_event_histogram(spikes, starts, observed, (-1, 1), 0.02).rate_hz
            row["shape"] = shape.astype(np.float32)
            row["onset_s"] = psth.response_onset(spikes, starts, observed)
        except NotAnalysable as why:
            row["reason"] = f"no onset: {why}"
    return row


def _histogram(train: SpikeTrain, starts: np.ndarray, options: Histograms) -> list[dict[str, Any]]:
    from ethobase.methods.psth import peri_event_histogram

    window = (-options.before_s, options.after_s)
    if not _is_observed(train, starts, options).any():
        return []
    psth = peri_event_histogram(
        train.times_s, starts, train.observed, window, options.bin_s, options.sigma_s
    )
    columns = zip(psth.time_s, psth.rate_hz, psth.sem_hz, strict=True)
    return [{"time_s": time, "rate_hz": rate, "sem_hz": sem} for time, rate, sem in columns]


def _is_observed(train: SpikeTrain, starts: np.ndarray, options: Histograms) -> np.ndarray:
    """Whether a bin's worth of the window around each start was observed."""
    windows = starts[:, None] + np.array([-options.before_s, options.after_s])
    return intervals.covered(windows, train.observed) > 0.99 * options.bin_s


def _raster(train: SpikeTrain, events: Events, options: Histograms) -> Iterator[dict[str, Any]]:
    spikes = train.times_s[intervals.contains(train.observed, train.times_s)]
    seen = np.flatnonzero(_is_observed(train, events.times[:, 0], options))
    spread = np.linspace(0, len(seen) - 1, min(len(seen), options.raster_events))
    for index in seen[spread.round().astype(int)]:
        (start, stop), sex = events.times[index], events.partner_sex[index]
        first, after = np.searchsorted(spikes, [start - options.before_s, start + options.after_s])
        yield {
            "event_s": start,
            "duration_s": round(stop - start, 5),
            "partner_sex": None if sex == "U" else sex,
            "spikes_s": (spikes[first:after] - start).round(4).tolist(),
        }


def bout_responses(scope: Scope, session: str, conditions: dict[str, Condition]) -> Task:
    """The task for the starts of these conditions, under the scope's `Histograms` parameters."""
    catalog = scope.catalog
    reads = [entry for each in conditions.values() for entry in each.entries(catalog, session)]
    reads += labels.partner_entries(catalog, session)
    facts = {"events": {name: each.as_fact() for name, each in conditions.items()}}
    return _task(scope, session, facts, reads)


def _task(scope: Scope, session: str, facts: dict[str, Any], reads: list[Any]) -> Task:
    reads = [*reads, *scope.catalog.of_session(session, Unit, InvalidTime)]
    parameters = scope.parameters.pick(*Histograms.model_fields)
    return Task(UnitResponses, parameters, session, facts=facts, reads=reads)


def plan(scope: Scope) -> Iterator[Task]:
    catalog, chosen = scope.catalog, scope.parameters
    tables = {entry.name for entry in catalog.of_kind(Trial)}
    if chosen.align and tables and chosen.table not in tables:
        raise InputError(f"no session has a table {chosen.table!r}", suggest(chosen.table, tables))
    for session in (each.session for each in scope.sessions):
        if not catalog.of_session(session, Unit):
            continue
        if chosen.align:
            reads = [e for e in catalog.of_session(session, Trial) if e.name == chosen.table]
            facts = {"align": chosen.align, "events": chosen.trials or {ALL: {}}}
            yield from [_task(scope, session, facts, reads)] if reads else ()
        else:
            conditions = scope.conditions(session, chosen.conditions)
            conditions.pop(ALL, None)  # it has no start
            yield from [bout_responses(scope, session, conditions)] if conditions else ()


PSTH_VIEWS = [
    result_view(
        "psth",
        "each unit's smoothed rate around events, by condition and partner sex",
        UnitResponses.Bin,
        UnitResponses,
        extend=with_unit_anatomy,
        measures=("rate_hz",),
        axes=("region", "time_s"),
        kept=("partner_sex",),
    ),
    result_view(
        "responses",
        "each unit's rate before and after events, its tests and its onset",
        UnitResponses.Response,
        UnitResponses,
        extend=with_unit_anatomy,
        measures=("response_hz", "baseline_hz", "onset_s"),
        axes=("region",),
        kept=("partner_sex",),
    ),
    result_view(
        "rasters",
        "each unit's spike times around a sample of events",
        UnitResponses.Raster,
        UnitResponses,
        extend=with_unit_anatomy,
    ),
]

register(
    Analysis(
        kind="psth",
        summary=(
            "Each unit's Gaussian-smoothed rate around events, with Wilcoxon signed-rank tests of "
            "the response against baseline, and the onset of a response."
        ),
        parameters=PsthParameters,
        plan=plan,
        views=PSTH_VIEWS,
    )
)
