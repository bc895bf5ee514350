"""Power, coherence, phase locking and Granger causality by frequency."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from ethobase.web.figures import base
from ethobase.web.figures.base import Data, Figure, NothingToDraw, figure

_CURVES = "Faint lines are animals; thick lines and bands are the mean and SEM across them."


@figure("spectra", f"Power in each region. {_CURVES}", view="spectra")
def spectra(data: Data) -> Figure:
    return _curves(data, "power", "Power (µV²/Hz)", "region", base.place_names, is_log=True)


@figure("coherence", f"Coherence of each pair of regions. {_CURVES}", view="coherence")
def coherence(data: Data) -> Figure:
    return _curves(data, "coherence", "Coherence (magnitude squared)", "pair", _pairs)


@figure("phase_locking", f"Phase locking of each pair of regions. {_CURVES}", view="phase_coupling")
def phase_locking(data: Data) -> Figure:
    return _curves(data, "phase_locking", "Phase-locking value", "pair", _pairs)


@figure("granger", f"Granger causality from one region to another. {_CURVES}", view="granger")
def granger(data: Data) -> Figure:
    def directions(rows: pd.DataFrame) -> pd.Series:
        source, target = (
            base.place_names(rows.assign(region=rows[end], hemisphere=rows[f"{end}_hemisphere"]))
            for end in ("source", "target")
        )
        return source + " → " + target

    return _curves(data, "granger", "Granger causality (nats)", "direction", directions)


def _pairs(rows: pd.DataFrame) -> pd.Series:
    return base.place_names(rows, "_a") + " – " + base.place_names(rows, "_b")


def _curves(
    data: Data,
    measure: str,
    label: str,
    panel: str,
    names: Callable[[pd.DataFrame], pd.Series],
    is_log: bool = False,
) -> Figure:
    rows = data.animal_means().dropna(subset=measure)
    if rows.empty:
        raise NothingToDraw("no row has a number", f"The view `{data.view}` says why.")
    rows, compared, colour_of = data.comparison(rows)
    rows = data.first(rows.assign(**{panel: names(rows)}), panel, base.MAX_PANELS)
    notched = sorted(rows.loc[rows["notched"].astype(bool), "frequency_hz"].unique())
    if notched:
        data.notes.append("Frequencies that the mains notch removed are left blank.")
        rows = rows.assign(**{measure: rows[measure].mask(rows["notched"].astype(bool))})
    groups = list(rows.groupby(panel))
    size = (2.1, 1.8) if len(groups) > 2 else (2.9, 2.3)
    drawn, panels = base.panels(len(groups), size=size, sharex=True, sharey=True)
    for axes, (name, own) in zip(panels, groups, strict=True):
        counts = {
            base.animal_curves(axes, some, "frequency_hz", measure, colour_of[level])
            for level, some in own.groupby(compared)
        }
        n = f"{min(counts)}–" * (len(counts) > 1) + base.counted(max(counts), "animal")
        axes.set_title(f"{base.wrapped(name)}\n{n}")
        axes.margins(x=0)
    if is_log:
        panels[0].set_yscale("log")
    else:
        panels[0].set_ylim(bottom=0)
    drawn.supxlabel("Frequency (Hz)")
    drawn.supylabel(label)
    shown = "" if compared == "condition" else f"\n({base.wrapped(rows['condition'].iloc[0], 18)})"
    base.legend(drawn, colour_of, compared + shown)
    return drawn
