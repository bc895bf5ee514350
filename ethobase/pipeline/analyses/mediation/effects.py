"""The mediated, direct and total effects of a cohort, and those of rival mediators."""

from __future__ import annotations

from typing import TYPE_CHECKING

import datajoint as dj
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.mediation.rows import MediationRows, schema
from ethobase.pipeline.results import Job, Result

if TYPE_CHECKING:
    from ethobase.methods.mediation import Mediation

_INFERENCES = {"by_animal": "subject", "pooled": None}  # and the column that each clusters by
_FIXED = ["treatment", "outcome", "mediator"]
_ESTIMATES = """
        acme = null : float64  # the mediated effect, in the units of the outcome
        acme_low = null : float64
        acme_high = null : float64
        acme_p = null : float64
"""


@schema
class Mediations(Result):
    """The mediation of a cohort, with the animal as the unit and with all windows pooled."""

    class Effect(dj.Part):
        definition = f"""
        -> master
        number : int32
        ---
        inference : varchar(16)
        treated : varchar(400)
        control : varchar(400)
        mediator : varchar(300)
        outcome : varchar(400){_ESTIMATES}
        ade = null : float64  # the direct effect
        ade_low = null : float64
        ade_high = null : float64
        ade_p = null : float64
        total = null : float64
        total_low = null : float64
        total_high = null : float64
        total_p = null : float64
        proportion = null : float64  # acme over total
        proportion_low = null : float64
        proportion_high = null : float64
        mediator_change = null : float64  # by the treatment, in the units of the mediator
        mediator_change_p = null : float64
        likelihood_ratio = null : float64
        baron_kenny_p = null : float64
        n_subjects : int32
        n_windows : int64
        reason = null : varchar(2000)
        """

    class Rival(dj.Part):
        definition = f"""
        -> master
        number : int32
        ---
        inference : varchar(16)
        region : varchar(255)
        rival : varchar(300)
        role : varchar(16)  # alone, or as a covariate beside the mediator{_ESTIMATES}
        acme_q = null : float64  # Benjamini-Hochberg, across the rivals in this role
        baron_kenny_p = null : float64
        n_windows = null : int64
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.mediation import mediate, rival_mediators

        table, regions, covariates, note = _cohort_rows(job)
        names, (low, high) = job.facts["names"], job.facts["band_hz"]
        effects, rivals = [], []
        for inference, cluster in _INFERENCES.items():
            options: Row = {"cluster": cluster, "covariates": covariates, "treated": 1}
            options |= job.parameters
            row = names | {"inference": inference, "n_subjects": table["subject"].nunique()}
            row["n_windows"] = len(table)
            try:
                _require_both(table, names, note)
                row |= _columns(mediate(table, "treatment", "mediator", "outcome", **options))
            except (NotAnalysable, ValueError) as why:
                effects.append(row | {"reason": str(why)[:2000]})
                continue
            effects.append(row)
            for rival in rival_mediators(
                table, "treatment", "mediator", "outcome", list(regions), **options
            ):
                found = _columns(rival.result) if rival.result else {}
                region = regions[rival.name]
                rivals.append(
                    {name: found[name] for name in found if name in self.Rival.heading.names}
                    | {"inference": inference, "region": region, "role": rival.role}
                    | {"rival": f"{region} {low}-{high} Hz", "acme_q": rival.q}
                    | {"reason": rival.reason or None}
                )
        job.insert(self.Effect, effects)
        job.insert(self.Rival, rivals)


def _cohort_rows(job: Job) -> tuple[pd.DataFrame, dict[str, str], list[str], str]:
    """Every window; the region of each column of rivals; the covariates; and a session's reason."""
    frames, note = [], ""
    for done in job.upstream(MediationRows):
        note = note or (f" In {done.session}, {done.reason}." if done.reason else "")
        for arm in done.fetch(MediationRows.Arm):
            columns = ["outcome", "mediator", *(f"power of {name}" for name in arm["regions"])]
            stated = job.facts["covariates"][done.session]
            frames.append(
                pd.DataFrame(arm["windows"].load(), columns=columns).assign(
                    treatment=int(arm["condition"] == job.facts["names"]["treated"]),
                    subject=job.subject_of[done.session],
                    **{f"covariate {name}": value for name, value in stated.items()},
                )
            )
    table = (
        pd.concat(frames, ignore_index=True)
        if frames
        else pd.DataFrame(columns=[*_FIXED, "subject"])
    )
    covariates = [name for name in table if name.startswith("covariate ")]
    regions = {
        name: name.removeprefix("power of ")
        for name in sorted(table)
        if name.startswith("power of ")
    }
    return table, regions, covariates, note


def _require_both(table: pd.DataFrame, names: Row, note: str) -> None:
    present = [names["treated" if level else "control"] for level in table["treatment"].unique()]
    if not present:
        raise NotAnalysable(f"no session has a usable window.{note}")
    if len(present) == 1:
        raise NotAnalysable(f"the treatment has one level only ({present[0]})")


def _columns(result: Mediation) -> Row:
    row: Row = {"n_windows": result.n_rows}
    for name, value in vars(result).items():
        if name.endswith("_ci"):
            row |= {f"{name[:-3]}_low": value[0], f"{name[:-3]}_high": value[1]}
        elif isinstance(value, float):
            row[name] = value
    return row
