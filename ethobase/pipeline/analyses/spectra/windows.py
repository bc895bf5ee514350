"""Features of each 1 s window, stored in blocks. They never depend on labels."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import datajoint as dj
import numpy as np

from ethobase import schemas
from ethobase.errors import NotAnalysable
from ethobase.lab import sql
from ethobase.pipeline.analyses.spectra.cleaning import Site, open_cleaner, schema
from ethobase.pipeline.analyses.spectra.parameters import MAX_PAIRED
from ethobase.pipeline.results import Job, Result

if TYPE_CHECKING:
    from ethobase.methods.cleaning import Cleaner
    from ethobase.methods.features import FeatureChunk


@schema
class WindowFeatures(Result):
    """Power, coherence and cross-spectra of every whole, valid second of a series."""

    class Region(dj.Part):
        definition = """
        -> master
        number : int32  # in the order of the signals in each block
        ---
        series : varchar(255)
        region : varchar(255)
        hemisphere = null : varchar(5)
        n_windows : int32  # usable
        n_artifact : int32  # windows with a moment at which no channel of the region was usable
        n_invalid : int32  # windows that touch an invalid time
        n_incomplete : int32  # seconds only partly recorded, at either end or a gap
        n_signals : int32  # one, unless channels are measured apart
        rate_hz : float64  # after cleaning
        min_hz : int32
        max_hz : int32
        mains_hz = null : float64  # notched
        """

    class Block(dj.Part):
        definition = """
        # Consecutive windows, NaN where a signal is unusable
        -> master
        number : int32
        ---
        first_s : float64  # the start of the first window
        last_s : float64  # the start of the last
        start_s : <checked_npy@main>  # float64 (window)
        power : <checked_npy@main>  # (window, signal, frequency)
        coherence = null : <checked_npy@main>  # (window, pair, frequency)
        cross_spectra = null : <checked_npy@main>  # complex (window, pair, frequency)
        fourier = null : <checked_npy@main>  # complex (window, signal, frequency), of 1 s segments
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.features import window_features

        pairs, segment_s = job.parameters["pairs"], job.parameters["segment_s"]
        with open_cleaner(job) as (cleaner, sites):
            if cleaner.reason:
                raise NotAnalysable(cleaner.reason)
            n_signals = len(cleaner.region_of_signal)
            if pairs and n_signals > MAX_PAIRED:
                raise NotAnalysable(
                    f"{n_signals} signals are past the limit of {MAX_PAIRED} for pairs; "
                    "choose some with `regions`, or set `pairs = false`"
                )
            frequencies = _frequencies(job, cleaner)
            job.insert(self.Region, _region_rows(job, cleaner, sites, frequencies))
            blocks = window_features(cleaner.chunks(), frequencies, segment_s, pairs)
            for number, block in enumerate(blocks):
                row = {
                    "task_id": job.task_id,
                    "number": number,
                    "first_s": block.start_s[0],
                    "last_s": block.start_s[-1],
                    "start_s": block.start_s,
                    "power": block.power,
                    "coherence": block.coherence,
                    "cross_spectra": block.cross,
                    "fourier": block.fourier,
                }
                sql.insert(self.Block, [row])


