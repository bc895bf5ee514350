"""The register of figures, their style, and the drawing that they share.

A figure is a function from `Data` to a matplotlib figure; `firing.py` is the model. It runs in the
paper style, in which no text is mathtext: write µV², not a formula.
"""

from __future__ import annotations

import importlib
import io
import math
import pkgutil
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import matplotlib as mpl
import matplotlib.figure
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler

from ethobase.errors import InputError, suggest
from ethobase.filters import Filter
from ethobase.pipeline.analysis import result_views
from ethobase.web.lab import Readable
from ethobase.web.markup import counted as counted

# Okabe and Ito's colours, with their pale yellow last.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
GREY = "#8A8A8A"
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
FORMATS = ("svg", "pdf", "png")
MAX_PANELS = 16
PREVIEW_DPI = 150
STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "axes.titlesize": 8.5,
    "figure.titlesize": 9.5,
    "figure.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.7,
    "axes.formatter.use_mathtext": False,
    "axes.prop_cycle": cycler(color=PALETTE),
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "image.cmap": SEQUENTIAL,
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # journals want text that can be edited
    "svg.fonttype": "none",
    "svg.hashsalt": "ethobase",
}


class NothingToDraw(InputError):
    """The filters leave no rows, or the results are not computed."""


class Figure(matplotlib.figure.Figure):
    """Keeps the paper style when it is saved or shown. `notes` say what it leaves out."""

    notes: Sequence[str] = ()

    def draw(self, renderer: Any) -> None:
        with mpl.rc_context(STYLE):
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context(STYLE):
            super().savefig(*arguments, **options)

    def as_bytes(self, format_: str) -> bytes:
        if format_ not in FORMATS:
            raise InputError(f"a figure cannot be saved as {format_!r}", suggest(format_, FORMATS))
        buffer = io.BytesIO()
        undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format_)
        self.savefig(buffer, format=format_, metadata=undated)
        return buffer.getvalue()

    def preview(self) -> bytes:
        """A PNG for screens, with the notes below it."""
        buffer = io.BytesIO()
        width = int(self.get_figwidth() * 17)
        lines = "\n".join(textwrap.fill(note, width) for note in self.notes)
        footer = self.text(0.01, -0.01, lines, va="top", size=7, color="#5b6773", parse_math=False)
        self.savefig(buffer, format="png", dpi=PREVIEW_DPI, bbox_inches="tight")
        footer.remove()
        return buffer.getvalue()

    _repr_png_ = preview


@dataclass
class Data:
    """The views of a lab, under the user's filters."""

    lab: Readable
    view: str  # the figure's main view, to which all the filters apply
    filters: Sequence[Filter] = ()
    by: str | None = None  # the column that the user wants compared, such as sex
    notes: list[str] = field(default_factory=list)  # shown with the figure
    chosen: tuple[str, str] = ("", "")  # the study and analysis that are drawn

    def rows(
        self, view: str | None = None, also: Iterable[str] = (), required: bool = True, **where: Any
    ) -> pd.DataFrame:
        """Rows of one analysis, with `by` and the columns `also` of their animal or session.

        Other views than the main one get only the filters on study and analysis, and `where`.
        """
        view = view or self.view
        names, filters = list(also), list(self.filters)
        if view == self.view:
            names += [self.by] if self.by else []
        else:
            filters = [each for each in filters if each.column in ("study", "analysis")]
            filters = filters if view in result_views() else []
        # A filter that rules nothing out brings its column along.
        rows = self.lab.query(view, [*filters, *(Filter(n, "!=", ()) for n in names)], **where)
        return self._of_one_analysis(view, rows, required)

    def animal_means(self) -> pd.DataFrame:
        """The main view with each animal's sessions averaged, which a large lab's server does."""
        view = result_views()[self.view]
        groups = dict.fromkeys(["subject", *filter(None, [self.by]), *view.axes])
        rows = self.lab.query(self.view, self.filters, by=list(groups))
        names = {f"{measure}_mean": measure for measure in view.measures}
        return self._of_one_analysis(self.view, rows, True).rename(columns=names)

    def _of_one_analysis(self, view: str, rows: pd.DataFrame, required: bool) -> pd.DataFrame:
        self.notes += [note for note in rows.attrs.get("notes", ()) if note not in self.notes]
        if rows.empty and required:
            fix = "Check the filters, and `ethobase status` for results that are not computed."
            raise NothingToDraw(f"no row of {view} matches, so there is nothing to draw", fix)
        if view == self.view and "analysis" in rows and not rows.empty:
            rows = self.first(self.first(rows, "study"), "analysis")
            self.chosen = rows["study"].iloc[0], rows["analysis"].iloc[0]
            own = [Filter(name, "=", (rows[name].iloc[0],)) for name in ("study", "analysis")]
            self.filters = list(dict.fromkeys([*self.filters, *own]))
        return rows

    def parameters(self) -> Any:
        """Those of the analysis that `rows` chose."""
        with self.lab._reading() as plan:
            return plan.scopes[self.chosen].parameters

    def comparison(self, rows: pd.DataFrame) -> tuple[pd.DataFrame, str, dict[Any, str]]:
        """The rows to draw, the column to compare (`by`, or the condition), and its colours."""
        column = self.by or "condition"
        if column != "condition" and "condition" in rows:
            rows = self.first(rows, "condition")
        if rows[column].isna().any():
            rows = rows.assign(**{column: rows[column].astype(object).fillna("unknown")})
        rows = self.first(rows, column, len(PALETTE))
        return rows, column, colours(levels(rows[column]))

    def first(self, rows: pd.DataFrame, column: str, n: int = 1) -> pd.DataFrame:
        """The rows of a column's first `n` values, with a note if that leaves some out."""
        values = levels(rows[column])
        if len(values) <= n:
            return rows
        shown = f"{column} {values[0]} of {len(values)}"
        shown = shown if n == 1 else f"the first {n} of {len(values)} values of {column}"
        self.notes.append(f"Shows {shown}; a filter picks others.")
        return rows[rows[column].isin(values[:n])]


