"""The fast encoder that is trained on an electome's training sessions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import datajoint as dj
import numpy as np

from ethobase.errors import NotAnalysable
from ethobase.lab import sql
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.electome import ElectomeFit, upstream_scores
from ethobase.pipeline.analyses.electome.windows import UNLABELLED, Classes
from ethobase.pipeline.analyses.spectra import Cleaning
from ethobase.pipeline.results import Job, Result
from ethobase.schemas.base import Schema

if TYPE_CHECKING:
    from ethobase.methods.fast_encoder import FastEncoder

schema = Schema("closedloop")
_MOST_VALUES = 40_000_000  # of training features; beyond it, each session is thinned evenly


@schema
class FastEncoders(Result):
    """A network's score from power and coherence alone, learnt in its training sessions."""

    class Fit(dj.Part):
        definition = """
        -> master
        ---
        correlation = null : float64  # with the full score, in training animals left out in turn
        threshold : float64
        triggers : varchar(5)  # above or below the threshold
        detected : float64  # the share of positive windows beyond it
        false_alarms : float64  # the share of negative windows beyond it
        penalty : float64
        n_features : int32
        n_subjects : int32
        n_windows : int64
        encoder : json  # all but the weights, and the sessions that trained it
        weights : <checked_npy@main>
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.closed_loop import channels_of, training_features
        from ethobase.methods.fast_encoder import MAX_FEATURES, causal_frequencies, fit_encoder

        regions = tuple(job.facts["regions"])
        grid = causal_frequencies(job.facts["max_hz"], job.facts["mains_hz"])
        grid = grid[grid >= job.facts["min_hz"]]
        width = len(grid) * len(regions) * (len(regions) + 1) // 2
        if not 0 < width <= MAX_FEATURES:
            raise NotAnalysable(f"the encoder takes 1 to {MAX_FEATURES} features, not {width}")
        if fits := job.upstream(ElectomeFit):
            job.one(ElectomeFit)  # its reason is this one's too
        usable = [
            s for s in upstream_scores(job) if not s.reason and not (fits and s.split != "train")
        ]
        if not usable:
            raise NotAnalysable("no training session has scores")
        thinning = 1 + sum(len(each.windows) for each in usable) * width // _MOST_VALUES
        parts = []
        for scores in usable:
            session, windows = str(scores.session), scores.windows[::thinning]
            series, named = channel_regions(job, session)
            with job.signal(series) as signal:
                x = training_features(signal, channels_of(regions, named), windows[:, 0], grid)
            animal = np.full(len(x), job.subject_of[session])
            parts.append(
                (x, scores.network(1)[::thinning], window_classes(job, session, windows), animal)
            )
        x, y, is_target, animals = map(np.concatenate, zip(*parts, strict=True))
        fit = fit_encoder(x, y, is_target, animals, regions, grid, job.parameters["sensitivity"])
        encoder = dict(vars(fit.encoder))
        row = {
            "task_id": job.task_id,
            "threshold": fit.encoder.threshold,
            "triggers": "above" if fit.encoder.sign > 0 else "below",
            "n_features": width,
            "n_subjects": fit.n_animals,
            "weights": encoder.pop("weights"),
            "encoder": encoder | {"subjects": sorted(set(animals.tolist()))},
        }
        names = ("correlation", "detected", "false_alarms", "penalty", "n_windows")
        sql.insert(self.Fit, [row | {name: getattr(fit, name) for name in names}])


def stored_encoder(task_id: str) -> tuple[FastEncoder, list[str]]:
    """The encoder of a finished task, and the animals that trained it."""
    from ethobase.methods.fast_encoder import FastEncoder

    (row,) = sql.fetch(FastEncoders.Fit, "encoder", "weights", task_id=task_id)
    stored = row["encoder"]
    subjects, regions = stored.pop("subjects"), tuple(stored.pop("regions"))
    values: Row = {k: np.array(v) if isinstance(v, list) else v for k, v in stored.items()}
    return FastEncoder(regions=regions, weights=row["weights"].load(), **values), subjects


def channel_regions(job: Job, session: str) -> tuple[str, list[str | None]]:
    """A session's Series entry, and the encoder's region of each channel that is not flat."""
    series, regions = job.facts["series"][session]
    (cleaning,) = (done for done in job.upstream(Cleaning) if done.session == session)
    flat = {row["number"] for row in cleaning.fetch(Cleaning.Channel, "number", flat=True)}
    return series, [None if at in flat else name for at, name in enumerate(regions)]


def window_classes(job: Job, session: str, windows: np.ndarray) -> np.ndarray:
    """1 in positive windows, 0 in negative ones, and NaN in the rest."""
    try:
        classes = Classes(job.facts["classes"], job.catalog, session).of(windows)
    except NotAnalysable:  # a session that nobody has scored can still be replayed
        return np.full(len(windows), np.nan)
    return np.where(classes == UNLABELLED, np.nan, classes)
