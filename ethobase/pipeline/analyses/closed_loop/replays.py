"""Stored sessions through the streaming scorer, and the schedules of yoked ones."""

from __future__ import annotations

import datajoint as dj
import numpy as np

from ethobase.catalog.recordings import invalid_times
from ethobase.methods import intervals
from ethobase.pipeline.analyses.closed_loop.encoders import (
    FastEncoders,
    channel_regions,
    schema,
    stored_encoder,
    window_classes,
)
from ethobase.pipeline.analyses.electome import upstream_scores
from ethobase.pipeline.results import Job, Result


@schema
class Replays(Result):
    """What the streaming scorer makes of a stored session, or the schedule of a yoked one."""

    class Summary(dj.Part):
        definition = """
        -> master
        ---
        split : varchar(16)  # train if the animal trained the encoder, or else as in the electome
        correlation = null : float64  # of the streaming score with the full one
        detected = null : float64  # the share of positive windows beyond the threshold
        false_alarms = null : float64  # the share of negative windows beyond it
        n_trains : int64
        n_scored : int64  # windows
        n_unscored : int64  # with missing samples, a flat region or an artifact
        """

    class Train(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        start_s : float64
        stop_s : float64
        light : varchar(64)
        pulse_hz : float64
        mode : varchar(16)  # closed_loop or yoked
        yoked_to = null : varchar(255)
        """

    def compute(self, job: Job) -> None:
        if job.part == "yoked":
            self._copy(job)
        else:
            self._replay(job)

    def _replay(self, job: Job) -> None:
        from ethobase.methods.closed_loop import StreamingScorer, replay, schedule
        from ethobase.methods.fast_encoder import correlation

        settings = job.parameters
        encoder, trained_by = stored_encoder(job.one(FastEncoders).task_id)
        (full,) = upstream_scores(job)
        windows = full.windows  # or the reason why the session cannot be scored
        series, regions = channel_regions(job, job.session)
        with job.signal(series) as signal:
            timing = settings["step_s"], settings["train_s"]
            scorer = StreamingScorer(encoder, signal.rate_hz, regions, *timing)
            scored = replay(scorer, signal, invalid_times(job.catalog, job.session))
        trains = schedule(scored, settings["train_s"], settings["delay_s"])
        shared = {
            "light": settings["light"],
            "pulse_hz": settings["pulse_hz"],
            "mode": "closed_loop",
        }
        job.insert(self.Train, [shared | {"start_s": a, "stop_s": b} for a, b in trains])

        is_known = np.isfinite(scored.scores)
        ends, scores = scored.times_s[is_known], scored.scores[is_known]
        _, fast, slow = np.intersect1d(ends, windows[:, 1], return_indices=True)
        classes = window_classes(job, job.session, np.column_stack([ends - 1, ends]))
        summary = {
            "split": "train" if job.facts["subject"] in trained_by else full.split,
            "correlation": correlation(scores[fast], full.network(1)[slow]),
            "n_trains": len(trains),
            "n_scored": len(scores),
            "n_unscored": np.sum(~is_known),
        }
        for name, own in {"detected": classes == 1, "false_alarms": classes == 0}.items():
            summary[name] = encoder.detects(scores[own]).mean() if own.any() else None
        job.insert(self.Summary, [summary])

    def _copy(self, job: Job) -> None:
        from ethobase.methods.closed_loop import yoke

        leader = job.one(Replays)
        rows = leader.frame(self.Train).drop(columns=["task_id", "number"])
        trains = intervals.as_intervals(rows[["start_s", "stop_s"]].to_numpy())
        kept = yoke(trains, 0, 0, job.facts["length_s"] or np.inf)
        rows = rows[rows["start_s"].isin(kept[:, 0])]
        job.insert(self.Train, rows.assign(mode="yoked", yoked_to=leader.session))
