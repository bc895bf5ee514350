"""Raw LFP, with its artifacts and the labels on one time axis."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ethobase import schemas
from ethobase.catalog import EntryInfo
from ethobase.catalog.recordings import invalid_times
from ethobase.errors import InputError
from ethobase.filters import Filter
from ethobase.ingest import files
from ethobase.ingest.nwb.signal import open_signal
from ethobase.methods.signal import Signal
from ethobase.pipeline.analyses.spectra import Cleaning, stored_inspection
from ethobase.pipeline.plan import Plan, finished
from ethobase.web.figures import base
from ethobase.web.figures.base import Data, Figure, NothingToDraw, figure

DEFAULT_S = 20
MAX_S = 600
MAX_CHANNELS = 32
_POINTS = 3000  # along the time axis; more samples are drawn as their range
_ARTIFACT = base.PALETTE[1]


@figure(
    "raw_lfp",
    "The recording before any cleaning, with artifacts in orange, invalid times hatched, excluded "
    "channels in grey, and labels above. Filter by time_s, such as 60..90, for another stretch.",
    view="channels",
    per_session=True,
)
def raw_lfp(data: Data) -> Figure:
    asked = [each for each in data.filters if each.column == "time_s"]
    data.filters = [each for each in data.filters if each not in asked]
    rows = data.first(data.first(data.rows(), "session"), "series")
    rows = data.first(rows, "channel", MAX_CHANNELS)
    session, name = rows["session"].iloc[0], rows["series"].iloc[0]
    bouts = data.lab.query("labels", [Filter.of("session", [session])])
    with data.lab._reading() as plan:
        catalog = plan.catalog
        entry = next(e for e in catalog.of_session(session, schemas.Series) if e.name == name)
        (series,), segments, stored = (
            catalog.rows(table, [entry])
            for table in (schemas.Series, schemas.Segment, schemas.Channel)
        )
        by_id = {(row["probe"], row["channel"]): row for row in stored}
        channels = [by_id[key] for key in zip(rows["probe"], rows["channel"], strict=True)]
        artifacts = _artifacts(data, plan, entry)
        invalid, path = invalid_times(catalog, session), files.recording_of(entry.id)
    start, stop = _stretch(asked, segments, bouts)
    with open_signal(path, series, segments, channels) as signal:
        pieces = list(_pieces(signal, start, stop))
    if not pieces:
        recorded = f"It runs from {segments[0]['start_s']:g} to {segments[-1]['stop_s']:g} s."
        raise NothingToDraw(f"nothing was recorded from {start:g} to {stop:g} s", recorded)

    bouts = bouts[(bouts["stop_s"] >= start) & (bouts["start_s"] <= stop)]
    bouts = data.first(bouts, "behavior", len(base.PALETTE))
    heights = [0.17 * bouts["behavior"].nunique(), max(0.36 * len(rows), 1.4)]
    drawn = Figure(figsize=(8.2, sum(heights) + 0.9), layout="constrained")
    if len(bouts):
        above, axes = drawn.subplots(2, sharex=True, height_ratios=heights)
        _labels(above, bouts)
    else:
        axes = drawn.subplots()
    marks = [artifacts[row["number"]] if artifacts else np.empty((0, 2)) for row in channels]
    _traces(axes, pieces, rows, marks)
    for low, high in invalid[(invalid[:, 1] > start) & (invalid[:, 0] < stop)]:
        axes.axvspan(low, high, facecolor="none", edgecolor=base.GREY, hatch="///", linewidth=0)
    axes.set(xlim=(start, stop), xlabel="Session time (s)")
    drawn.suptitle(base.wrapped(f"{session}, {name}", 90))
    return drawn


def _artifacts(data: Data, plan: Plan, series: EntryInfo) -> tuple[np.ndarray, ...]:
    """By column of the series, from the first analysis that has cleaned it."""
    tasks = {
        task: scope
        for scope in reversed(plan.scopes.values())
        for task in plan.tasks(scope)
        if task.table is Cleaning and series in task.reads
    }
    done = [key for key, reason in finished(tasks).items() if not reason]
    if not done:
        data.notes.append("Artifacts are not marked: no analysis has cleaned this series yet.")
        return ()
    task = next(task for task in reversed(tasks) if task.id in done)
    if len(done) > 1:
        data.notes.append(f"Artifacts are those of {tasks[task].study.name}.{tasks[task].name}.")
    return tuple(stored_inspection(task.id).artifacts)


def _stretch(asked: list[Filter], segments: list[dict], bouts: pd.DataFrame) -> tuple[float, float]:
    """What was asked for, or else the time around the first bout."""
    first, last = segments[0]["start_s"], segments[-1]["stop_s"]
    if not asked:
        inside = bouts.loc[bouts["start_s"].between(first, last), "start_s"]
        start = max(first, min(inside.min() - 5, last - DEFAULT_S)) if len(inside) else first
        return start, min(start + DEFAULT_S, last)
    if len(asked) > 1 or asked[0].operator != "=" or len(asked[0].bounds()) != 1:
        raise InputError("time_s takes one range", "Write it as time_s=60..90.")
    start, stop = asked[0].bounds()[0]
    start = start if math.isfinite(start) else first
    stop = stop if start < stop < math.inf else start + DEFAULT_S
    if stop - start > MAX_S:
        raise InputError(f"time_s spans more than {MAX_S} s", "Ask for a shorter stretch.")
    return start, stop


def _pieces(signal: Signal, start: float, stop: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Times and µV within each run of samples, thinned to lows and highs to keep every peak."""
    step = max(int((stop - start) * signal.rate_hz / _POINTS), 1)
    for segment in signal.segments:
        low = max(math.ceil((start - segment.start_s) * signal.rate_hz), 0)
        high = min(math.ceil((stop - segment.start_s) * signal.rate_hz), segment.n_samples)
        times, values = [], []
        for first in range(low, high, 100 * step):
            offset = segment.first_sample
            block = signal.read(offset + first, offset + min(first + 100 * step, high))
            edges = np.arange(0, len(block), step)
            extremes = [np.fmin.reduceat(block, edges), np.fmax.reduceat(block, edges)]
            values.append(np.stack(extremes, axis=1).reshape(-1, signal.n_channels))
            times.append(np.repeat(segment.start_s + (first + edges) / signal.rate_hz, 2))
        if times:
            yield np.concatenate(times), np.concatenate(values)


