"""Each unit's PSTH, response test, onset and raster."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import datajoint as dj
import numpy as np

from ethobase.catalog.recordings import SpikeTrain, spike_trains
from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.pipeline.analyses.psth.events import (
    Events,
    find_events,
)
from ethobase.pipeline.analyses.psth.parameters import Histograms
from ethobase.pipeline.results import Job, Result
from ethobase.pipeline.studies import ALL
from ethobase.schemas.base import Schema

schema = Schema("psth")
RESPONSIVE_P = 0.05


@schema
class UnitResponses(Result):
    """Each unit's PSTH, response test, onset and raster, for each kind of event in a session."""

    class Response(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        condition : varchar(400)
        partner_sex : varchar(3)  # all, F or M
        ---
        baseline_hz = null : float64
        response_hz = null : float64
        p = null : float64  # Wilcoxon against the whole baseline; too small for bursty units
        p_matched = null : float64  # against a baseline as long as the response
        onset_s = null : float64  # for partner_sex all, if p_matched is below 0.05
        n_events = null : int32
        reason = null : varchar(2000)
        shape = null : <checked_npy@main>  # if it responds: Hz from -1 to 1 s, in bins of 20 ms
        """

    class Bin(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        number : int32
        ---
        condition : varchar(400)
        partner_sex : varchar(3)
        time_s : float64  # the centre
        rate_hz = null : float64
        sem_hz = null : float64  # over events
        """

    class Raster(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        number : int32
        ---
        condition : varchar(400)
        event_s : float64
        duration_s : float64
        partner_sex = null : varchar(1)
        spikes_s : json  # from the event, to 0.1 ms
        """

    def compute(self, job: Job) -> None:
        options = Histograms(**job.parameters)
        events, reasons = find_events(job)
        for train in spike_trains(job.catalog, job.session):
            responses = [
                {"condition": name, "partner_sex": ALL, "reason": why}
                for name, why in reasons.items()
            ]
            bins, rasters = [], []
            for name, each in events.items():
                for sex in (ALL, *sorted(set(each.partner_sex) - {"U"})):
                    key = {"condition": name, "partner_sex": sex}
                    chosen = each.times[(each.partner_sex == sex) | (sex == ALL)]
                    responses.append(key | _response(train, chosen, options, sex == ALL))
                    bins += [key | row for row in _histogram(train, chosen[:, 0], options)]
                rasters += [{"condition": name} | row for row in _raster(train, each, options)]
            unit = {"probe": train.probe, "unit": train.unit}
            job.insert(self.Response, [unit | row for row in responses])
            for part, rows in ((self.Bin, bins), (self.Raster, rasters)):
                job.insert(part, [unit | row | {"number": n} for n, row in enumerate(rows)])


def _response(
    train: SpikeTrain, events: np.ndarray, options: Histograms, with_onset: bool
) -> dict[str, Any]:
    from ethobase.methods import psth

    spikes, observed = train.times_s, train.observed
    try:
        windows = options.baseline_s, options.response_s
        row = dict(vars(psth.event_response(spikes, events[:, 0], observed, *windows)))
    except NotAnalysable as why:
        return {"reason": str(why)}
    if with_onset and row["p_matched"] < RESPONSIVE_P:
        starts = psth.isolated_starts(events)
        try:
            shape = psth.peri_event_histogram(spikes, starts, observed, (-1, 1), 0.02).rate_hz
            row["shape"] = shape.astype(np.float32)
            row["onset_s"] = psth.response_onset(spikes, starts, observed)
        except NotAnalysable as why:
            row["reason"] = f"no onset: {why}"
    return row


def _histogram(train: SpikeTrain, starts: np.ndarray, options: Histograms) -> list[dict[str, Any]]:
    from ethobase.methods.psth import peri_event_histogram

    window = (-options.before_s, options.after_s)
    if not _is_observed(train, starts, options).any():
        return []
    psth = peri_event_histogram(
        train.times_s, starts, train.observed, window, options.bin_s, options.sigma_s
    )
    columns = zip(psth.time_s, psth.rate_hz, psth.sem_hz, strict=True)
    return [{"time_s": time, "rate_hz": rate, "sem_hz": sem} for time, rate, sem in columns]


def _is_observed(train: SpikeTrain, starts: np.ndarray, options: Histograms) -> np.ndarray:
    """Whether a bin's worth of the window around each start was observed."""
    windows = starts[:, None] + np.array([-options.before_s, options.after_s])
    return intervals.covered(windows, train.observed) > 0.99 * options.bin_s


def _raster(train: SpikeTrain, events: Events, options: Histograms) -> Iterator[dict[str, Any]]:
    spikes = train.times_s[intervals.contains(train.observed, train.times_s)]
    seen = np.flatnonzero(_is_observed(train, events.times[:, 0], options))
    spread = np.linspace(0, len(seen) - 1, min(len(seen), options.raster_events))
    for index in seen[spread.round().astype(int)]:
        (start, stop), sex = events.times[index], events.partner_sex[index]
        first, after = np.searchsorted(spikes, [start - options.before_s, start + options.after_s])
        yield {
            "event_s": start,
            "duration_s": round(stop - start, 5),
            "partner_sex": None if sex == "U" else sex,
            "spikes_s": (spikes[first:after] - start).round(4).tolist(),
        }
