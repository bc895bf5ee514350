"""Rasters and PSTHs, the mosaic of touch classes, and male against female modulation."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ethobase.web.figures.base import (
    GREY,
    MAX_PANELS,
    PALETTE,
    Data,
    Figure,
    NothingToDraw,
    animal_curves,
    colours,
    counted,
    figure,
    legend,
    levels,
    panels,
    signed,
    wrapped,
)

SEXES = {"F": PALETTE[1], "M": PALETTE[0]}
CLASSES = {"sex_touch": PALETTE[3], "touch": PALETTE[2], "none": "#C8C8C8"}
MAX_UNITS = 4
MAX_LOG2 = 5  # the mixed model leaves out units beyond 32-fold


@figure(
    "rasters",
    "Spikes around each event, above their smoothed mean rate with its SEM, by partner sex. "
    "Shading in the raster is the length of each episode.",
    view="responses",
    per_session=True,
)
def rasters(data: Data) -> Figure:
    rows = data.rows()
    rows = data.first(data.first(rows[rows["n_events"].notna()], "session"), "condition")
    units = rows.sort_values("p_matched", kind="stable").drop_duplicates(["probe", "unit"])
    if units.empty:
        raise NothingToDraw("no unit was observed at an event", "The view responses says why.")
    if len(units) > MAX_UNITS:
        data.notes.append(
            f"Shows the {MAX_UNITS} clearest responses of {len(units)} units; "
            "a filter on unit picks others."
        )
    units = units.head(MAX_UNITS)
    drawn, grid = panels(2 * len(units), len(units), (2.0, 1.5), sharex=True)
    where = {name: [units[name].iloc[0]] for name in ("session", "condition")}
    where["unit"] = list(units["unit"])
    events, curves = (data.rows(view, (), False, **where) for view in ("rasters", "psth"))
    sexes = {sex: colour for sex, colour in SEXES.items() if sex in set(curves["partner_sex"])}
    for unit, top, bottom in zip(units.itertuples(), grid, grid[len(units) :], strict=False):
        own_events, own_curves = (
            each[(each["probe"] == unit.probe) & (each["unit"] == unit.unit)]
            for each in (events, curves)
        )
        _raster(top, own_events)
        for sex, colour in (sexes or {"all": "black"}).items():
            curve = own_curves[own_curves["partner_sex"] == sex]
            time, rate, sem = curve["time_s"], curve["rate_hz"], curve["sem_hz"]
            bottom.fill_between(time, rate - sem, rate + sem, color=colour, alpha=0.25, linewidth=0)
            bottom.plot(time, rate, color=colour)
        bottom.axvline(0, color=GREY, linewidth=0.6)
        bottom.set_ylim(bottom=0)
        region = "" if pd.isna(unit.region) else f", {unit.region}"
        top.set_title(wrapped(f"Unit {unit.unit}{region}"))
    if len(curves):
        grid[0].set_xlim(curves["time_s"].min(), curves["time_s"].max())
    grid[0].set_ylabel("Event")
    grid[len(units)].set_ylabel("Rate (Hz)")
    drawn.supxlabel("Time from the event (s)")
    drawn.suptitle(wrapped(f"{where['session'][0]}: {where['condition'][0]}", 20 + 20 * len(units)))
    if sexes:
        legend(drawn, sexes, "Partner")
    return drawn


def _raster(axes: Axes, events: pd.DataFrame) -> None:
    events = events.sort_values(["partner_sex", "duration_s"], kind="stable")
    rows = np.arange(1, len(events) + 1)
    shades = [SEXES.get(sex, GREY) for sex in events["partner_sex"]]
    axes.hlines(rows, 0, events["duration_s"], shades, alpha=0.3, linewidth=80 / max(len(rows), 20))
    times = np.concatenate([[], *events["spikes_s"]])
    of_spike = np.repeat(rows, [len(each) for each in events["spikes_s"]])
    axes.scatter(times, of_spike, s=0.7, color="black", linewidths=0, zorder=3, rasterized=True)
    axes.set_ylim(0, len(rows) + 1)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))


@figure(
    "psth",
    "The mean rate of each region's units around events. Thin lines are animals; the thick line "
    "is their mean, with its SEM.",
    view="psth",
)
def psth(data: Data) -> Figure:
    rows = data.rows()
    is_split = set(rows["partner_sex"]) >= set(SEXES) and len(levels(rows["condition"])) == 1
    if is_split and not data.by:
        rows, column, colour_of = rows[rows["partner_sex"] != "all"], "partner_sex", SEXES
    else:
        rows = rows if data.by == "partner_sex" else data.first(rows, "partner_sex")
        rows, column, colour_of = data.comparison(rows)
    rows = data.first(rows.fillna({"region": "no region"}), "region", MAX_PANELS)
    regions = levels(rows["region"])
    drawn, grid = panels(len(regions), 5, (1.7, 1.8), sharex=True, sharey=True)
    for axes, region in zip(grid, regions, strict=True):
        own = rows[rows["region"] == region]
        for name, group in own.groupby(column):
            animal_curves(axes, group, "time_s", "rate_hz", colour_of[name])
        axes.axvline(0, color=GREY, linewidth=0.6)
        axes.set_title(f"{wrapped(region)}\n{counted(own['subject'].nunique(), 'animal')}")
    drawn.supxlabel("Time from the event (s)")
    drawn.supylabel("Rate (Hz)")
    legend(drawn, colour_of, column.replace("_", " ").capitalize())
    return drawn


@figure(
    "touch_classes",
    "Classes of units by region. A column is as wide as its number of units. Numbers are the "
    "standardised residuals beyond ±2, and dots each animal's share of responsive units.",
    view="touch",
)
def class_mosaic(data: Data) -> Figure:
    column = data.by or "region"
    rows = data.rows().dropna(subset="class")
    if rows.empty:
        raise NothingToDraw("no unit could be classified", "The view touch says why.")
    rows = rows.assign(group=rows[column].astype(object).fillna("unknown"))
    rows = data.first(rows, "group", MAX_PANELS)
    counts = pd.crosstab(rows["group"], rows["class"]).reindex(columns=[*CLASSES], fill_value=0)
    residuals, sizes = _residuals(rows), counts.sum(axis=1)
    drawn, (axes,) = panels(size=(max(2.2, 0.85 * len(counts)), 2.6))
    lefts = (sizes + 0.012 * sizes.sum()).cumsum() - sizes
    for group, left in lefts.items():
        size, bottom = sizes[group], 0.0
        for label, colour in CLASSES.items():
            share = 100 * counts.loc[group, label] / size
            axes.bar(left, share, size, bottom, align="edge", color=colour, edgecolor="white")
            if abs(residual := residuals.get((group, label), 0)) > 2 and share > 4:
                axes.text(
                    left + size / 3,
                    bottom + share / 2,
                    signed(f"{residual:+.1f}"),
                    ha="center",
                    va="center",
                )
            bottom += share
        own = rows[rows["group"] == group]
        shares = 100 * (own["class"] != "none").groupby(own["subject"]).mean()
        spread = left + size * np.linspace(0.6, 0.94, len(shares) + 2)[1:-1]
        axes.scatter(spread, shares, s=5, color="black", linewidths=0, zorder=3, clip_on=False)
    axes.set_xticks(lefts + sizes / 2, [f"{wrapped(g, 12)}\n{n:,}" for g, n in sizes.items()])
    axes.set(ylim=(0, 100), ylabel="Units (%)", xlabel=f"{column.capitalize()} and number of units")
    axes.margins(x=0.01)
    legend(drawn, dict(reversed(CLASSES.items())), "Class")
    return drawn


def _residuals(rows: pd.DataFrame) -> dict[tuple[object, str], float]:
    """Of the rows that are drawn, which filters may make fewer than the cohort's."""
    from ethobase.methods.touch_population import class_by_group

    known = rows[rows["group"] != "unknown"]
    if min(known["group"].nunique(), known["class"].nunique()) < 2:
        return {}
    table = class_by_group(known["class"], known["group"])
    return {
        (group, label): table.residuals[table.groups.index(str(group)), column]
        for group in set(known["group"])
        for column, label in enumerate(table.classes)
    }


