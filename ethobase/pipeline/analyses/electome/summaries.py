"""What one session's scores say: by condition, around onsets, and beside unit firing."""

from __future__ import annotations

import datajoint as dj
import numpy as np

from ethobase.catalog.conditions import Condition, evaluate_all
from ethobase.catalog.recordings import spike_trains
from ethobase.errors import NotAnalysable
from ethobase.ids import content_hash
from ethobase.methods import intervals
from ethobase.pipeline.analyses.electome.imported import schema
from ethobase.pipeline.analyses.electome.scores import upstream_scores
from ethobase.pipeline.results import Job, Result


@schema
class ElectomeScores(Result):
    """Each network's mean score in each condition of a session, and around bout onsets."""

    class Mean(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        split : varchar(16)
        network : int32
        condition : varchar(400)
        score = null : float64
        n_windows : int64
        reason = null : varchar(2000)
        """

    class Onset(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        split : varchar(16)
        network : int32
        condition : varchar(400)
        time_s = null : float64  # from the onset
        score = null : float64  # of the window that holds that moment
        n_bouts : int64
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.electome_scores import onset_course

        (stored,) = upstream_scores(job)
        keys = [{"split": stored.split, "network": k} for k in stored.networks]
        times, reasons = evaluate_all(job.facts["conditions"], job.catalog, job.session)
        means = []
        for name in job.facts["conditions"]:
            inside = intervals.mostly_inside(stored.windows, times.get(name, ()))
            why = reasons.get(name, "no scored window lies mostly in the condition")
            for key, scores in zip(keys, stored.scores[inside].T, strict=True):
                known = scores[~np.isnan(scores)]
                mean = {"score": known.mean()} if len(known) else {"reason": why}
                means.append(key | mean | {"condition": name, "n_windows": len(known)})
        job.insert(self.Mean, means)

        lags, courses = np.arange(-job.parameters["onset_s"], job.parameters["onset_s"] + 1), []
        for name, fact in job.facts["onsets"].items():
            try:
                onsets = _onsets(Condition(**fact), job)
            except NotAnalysable as cause:
                courses += [
                    k | {"condition": name, "n_bouts": 0, "reason": str(cause)} for k in keys
                ]
                continue
            for key, scores in zip(keys, stored.scores.T, strict=True):
                course = onset_course(stored.windows, scores, onsets, lags)
                courses += [
                    key | {"condition": name, "time_s": lag, "score": mean, "n_bouts": n}
                    for lag, mean, n in zip(lags, course.mean, course.n_bouts, strict=True)
                ]
        job.insert(self.Onset, courses)


def _onsets(condition: Condition, job: Job) -> np.ndarray:
    """Starts of bouts, point events included, but not of one that begins within another."""
    bouts = condition.bouts(job.catalog, job.session)[["start_s", "stop_s"]].to_numpy(float)
    episodes, events = intervals.union(bouts), bouts[bouts[:, 0] == bouts[:, 1], 0]
    starts = np.union1d(episodes[:, 0], events[~intervals.contains(episodes, events)])
    if not np.isfinite(starts).any():
        raise NotAnalysable("the condition has no onset in the session")
    return starts[np.isfinite(starts)]


@schema
class ElectomeUnits(Result):
    """How each unit's spikes in a window go with the supervised network's score."""

    class Unit(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        ---
        split : varchar(16)
        network : int32
        class = null : varchar(8)  # positive, negative or none
        rho = null : float64  # Spearman
        null_low = null : float64  # the 2.5 percent point of its null
        null_high = null : float64
        p = null : float64  # two-sided
        n_windows = null : int64
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.electome_scores import unit_coupling

        (stored,), settings = upstream_scores(job), job.parameters
        windows, network = stored.windows, stored.networks[0]
        times = [
            Condition(**f).intervals(job.catalog, job.session) for f in job.facts["conditions"]
        ]
        inside = np.column_stack([intervals.mostly_inside(windows, each) for each in times])
        strata = np.unique(inside, axis=0, return_inverse=True)[1]
        rows = []
        for train in spike_trains(job.catalog, job.session):
            is_observed = intervals.covered(windows, train.observed) > np.diff(windows)[:, 0] - 1e-6
            kept = inside.any(axis=1) & is_observed
            counts = np.diff(np.searchsorted(np.sort(train.times_s), windows[kept]))[:, 0]
            row = {"probe": train.probe, "unit": train.unit, "split": stored.split}
            seed = int(content_hash(settings["seed"], train.probe, train.unit)[:8], 16)
            null = settings["shuffles"], settings["unit_null"], seed
            try:
                row |= vars(
                    unit_coupling(counts, stored.network(network)[kept], strata[kept], *null)
                )
                row["class"] = row.pop("label")
            except NotAnalysable as why:
                row["reason"] = str(why)
            rows.append(row | {"network": network})
        job.insert(self.Unit, rows)
