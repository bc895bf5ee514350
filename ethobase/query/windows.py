"""One series' features in each window, as labelled arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ethobase.catalog.conditions import evaluate_all
from ethobase.errors import InputError, NotAnalysable, suggest
from ethobase.ids import fold
from ethobase.methods import intervals
from ethobase.pipeline.analyses.spectra import StoredWindows, WindowFeatures, WindowGranger
from ethobase.pipeline.plan import Plan, finished
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task

if TYPE_CHECKING:
    import xarray

MEASURES = ("power", "coherence", "cross", "granger")
MAX_BYTES = 4e9
_VARIABLES = {  # a block's arrays: their name in the dataset, dimensions and units
    "power": ("power", ["region"], "µV²/Hz"),
    "coherence": ("window_coherence", ["pair"], "1"),
    "cross": ("cross", ["pair"], "µV²/Hz"),
    "fourier": ("fourier", ["region"], "µV/√Hz"),
    "granger": ("granger", ["source", "target"], "nats"),
}


def window_dataset(
    plan: Plan,
    session: str,
    analysis: str | None,
    series: str | None,
    measures: Sequence[str],
    start_s: float = -math.inf,
    stop_s: float = math.inf,
) -> xarray.Dataset:
    import xarray

    from ethobase.methods.filtering import is_notched

    for measure in set(measures) - set(MEASURES):
        raise InputError(f"there is no measure {measure!r}", suggest(measure, MEASURES))
    session = plan.catalog.require_session(session)
    scope, task = _choose(plan, session, analysis, series)
    stored = _finished(plan, scope, task, "granger" in measures)
    starts, arrays = _load(stored, measures, start_s, stop_s)

    names = np.array(stored.names)[stored.region_of_signal]
    a, b = np.triu_indices(len(names), 1)
    hz = stored.frequencies_hz
    times, _ = evaluate_all(scope.condition_inputs(session)[0], plan.catalog, session)
    spans = np.column_stack([starts, starts + 1])
    masks = np.array([intervals.mostly_inside(spans, each) for each in times.values()])
    variables: dict[str, Any] = {"in_condition": (["condition", "start_s"], masks)}
    for field, values in arrays.items():
        name, dimensions, units = _VARIABLES[field]
        variables[name] = (["start_s", *dimensions, "frequency_hz"], values, {"units": units})
    labels: dict[str, Any] = {
        "start_s": starts,
        "frequency_hz": hz,
        "notched": ("frequency_hz", is_notched(hz, stored.mains_hz)),
        "condition": list(times),
        "region": names,
    }
    if arrays.keys() & {"coherence", "cross"}:
        labels["pair"] = [f"{x}-{y}" for x, y in zip(names[a], names[b], strict=True)]
        labels |= {"region_a": ("pair", names[a]), "region_b": ("pair", names[b])}
    if "granger" in arrays:
        labels |= {"source": names, "target": names}
    owners = {"study": scope.study.name, "analysis": scope.name, "session": session}
    return xarray.Dataset(variables, labels, owners | {"series": stored.series})


def _choose(
    plan: Plan, session: str, analysis: str | None, series: str | None
) -> tuple[Scope, Task]:
    scopes = plan.named([analysis] if analysis else [])
    scopes.sort(key=lambda scope: scope.analysis.kind != "spectra")
    found: dict[str, tuple[Scope, Task]] = {}
    for scope in scopes:
        for task in plan.tasks(scope):
            if task.table is WindowFeatures and task.session == session:
                found.setdefault(task.id, (scope, task))
    if not found:
        who = f"the analysis {analysis!r} has no" if analysis else "no analysis has"
        raise InputError(f"{who} LFP windows of {session}", "See `ethobase query series`.")
    chosen = [each for each in found.values() if not series or fold(each[1].part) == fold(series)]
    if not chosen:
        parts = [task.part for _, task in found.values()]
        raise InputError(f"{session} has no series {series!r}", suggest(str(series), parts))
    if len(chosen) > 1:
        options = [f"analysis='{s.study.name}.{s.name}', series={t.part!r}" for s, t in chosen]
        raise InputError(f"{session} has several sets of windows", f"Say {', or '.join(options)}.")
    return chosen[0]


def _finished(plan: Plan, scope: Scope, task: Task, with_granger: bool) -> StoredWindows:
    granger = [
        each
        for each in plan.tasks(scope)
        if with_granger and each.table is WindowGranger and task.id in [u.id for u in each.upstream]
    ]
    reasons = finished([task, *granger])
    if len(reasons) < 1 + len(granger):
        raise InputError(
            f"the windows of {task.session} are outdated or not computed yet",
            "Run `ethobase populate`.",
        )
    if reasons[task.id]:
        raise NotAnalysable(f"{task.session} has no windows: {reasons[task.id]}")
    return StoredWindows(task.id, next((each.id for each in granger if not reasons[each.id]), None))


def _load(
    stored: StoredWindows, measures: Sequence[str], start_s: float, stop_s: float
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The starts of the windows that begin within the span, and their arrays."""
    starts = stored.start_s()
    starts = starts[(starts >= start_s) & (starts < stop_s)]
    if len(starts) == 0:
        raise InputError(f"no window starts from {start_s:g} up to {stop_s:g} s")
    arrays: dict[str, np.ndarray] = {}
    others = [each for each in measures if each != "power"]
    for block in stored.blocks(*others, start_s=starts[0], stop_s=stop_s):
        held = {
            name: getattr(block, name) for name in _VARIABLES if getattr(block, name) is not None
        }
        if not arrays:
            size = len(starts) * sum(values[0].nbytes for values in held.values())
            if size > MAX_BYTES:
                raise InputError(
                    f"they take {size / 1e9:.1f} GB, past the limit of {MAX_BYTES / 1e9:g} GB",
                    "Read them in pieces with start_s and stop_s, or ask for fewer measures.",
                )
            arrays = {n: np.empty((len(starts), *v.shape[1:]), v.dtype) for n, v in held.items()}
        wanted = np.isin(block.start_s, starts)
        for name, values in held.items():
            arrays[name][np.searchsorted(starts, block.start_s[wanted])] = values[wanted]
    return starts, arrays
