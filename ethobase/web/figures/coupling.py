"""Trial-locked coupling, decoding and choice behavior."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ethobase.web.figures import base
from ethobase.web.figures.base import Data, Figure, figure

_MEASURES = {
    "ppc": "phase consistency",
    "gopdc": "directed coherence (gOPDC)",
    "trial_coherence": "single-trial coherence",
    "coherence": "coherence",
    "pdc": "directed coherence (PDC)",
}
_RELATIONS = {
    "spike_field": "{} spikes, {} field",
    "field_field": "{} and {} fields",
    "direction": "{} → {}",
}
_ENDS = ("source", "target", "source_hemisphere", "target_hemisphere")


def _pair_names(rows: pd.DataFrame, relation: str, ends: Sequence[str] = _ENDS) -> pd.Series:
    columns = dict(zip(ends, ["region_a", "region_b", "hemisphere_a", "hemisphere_b"], strict=True))
    places = [base.place_names(rows.rename(columns=columns), end) for end in ("_a", "_b")]
    return pd.Series(map(_RELATIONS[relation].format, *places), rows.index)


def _one_of(data: Data, rows: pd.DataFrame, column: str, order: Sequence[str]) -> pd.DataFrame:
    """The rows of the first value in `order` that there is."""
    present = [value for value in order if (rows[column] == value).any()]
    if len(present) > 1:
        data.notes.append(f"Shows {column} {present[0]}; a filter picks {', '.join(present[1:])}.")
    return rows[rows[column] == present[0]]


def _maps(
    data: Data, rows: pd.DataFrame, down: str, value: str, label: str, centre: float | None
) -> Figure:
    """A map for each value of `down` (rows) and `pair` (columns): animals' means, one scale."""
    down = data.by or down if down == "condition" else down
    rows = data.first(data.first(rows, "pair", 4), down, base.MAX_PANELS // 4)
    pairs, names = base.levels(rows["pair"]), base.levels(rows[down])
    keys = [down, "pair", "frequency_hz", "time_s"]
    means = rows.groupby(list(dict.fromkeys([*keys, "subject"])))[value].mean().groupby(keys).mean()
    if means.isna().all():
        raise base.NothingToDraw(
            f"every {value} is missing", "See `ethobase query coupling_trials`."
        )
    reach = (means - (centre or 0)).abs().max()
    scale = {"vmin": means.min(), "vmax": means.max()}
    if centre is not None:
        scale = {"vmin": centre - reach, "vmax": centre + reach, "cmap": base.DIVERGING}
    shape = len(names) * len(pairs), len(pairs)
    drawn, panels = base.panels(*shape, size=(2.3, 1.7), sharex=True, sharey=True)
    grid = means.unstack("time_s")
    for axes, (name, pair) in zip(panels, pd.MultiIndex.from_product([names, pairs]), strict=True):
        axes.set_title(f"{base.wrapped(pair, 32)}\n{base.wrapped(name, 32)}")
        if (name, pair) in grid.index:
            own = grid.loc[(name, pair)]
            mesh = axes.pcolormesh(
                _edges(own.columns),
                _edges(own.index),
                own.to_numpy(float),
                rasterized=True,
                **scale,
            )
            axes.axvline(0, color="black", linewidth=0.6, linestyle=":")
    animals = base.counted(rows["subject"].nunique(), "animal")
    drawn.colorbar(mesh, ax=panels, label=f"{label}\nmean of {animals}", shrink=0.8, aspect=25)
    drawn.supxlabel("Time from the event (s)")
    drawn.supylabel("Frequency (Hz)")
    return drawn


def _edges(centres: pd.Index) -> np.ndarray:
    at = centres.to_numpy(float)
    half = np.diff(at).min() / 2 if len(at) > 1 else 0.5
    return np.r_[at[0] - half, (at[1:] + at[:-1]) / 2, at[-1] + half]


def _contrast_maps(data: Data, relations: Sequence[str]) -> Figure:
    rows = data.rows(relation=list(relations))
    rows = _one_of(data, _one_of(data, rows, "relation", relations), "measure", list(_MEASURES))
    rows = rows.assign(pair=_pair_names(rows, rows["relation"].iloc[0]))
    label = f"Difference in {_MEASURES[rows['measure'].iloc[0]]}"
    for name in base.levels(rows["contrast"])[: base.MAX_PANELS // 4]:
        stated = data.parameters().contrasts[name]
        sides = [" − ".join(pair) for pair in (stated.compare, stated.against) if pair]
        formula = "({}) − ({})".format(*sides) if stated.against else sides[0]
        data.notes.append(f"The contrast {name} is {formula}.")
    return _maps(data, rows, "contrast", "difference", label, centre=0)


@figure(
    "coupling_contrasts",
    "Contrasts of coupling by time and frequency, averaged over pairs, sessions and then animals.",
    view="coupling_maps",
)
def coupling_contrasts(data: Data) -> Figure:
    return _contrast_maps(data, ["spike_field", "field_field"])


@figure(
    "direction_contrasts",
    "Contrasts of directed coherence by time and frequency, averaged over pairs, then sessions, "
    "then animals.",
    view="coupling_maps",
)
def direction_contrasts(data: Data) -> Figure:
    return _contrast_maps(data, ["direction"])


@figure(
    "spike_field",
    "Pairwise phase consistency of spikes and fields by time and frequency. It is 0 without "
    "locking, at any firing rate.",
    view="spike_field",
)
def spike_field(data: Data) -> Figure:
    rows = data.rows()
    rows = data.first(rows, "condition") if data.by else rows
    ends = ("spike_region", "field_region", "spike_hemisphere", "field_hemisphere")
    rows = rows.assign(pair=_pair_names(rows, "spike_field", ends))
    return _maps(data, rows, "condition", "ppc", "Phase consistency", centre=None)


@figure(
    "decoding",
    "Balanced accuracy of decoding a trial's condition from its coherence, on held-out trials. "
    "Chance is 0.5.",
    view="decoding",
)
def decoding(data: Data) -> Figure:
    rows = data.rows(accuracy=">= 0")
    rows = rows.assign(pair=_pair_names(rows, rows["relation"].iloc[0]))
    return _maps(data, rows, "comparison", "accuracy", "Balanced accuracy", centre=0.5)


@figure(
    "preferences",
    "Choice preference, (a − b) / (a + b). Each point is the mean of one animal's sessions; bars "
    "are the mean and SEM across animals.",
    view="preferences",
)
def preferences(data: Data) -> Figure:
    rows = data.first(data.rows(preference=">= -1"), "context", len(base.PALETTE))
    groups = list(data.first(rows, data.by, 4).groupby(data.by)) if data.by else [("", rows)]
    drawn, panels = base.panels(len(groups), size=(2.4, 2.1), sharey=True)
    for axes, (name, own) in zip(panels, groups, strict=True):
        base.animal_points(axes, own, "context", "preference")
        axes.axhline(0, color=base.GREY, linewidth=0.6)
        animals = base.counted(own["subject"].nunique(), "animal")
        axes.set(ylim=(-1, 1), title=f"{base.wrapped(name)}\n{animals}".strip())
    drawn.supylabel("Preference, (a − b) / (a + b)")
    for name in base.levels(rows["context"]):
        data.notes.append(
            "In {}, a is {} and b is {}.".format(name, *data.parameters().preferences[name])
        )
    return drawn