@schema
class WindowGranger(Result):
    """Spectral Granger causality of the windows of WindowFeatures, in the same blocks."""

    class Block(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        granger : <checked_npy@main>  # (window, source, target, frequency) in nats, NaN with no fit
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.features import granger_features

        frequencies = StoredWindows(job.one(WindowFeatures).task_id).frequencies_hz
        order = job.parameters["granger_order"]
        with open_cleaner(job) as (cleaner, sites):
            if len(sites) < 2:
                raise NotAnalysable(f"Granger needs two regions, and there is only {sites[0].name}")
            if cleaner.rate_hz < 4 * order:
                raise NotAnalysable(
                    f"a second at {cleaner.rate_hz:g} Hz is too short for granger_order {order}"
                )
            blocks = granger_features(cleaner.chunks(high_passed=True), frequencies, order)
            for number, block in enumerate(blocks):
                sql.insert(
                    self.Block, [{"task_id": job.task_id, "number": number, "granger": block}]
                )


def _frequencies(job: Job, cleaner: Cleaner) -> np.ndarray:
    wanted = np.arange(job.parameters["min_hz"], job.parameters["max_hz"] + 1)
    if wanted[0] >= cleaner.rate_hz / 2:
        raise NotAnalysable(f"sampled at {cleaner.rate_hz:g} Hz, too slowly to show {wanted[0]} Hz")
    return wanted[wanted < cleaner.rate_hz / 2]


def _region_rows(
    job: Job, cleaner: Cleaner, sites: list[Site], frequencies: np.ndarray
) -> Iterator[sql.Row]:
    dropped = cleaner.dropped
    for index, site in enumerate(sites):
        yield site._asdict() | {
            "series": job.catalog.of_kind(schemas.Series)[0].name,
            "n_windows": len(cleaner.start_s) - dropped.artifact[index],
            "n_artifact": dropped.artifact[index],
            "n_invalid": dropped.invalid,
            "n_incomplete": dropped.incomplete,
            "n_signals": (cleaner.region_of_signal == index).sum(),
            "rate_hz": cleaner.rate_hz,
            "min_hz": frequencies[0],
            "max_hz": frequencies[-1],
            "mains_hz": cleaner.settings.mains_hz,
        }


@dataclass(frozen=True)
class StoredWindows:
    """The finished features of one series. With a `reason` there is nothing more to read."""

    task_id: str  # of WindowFeatures
    granger_id: str | None = None  # of a WindowGranger that gave numbers
    session: str | None = None
    reason: str | None = None

    @cached_property
    def _regions(self) -> list[sql.Row]:
        return sql.fetch(WindowFeatures.Region, task_id=self.task_id)

    @property
    def series(self) -> str:
        return self._regions[0]["series"]

    @property
    def sites(self) -> list[Site]:
        return [Site(row["region"], row["hemisphere"]) for row in self._regions]

    @property
    def names(self) -> list[str]:
        """The sites' names. They are the signals, unless `combine` is "measures"."""
        return [site.name for site in self.sites]

    @property
    def region_of_signal(self) -> np.ndarray:
        """Each signal's index in `sites`."""
        return np.repeat(np.arange(len(self._regions)), [r["n_signals"] for r in self._regions])

    @property
    def frequencies_hz(self) -> np.ndarray:
        return np.arange(self._regions[0]["min_hz"], self._regions[0]["max_hz"] + 1.0)

    @property
    def mains_hz(self) -> float | None:
        return self._regions[0]["mains_hz"]

    @property
    def n_windows(self) -> int:
        """How many windows the blocks hold, usable or not."""
        return self._regions[0]["n_windows"] + self._regions[0]["n_artifact"]

    def start_s(self) -> np.ndarray:
        """The start of each window in the blocks."""
        rows = sql.fetch(WindowFeatures.Block, "start_s", task_id=self.task_id)
        return np.concatenate([row["start_s"].load() for row in rows])

    def blocks(
        self, *measures: str, start_s: float = -np.inf, stop_s: float = np.inf
    ) -> Iterator[FeatureChunk]:
        """The blocks that reach into a span of time, in order and one in memory at a time.

        Each has its window starts and power, which is NaN where a signal is unusable, and those
        of "coherence", "cross" and "granger" that are named and were computed.
        """
        from ethobase.methods.features import FeatureChunk

        granger = sql.fetch(WindowGranger.Block, task_id=self.granger_id) if self.granger_id else []
        for row in sql.fetch(WindowFeatures.Block, task_id=self.task_id):
            if row["last_s"] < start_s or row["first_s"] >= stop_s:
                continue
            stored = {
                "coherence": {"coherence": row["coherence"]},
                "cross": {"cross": row["cross_spectra"], "fourier": row["fourier"]},
                "granger": {"granger": granger[row["number"]]["granger"] if granger else None},
            }
            arrays = {
                name: array.load()
                for measure in measures
                for name, array in stored[measure].items()
                if array is not None
            }
            yield FeatureChunk(row["start_s"].load(), row["power"].load(), **arrays)


def upstream_windows(job: Job) -> list[StoredWindows]:
    """Each WindowFeatures that a task waited for, with its Granger if it waited for that too."""
    fitted = [done.task_id for done in job.upstream(WindowGranger) if not done.reason]
    granger = {r["upstream_id"]: r["task_id"] for r in sql.fetch(schemas.Upstream, task_id=fitted)}
    return [
        StoredWindows(done.task_id, granger.get(done.task_id), done.session, done.reason)
        for done in job.upstream(WindowFeatures)
    ]
