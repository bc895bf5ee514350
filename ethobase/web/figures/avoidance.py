"""Zone preference over days, cell counts, and what the elastic net kept."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ethobase.web.figures.base import (
    DIVERGING,
    GREY,
    MAX_PANELS,
    PALETTE,
    Data,
    Figure,
    NothingToDraw,
    animal_curves,
    animal_points,
    colours,
    figure,
    legend,
    levels,
    panels,
    place_names,
    wrapped,
)

_MAX_MODELS, _MAX_ROWS = 3, 80


@figure(
    "zone_preference",
    "Time in the avoided zone less time in the others, by day. Thin lines are animals; thick ones "
    "are the mean and its SEM.",
    view="avoidance",
)
def zone_preference(data: Data) -> Figure:
    data.by = data.by or "compared_group"
    rows, column, colour_of = data.comparison(data.rows())
    phases = list(rows.sort_values("phase_number")["phase"].unique())
    drawn, grid = panels(len(phases), columns=len(phases), size=(1.7, 2.1), sharey=True)
    for axes, phase in zip(grid, phases, strict=True):
        days = rows[rows["phase"] == phase]
        for name, some in days.groupby(column):
            if days["phase_day"].nunique() > 1:
                animal_curves(axes, some, "phase_day", "preference_s", colour_of[name])
            else:
                axes.scatter(some["phase_day"], some["preference_s"], s=11, color=colour_of[name])
        axes.axhline(0, color=GREY, linewidth=0.5, linestyle=":")
        axes.set(title=wrapped(phase), xlabel="Day", xticks=levels(days["phase_day"])[:15])
    grid[0].set_ylabel("Preference for the zone (s)")
    counts = rows.groupby(column)["subject"].nunique()
    named = {f"{name}, n = {counts[name]}": colour for name, colour in colour_of.items()}
    legend(drawn, named, None if column == "compared_group" else column)
    return drawn


@figure(
    "cell_counts",
    "Cell density by region and group. Points are animals; bars are the mean and its SEM.",
    view="cell_densities",
)
def cell_counts(data: Data) -> Figure:
    data.by = data.by or "compared_group"
    rows = data.first(_with_numbers(data.rows(), "density_per_mm2"), "marker")
    rows = data.first(rows.assign(place=place_names(rows)), "place", MAX_PANELS)
    rows, column, colour_of = data.comparison(rows)
    places = levels(rows["place"])
    drawn, grid = panels(len(places), size=(1.8, 2.0))
    for axes, place in zip(grid, places, strict=True):
        animal_points(axes, rows[rows["place"] == place], column, "density_per_mm2", colour_of)
        axes.set(title=wrapped(place), ylim=(0, None))
    drawn.supylabel(f"{wrapped(rows['marker'].iloc[0])} (cells/mm²)")
    return drawn


@figure(
    "elastic_net_coefficients",
    "The median coefficient of each predictor. Red rises with avoidance and blue falls; white was "
    "not kept, and grey was not modelled.",
    view="elastic_net_coefficients",
)
def coefficients(data: Data) -> Figure:
    rows = data.first(_with_numbers(data.rows(), "coefficient"), "condition", _MAX_MODELS)
    pairs = place_names(rows, "_a") + " – " + place_names(rows, "_b")
    names = pairs.where(rows["region_b"].notna(), place_names(rows, "_a"))
    rows = rows.assign(name=names, is_pair=rows["region_b"].notna())
    strength = rows["coefficient"].abs().groupby([rows["is_pair"], rows["name"]]).max()
    if len(strength) > _MAX_ROWS:
        data.notes.append(f"Shows the {_MAX_ROWS} strongest of {len(strength)} regions and pairs.")
    order = strength.nlargest(_MAX_ROWS).sort_index().index
    hz = np.arange(rows["frequency_hz"].min(), rows["frequency_hz"].max() + 1)
    conditions, limit = levels(rows["condition"]), strength.max() or 1.0
    size = (3.0, max(1.4, 0.13 * len(order)))
    drawn, grid = panels(len(conditions), size=size, sharey=True)
    for axes, condition in zip(grid, conditions, strict=True):
        values = rows[rows["condition"] == condition].pivot(
            index=["is_pair", "name"], columns="frequency_hz", values="coefficient"
        )
        image = axes.imshow(
            values.reindex(index=order, columns=hz).to_numpy(float),
            cmap=DIVERGING,
            vmin=-limit,
            vmax=limit,
            aspect="auto",
            interpolation="none",
            extent=(hz[0] - 0.5, hz[-1] + 0.5, len(order) - 0.5, -0.5),
        )
        axes.axhline(sum(not is_pair for is_pair, _ in order) - 0.5, color="black", linewidth=0.5)
        axes.set(title=wrapped(condition), xlabel="Frequency (Hz)", facecolor="#CCCCCC")
    grid[0].set_yticks(range(len(order)), [wrapped(name, 44) for _, name in order])
    measures = sorted(levels(rows["measure"]), key=lambda name: name == "power")
    grid[0].set_ylabel("  |  ".join(name.replace("_", " ") for name in measures))
    drawn.colorbar(image, ax=grid, label="Avoidance (s) per SD", shrink=min(1, 2 / size[1]))
    return drawn


@figure(
    "elastic_net_predictions",
    "Each testing day's avoidance, against its prediction by a model that never saw the animal. "
    "Open points were imputed whole.",
    view="elastic_net_predictions",
)
def predictions(data: Data) -> Figure:
    rows = data.first(_with_numbers(data.rows(), "predicted_s"), "condition", _MAX_MODELS)
    conditions, animals = levels(rows["condition"]), levels(rows["subject"])
    colour_of = colours(animals) if len(animals) <= len(PALETTE) else {}
    errors = data.rows("elastic_net").set_index("condition")["error_fraction"]
    seconds = rows[["observed_s", "predicted_s"]].astype(float).stack()
    margin = 0.06 * (seconds.max() - seconds.min()) or 1.0
    span = seconds.min() - margin, seconds.max() + margin
    drawn, grid = panels(len(conditions), size=(2.5, 2.1), sharex=True, sharey=True)
    for axes, condition in zip(grid, conditions, strict=True):
        _scatter(axes, rows[rows["condition"] == condition], colour_of)
        title = f"{wrapped(condition)}: error fraction {errors[condition]:.2f}"
        axes.set(title=title, xlabel="Observed avoidance (s)", xlim=span, ylim=span, aspect="equal")
    grid[0].set_ylabel("Predicted avoidance (s)")
    if colour_of:
        legend(drawn, colour_of)
    return drawn


def _scatter(axes: Axes, days: pd.DataFrame, colour_of: dict[str, str]) -> None:
    edges = [colour_of.get(subject, PALETTE[0]) for subject in days["subject"]]
    faces = np.where(days["imputed_fraction"] == 1, "none", edges).tolist()
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.5, linestyle=":")
    axes.scatter(days["observed_s"], days["predicted_s"], s=14, c=faces, edgecolors=edges)


def _with_numbers(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    if rows[column].isna().all():
        raise NothingToDraw(f"no row has a {column}", "The column `reason` of the view says why.")
    return rows[rows[column].notna()]
