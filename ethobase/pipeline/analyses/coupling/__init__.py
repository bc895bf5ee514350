"""Trial-locked coupling: coherence, direction, their contrasts, selective cells and decoding."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from ethobase.catalog import anatomy
from ethobase.ids import fold
from ethobase.pipeline.analyses.coupling.cells import SelectiveCells
from ethobase.pipeline.analyses.coupling.cohort import CouplingTests
from ethobase.pipeline.analyses.coupling.decoder import TrialDecoding
from ethobase.pipeline.analyses.coupling.parameters import CouplingParameters
from ethobase.pipeline.analyses.coupling.sessions import TrialCoupling
from ethobase.pipeline.analyses.coupling.views import VIEWS
from ethobase.pipeline.analyses.spectra import SeriesTasks, SpectraParameters, series_tasks
from ethobase.pipeline.analyses.trial_design import (
    check_events,
    chosen_conditions,
    has_trials,
    trial_inputs,
)
from ethobase.pipeline.analysis import Analysis, register
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.schemas import InvalidTime, Series, Unit
from ethobase.schemas.base import Table

_EPOCHS = (
    *("span_s", "max_rate_hz", "filter_hz", "reference"),
    *("window_s", "min_hz", "max_hz", "step_hz", "within_region", "equal_trials", "seed"),
)
_OF_RELATION = {
    "spike_field": ("nw", "tapers", "unit_pairs"),
    "field_field": ("nw", "tapers", "site_pairs"),
    "direction": ("order", "site_pairs"),
}
_SUMMARIES = (
    *("step_s", "contrasts", "bands", "test_s", "resamples", "resample_fraction"),
    "keep_single_trials",
)
_DECODING = tuple(name for name in CouplingParameters.model_fields if name.startswith("decode"))
_TESTS = ("span_s", "window_s", "step_s", "contrasts", "bands", "alpha")
_PLACE = ("probe", "channel", "region", "hemisphere")


class _Session:
    """Plans the tasks of one session."""

    def __init__(self, scope: Scope, session: str) -> None:
        self._scope, self._session, self._catalog = scope, session, scope.catalog
        self._parameters: CouplingParameters = scope.parameters
        self._spikes = scope.catalog.of_session(session, Unit)
        self._invalid = scope.catalog.of_session(session, InvalidTime)
        self._series, self._channels = self._chosen_series()
        units = anatomy.units(scope.catalog, session, scope.study.placement_rule)
        self._units = [
            {name: unit[name] for name in ("unit", *_PLACE)}
            for unit in units
            if unit["included"] and self._is_wanted(unit["region"])
        ]

    def can_relate(self, relation: str) -> bool:
        """Whether the session has the kinds of signal at all."""
        n_channels = sum(len(each["channels"]) for each in self._channels)
        return bool(self._units and n_channels) if relation == "spike_field" else n_channels > 1

    def cells(self) -> list[Task]:
        p = self._parameters
        if not (p.outcomes and self._spikes):
            return []
        facts, reads = trial_inputs(self._scope, self._session, p.outcomes, p.rate_events)
        spans = {name: list(each.span_s) for name, each in p.selective_in.items()}
        parameters = {"spans_s": spans, "alpha": p.alpha}
        reads += self._spikes + self._invalid
        return [Task(SelectiveCells, parameters, self._session, facts=facts, reads=reads)]

    def task(
        self,
        table: Table,
        relation: str,
        conditions: list[str],
        keys: tuple[str, ...],
        upstream: list[Task],
    ) -> Task:
        p = self._parameters
        facts, reads = trial_inputs(self._scope, self._session, conditions, {"align": p.align})
        facts["series"] = self._channels
        reads += [each.series for each in self._series] + self._invalid
        upstream = [*upstream, *(each.cleaning for each in self._series)]
        if relation == "spike_field":
            facts["units"] = self._units
            reads += self._spikes
        mains_hz = self._scope.settings.mains_hz if p.mains_hz is None else p.mains_hz
        parameters = p.pick(*_EPOCHS, *_OF_RELATION[relation], *keys) | {
            "mains_hz": None if mains_hz == "none" else mains_hz
        }
        cites = anatomy.anatomy_entries(self._catalog, self._session)
        return Task(table, parameters, self._session, relation, facts, reads, cites, upstream)

    def _is_wanted(self, region: str | None) -> bool:
        wanted = [fold(str(self._catalog.region(name))) for name in self._parameters.regions]
        return not wanted or fold(region or "") in wanted

    def _chosen_series(self) -> tuple[list[SeriesTasks], list[dict[str, Any]]]:
        """The series that `spectra` would read, with the channels that are wanted of each."""
        p, chosen, facts = self._parameters, [], []
        cleaning = SpectraParameters(**p.pick("series", "artifact_high_sd", "artifact_low_sd"))
        for each in series_tasks(self._scope, self._session, cleaning):
            rows = anatomy.channels(self._catalog, each.series, self._scope.study.placement_rule)
            channels = [
                {name: row[name] for name in ("number", *_PLACE)} | (site._asdict() if site else {})
                for row, site in zip(rows, each.channels, strict=True)
                if (site and self._is_wanted(site.region))
                # A reference need not be on its target, nor in a region that is analysed.
                or (row["channel"] == p.reference and not row["is_bad"] and not row["included"])
                or (row["channel"] == p.reference and site)
            ]
            if channels:
                chosen.append(each)
                rate_hz = self._catalog.rows(Series, [each.series])[0]["rate_hz"]
                stated = {"id": each.series.id, "name": each.part, "rate_hz": rate_hz}
                facts.append(stated | {"channels": channels})
        return chosen, facts


def plan(scope: Scope) -> Iterator[Task]:
    p: CouplingParameters = scope.parameters
    compared = [n for each in p.contrasts.values() for n in (*each.compare, *(each.against or ()))]
    decoded = sorted({name for pair in p.decode.values() for name in pair})
    conditions = chosen_conditions(scope, compared)
    # Equal counts depend on every condition, so only then does the decoder need them all.
    decoded = chosen_conditions(scope, [*compared, *decoded]) if p.equal_trials else decoded
    by_relation, subjects, lacking = defaultdict(list), {}, 0
    for info in scope.sessions:
        if not has_trials(scope, info.session, p.align):
            lacking += 1
            continue
        session, subjects[info.session] = _Session(scope, info.session), info.subject
        cells = session.cells()
        yield from cells
        relations = list(filter(session.can_relate, p.relations))
        lacking += not relations
        for relation in relations:
            upstream = cells if relation == "spike_field" and p.contrasts else []
            task = session.task(TrialCoupling, relation, conditions, _SUMMARIES, upstream)
            by_relation[relation].append(task)
            yield task
        if p.decode and session.can_relate(p.decode_from):
            yield session.task(TrialDecoding, p.decode_from, decoded, _DECODING, [])
    if lacking:
        scope.notes.append(f"{lacking} of its sessions lack trials, or the signals to relate.")
    for relation, tasks in by_relation.items() if p.contrasts else ():
        members = [(subjects[str(task.session)], task.session) for task in tasks]
        yield Task(CouplingTests, p.pick(*_TESTS), part=relation, upstream=tasks, members=members)


def _check(scope: Scope) -> None:
    check_events(scope, {"align": scope.parameters.align} | scope.parameters.rate_events)


register(
    Analysis(
        kind="coupling",
        summary=(
            "Multitaper spike-field and field-field coherence, phase consistency and partial "
            "directed coherence in windows around a trial event, with contrasts between "
            "conditions, selective cells and decoding."
        ),
        parameters=CouplingParameters,
        plan=plan,
        views=VIEWS,
        check=_check,
    )
)
