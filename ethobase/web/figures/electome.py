"""Electome networks: their anatomy, how well they predict, and their scores in time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import FancyArrowPatch, Patch, PathPatch
from matplotlib.path import Path

from ethobase.web.figures import base
from ethobase.web.figures.base import GREY, PALETTE, Data, Figure, NothingToDraw, figure

_SPLITS = {"train": GREY, "test": PALETTE[0], "new": PALETTE[2], "unknown": PALETTE[3]}
_MAX_TRACE_S = 600
_RIBBON: dict[str, Any] = {"color": PALETTE[0], "alpha": 0.4, "linewidth": 0}


def _with_numbers(data: Data, column: str, rows: pd.DataFrame | None = None) -> pd.DataFrame:
    rows = data.rows() if rows is None else rows
    if rows[column].isna().all():
        reasons = rows["reason"].dropna()
        raise NothingToDraw(f"there is nothing to draw: {next(iter(reasons), 'no number')}")
    return rows[rows[column].notna()]


@figure(
    "electome_network",
    "Where a network lives. On the rim is each region's power, frequency rising clockwise, and "
    "across the circle coherence, both where relative spectral energy is above 0.4. Arrows are "
    "Granger directions whose energy exceeds that of the reverse by 0.3.",
    view="electome_networks",
)
def electome_network(data: Data) -> Figure:
    rows = data.first(_with_numbers(data, "energy"), "network")
    regions = base.levels(pd.concat([rows["region_a"], rows["region_b"]]))
    drawn, (circle, arrows) = base.panels(2, size=(3.3, 3.3))
    hz = np.unique(rows["frequency_hz"])
    step = np.diff(hz).min() if len(hz) > 1 else 1.0
    low, high, sector = hz[0] - step / 2, hz[-1] + step / 2, 2 * np.pi / len(regions)

    def arc(region: str, start: float, stop: float, radius: float = 1.0) -> np.ndarray:
        share = 0.06 + 0.88 * (np.linspace(start, stop, 24) - low) / (high - low)
        angle = sector * (regions.index(region) + share)
        return radius * np.column_stack([np.sin(angle), np.cos(angle)])

    def rim(region: str, start: float, stop: float) -> np.ndarray:
        return np.vstack([arc(region, start, stop, 1.02), arc(region, stop, start, 1.12)])

    bands = _bands(rows[rows["prominent"].astype(bool)], step)
    circle.add_collection(PolyCollection([rim(r, low, high) for r in regions], color="#E4E4E4"))
    for (feature, a, b), spans in bands.items():
        for span in spans if feature != "granger" else ():
            if feature == "power":
                circle.fill(*rim(a, *span).T, color=PALETTE[1], linewidth=0)
            else:
                circle.add_patch(_ribbon(arc(a, *span), arc(b, *span)))
    middle = (low + high) / 2
    for region in regions:
        _label(circle, arc(region, middle, middle, 1.3)[0], base.wrapped(region, 12))
        _label(arrows, arc(region, middle, middle)[0], base.wrapped(region, 12))
    for value in {hz[0], hz[-1]}:
        x, y = arc(regions[0], value, value, 1.15)[0]
        side = "left" if x > 0.3 else "center"
        circle.text(x, y, f"{value:g} Hz", ha=side, va="bottom", fontsize=6, color="#555555")
    keys = [Patch(color=PALETTE[1], label="power"), Patch(label="coherence", **_RIBBON)]
    circle.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0.03), ncols=2)

    directed = {key[1:]: spans for key, spans in bands.items() if key[0] == "granger"}
    for (a, b), spans in directed.items():
        start, stop = (arc(region, middle, middle, 0.86)[0] for region in (a, b))
        style = {"arrowstyle": "-|>", "mutation_scale": 11, "connectionstyle": "arc3,rad=0.12"}
        arrows.add_patch(FancyArrowPatch(start, stop, color=PALETTE[2], **style))  # type: ignore[arg-type]
        first, last = max(spans, key=lambda span: span[1] - span[0])
        if len(directed) <= 12:
            band = f"{first + step / 2:g}–{last - step / 2:g} Hz"
            box = {"facecolor": "white", "linewidth": 0, "pad": 1}
            x, y = (start + stop) / 2
            arrows.text(x, y, band, ha="center", fontsize=6.5, bbox=box)
    titles = "Power and coherence", "Directions" if directed else "No direction stands out"
    for axes, title in zip((circle, arrows), titles, strict=True):
        axes.set(xlim=(-1.5, 1.5), ylim=(-1.45, 1.45), aspect="equal", title=title)
        axes.set_axis_off()
    drawn.suptitle(f"Network {rows['network'].iloc[0]}")
    return drawn


def _bands(rows: pd.DataFrame, step: float) -> dict[tuple, list[tuple[float, float]]]:
    """The runs of neighbouring frequencies of each feature and pair of regions."""
    bands = {}
    for key, own in rows.groupby(["feature", "region_a", "region_b"], dropna=False):
        hz = np.sort(own["frequency_hz"].to_numpy())
        runs = np.split(hz, np.flatnonzero(np.diff(hz) > 1.001 * step) + 1)
        bands[key] = [(run[0] - step / 2, run[-1] + step / 2) for run in runs]
    return bands


def _ribbon(first: np.ndarray, second: np.ndarray) -> PathPatch:
    points = np.vstack([first, [0, 0], second[0], second[1:], [0, 0], first[0]])
    side = [Path.LINETO] * (len(first) - 1) + [Path.CURVE3] * 2
    return PathPatch(Path(points, [Path.MOVETO, *side, *side]), **_RIBBON)


def _label(axes: Axes, at: np.ndarray, text: str) -> None:
    axes.text(at[0], at[1], text, ha="center", va="center")


@figure(
    "electome_auc",
    "How well network 1 tells the two conditions apart in each animal, with mean and SEM. The "
    "model was fitted to the train animals, so those validate nothing.",
    view="electome_performance",
)
def electome_auc(data: Data) -> Figure:
    rows = _with_numbers(data, "auc")
    drawn, (axes,) = base.panels(size=(2.6, 2.4))
    colour_of = {name: colour for name, colour in _SPLITS.items() if name in set(rows["split"])}
    base.animal_points(axes, rows, "split", "auc", colour_of)
    counts = rows["split"].value_counts()
    axes.set_xticks(range(len(colour_of)), [f"{name}\nn = {counts[name]}" for name in colour_of])
    axes.axhline(0.5, color=GREY, linestyle=":", linewidth=0.8)
    axes.set(ylabel="AUC", ylim=(min(0.45, rows["auc"].min() - 0.03), 1.01))
    return drawn


@figure(
    "electome_trace",
    "One network's score in each window of a session, under the bouts that were scored. Gaps are "
    "windows that were left out.",
    view="electome_sessions",
    per_session=True,
)
def electome_trace(data: Data) -> Figure:
    chosen = data.first(_with_numbers(data, "n_windows"), "session").iloc[0]
    session = [chosen["session"]]
    rows = data.rows("electome_windows", session=session)
    rows = rows[rows["network"] == rows["network"].min()]
    start = rows["start_s"].min()
    if rows["stop_s"].max() > (stop := start + _MAX_TRACE_S):
        data.notes.append(f"Shows the first {_MAX_TRACE_S // 60} minutes.")
    rows = rows[rows["stop_s"] <= stop]
    if lost := chosen["n_left_out"]:
        total = lost + chosen["n_windows"]
        data.notes.append(f"{lost:,.0f} of the session's {total:,.0f} windows were left out.")
    bouts = data.first(data.rows("labels", required=False, session=session), "behavior", 6)
    drawn, (axes,) = base.panels(size=(6.2, 1.9))
    times, scores = ((rows["start_s"] + rows["stop_s"]) / 2).to_numpy(), rows["score"].to_numpy()
    gaps = np.flatnonzero(rows["start_s"].to_numpy()[1:] > rows["stop_s"].to_numpy()[:-1] + 1e-6)
    broken = (np.insert(each, gaps + 1, np.nan) for each in (times, scores))
    axes.plot(*broken, ".-", color="black", linewidth=0.6, markersize=2)
    colour_of = base.colours(base.levels(bouts["behavior"]))
    for lane, (behavior, colour) in enumerate(colour_of.items()):
        own = bouts[bouts["behavior"] == behavior]
        spans = list(zip(own["start_s"], own["stop_s"] - own["start_s"], strict=True))
        place: dict = {"transform": axes.get_xaxis_transform(), "color": colour, "linewidth": 0}
        axes.broken_barh(spans, (0.95 - 0.055 * lane, 0.045), **place)
    bottom, top = axes.get_ylim()
    axes.set(
        xlim=(start, rows["stop_s"].max()),
        ylim=(bottom, bottom + (top - bottom) / (1 - 0.055 * len(colour_of))),
        xlabel="Time (s)",
        ylabel=f"Network {rows['network'].iloc[0]} score",
        title=f"{base.wrapped(chosen['session'], 60)} (split: {chosen['split']})",
    )
    if colour_of:
        base.legend(drawn, colour_of)
    return drawn


@figure(
    "electome_onsets",
    "A network's score around bout onsets: each animal, and the mean with its SEM, in each split.",
    view="electome_onsets",
)
def electome_onsets(data: Data) -> Figure:
    rows, compared, colour_of = data.comparison(data.first(_with_numbers(data, "score"), "network"))
    splits = [name for name in _SPLITS if name in set(rows["split"])]
    drawn, panels = base.panels(len(splits), sharey=True)
    for axes, split in zip(panels, splits, strict=True):
        own = rows[rows["split"] == split]
        for name, some in own.groupby(compared):
            base.animal_curves(axes, some, "time_s", "score", colour_of[name])
        axes.axvline(0, color=GREY, linestyle=":", linewidth=0.8)
        axes.set_title(f"{split}, {base.counted(own['subject'].nunique(), 'animal')}")
    drawn.supxlabel("Time from onset (s)")
    drawn.supylabel(f"Network {rows['network'].iloc[0]} score")
    base.legend(drawn, colour_of)
    return drawn


@figure(
    "electome_sizes",
    "The choice of the number of networks, and how alike network 1 is to that at the lowest BIC.",
    view="electome_sizes",
)
def electome_sizes(data: Data) -> Figure:
    rows = _with_numbers(data, "bic")
    drawn, (left, right) = base.panels(2, size=(2.6, 1.9))
    left.plot(rows["n_networks"], rows["bic"] - rows["bic"].min(), "o-", color="black", ms=3)
    left.set_ylabel("BIC above the lowest")
    colour_of = {"network": PALETTE[0], "encoder": PALETTE[1]}
    for name, colour in colour_of.items():
        right.plot(rows["n_networks"], rows[f"{name}_cosine"], "o-", color=colour, ms=3)
    right.set(ylabel="Cosine similarity", ylim=(min(0, right.get_ylim()[0]), 1.05))
    for axes in (left, right):
        axes.locator_params(axis="x", integer=True)
    drawn.supxlabel("Networks")
    base.legend(drawn, colour_of)
    return drawn


@figure(
    "electome_regions",
    "Models of one region's power alone: mean AUC and SEM in the test animals. Filled points "
    "differ from chance after Benjamini-Hochberg correction (q < 0.05).",
    view="electome_regions",
)
def electome_regions(data: Data) -> Figure:
    rows = _with_numbers(data, "auc").sort_values("auc")
    drawn, (axes,) = base.panels(size=(2.8, 0.8 + 0.18 * len(rows)))
    at = np.arange(len(rows))
    axes.errorbar(rows["auc"], at, xerr=rows["auc_sem"].fillna(0), fmt="none", color=PALETTE[0])
    faces = np.where(rows["q"] < 0.05, PALETTE[0], "white")
    axes.scatter(rows["auc"], at, s=22, facecolors=faces, edgecolors=PALETTE[0], zorder=3)
    axes.axvline(0.5, color=GREY, linestyle=":", linewidth=0.8)
    axes.set_yticks(at, [base.wrapped(name) for name in rows["region"]])
    axes.set(xlabel="AUC", title=base.counted(rows["n_subjects"].max(), "test animal"))
    return drawn