@dataclass(frozen=True)
class Drawing:
    name: str
    caption: str
    view: str
    draw: Callable[[Data], Figure]
    per_session: bool


_registered: dict[str, Drawing] = {}


def figure(
    name: str, caption: str, *, view: str, per_session: bool = False
) -> Callable[[Callable[[Data], Figure]], Callable[[Data], Figure]]:
    """Register a figure. It appears with each analysis that has `view`, in pages and reports.

    One that shows a single session is `per_session`, and appears on that session's page too.
    """

    def register(function: Callable[[Data], Figure]) -> Callable[[Data], Figure]:
        _registered[name] = Drawing(name, caption, view, function, per_session)
        return function

    return register


def all_figures() -> dict[str, Drawing]:
    _import_all()
    return _registered


@cache
def _import_all() -> None:
    package = importlib.import_module("ethobase.web.figures")
    for module in pkgutil.iter_modules(package.__path__):
        importlib.import_module(f"{package.__name__}.{module.name}")


def drawing_named(name: str) -> Drawing:
    drawings = all_figures()
    if name not in drawings:
        raise InputError(f"there is no figure {name!r}", suggest(name, drawings))
    return drawings[name]


def draw(lab: Readable, name: str, filters: Sequence[Filter] = (), by: str | None = None) -> Figure:
    drawing = drawing_named(name)
    data = Data(lab, drawing.view, filters, by)
    with mpl.rc_context(STYLE), lab._reading():
        drawn = drawing.draw(data)
        for axes in drawn.axes:
            _plain_log_ticks(axes)
    drawn.notes = data.notes
    return drawn


def message(text: str) -> Figure:
    """What a page shows in place of a figure."""
    drawn = Figure(figsize=(6, 0.05))
    drawn.notes = [capitalised(text)]
    return drawn


