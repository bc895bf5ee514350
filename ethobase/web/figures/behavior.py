"""Behavior, and the contrasts and correlations of any measure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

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
_LABELS = _MEASURES | {
    "score": "Network score",
    "power": "Power (µV²/Hz)",
    "granger": "Granger causality (nats)",
    "rate_hz": "Firing rate (Hz)",
    "auc": "AUC",
}
_UNITS = {"_s": "s", "_ms": "ms", "_hz": "Hz", "_um": "µm", "_cm": "cm", "_per_mm2": "per mm²"}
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
        base.animal_points(axes, rows, compared, name, colour_of, is_joined=len(colour_of) == 2)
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
    for axes, (place, own, animals) in zip(panels, shown, strict=True):
        order = dict.fromkeys([*own["a"], *own["b"]])
        levels = [level for level in order if (animals["level"] == level).any()]
        base.animal_points(axes, animals, "level", "value", base.colours(levels))
        if pd.isna(own["compared"].iloc[0]):
            axes.axhline(float(own["b"].iloc[0]), color=base.GREY, linestyle=":", linewidth=0.8)
            axes.set_xticks([])
        axes.set_ylabel(_label(own["measure"].iloc[0]))
        n = base.counted(animals["subject"].nunique(), "animal")
        axes.set_title(f"{_name(place)}\n{n}, q = {own['q'].min():.2g}".strip())
    return drawn


@figure(
    "correlation",
    "Each point is one animal. q is the Benjamini-Hochberg value across the analysis.",
    view="correlation",
)
def correlation(data: Data) -> Figure:
    tests = data.rows()
    shown = list(_families(data, tests, data.rows("correlation_animals", required=False)))
    drawn, panels = base.panels(len(shown), size=(2.3, 2.1))
    for axes, (place, own, animals) in zip(panels, shown, strict=True):
        test = own.iloc[0]
        axes.scatter(animals["x"], animals["y"], s=14, color=base.PALETTE[0], linewidths=0)
        if test["method"] == "pearson":
            ends = np.array([animals["x"].min(), animals["x"].max()])
            line = np.polyfit(animals["x"], animals["y"], 1)
            axes.plot(ends, np.polyval(line, ends), color=base.GREY, linewidth=0.8)
        for side, axis in (("x_", axes.xaxis), ("y_", axes.yaxis)):
            stated = {key[2:]: value for key, value in place.items() if key.startswith(side)}
            axis.set_label_text(f"{_label(test[f'{side}measure'])}\n{_name(stated, 32)}".strip())
        both = _name({key: value for key, value in place.items() if key[:2] not in ("x_", "y_")})
        sign = "r" if test["method"] == "pearson" else "ρ"
        numbers = base.signed(f"{sign} = {test['r']:.2f}, q = {test['q']:.2g}")
        axes.set_title(f"{both}\n{base.counted(len(animals), 'animal')}, {numbers}".strip())
    return drawn


def _families(
    data: Data, tests: pd.DataFrame, animals: pd.DataFrame
) -> Iterator[tuple[dict[str, Any], pd.DataFrame, pd.DataFrame]]:
    """The keys, tests and animals of each panel; of many, those with the smallest q."""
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
        yield place.iloc[0].to_dict(), own, animals.merge(place, on=keys)


def _name(keys: dict[str, Any], width: int = 28) -> str:
    parts = []
    for key, value in keys.items():
        if key == "measure" or pd.isna(value):
            continue
        if not isinstance(value, str):
            value = f"{value:g} Hz" if key == "frequency_hz" else f"{key} {value:g}"
        parts.append(f"{value} split" if key == "split" else value)
    return base.wrapped(", ".join(parts), width)


def _label(measure: str) -> str:
    """A column's name as an axis label, with the unit that it ends in."""
    ending = next((each for each in _UNITS if measure.endswith(each)), "")
    words = base.capitalised(measure.removesuffix(ending).replace("_", " "))
    return _LABELS.get(measure, f"{words} ({_UNITS[ending]})" if ending else words)