@figure(
    "touch_modulation",
    "Each unit's change in rate during touch with males against that with females. Lines are the "
    "whole cohort's mixed model for subjects of each sex; the dotted line is equality.",
    view="touch",
)
def modulation(data: Data) -> Figure:
    rows = data.rows(also=["sex"]).dropna(subset=["female_modulation", "male_modulation"])
    if rows.empty:
        raise NothingToDraw("no unit was recorded with partners of both sexes")
    rows = rows.fillna({"region": "unknown", "sex": "unknown"})
    rows = data.first(rows, "region", MAX_PANELS)
    rows["x"], rows["y"] = np.log2(rows["female_modulation"]), np.log2(rows["male_modulation"])
    size = rows[["x", "y"]].abs().max(axis=1)
    if beyond := int((size > MAX_LOG2).sum()):
        data.notes.append(f"Leaves out {counted(beyond, 'unit')} beyond 32-fold.")
    reach = 1.08 * max([1, *size[size <= MAX_LOG2]])
    slopes, regions = data.rows("touch_slopes", required=False), levels(rows["region"])
    colour_of = {sex: SEXES.get(sex, GREY) for sex in levels(rows["sex"])}
    drawn, grid = panels(len(regions), 5, (1.75, 1.9), sharex=True, sharey=True)
    for axes, region in zip(grid, regions, strict=True):
        own = rows[(rows["region"] == region) & (size <= MAX_LOG2)]
        terms = slopes[slopes["region"] == region].set_index(["subject_sex", "term"])["estimate"]
        axes.axline((0, 0), slope=1, color=GREY, linewidth=0.7, linestyle=":")
        for line, (sex, units) in enumerate(own.groupby("sex")):
            colour = colour_of[sex]
            axes.scatter(units["x"], units["y"], s=9, color=colour, alpha=0.65, linewidths=0)
            if (slope := terms.get((sex, "slope"))) is not None:
                ends = np.array([units["x"].min(), units["x"].max()])
                axes.plot(ends, terms[sex, "bias"] + slope * ends, color=colour, linewidth=1.1)
                place: dict = {"transform": axes.transAxes, "fontsize": 7, "color": colour}
                axes.text(0.05, 0.92 - 0.09 * line, f"slope {slope:.2f}", **place)
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True))
            axis.set_major_formatter(FuncFormatter(_fold))
        numbers = f"{counted(len(own), 'unit')}, {counted(own['subject'].nunique(), 'animal')}"
        axes.set_title(f"{wrapped(region)}\n{numbers}")
    drawn.supxlabel("Modulation by females (fold)")
    drawn.supylabel("Modulation by males (fold)")
    legend(drawn, colour_of, "Subject")
    return drawn


def _fold(log2: float, _: object) -> str:
    return f"{2**log2:g}" if log2 >= 0 else f"1/{2**-log2:g}"


@figure(
    "touch_shapes",
    "The first two principal components of responsive units' z-scored PSTHs, and each unit's "
    "scores on them, coloured by cluster.",
    view="touch_shapes",
)
def shapes(data: Data) -> Figure:
    rows = data.rows()
    drawn, (left, right) = panels(2, size=(2.6, 2.2))
    components = data.rows("touch_components").groupby("component")
    for (number, own), style in zip(components, ("-", "--"), strict=True):
        label = f"PC{number} ({own['explained'].iloc[0]:.0%})"
        left.plot(own["time_s"], own["weight"], style, color="black", label=label)
    left.set(xlabel="Time from touch (s)", ylabel="Weight")
    left.legend()
    colour_of = colours(levels(rows["cluster"]))
    right.scatter(rows["pc1"], rows["pc2"], s=10, c=rows["cluster"].map(colour_of), linewidths=0)
    right.set(xlabel="PC1 score", ylabel="PC2 score")
    legend(drawn, colour_of, "Cluster")
    return drawn
