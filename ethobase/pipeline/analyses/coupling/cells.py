"""Which units fire differently for different outcomes."""

from __future__ import annotations

import datajoint as dj
import numpy as np

from ethobase.catalog.recordings import spike_trains
from ethobase.errors import NotAnalysable
from ethobase.pipeline.analyses.coupling.tables import schema
from ethobase.pipeline.analyses.trial_design import Trials
from ethobase.pipeline.results import Job, Result


@schema
class SelectiveCells(Result):
    """A one-way analysis of variance over outcomes, for each unit and epoch of a session."""

    class Cell(dj.Part):
        definition = """
        -> master
        probe : varchar(128)
        unit : int64
        epoch : varchar(128)
        ---
        selective = null : bool
        preferred = null : varchar(400)  # the outcome with the highest rate
        f = null : float64
        p = null : float64
        n_trials = null : int32
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.selectivity import outcome_selectivity

        trials, epochs = Trials(job.facts, job.catalog, job.session), {}
        for name, span_s in job.parameters["spans_s"].items():
            events = trials.times(f"selective_in.{name}")
            members, reasons = trials.members(events)
            if reasons:
                raise NotAnalysable(next(iter(reasons.values())))
            known = np.isfinite(events)
            epochs[name] = (
                np.add.outer(events[known], span_s),
                np.array([*members.values()])[:, known],
            )
        outcomes, rows = list(members), []
        for train in spike_trains(job.catalog, job.session):
            for name, (windows, sets) in epochs.items():
                row = {"probe": train.probe, "unit": train.unit, "epoch": name}
                try:
                    test = outcome_selectivity(train.times_s, windows, sets, train.observed)
                except NotAnalysable as why:
                    rows.append(row | {"reason": str(why)})
                    continue
                row |= {"f": test.f, "p": test.p, "n_trials": test.n_trials}
                row |= {"selective": test.p < job.parameters["alpha"]}
                rows.append(row | {"preferred": outcomes[np.nanargmax(test.rates_hz)]})
        job.insert(self.Cell, rows)


def selective_units(job: Job) -> dict[tuple[str, int], bool]:
    """Whether each unit that was tested upstream is selective in any epoch."""
    found: dict[tuple[str, int], bool] = {}
    for done in job.upstream(SelectiveCells):
        for row in done.fetch(SelectiveCells.Cell, "probe", "unit", "selective", reason=None):
            unit = row["probe"], row["unit"]
            found[unit] = found.get(unit, False) or row["selective"]
    return found