def _traces(
    axes: Axes,
    pieces: list[tuple[np.ndarray, np.ndarray]],
    rows: pd.DataFrame,
    marks: list[np.ndarray],
) -> None:
    everything = pd.DataFrame(np.concatenate([values for _, values in pieces]))
    middle = everything.median().to_numpy()
    spread = (everything - middle).abs().quantile(0.9)
    spacing = 5 * spread[spread > 0].median() if (spread > 0).any() else 1.0
    for index, is_included in enumerate(rows["included"]):
        colour = "#1c2530" if is_included else "#b5b5b5"
        for times, values in pieces:
            # Clipped, so that one large artifact does not hide the other channels.
            trace = np.clip((values[:, index] - middle[index]) / spacing, -0.95, 0.95)
            axes.plot(times, trace - index, color=colour, linewidth=0.35)
        own = marks[index]
        own = own[(own[:, 1] > pieces[0][0][0]) & (own[:, 0] < pieces[-1][0][-1])]
        spans = [(low, high - low) for low, high in own]
        axes.broken_barh(spans, (-index - 0.5, 1), color=_ARTIFACT, alpha=0.35, linewidth=0.5)
    places = base.place_names(rows).where(rows["region"].notna(), "")
    names = [f"{str(p)[:20]} ch{c}".strip() for p, c in zip(places, rows["channel"], strict=True)]
    axes.set_yticks(-np.arange(len(rows)), names)
    axes.set_ylim(-len(rows), 1)
    axes.tick_params(left=False)
    axes.spines["left"].set_visible(False)
    decade = 10 ** math.floor(math.log10(spacing))
    bar_uv = max(factor * decade for factor in (1, 2, 5) if factor * decade <= spacing)
    beside = {"transform": axes.get_yaxis_transform(), "clip_on": False, "color": "black"}
    foot = 0.5 - len(rows)
    axes.plot([1.01, 1.01], [foot, foot + bar_uv / spacing], **beside)  # type: ignore[arg-type]
    axes.text(1.02, foot + bar_uv / spacing / 2, f"{bar_uv:g} µV", va="center", **beside)  # type: ignore[arg-type]


def _labels(axes: Axes, bouts: pd.DataFrame) -> None:
    names = base.levels(bouts["behavior"])
    # Orange is taken by the artifacts.
    colours = [colour for colour in base.PALETTE if colour != _ARTIFACT]
    for index, name in enumerate(names):
        own = bouts[bouts["behavior"] == name]
        spans = list(zip(own["start_s"], own["duration_s"], strict=True))
        axes.broken_barh(spans, (index - 0.35, 0.7), color=colours[index % 7], linewidth=0.8)
    axes.set_yticks(range(len(names)), [name[:24] for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.tick_params(left=False, bottom=False)
    axes.spines[:].set_visible(False)
