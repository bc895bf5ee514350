"""Bouts and point events that are stored as series: BehavioralEpochs, BehavioralEvents, ndx."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ethobase.errors import InputError
from ethobase.ids import tidy
from ethobase.ingest.nwb.columns import MAX_ROWS, Columns
from ethobase.ingest.nwb.contents import Contents
from ethobase.ingest.nwb.storage import Node, text
from ethobase.ingest.nwb.timing import Times

_ANNOTATED = ("AnnotatedEventsTable", "AnnotatedEvents")
_LABELLED = ("LabeledEvents", "TTLs")
Row = dict[str, Any]


def bout(behavior: str, start_s: float, stop_s: float, modifier: str | None = None) -> Row:
    return {
        "behavior": tidy(behavior),
        "start_s": start_s,
        "stop_s": stop_s,
        "actor": None,
        "partner": None,
        "modifier": modifier,
    }


def event_series(contents: Contents) -> list[Node]:
    named = contents.find("IntervalSeries", "Events", *_LABELLED, *_ANNOTATED)
    held = [n for n in contents.find("TimeSeries") if contents.is_in(n, "BehavioralEvents")]
    return list({node.path: node for node in [*named, *held]}.values())


def read_event_series(contents: Contents) -> list[Row]:
    bouts: list[Row] = []
    for node in event_series(contents):
        if contents.is_a(node.path, "IntervalSeries"):
            read = _intervals
        elif contents.is_a(node.path, *_ANNOTATED):
            read = _annotated
        else:
            read = _labelled if contents.is_a(node.path, *_LABELLED) else _points
        with contents.optional(node):
            bouts += list(read(node))
    return bouts


def _times(node: Node, n_events: int) -> list[float]:
    if n_events > MAX_ROWS:
        raise InputError(f"it has more than {MAX_ROWS:,} events")
    return Times(node, n_events).read(0, n_events).tolist()


def _intervals(node: Node) -> Iterator[Row]:
    """A positive code starts an interval, and its negative stops it."""
    times = _times(node, node["data"].stored.size)
    codes = node["data"].read().astype(np.int64).ravel().tolist()
    has_kinds = len({abs(code) for code in codes} - {0}) > 1
    started: dict[int, list[float]] = {}
    for code, time in zip(codes, times, strict=True):
        if code > 0:
            started.setdefault(code, []).append(time)
        elif code < 0:
            if not started.get(-code):
                raise InputError(f"its stop at {time:g} s has no start")
            start = started[-code].pop(0)
            if time < start:
                raise InputError(f"its interval from {start:g} s stops earlier, at {time:g} s")
            yield bout(f"{node.name}_{-code}" if has_kinds else node.name, start, time)
    if unstopped := [time for starts in started.values() for time in starts]:
        raise InputError(f"its start at {min(unstopped):g} s has no stop")


def _points(node: Node) -> Iterator[Row]:
    """One event at each timestamp. Values that differ between events become modifiers."""
    stamps, data = node.get("timestamps"), node.get("data")
    if stamps is None:
        raise InputError("it is an evenly sampled signal, not a list of events")
    times = _times(node, stamps.stored.size)
    has_values = data is not None and data.stored.shape == (len(times),)
    values = [text(value) for value in data.read().tolist()] if data and has_values else []
    modifiers = values if len(set(values)) > 1 else [None] * len(times)
    for time, modifier in zip(times, modifiers, strict=True):
        yield bout(node.name, time, time, modifier)


def _labelled(node: Node) -> Iterator[Row]:
    keys = node.get("data") or node["label_keys"]  # the latter in ndx-events 0.1
    listed = node.get("labels")
    labels = np.ravel(listed.read() if listed else keys.stored.attrs.get("labels", []))
    names = {key: text(label).strip() for key, label in enumerate(labels)}
    for time, key in zip(_times(node, keys.stored.size), keys.read().tolist(), strict=True):
        yield bout(names.get(key) or f"{node.name}_{key}", time, time)


def _annotated(node: Node) -> Iterator[Row]:
    table = Columns(node)
    if node["event_times"].stored.size > MAX_ROWS:
        raise InputError(f"it has more than {MAX_ROWS:,} events")
    for label, span in zip(table.first("label"), table.spans("event_times"), strict=True):
        times = node["event_times"].read(span).astype(float)
        if not np.isfinite(times).all():
            raise InputError(f"a time of {label!r} is not a number")
        for time in times.tolist():
            yield bout(str(label or node.name), time, time)
