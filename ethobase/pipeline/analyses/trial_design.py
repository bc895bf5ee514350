"""What the analyses of trials share: events, conditions, and the inputs that these read."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Discriminator, Field, Tag

from ethobase.catalog import Catalog, EntryInfo, recordings
from ethobase.catalog.conditions import Condition
from ethobase.errors import InputError, NotAnalysable, suggest
from ethobase.methods import intervals, trial_events
from ethobase.pipeline.analysis import ConditionName, Parameters, TrialColumn
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.studies import ALL
from ethobase.schemas import Trial

MAX_CONDITIONS = 40
_CHECKED_SESSIONS = 20


class Onset(Parameters):
    label: ConditionName = Field(
        description="A behavior or condition, whose bouts start the event."
    )


def _rising(span: tuple[float, float]) -> tuple[float, float]:
    if span[0] >= span[1]:
        raise ValueError("write the lower end first, as in [0, 0.15]")
    return span


def _different(pair: tuple[str, str]) -> tuple[str, str]:
    if pair[0] == pair[1]:
        raise ValueError("name two different conditions")
    return pair


Event = Annotated[
    Annotated[TrialColumn, Tag("column")] | Annotated[Onset, Tag("onset")],
    Discriminator(lambda value: "onset" if isinstance(value, dict | Onset) else "column"),
]
Seconds = Annotated[float, Field(ge=-60, le=60)]
Span = Annotated[tuple[Seconds, Seconds], AfterValidator(_rising)]
Hertz = Annotated[float, Field(ge=0.1, le=500)]
Band = Annotated[tuple[Hertz, Hertz], AfterValidator(_rising)]
TwoConditions = Annotated[tuple[ConditionName, ConditionName], AfterValidator(_different)]


class TrialParameters(Parameters):
    table: str = Field("trials", description="The trial table, as the `trials` view names it.")
    conditions: list[ConditionName] | None = Field(
        None, min_length=1, description="By default, `all` and the study's."
    )
    relative: bool | list[TrialColumn] = Field(
        False,
        description="The time columns that count from the start of their trial; true for all.",
    )


def chosen_conditions(scope: Scope, also: Iterable[str] = ()) -> list[str]:
    """The analysis's conditions, with any that it names elsewhere."""
    names = sorted({*(scope.parameters.conditions or [ALL, *scope.study.conditions]), *also})
    if len(names) > MAX_CONDITIONS:
        cause = f"it has {len(names)} conditions, and the limit is {MAX_CONDITIONS}"
        raise InputError(cause, "List fewer in `conditions`.")
    return names


def trial_inputs(
    scope: Scope, session: str, conditions: Iterable[str], events: Mapping[str, str | Onset | None]
) -> tuple[dict[str, Any], list[EntryInfo]]:
    """The facts and entries of a task that builds `Trials` with these conditions and events."""
    stated, reads = scope.condition_inputs(session, conditions)
    table, relative = scope.parameters.table, scope.parameters.relative
    facts: dict[str, Any] = {"table": table, "conditions": stated, "events": {}}
    for role, event in events.items():
        if isinstance(event, Onset):
            label, entries = scope.condition_inputs(session, [event.label])
            facts["events"][role] = {"label": label[event.label]}
            reads += entries
        elif event:
            is_relative = relative if isinstance(relative, bool) else event in relative
            is_relative &= event not in ("start_s", "stop_s")
            facts["events"][role] = {"column": event, "relative": is_relative}
    return facts, reads + recordings.trial_entries(scope.catalog, session, table)


def has_trials(scope: Scope, session: str, align: str | Onset | None = None) -> bool:
    """Whether the session is one of trials at all. If its table is another, a reason says so."""
    return isinstance(align, Onset) or bool(scope.catalog.of_session(session, Trial))


def check_events(scope: Scope, events: Mapping[str, str | Onset | None]) -> None:
    """Refuse a time column that is unusable in every session that was looked at."""
    catalog = scope.catalog
    sessions = [each.session for each in scope.sessions]
    sessions = [s for s in sessions if recordings.trial_entries(catalog, s, scope.parameters.table)]
    columns = {role: event for role, event in events.items() if isinstance(event, str)}
    for role in columns if sessions else ():
        faults = []
        for session in sessions[:_CHECKED_SESSIONS]:
            try:
                Trials(trial_inputs(scope, session, (), columns)[0], catalog, session).times(role)
                break
            except NotAnalysable as why:
                faults.append(f"in {session}, {why}")
        else:
            if len(sessions) <= _CHECKED_SESSIONS:
                raise InputError(faults[0], place=role)


class Trials:
    """A session's trials in order of time. With no table, each bout of the label `align` is one."""

    def __init__(self, facts: Mapping[str, Any], catalog: Catalog, session: str) -> None:
        self._facts, self._catalog, self._session = facts, catalog, session
        entries = recordings.trial_entries(catalog, session, facts["table"])
        self._are_bouts = not entries
        if entries:
            rows = recordings.trials(catalog, entries).dropna(subset="start_s")
        elif "label" in facts["events"].get("align", {}):
            rows = self._bouts("align").drop_duplicates("start_s")
            rows = rows.assign(trial=range(len(rows)))
        else:
            raise NotAnalysable(f"the session has no trial table {facts['table']!r}")
        if rows.empty:
            raise NotAnalysable("the session has no trials")
        self.rows = rows.sort_values(["start_s", "trial"], ignore_index=True)
        self.starts_s = self.rows["start_s"].to_numpy(float)
        self._stops_s = self.rows["stop_s"].to_numpy(float)

    def times(self, role: str) -> np.ndarray:
        """Each trial's event in session seconds, or NaN."""
        event = self._facts["events"][role]
        if self._are_bouts and role == "align":
            return self.starts_s
        if "label" in event:
            onsets = self._bouts(role)["start_s"]
            return trial_events.first_onsets(self.starts_s, self._stops_s, onsets)
        name = event["column"]
        if name not in self.rows:
            raise NotAnalysable(f"the trials have no column {name!r}. {suggest(name, self.rows)}")
        column = self.rows[name]
        if column.notna().any() and column.dtype.kind not in "fiu":
            raise NotAnalysable(f"the column {name!r} does not hold one time for each trial")
        times = column.astype("Float64").to_numpy(float, na_value=np.nan)
        try:
            return trial_events.event_times(self.starts_s, self._stops_s, times, event["relative"])
        except NotAnalysable as why:
            raise NotAnalysable(f"the column {name!r} cannot be aligned to: {why}") from None

    def members(self, moments_s: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, str]]:
        """Each condition's trials, and the reason for each condition that cannot be told.

        A trial belongs if its columns match, and the rest of the condition holds at its moment.
        """
        moments_s = np.where(np.isfinite(moments_s), moments_s, self.starts_s)
        members, reasons = {}, {}
        for name, fact in sorted(self._facts["conditions"].items()):
            where = dict(fact.get("where", {}))
            try:
                matching = recordings.matching_trials(self.rows, where.pop("trials", {}))
                rest = Condition(**fact | {"where": where}).intervals(self._catalog, self._session)
                members[name] = matching & intervals.contains(rest, moments_s)
            except NotAnalysable as why:
                members[name], reasons[name] = np.zeros(len(self.rows), dtype=bool), str(why)
        return members, reasons

    def _bouts(self, role: str) -> pd.DataFrame:
        condition = Condition(**self._facts["events"][role]["label"])
        bouts = condition.bouts(self._catalog, self._session)
        return bouts[np.isfinite(bouts["start_s"].to_numpy(float))]
