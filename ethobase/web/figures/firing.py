"""Firing rates."""

from __future__ import annotations

from ethobase.web.figures import base
from ethobase.web.figures.base import Data, Figure, figure


@figure(
    "firing_rates",
    "Firing rate by region. Each point is the mean of one animal's units; bars are the mean "
    "and SEM across animals.",
    view="firing_rates",
)
def firing_rates(data: Data) -> Figure:
    rows, compared, colour_of = data.comparison(data.rows())
    rows = data.first(rows.fillna({"region": "no region"}), "region", base.MAX_PANELS)
    regions = base.levels(rows["region"])
    drawn, panels = base.panels(len(regions), size=(2.1, 2.1))
    for axes, region in zip(panels, regions, strict=True):
        own = rows[rows["region"] == region]
        base.animal_points(axes, own, compared, "rate_hz", colour_of)
        axes.set_title(
            f"{base.wrapped(region)}\n{base.counted(own['subject'].nunique(), 'animal')}"
        )
        axes.set_ylim(bottom=0)
    drawn.supylabel("Firing rate (Hz)")
    return drawn
