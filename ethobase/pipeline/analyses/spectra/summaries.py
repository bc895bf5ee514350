"""Means of the window features in each condition, as rows for queries across animals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations, permutations
from typing import Any

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.catalog.conditions import evaluate_all
from ethobase.methods import intervals
from ethobase.pipeline import packed
from ethobase.pipeline.analyses.spectra.cleaning import Site, schema
from ethobase.pipeline.analyses.spectra.windows import StoredWindows, WindowFeatures, WindowGranger
from ethobase.pipeline.results import Job, Result
from ethobase.schemas.base import Table

_NO_WINDOW = "no usable window lies mostly in the condition"
_INSERT_ROWS = 50_000


@schema
class Spectra(Result):
    """Power and coherence of one series in each condition."""

    class Power(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        series : varchar(255)
        region : varchar(255)
        hemisphere = null : varchar(5)
        condition : varchar(400)
        frequency_hz : float64
        power = null : float64  # in microvolts squared per Hz
        n_windows : int32
        notched : bool
        reason = null : varchar(2000)
        index (frequency_hz)
        """

    class Coherence(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        series : varchar(255)
        region_a : varchar(255)
        hemisphere_a = null : varchar(5)
        region_b : varchar(255)
        hemisphere_b = null : varchar(5)
        condition : varchar(400)
        frequency_hz : float64
        coherence = null : float64  # magnitude squared, of spectra pooled over windows
        window_coherence = null : float64  # the mean of that within each window
        n_windows : int32
        notched : bool
        reason = null : varchar(2000)
        index (frequency_hz)
        """

    class Packed(dj.Part):
        definition = packed.DEFINITION

    def compute(self, job: Job) -> None:
        summary = _Summary(
            job, StoredWindows(job.one(WindowFeatures).task_id), "coherence", "cross"
        )
        means, sites = summary.means, summary.windows.sites
        keys = [site._asdict() for site in sites]
        summary.insert(self.Power, keys, {"power": means.power}, means.n_windows)
        summary.pack(self.Packed, "spectra", keys, power=means.power)
        if means.coherence is not None:
            columns = ("region_a", "hemisphere_a", "region_b", "hemisphere_b")
            pairs = (sorted(pair, key=_canonical) for pair in combinations(sites, 2))
            keys = [dict(zip(columns, (*a, *b), strict=True)) for a, b in pairs]
            values = {"coherence": means.coherence, "window_coherence": means.window_coherence}
            summary.insert(self.Coherence, keys, values, means.n_pair_windows)
            summary.pack(self.Packed, "coherence", keys, **values)


@schema
class GrangerSpectra(Result):
    """Granger causality between the regions of one series in each condition."""

    class Direction(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        series : varchar(255)
        source : varchar(255)
        source_hemisphere = null : varchar(5)
        target : varchar(255)
        target_hemisphere = null : varchar(5)
        condition : varchar(400)
        frequency_hz : float64
        granger = null : float64  # in nats
        n_windows : int32
        n_unfitted : int32  # usable windows whose fit was singular or unstable
        notched : bool
        reason = null : varchar(2000)
        index (frequency_hz)
        """

    class Packed(dj.Part):
        definition = packed.DEFINITION

    def compute(self, job: Job) -> None:
        windows = StoredWindows(job.one(WindowFeatures).task_id, job.one(WindowGranger).task_id)
        summary, sites = _Summary(job, windows, "granger"), windows.sites
        means = summary.means
        assert means.granger is not None and means.n_granger_windows is not None
        columns = ("source", "source_hemisphere", "target", "target_hemisphere")
        keys = [dict(zip(columns, (*a, *b), strict=True)) for a, b in permutations(sites, 2)]
        usable = np.zeros_like(means.n_granger_windows)
        usable[:, *np.triu_indices(len(sites), 1)] = means.n_pair_windows
        apart = ~np.eye(len(sites), dtype=bool)
        fitted = means.n_granger_windows[:, apart]
        unfitted = (usable + usable.swapaxes(1, 2))[:, apart] - fitted
        values = {"granger": means.granger[:, apart], "n_unfitted": unfitted[..., None]}
        singular = "every fit was singular or unstable, as when two signals are the same"
        summary.insert(self.Direction, keys, values, fitted, np.where(unfitted, singular, None))  # type: ignore[call-overload]
        summary.pack(self.Packed, "granger", keys, granger=values["granger"])


def _canonical(site: Site) -> tuple[str, str]:
    """The order within a pair, the same in every animal whichever side was implanted."""
    return site.region, site.hemisphere or ""


class _Summary:
    """The means of a task's conditions, and their rows."""

    def __init__(self, job: Job, windows: StoredWindows, *measures: str) -> None:
        from ethobase.methods.features import ConditionMeans
        from ethobase.methods.filtering import is_notched

        self.job, self.windows = job, windows
        self.conditions = sorted(job.facts["conditions"])
        times, self.reasons = evaluate_all(job.facts["conditions"], job.catalog, job.session)
        sums = ConditionMeans(windows.region_of_signal)
        for block in windows.blocks(*measures):
            spans = np.column_stack([block.start_s, block.start_s + 1])
            masks = [intervals.mostly_inside(spans, times.get(c, ())) for c in self.conditions]
            sums.add(block, np.reshape(masks, (len(masks), len(spans))))
        self.means = sums.result()
        self.notched = is_notched(windows.frequencies_hz, windows.mains_hz)

    def pack(
        self, part: Table, view: str, keys: Sequence[Mapping[str, Any]], **values: np.ndarray | None
    ) -> None:
        frequencies = {"frequency_hz": self.windows.frequencies_hz, "notched": self.notched}
        missing = np.full((len(self.conditions), len(keys), len(self.notched)), np.nan)
        measures = {name: missing if each is None else each for name, each in values.items()}
        named = [{"series": self.windows.series, **key} for key in keys]
        self.job.insert(
            part, packed.packed_rows(view, self.conditions, named, frequencies, measures)
        )

    def insert(
        self,
        part: Table,
        keys: Sequence[Mapping[str, Any]],
        values: Mapping[str, np.ndarray | None],
        n_windows: np.ndarray,
        causes: np.ndarray | None = None,
    ) -> None:
        """A row for each cell of `values`, which are (condition, key, frequency).

        `n_windows` is (condition, key), as are the `causes` of having none, where one is known.
        """
        frequencies = self.windows.frequencies_hz
        key_rows = pd.DataFrame(list(keys), dtype=object)
        reasons = np.full(n_windows.shape, None) if causes is None else causes.copy()
        for row, condition in zip(reasons, self.conditions, strict=True):
            row[pd.isna(row)] = self.reasons.get(condition, _NO_WINDOW)
        reasons[n_windows > 0] = None
        shape = (*n_windows.shape, len(frequencies))
        # By frequency, so that a band's rows lie together on disk and a query reads only those.
        order = np.arange(np.prod(shape)).reshape(-1, len(frequencies)).T.ravel()
        for first in range(0, len(order), _INSERT_ROWS):
            number = order[first : first + _INSERT_ROWS]
            cell = condition, key, frequency = np.unravel_index(number, shape)
            rows = key_rows.take(key).assign(
                number=number,
                series=self.windows.series,
                condition=np.array(self.conditions, dtype=object)[condition],
                frequency_hz=frequencies[frequency],
                n_windows=n_windows[condition, key],
                notched=self.notched[frequency],
                reason=reasons[condition, key],
                **{n: np.broadcast_to(v, shape)[cell] for n, v in values.items() if v is not None},
            )
            self.job.insert(part, rows)
