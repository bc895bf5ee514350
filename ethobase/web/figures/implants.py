"""Where wires and fibers were aimed, and where histology found them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ethobase.filters import Filter
from ethobase.ids import fold
from ethobase.web.figures import base
from ethobase.web.figures.base import Data, Figure, figure

_STYLES = {
    "on_target": ("o", base.PALETTE[0]),
    "missed": ("X", base.PALETTE[1]),
    "unverified": ("s", base.GREY),
}
_AXES = {"ap_mm": "AP from bregma (mm)", "ml_mm": "ML from midline (mm)", "dv_mm": "Depth (mm)"}


@figure(
    "implants",
    "Implant targets against the sites that histology verified. Each point is one wire or fiber. "
    "Where coordinates are known, a line leads from the target (+) to the site.",
    view="sites",
)
def implants(data: Data) -> Figure:
    rows = _with_targets(data, _with_regions(data, data.rows())).fillna(
        {"target_region": "no target"}
    )
    rows = data.first(rows, "target_region", base.MAX_PANELS)
    planes = [
        (x, y)
        for x, y in (("ml_mm", "dv_mm"), ("ml_mm", "ap_mm"))
        if len(rows.dropna(subset=[x, y]))
    ]
    has_distances = bool(rows["miss_um"].notna().any())
    n_panels = len(planes) + has_distances + 1
    drawn, panels = base.panels(n_panels, 2, size=(2.7, 2.1))
    for axes, plane in zip(panels, planes, strict=False):
        _plane(axes, rows, *plane)
    if has_distances:
        with data.lab._reading() as plan:
            limits = {scope.study.max_miss_um for scope in plan.scopes.values()}
        _distances(panels[-2], rows, limits)
    _counts(panels[-1], rows)
    keys = {name.replace("_", " "): _STYLES[name] for name in base.levels(rows["placement"])}
    keys |= {"target": ("+", "black")} if planes and rows["target_ml_mm"].notna().any() else {}
    handles = [Line2D([], [], marker=m, color=c, linestyle="") for m, c in keys.values()]
    drawn.legend(handles, list(keys), loc="outside right center")
    animals = base.counted(rows["subject"].nunique(), "animal")
    drawn.suptitle(f"{base.counted(len(rows), 'site')} in {animals}")
    return drawn


def _with_regions(data: Data, sites: pd.DataFrame) -> pd.DataFrame:
    """A site that no sheet gives a target takes its channel's, if the recordings agree on one."""
    lacking = sites[sites["target_region"].isna() & sites["channel"].notna()]
    if lacking.empty:
        return sites
    wires = data.lab.query("channels", [Filter("subject", "=", tuple(set(lacking["subject"])))])
    wires = wires[["subject", "channel", "target_region"]].dropna().drop_duplicates()
    wires = wires.drop_duplicates(["subject", "channel"], keep=False)
    region_of = {(row.subject, row.channel): row.target_region for row in wires.itertuples()}
    found = {row.Index: region_of.get((row.subject, row.channel)) for row in lacking.itertuples()}
    known = sites["target_region"].astype(object)
    return sites.assign(target_region=known.where(known.notna(), pd.Series(found, dtype=object)))


def _with_targets(data: Data, sites: pd.DataFrame) -> pd.DataFrame:
    """Adds the coordinates of each site's implant. Depth is written with either sign."""
    animals = [Filter("subject", "=", tuple(set(sites["subject"])))]
    maps = data.lab.query("channel_maps", animals).dropna(subset="implant")
    wired = {(row.subject, row.channel): row.implant for row in maps.itertuples()}
    aimed = {
        (row["subject"], fold(row["implant"])): row
        for row in data.lab.query("implants", animals).to_dict("records")
    }
    targets = []
    for site in sites.itertuples():
        name = site.implant if pd.notna(site.implant) else wired.get((site.subject, site.channel))
        targets.append(aimed.get((site.subject, fold(name or "")), {}))
    coordinates = pd.DataFrame(targets, sites.index, list(_AXES)).astype(float)
    rows = sites.astype(dict.fromkeys(_AXES, float)).join(coordinates.add_prefix("target_"))
    return rows.assign(dv_mm=rows["dv_mm"].abs(), target_dv_mm=rows["target_dv_mm"].abs())


def _points(axes: Axes, rows: pd.DataFrame, x: str, y: str) -> None:
    for placement, own in rows.groupby("placement"):
        marker, colour = _STYLES[placement]
        axes.scatter(own[x], own[y], 18, colour, marker=marker, alpha=0.8, linewidths=0)  # type: ignore[arg-type]


def _plane(axes: Axes, rows: pd.DataFrame, x: str, y: str) -> None:
    ends = [rows[[f"target_{name}", name]].to_numpy().T for name in (x, y)]
    axes.plot(*ends, color=base.GREY, linewidth=0.4, zorder=0)
    _points(axes, rows, x, y)
    targets = rows[["target_region", f"target_{x}", f"target_{y}"]].dropna().drop_duplicates()
    axes.scatter(targets.iloc[:, 1], targets.iloc[:, 2], 45, "black", marker="+", linewidths=0.9)
    for name, at_x, at_y in targets.drop_duplicates("target_region").itertuples(index=False):
        axes.annotate(name[:16], (at_x, at_y), (7, 5), textcoords="offset points", fontsize=7)
    axes.set(xlabel=_AXES[x], ylabel=_AXES[y], title="Coronal" if y == "dv_mm" else "From above")
    # At least a millimetre across, so that a small miss looks small.
    axes.update_datalim(rows[[x, y]].dropna().mean().to_numpy() + np.array([[-0.5], [0.5]]))
    axes.locator_params(nbins=5)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.15)
    if y == "dv_mm":
        axes.invert_yaxis()


def _distances(axes: Axes, rows: pd.DataFrame, limits: set[float]) -> None:
    names = base.levels(rows["target_region"])
    jitter = np.random.default_rng(0).uniform(-0.18, 0.18, len(rows))
    _points(
        axes, rows.assign(row=rows["target_region"].map(names.index) + jitter), "miss_um", "row"
    )
    for limit in limits:
        axes.axvline(limit, color=base.GREY, linestyle=":", linewidth=0.9)
    axes.set_xlabel("Distance from target (µm); dotted: limit")
    _by_region(axes, names)


def _counts(axes: Axes, rows: pd.DataFrame) -> None:
    names = base.levels(rows["target_region"])
    counts = pd.crosstab(rows["target_region"], rows["placement"]).loc[names]
    left = np.zeros(len(names))
    for placement in (name for name in _STYLES if name in counts):
        widths = counts[placement].to_numpy()
        axes.barh(range(len(names)), widths, 0.55, left, color=_STYLES[placement][1])
        left = left + widths
    axes.set_xlabel("Sites")
    axes.locator_params(axis="x", integer=True)
    _by_region(axes, names)


def _by_region(axes: Axes, names: list[str]) -> None:
    axes.set_yticks(range(len(names)), [base.wrapped(name, 16) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.set_xlim(left=0)
