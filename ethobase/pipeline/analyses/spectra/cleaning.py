"""Each series' flat channels and artifacts, and its cleaned signals for other tables."""

from __future__ import annotations

from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

import datajoint as dj
import numpy as np

from ethobase import schemas
from ethobase.catalog.recordings import invalid_times
from ethobase.lab import sql
from ethobase.methods import intervals
from ethobase.pipeline.results import Job, Result
from ethobase.schemas.base import Schema

if TYPE_CHECKING:
    from ethobase.methods.cleaning import Cleaner
    from ethobase.methods.inspection import Inspection
    from ethobase.pipeline.plan import Plan

schema = Schema("spectra")


class Site(NamedTuple):
    """Where a signal is from. A channel with no known region has the region `ch<id>`."""

    region: str
    hemisphere: str | None

    @property
    def name(self) -> str:
        """`BLA`, or `left BLA`."""
        return f"{self.hemisphere} {self.region}" if self.hemisphere else self.region


@schema
class Cleaning(Result):
    """What is wrong with each channel of a series. It depends on neither regions nor labels."""

    class Channel(dj.Part):
        definition = """
        -> master
        number : int32  # column of the data
        ---
        series : varchar(255)
        channel : int64
        flat : bool
        median_uv = null : float64
        robust_sd_uv = null : float64
        n_artifacts : int32
        artifact_s : float64
        artifact_fraction : float64  # of the recorded time
        mains_seen_hz = null : float64  # in the series as a whole
        """

    class Artifacts(dj.Part):
        definition = """
        -> master
        ---
        marks : <checked_npy@main>  # float64 rows of column number, start_s and stop_s, sorted
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.inspection import inspect

        (entry,) = job.catalog.of_kind(schemas.Series)
        thresholds = job.parameters["artifact_high_sd"], job.parameters["artifact_low_sd"]
        with job.signal(entry.id) as signal:
            found = inspect(signal, invalid_times(job.catalog, job.session), *thresholds)
            recorded_s = sum(each.n_samples for each in signal.segments) / signal.rate_hz
        rows = [
            {
                "series": entry.name,
                "channel": channel["channel"],
                "flat": found.flat[number],
                "median_uv": found.median_uv[number],
                "robust_sd_uv": found.robust_sd_uv[number],
                "n_artifacts": len(found.artifacts[number]),
                "artifact_s": intervals.duration(found.artifacts[number]),
                "artifact_fraction": intervals.duration(found.artifacts[number]) / recorded_s,
                "mains_seen_hz": found.mains_hz,
            }
            for number, channel in enumerate(job.catalog.rows(schemas.Channel, [entry]))
        ]
        job.insert(self.Channel, rows)
        marks = [np.insert(each, 0, number, axis=1) for number, each in enumerate(found.artifacts)]
        sql.insert(self.Artifacts, [{"task_id": job.task_id, "marks": np.concatenate(marks)}])


def flat_channels(plan: Plan, series_ids: Container[str]) -> dict[tuple[str, int], bool]:
    """Whether each column of these Series entries is flat, where a current result says."""
    series_of = {
        task.id: entry.id
        for scope in plan.scopes.values()
        for task in plan.tasks(scope)
        if task.table is Cleaning
        for entry in task.reads
        if entry.id in series_ids
    }
    rows = sql.fetch(Cleaning.Channel, "task_id", "number", "flat", task_id=list(series_of))
    return {(series_of[row["task_id"]], row["number"]): row["flat"] for row in rows}


def stored_inspection(task_id: str) -> Inspection:
    """What a finished Cleaning task found, by column of the series."""
    from ethobase.methods.inspection import Inspection

    rows = sql.frame(Cleaning.Channel, task_id=task_id)
    marks = sql.fetch(Cleaning.Artifacts, task_id=task_id)[0]["marks"].load()
    ends = np.searchsorted(marks[:, 0], np.arange(1, len(rows)))
    return Inspection(
        rows["median_uv"].to_numpy(float, copy=True),
        rows["robust_sd_uv"].to_numpy(float, copy=True),
        rows["flat"].to_numpy(bool),
        tuple(np.asfortranarray(each) for each in np.split(marks[:, 1:], ends)),
        sql.plain(rows["mains_seen_hz"].iloc[0]),
    )


@contextmanager
def open_cleaner(job: Job) -> Iterator[tuple[Cleaner, list[Site]]]:
    """For a task from `SeriesTasks.on_signals`: its cleaner, and the site of each of its regions.

    `Cleaner.regions` holds the sites' names.
    """
    from ethobase.methods.cleaning import Cleaner, CleaningSettings

    (entry,) = job.catalog.of_kind(schemas.Series)
    inspection = stored_inspection(job.one(Cleaning).task_id)
    sites = [each and Site(*each) for each in job.facts["channels"]]
    names = [each and each.name for each in sites]
    settings = CleaningSettings(
        mains_hz=job.parameters["mains_hz"], combine=job.parameters["combine"]
    )
    invalid = invalid_times(job.catalog, job.session)
    with job.signal(entry.id) as signal:
        cleaner = Cleaner(signal, names, settings, invalid, inspection)
        yield cleaner, [sites[names.index(name)] for name in cleaner.regions]
