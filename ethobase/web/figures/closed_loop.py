"""How the streaming scorer did in replayed sessions."""

from __future__ import annotations

from ethobase.web.figures import base
from ethobase.web.figures.base import GREY, PALETTE, Data, Figure, NothingToDraw, figure

_SPLITS = {"train": GREY, "test": PALETTE[0], "new": PALETTE[2], "unknown": PALETTE[3]}
_MEASURES = {
    "correlation": "Correlation with the full score",
    "detected": "Share of positive windows detected",
    "false_alarms": "Share of negative windows that trigger",
}


@figure(
    "closed_loop",
    "The streaming scorer, replayed on stored sessions. Each point is one animal, and bars are the "
    "mean and SEM. Train animals fitted the encoder, so those validate nothing.",
    view="closed_loop",
)
def closed_loop(data: Data) -> Figure:
    rows = data.rows().dropna(subset=list(_MEASURES), how="all")
    if rows.empty:
        raise NothingToDraw("no replay has a number", "The view `closed_loop` says why.")
    counts = rows.groupby("split")["subject"].nunique()
    colour_of = {name: colour for name, colour in _SPLITS.items() if name in counts}
    names = [f"{name}\nn = {counts[name]}" for name in colour_of]
    drawn, panels = base.panels(len(_MEASURES), size=(1.6, 2.3))
    for axes, (column, label) in zip(panels, _MEASURES.items(), strict=True):
        base.animal_points(axes, rows, "split", column, colour_of)
        axes.set_xticks(range(len(names)), names)
        axes.set(ylabel=label, ylim=(min(0, rows[column].astype(float).min()) - 0.03, 1.03))
    return drawn
