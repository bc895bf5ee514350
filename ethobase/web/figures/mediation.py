"""Mediation: the paths with their intervals, and rival mediators."""

from __future__ import annotations

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch

from ethobase.web.figures import base
from ethobase.web.figures.base import GREY, PALETTE, Data, Figure, NothingToDraw, figure

_INFERENCES = {"by_animal": "by animal", "pooled": "windows pooled"}
_EFFECTS = {"acme": "Mediated", "ade": "Direct", "total": "Total"}
_MAX_RIVALS = 32


@figure(
    "mediation",
    "How much of a treatment's effect passes through the mediator, with 95% intervals. The "
    "estimate by animal is the one to report; the pooled one treats all windows as independent. "
    "The left arrow is the mediator's change. Below is each animal, behind the mean and SEM.",
    view="mediation",
)
def mediation(data: Data) -> Figure:
    rows = _by_inference(data, data.rows())
    lead = rows.iloc[0]
    drawn = Figure(figsize=(6.6, 4.6), layout="constrained")
    above, below = drawn.subfigures(2, squeeze=False, height_ratios=(1.15, 1))[:, 0]
    paths, forest = above.subplots(1, 2, width_ratios=(1.5, 1))
    _paths(paths, lead)
    for offset, (_, row) in enumerate(rows.iterrows()):
        for at, effect in enumerate(_EFFECTS):
            _interval(forest, row, effect, at + 0.22 * (offset - (len(rows) - 1) / 2))
    _forest_axes(forest, list(_EFFECTS.values()))
    forest.set_xlabel(f"Change in {_outcome(data, lead)}")
    keys = forest.lines[: len(rows) * len(_EFFECTS) : len(_EFFECTS)]
    place = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 2, "columnspacing": 0.5}
    forest.legend(keys, rows["inference"].map(_INFERENCES), handletextpad=0, **place)

    arms = data.rows("mediation_sessions").dropna(subset=["outcome", "mediator"])
    colour_of = {lead["control"]: PALETTE[3], lead["treated"]: PALETTE[2]}
    is_power = bool(data.parameters().region)
    labels = {
        "mediator": base.wrapped(lead["mediator"])
        + ("\nlog₁₀ power (µV²/Hz)" if is_power else " score"),
        "outcome": _outcome(data, lead),
    }
    for axes, (column, label) in zip(below.subplots(1, 2), labels.items(), strict=True):
        base.animal_points(axes, arms, "condition", column, colour_of)
        axes.set_ylabel(base.capitalised(label))
    return drawn


@figure(
    "mediation_rivals",
    "Whether a region's band power would do as the mediator. Left: the effect mediated by each "
    "rival alone. Right: that of the mediator, adjusted for each rival. Bars are 95% intervals, "
    "and filled points have q < 0.05 (for the mediator itself, p).",
    view="mediation_rivals",
)
def rivals(data: Data) -> Figure:
    rows = _by_inference(data, data.rows())
    inference = rows["inference"].iloc[0]
    rows = data.first(rows[rows["inference"] == inference], "rival", _MAX_RIVALS)
    lead = data.rows("mediation", inference=[inference]).iloc[0]
    names = base.levels(rows["rival"])
    size = (2.6, 0.9 + 0.2 * len(names))
    drawn, panels = base.panels(2, size=size, sharex=True, sharey=True)
    titles = {"alone": "Each alone", "covariate": f"{lead['mediator']}, adjusted for each"}
    for axes, (role, title) in zip(panels, titles.items(), strict=True):
        _interval(axes, lead, "acme", 0, lead["acme_p"] < 0.05, "black")
        for _, row in rows[rows["role"] == role].iterrows():
            _interval(axes, row, "acme", 1 + names.index(row["rival"]), row["acme_q"] < 0.05)
        _forest_axes(axes, [lead["mediator"], *names])
        axes.set_title(base.capitalised(base.wrapped(title, 40)))
    drawn.supxlabel(f"Mediated change in {_outcome(data, lead)} ({_sample(lead)})")
    return drawn


def _by_inference(data: Data, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a number, those by animal first."""
    lacking = rows[rows["acme"].isna()]
    if len(lacking) == len(rows):
        raise NothingToDraw(f"there is nothing to draw: {lacking['reason'].iloc[0]}")
    for row in lacking.drop_duplicates(["inference", "reason"]).itertuples():
        data.notes.append(f"Estimates {_INFERENCES[row.inference]} are missing: {row.reason}")
    rows = rows.drop(lacking.index)
    return rows.sort_values("inference", key=lambda names: names != "by_animal", kind="stable")


def _outcome(data: Data, row: pd.Series) -> str:
    name = base.wrapped(row["outcome"])
    is_share = data.parameters().link == "identity"
    return f"share of time in {name}" if is_share else f"probability of {name}"


def _sample(row: pd.Series) -> str:
    return f"{_INFERENCES[row['inference']]}, {base.counted(row['n_subjects'], 'animal')}"


def _paths(axes: Axes, row: pd.Series) -> None:
    names = f"{row['treated']} vs {row['control']}", row["mediator"], row["outcome"]
    places = (0.14, 0.26), (0.5, 0.86), (0.86, 0.26)
    box = {"boxstyle": "round,pad=0.45", "facecolor": "#F2F2F2", "edgecolor": GREY}
    nodes = [
        axes.text(*at, base.wrapped(name, 14), ha="center", va="center", bbox=box)
        for at, name in zip(places, names, strict=True)
    ]
    for start, stop in ((0, 1), (1, 2), (0, 2)):
        arrow = FancyArrowPatch(
            places[start],
            places[stop],
            patchA=nodes[start].get_bbox_patch(),
            patchB=nodes[stop].get_bbox_patch(),
            arrowstyle="-|>",
            mutation_scale=11,
            color="black" if stop - start == 2 else _colour(row),
            zorder=4,  # after the boxes, which take their size as they are drawn
        )
        axes.add_patch(arrow)
    change = base.signed(f"{row['mediator_change']:+.3g}\np = {row['mediator_change_p']:.2g}")
    axes.text(0.29, 0.58, change, ha="right", size=7.5, color=_colour(row))
    axes.text(0.72, 0.58, _estimate(row, "acme"), size=7.5, color=_colour(row))
    axes.text(0.5, 0.2, _estimate(row, "ade"), ha="center", va="top", size=7.5)
    axes.set(xlim=(0, 1), ylim=(0, 1), title=base.capitalised(_sample(row)))
    axes.set_axis_off()


def _estimate(row: pd.Series, effect: str) -> str:
    value, low, high, p = (row[effect + end] for end in ("", "_low", "_high", "_p"))
    return base.signed(f"{_EFFECTS[effect]} {value:.2g}\n[{low:.2g}, {high:.2g}]\np = {p:.2g}")


def _colour(row: pd.Series) -> str:
    return PALETTE[0] if row["inference"] == "by_animal" else GREY


def _interval(
    axes: Axes, row: pd.Series, effect: str, at: float, is_filled: bool = True, colour: str = ""
) -> None:
    colour = colour or _colour(row)
    axes.hlines(at, row[f"{effect}_low"], row[f"{effect}_high"], colour)
    face = colour if is_filled else "white"
    axes.plot(row[effect], at, "o", color=colour, markerfacecolor=face, markersize=4)


def _forest_axes(axes: Axes, names: list[str]) -> None:
    axes.axvline(0, color=GREY, linestyle=":", linewidth=0.8)
    axes.set_yticks(range(len(names)), [base.wrapped(name) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=5)
