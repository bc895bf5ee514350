"""Cleaned LFP, its features in each second, and their means by condition.

Other analyses build on it. While planning, `series_tasks(scope.other(name), session)`, or
`series_tasks(scope, session, SpectraParameters(**PRESETS["electome"]))`, gives each series':

- `.windows`, tasks to list as upstream; `upstream_windows(job)` then reads their blocks;
- `.summaries(conditions)`, whose rows are in `Spectra.Power` and `Spectra.Coherence`;
- `.on_signals(table, ...)`, a task in which `open_cleaner(job)` streams the cleaned signals.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

from ethobase.errors import suggest
from ethobase.ids import fold
from ethobase.lab import sql
from ethobase.pipeline.analyses.spectra.cleaning import (
    Cleaning,
    Site,
    flat_channels,
    open_cleaner,
    stored_inspection,
)
from ethobase.pipeline.analyses.spectra.parameters import (
    PAIRED_BY_DEFAULT,
    PRESETS,
    SpectraParameters,
)
from ethobase.pipeline.analyses.spectra.planning import SeriesTasks, series_tasks
from ethobase.pipeline.analyses.spectra.summaries import GrangerSpectra, Spectra
from ethobase.pipeline.analyses.spectra.windows import (
    StoredWindows,
    WindowFeatures,
    WindowGranger,
    upstream_windows,
)
from ethobase.pipeline.analysis import Analysis, register
from ethobase.pipeline.scope import Scope
from ethobase.pipeline.tasks import Task
from ethobase.pipeline.views import result_view
from ethobase.schemas import Series

__all__ = [
    "PRESETS",
    "Cleaning",
    "GrangerSpectra",
    "SeriesTasks",
    "Site",
    "Spectra",
    "SpectraParameters",
    "StoredWindows",
    "WindowFeatures",
    "WindowGranger",
    "flat_channels",
    "open_cleaner",
    "series_tasks",
    "stored_inspection",
    "upstream_windows",
]


def plan(scope: Scope) -> Iterator[Task]:
    unpaired = 0
    for session in scope.sessions:
        for series in series_tasks(scope, session.session):
            unpaired += scope.parameters.pairs is None and not series.has_pairs
            yield from series.summaries(scope.parameters.conditions)
    if unpaired:
        scope.notes.append(
            f"{unpaired} series have more than {PAIRED_BY_DEFAULT} separate signals, so only power "
            "is computed. For coherence, group channels into regions (`ethobase template "
            "channel_map`), or set `regions` or `pairs = true` in a study file."
        )
    known = {entry.name for entry in scope.catalog.of_kind(Series)}
    for name in scope.parameters.series or ():
        if fold(name) not in map(fold, known):
            scope.notes.append(f"no session has a series {name!r}. {suggest(name, known)}")


def notes(scope: Scope) -> Iterator[str]:
    """A mains line that the data shows and the analysis does not notch."""
    features = [task for task in scope.tasks if task.table is WindowFeatures]
    if not features or scope.parameters.mains_hz == "none":
        return
    notched = features[0].parameters["mains_hz"]
    ids = [task.id for task in scope.tasks if task.table is Cleaning]
    rows = sql.fetch(Cleaning.Channel, "mains_seen_hz", task_id=ids, number=0)
    lines = Counter(row["mains_seen_hz"] for row in rows)
    where = "the study file" if scope.parameters.mains_hz else "ethobase.toml"
    for hz in sorted(lines.keys() - {None, notched}):
        yield (
            f"{lines[hz]} of {len(rows)} series show a {hz:g} Hz line, which is not notched. "
            f"If it is the mains, set `mains_hz = {hz:g}` in {where}."
        )


register(
    Analysis(
        kind="spectra",
        summary="Welch power, coherence and, if asked for, spectral Granger causality of cleaned "
        "LFP in 1 s windows, averaged in each condition.",
        parameters=SpectraParameters,
        plan=plan,
        presets=PRESETS,
        notes=notes,
        views=[
            result_view(
                "spectra",
                "each region's power (µV²/Hz) in each condition",
                Spectra.Power,
                Spectra,
                packed=Spectra.Packed,
                measures=("power",),
                flags=("notched",),
                axes=("region", "hemisphere", "frequency_hz"),
            ),
            result_view(
                "coherence",
                "each pair of regions' coherence in each condition",
                Spectra.Coherence,
                Spectra,
                packed=Spectra.Packed,
                measures=("coherence", "window_coherence"),
                flags=("notched",),
                axes=("region_a", "hemisphere_a", "region_b", "hemisphere_b", "frequency_hz"),
                paired=True,
            ),
            result_view(
                "granger",
                "Granger causality (nats) from each region to each other",
                GrangerSpectra.Direction,
                GrangerSpectra,
                packed=GrangerSpectra.Packed,
                measures=("granger",),
                flags=("notched",),
                axes=("source", "source_hemisphere", "target", "target_hemisphere", "frequency_hz"),
            ),
            result_view(
                "cleaning",
                "each channel's spread and artifacts, and whether it is flat",
                Cleaning.Channel,
                Cleaning,
                measures=("artifact_fraction", "robust_sd_uv"),
            ),
            result_view(
                "windows",
                "how many 1 s windows each region kept, and why the rest were dropped",
                WindowFeatures.Region,
                WindowFeatures,
                with_reasons=True,
                measures=("n_windows", "n_artifact", "n_invalid", "n_incomplete"),
                axes=("region", "hemisphere"),
            ),
        ],
    )
)
