"""The tables of one session: each unit's class, and its information about partners."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import datajoint as dj
import numpy as np

from ethobase.catalog.conditions import Condition
from ethobase.catalog.recordings import SpikeTrain, spike_trains
from ethobase.errors import NotAnalysable
from ethobase.methods.intervals import Intervals
from ethobase.pipeline.analyses.psth.events import episodes_of
from ethobase.pipeline.results import Job, Result
from ethobase.schemas import Block
from ethobase.schemas.base import Schema

if TYPE_CHECKING:
    from ethobase.methods.episodes import Episodes

schema = Schema("touch")


class _EachUnit:
    """Gives every unit a row in the part `Unit`: its numbers, or the reason for having none."""

    Unit: Any

    def analyse(
        self, job: Job, train: SpikeTrain, episodes: Episodes, blocks: Intervals
    ) -> dict[str, Any]:
        raise NotImplementedError

    def compute(self, job: Job) -> None:
        blocks, rows = _blocks(job), []
        try:
            bouts = Condition(**job.facts["episodes"]).bouts(job.catalog, job.session)
            episodes, reason = episodes_of(bouts), None
        except NotAnalysable as why:
            reason = str(why)
        for train in spike_trains(job.catalog, job.session):
            try:
                row = {"reason": reason} if reason else self.analyse(job, train, episodes, blocks)
            except NotAnalysable as why:
                row = {"reason": str(why)}
            rows.append({"probe": train.probe, "unit": train.unit} | row)
        job.insert(self.Unit, rows)


def _blocks(job: Job) -> Intervals:
    """The session cut at every edge of a block, so that blocks may nest and leave gaps."""
    rows = job.catalog.session_rows(job.session, Block) if job.parameters["block_offsets"] else []
    edges = np.unique(
        [-np.inf, *(row[end] for row in rows for end in ("start_s", "stop_s")), np.inf]
    )
    return np.column_stack([edges[:-1], edges[1:]])


@schema
class TouchClasses(_EachUnit, Result):
    """Whether each unit of a session is a touch neuron, a sex-touch neuron or neither."""

    class Unit(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        ---
        class = null : varchar(9)  # touch, sex_touch or none; missing if not analysable
        beta_touch = null : float64  # natural log of the rate ratio; missing if unbounded
        p_touch = null : float64
        beta_sex = null : float64  # male over female, as a natural log
        p_sex = null : float64
        female_modulation = null : float64  # rate ratio
        male_modulation = null : float64
        direction = null : varchar(8)  # increase or decrease, if p_touch is below 0.05
        n_episodes = null : int32
        n_spikes = null : int64  # in the kept bins
        n_bins = null : int64  # of 1 ms, within 5 s of an episode
        unbounded = null : varchar(2000)  # the coefficients that have no finite estimate
        reason = null : varchar(2000)  # why the class or p_sex is missing
        shuffled = null : <checked_npy@main>  # (shuffle, 2) modulations with sexes permuted
        """

    def analyse(
        self, job: Job, train: SpikeTrain, episodes: Episodes, blocks: Intervals
    ) -> dict[str, Any]:
        from ethobase.methods.touch import ALPHA, classify_touch

        options = ("shuffles", "permute", "min_spikes", "min_episodes")
        # One seed for the session: units that share noise then share it in each shuffle too,
        # which the shuffled slopes need.
        fit = classify_touch(
            train.times_s,
            episodes.times,
            episodes.sex,
            blocks,
            seed=job.seed,
            observed=train.observed,
            partners=episodes.partner,
            **{name: job.parameters[name] for name in options},
        )
        estimates = {
            "beta_touch": "touch",
            "beta_sex": "sex",
            "female_modulation": "female",
            "male_modulation": "male",
        }
        bounded = [column for column, term in estimates.items() if term not in fit.unbounded]
        copied = [*bounded, "p_touch", "p_sex", "n_episodes", "n_spikes", "n_bins"]
        direction = "increase" if fit.beta_touch > 0 else "decrease"
        shuffled = fit.shuffled_modulation.astype(np.float32)
        return {column: getattr(fit, column) for column in copied} | {
            "class": fit.label,
            "direction": direction if fit.p_touch < ALPHA else None,
            "unbounded": " ".join(fit.unbounded[::-1])[:2000] or None,  # touch and sex first
            "reason": f"no sex test: {fit.reason}" if fit.reason else None,
            "shuffled": shuffled if len(shuffled) else None,
        }


@schema
class TouchInformation(_EachUnit, Result):
    """What each unit's spikes say about the partner and the partner's sex."""

    class Unit(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        ---
        partner_bits = null : float64  # per spike during touch
        partner_bits_shuffled = null : float64  # the mean over circular shifts
        p_partner = null : float64
        sex_bits = null : float64  # per spike, over baseline, female and male
        sex_bits_shuffled = null : float64  # the mean over other assignments of sexes
        n_assignments = null : int32
        reason = null : varchar(2000)
        excess = null : <checked_npy@main>  # (assignment,) real minus shuffled sex_bits
        """

    def analyse(
        self, job: Job, train: SpikeTrain, episodes: Episodes, blocks: Intervals
    ) -> dict[str, Any]:
        from ethobase.methods.information import partner_information, sex_information

        inputs = (train.times_s, episodes, blocks, train.observed)
        partner = partner_information(*inputs, job.parameters["shifts"], job.seed)
        row = {
            "partner_bits": partner.bits,
            "partner_bits_shuffled": partner.shuffled_bits.mean(),
            "p_partner": partner.p,
        }
        try:
            sex = sex_information(*inputs, job.seed)
        except NotAnalysable as why:
            return row | {"reason": str(why)}
        return row | {
            "sex_bits": sex.bits,
            "sex_bits_shuffled": sex.shuffled_bits.mean(),
            "n_assignments": len(sex.shuffled_bits),
            "excess": (sex.bits - sex.shuffled_bits).astype(np.float32),
        }
