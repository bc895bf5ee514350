"""The elastic net of one condition, with its stability and its predictions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.lab.sql import Row
from ethobase.pipeline.analyses.avoidance.days import read_days
from ethobase.pipeline.analyses.elastic_net.predictors import KEY, Predictors, read_predictors
from ethobase.pipeline.analyses.phase_coupling import PAIR
from ethobase.pipeline.results import Job, Result
from ethobase.schemas.base import Schema

schema = Schema("net")
_AGREEMENT = """
        error_fraction = null : float64  # median absolute error over that of predicting the median
        true_positive_rate = null : float64  # of the predictors that the full model kept
        false_negative_rate = null : float64
        false_positive_rate = null : float64  # of those that it did not
        true_negative_rate = null : float64
        true_positive_rmse = null : float64  # of the coefficients in that class
        false_negative_rmse = null : float64
        false_positive_rmse = null : float64
"""


@schema
class ElasticNet(Result):
    """Avoidance on testing days from changes in power and coupling."""

    class Model(dj.Part):
        definition = f"""
        -> master
        ---
        condition : varchar(400)
        n_subjects : int32
        n_sessions : int32
        n_predictors : int32
        n_kept : int32
        imputed_fraction : float64
        penalty : float64  # the median over imputations, for a standardised response
        l1_ratio : float64  # likewise
        {_AGREEMENT}
        reason = null : varchar(2000)  # why no animal could be left out
        """

    class Coefficient(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        condition : varchar(400)
        measure : varchar(32)
        region_a : varchar(255)  # the only one, for power
        hemisphere_a = null : varchar(5)
        region_b = null : varchar(255)
        hemisphere_b = null : varchar(5)
        frequency_hz : float64
        coefficient = null : float64  # seconds of avoidance per SD, the median over imputations
        times_kept = null : int32  # by the models that each lack one animal
        notched : bool
        reason = null : varchar(2000)
        """

    class Band(dj.Part):
        definition = """
        # Neighbouring frequencies that were kept with one sign, the strongest first
        -> master
        number : int32
        ---
        condition : varchar(400)
        measure : varchar(32)
        region_a : varchar(255)
        hemisphere_a = null : varchar(5)
        region_b = null : varchar(255)
        hemisphere_b = null : varchar(5)
        low_hz : float64
        high_hz : float64
        coefficient : float64  # their sum
        """

    class LeftOut(dj.Part):
        definition = f"""
        -> master
        number : int32
        ---
        subject : varchar(128)
        condition : varchar(400)
        n_kept : int32
        {_AGREEMENT}
        """

    class Day(dj.Part):
        definition = """
        -> master
        number : int32
        ---
        subject : varchar(128)
        session : varchar(255)
        condition : varchar(400)
        is_modelled : bool
        observed_s = null : float64  # avoidance, or its residual after the covariates
        predicted_s = null : float64  # by the model that lacks this animal
        null_predicted_s = null : float64  # the median of the other animals
        imputed_fraction = null : float64
        reason = null : varchar(2000)  # why it is left out, or imputed
        """

    def compute(self, job: Job) -> None:
        try:
            self._fit(job)
        except NotAnalysable as why:  # its row in the view has no condition
            raise NotAnalysable(f"for {job.facts['condition']}, {why}") from None

    def _fit(self, job: Job) -> None:
        from ethobase.methods import imputed_net

        days, covariates, predictors = _days(job)
        modelled = days["is_modelled"].to_numpy()
        subjects, x = days["subject"].to_numpy(str)[modelled], predictors.changes[modelled]
        seen_in = pd.DataFrame(~np.isnan(x)).groupby(subjects).any().sum().to_numpy()
        is_common = 2 * seen_in > len(set(subjects))
        if not is_common.any():
            why = days["reason"].dropna().mode()
            raise NotAnalysable(
                "no predictor has values in most animals" + "".join(f": {w}" for w in why[:1])
            )
        x = x[:, is_common]
        settings = imputed_net.NetSettings(**job.parameters["fit"])
        arguments = x, days["avoidance_s"][modelled], subjects, settings, covariates[modelled]
        net = imputed_net.fit_imputed_net(*arguments)
        named = {"condition": job.facts["condition"]}
        model: Row = named | {
            "n_subjects": len(set(subjects)),
            "n_sessions": len(x),
            "n_predictors": x.shape[1],
            "n_kept": np.count_nonzero(net.coef),
            "imputed_fraction": np.isnan(x).mean(),
            "penalty": np.median(net.penalties),
            "l1_ratio": np.median(net.l1_ratios),
        }
        keys = predictors.keys.assign(**named)
        keys.loc[is_common, "coefficient"] = net.coef
        keys.loc[~is_common, "reason"] = "half of the animals or more lack it"
        days.loc[modelled, "imputed_fraction"] = np.isnan(x).mean(axis=1)
        try:
            left_out = imputed_net.leave_each_animal_out(*arguments)
        except NotAnalysable as why:
            model["reason"] = str(why)
        else:
            keys.loc[is_common, "times_kept"] = left_out.times_kept
            for name in ("observed", "predicted", "null_predicted"):
                days.loc[modelled, f"{name}_s"] = getattr(left_out, name)
            model |= asdict(imputed_net.agreement(net.coef, left_out.coefs))
            model["error_fraction"] = left_out.error_fraction()
            rows = [
                (named | asdict(imputed_net.agreement(net.coef, coef)))
                | {"subject": subject, "n_kept": np.count_nonzero(coef)}
                | {"error_fraction": left_out.error_fraction(subjects == subject)}
                for subject, coef in zip(left_out.animals, left_out.coefs, strict=True)
            ]
            job.insert(self.LeftOut, rows)
        job.insert(self.Model, [model])
        job.insert(self.Coefficient, keys.replace({name: {"": None} for name in PAIR}))
        bands = sorted(_bands(keys), key=lambda band: -abs(band["coefficient"]))
        job.insert(self.Band, (named | band for band in bands))
        days = days.reset_index().assign(**named)
        job.insert(self.Day, days[[name for name in days if name in self.Day.heading.names]])