def panels(
    n: int = 1, columns: int = 4, size: tuple[float, float] = (2.1, 1.8), **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure with `n` panels of `size` inches. `options` go to `Figure.subplots`."""
    n_rows = math.ceil(n / columns)
    columns = math.ceil(n / n_rows)
    inches = (size[0] * columns + 0.9, size[1] * n_rows + 0.6)
    drawn = Figure(figsize=inches, layout="constrained")
    grid = list(drawn.subplots(n_rows, columns, squeeze=False, **options).ravel())
    for index, unused in enumerate(grid[n:], n):
        unused.remove()
        grid[index - columns].tick_params(labelbottom=True)
    return drawn, grid[:n]


def levels(values: Iterable[Any]) -> list[Any]:
    """The distinct values that are not missing, sorted, with `all` first."""
    distinct = pd.Series(values).dropna().unique().tolist()
    return sorted(distinct, key=lambda v: (v != "all", isinstance(v, str), v))


def colours(names: Iterable[Any]) -> dict[Any, str]:
    """A colour for each name; `all` is grey beside others. Keep to 8 with `Data.first`."""
    listed = list(names)
    others = [name for name in listed if name != "all"] or listed
    return dict.fromkeys(listed, GREY) | {n: PALETTE[i % 8] for i, n in enumerate(others)}


def legend(drawn: Figure, colour_of: dict[Any, str], title: str | None = None) -> None:
    """One legend, to the right of the panels."""
    handles = [Line2D([], [], color=colour, linewidth=3) for colour in colour_of.values()]
    names = [wrapped(name, 18) for name in colour_of]
    drawn.legend(handles, names, title=title, loc="outside right center", alignment="left")


def wrapped(name: Any, width: int = 24) -> str:
    """A name on up to three lines."""
    return "\n".join(textwrap.wrap(str(name), width, max_lines=3, placeholder="…"))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def signed(text: str) -> str:
    """Numbers with true minus signs, as on the axes."""
    return text.replace("-", "−")


def place_names(rows: pd.DataFrame, suffix: str = "") -> pd.Series:
    """Each row's region, with its hemisphere where that is known."""
    names = rows[f"region{suffix}"].astype(object).fillna("no region")
    sides = rows.get(f"hemisphere{suffix}")
    return names if sides is None else names + (" " + sides.astype("str")).where(sides.notna(), "")


def animal_curves(axes: Axes, rows: pd.DataFrame, x: str, y: str, colour: str) -> int:
    """A faint curve for each animal, behind their mean and its SEM. Returns how many there are."""
    curves = rows[y].astype(float).groupby([rows[x], rows["subject"]]).mean().unstack()
    curves = curves.dropna(axis=1, how="all")
    at, n = curves.index.to_numpy(float), curves.shape[1]
    mean, sem = curves.mean(axis=1), curves.sem(axis=1)
    if n > 1:
        alpha = min(0.35, 1.5 / math.sqrt(n))
        axes.plot(at, curves.to_numpy(), color=colour, linewidth=0.5, alpha=alpha)
        axes.fill_between(at, mean - sem, mean + sem, color=colour, alpha=0.2, linewidth=0)
    axes.plot(at, mean, color=colour, zorder=3)
    return n


def animal_points(
    axes: Axes,
    rows: pd.DataFrame,
    x: str,
    y: str,
    colour_of: dict[Any, str] | None = None,
    is_joined: bool = True,
) -> None:
    """A point for each animal at each level of `x`, joined across levels, behind mean and SEM."""
    names = list(colour_of or levels(rows[x]))
    colour_of = colour_of or colours(names)
    means = rows[y].astype(float).groupby([rows["subject"], rows[x]]).mean().unstack()
    means = means.reindex(columns=names)
    spread = np.linspace(-0.16, 0.16, len(means) + 2)[1:-1]
    at = np.arange(len(names))[:, None] + spread
    if is_joined:
        axes.plot(at, means.to_numpy().T, color=GREY, linewidth=0.4, alpha=0.5, zorder=1)
    for index, name in enumerate(names):
        values = means[name]
        dots = axes.scatter(at[index], values, s=11, color=colour_of[name], alpha=0.7, linewidths=0)
        dots.set(clip_on=False, in_layout=False)  # a zero lies on the axis
        bar = {"fmt": "_", "color": "black", "markersize": 14, "elinewidth": 1.1, "zorder": 3}
        axes.errorbar(index, values.mean(), np.nan_to_num(values.sem()), **bar)  # type: ignore[arg-type]
    is_crowded = sum(len(str(name)) + 2 for name in names) > 30
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    axes.set_xticks(range(len(names)), [wrapped(name, 18) for name in names], **slant)  # type: ignore[arg-type]
    axes.set_xlim(-0.55, len(names) - 0.45)


def _plain_log_ticks(axes: Axes) -> None:
    """Matplotlib labels logarithmic axes in mathtext, which is off."""
    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(axis.get_major_formatter(), ticker.LogFormatter):
            low, high = sorted(axis.get_view_interval())
            if axis.get_scale() == "log" and high < 30 * low:
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(ticker.NullFormatter())
