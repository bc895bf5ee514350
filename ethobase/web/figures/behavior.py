"""Behavior, and the contrasts and correlations of any measure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ethobase.web.figures import base
from ethobase.web.figures.base import Data, Figure, NothingToDraw, figure

_MEASURES = {
    "duration_s": "Time (s)",
    "fraction": "Fraction of time",
    "n_bouts": "Bouts",
    "latency_s": "Latency (s)",
}
_MOST_PANELS = 12


@figure(
    "behavior",
    "Time, bouts and latency. Each point is the mean of one animal's sessions; bars are the mean "
    "and SEM across animals. An animal that never showed a behavior may have no latency.",
    view="behavior",
)
def behavior(data: Data) -> Figure:
    rows, compared, colour_of = data.comparison(data.rows())
    measures = [name for name in _MEASURES if rows[name].notna().any()]
    if not measures:
        raise NothingToDraw("no session has a number", "The view `behavior` says why.")
    drawn, panels = base.panels(len(measures), 2, size=(1.6 + 0.3 * len(colour_of), 2))
    for axes, name in zip(panels, measures, strict=True):
        base.animal_points(axes, rows, compared, name, colour_of)
        axes.set_ylabel(_MEASURES[name])
        axes.set_ylim(bottom=0)
    shown = f"{rows['condition'].iloc[0]}, " if compared != "condition" else ""
    drawn.suptitle(shown + base.counted(rows["subject"].nunique(), "animal"))
    return drawn


@figure(
    "contrast",
    "Each point is one animal, joined where it is on both sides; bars are the mean and SEM. "
    "q is the smallest Benjamini-Hochberg value of the panel's tests.",
    view="contrast",
)
def contrast(data: Data) -> Figure:
    tests = data.rows()
    shown = list(_families(data, tests, data.rows("contrast_animals", required=False)))
    drawn, panels = base.panels(len(shown), size=(1.9, 2.3))
    for axes, (name, own, animals) in zip(panels, shown, strict=True):
        order = dict.fromkeys([*own["a"], *own["b"]])
        levels = [level for level in order if (animals["level"] == level).any()]
        base.animal_points(axes, animals, "level", "value", base.colours(levels))
        if pd.isna(own["compared"].iloc[0]):
            axes.axhline(float(own["b"].iloc[0]), color=base.GREY, linestyle=":", linewidth=0.8)
            axes.set_xticks([])
        measure = own["measure"].iloc[0]
        axes.set_ylabel(_MEASURES.get(measure, measure))
        axes.set_title(f"{name}\nq = {own['q'].min():.2g}".strip())
    return drawn


@figure(
    "correlation",
    "Each point is one animal. q is the Benjamini-Hochberg value across the analysis.",
    view="correlation",
)
def correlation(data: Data) -> Figure:
    tests = data.rows()
    shown = list(_families(data, tests, data.rows("correlation_animals", required=False)))
    drawn, panels = base.panels(len(shown), size=(2.2, 2.3))
    for axes, (name, own, animals) in zip(panels, shown, strict=True):
        test = own.iloc[0]
        axes.scatter(animals["x"], animals["y"], s=14, color=base.PALETTE[0], linewidths=0)
        if test["method"] == "pearson":
            ends = np.array([animals["x"].min(), animals["x"].max()])
            line = np.polyfit(animals["x"], animals["y"], 1)
            axes.plot(ends, np.polyval(line, ends), color=base.GREY, linewidth=0.8)
        axes.set_xlabel(_MEASURES.get(test["x_measure"], test["x_measure"]))
        axes.set_ylabel(_MEASURES.get(test["y_measure"], test["y_measure"]))
        sign = "r" if test["method"] == "pearson" else "ρ"
        axes.set_title(f"{name}\n{sign} = {test['r']:.2f}, q = {test['q']:.2g}".strip())
    return drawn


def _families(
    data: Data, tests: pd.DataFrame, animals: pd.DataFrame
) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame]]:
    """The name, tests and animals of each panel; of many, those with the smallest q."""
    tests = tests[tests["q"].notna()]
    if tests.empty:
        raise NothingToDraw("no test has a number", f"The view `{data.view}` says why.")
    shared = [name for name in animals if name in tests and name not in ("study", "analysis")]
    keys = [name for name in shared if tests[name].notna().any()]
    groups = [own for _, own in tests.groupby(keys, dropna=False, sort=False)]
    if len(groups) > _MOST_PANELS:
        data.notes.append(f"Shows the {_MOST_PANELS} smallest q of {len(groups)}.")
        groups = sorted(groups, key=lambda own: own["q"].min())[:_MOST_PANELS]
    for own in groups:
        place = own[keys].iloc[:1]
        yield _name(place.iloc[0], keys), own, animals.merge(place, on=keys)


def _name(row: pd.Series, keys: Sequence[str]) -> str:
    stated = {key: row[key] for key in keys if not key.endswith("measure") and pd.notna(row[key])}
    parts = [
        value if isinstance(value, str) else f"{key} {value:g}" for key, value in stated.items()
    ]
    return base.wrapped(", ".join(parts))