def _days(job: Job) -> tuple[pd.DataFrame, np.ndarray, Predictors]:
    """The testing days with `is_modelled` and `reason`, their covariates and their predictors."""
    from ethobase.methods.avoidance import baseline_means

    days, seconds = read_days(job)
    baseline, condition = job.facts["phases"][0], job.facts["condition"]
    is_tested = (days["phase"] != baseline).to_numpy()
    predictors = read_predictors(job, days)
    others = seconds.reindex(columns=job.parameters["covariates"]).to_numpy(float)
    others = (others - baseline_means(others, days["subject"], ~is_tested))[is_tested]
    days, changes = days[is_tested], predictors.changes[is_tested]
    missing = np.isnan(changes)
    is_known = days["reason"].isna() & ~np.isnan(others).any(axis=1)
    has_lfp = (is_known & ~missing.all(axis=1)).groupby(days["subject"]).transform("any")
    reasons: list[str | None] = []
    for at, (session, day) in enumerate(days.iterrows()):
        lack = predictors.lacks.get(str(session))
        if not is_known[session]:
            unscored = f"left out: a covariate is not scored on this day or in {baseline}"
            reasons.append(unscored if pd.isna(day["reason"]) else f"left out: {day['reason']}")
        elif not has_lfp[session]:
            reasons.append(
                f"left out: the animal lacks LFP in {condition} in {baseline} or in testing"
            )
        elif lack or missing[at].any():
            regions = predictors.keys[missing[at] & predictors.keys["measure"].eq("power")]
            names = sorted(set((regions["hemisphere_a"] + " " + regions["region_a"]).str.strip()))
            partly = f"no value for {', '.join(names) or 'some pairs'}"
            reasons.append(f"imputed: {lack or partly}"[:2000])
        else:
            reasons.append(None)
    days = days.assign(
        is_modelled=is_known & has_lfp, reason=pd.Series(reasons, days.index, object)
    )
    return days, others, Predictors(predictors.keys, changes, predictors.lacks)


def _bands(keys: pd.DataFrame) -> Iterator[Row]:
    from ethobase.methods.imputed_net import kept_bands

    for names, rows in keys.groupby(KEY[:-1]):
        coef, hz = rows["coefficient"].fillna(0).to_numpy(), rows["frequency_hz"].to_numpy(float)
        for band in kept_bands(coef, hz):
            edges = {
                "low_hz": hz[band][0],
                "high_hz": hz[band][-1],
                "coefficient": coef[band].sum(),
            }
            yield {key: name or None for key, name in zip(KEY, names, strict=False)} | edges
