"""Each day's power and coupling, as one row of changes from the animal's Baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.pipeline.analyses.phase_coupling import PAIR, PhaseCoupling
from ethobase.pipeline.analyses.spectra import Spectra
from ethobase.pipeline.results import Done, Job

KEY = ["measure", *PAIR, "frequency_hz"]


@dataclass(frozen=True)
class Predictors:
    keys: pd.DataFrame  # KEY and notched, with "" for no name
    changes: np.ndarray  # (day, predictor), NaN where missing
    lacks: dict[str, str]  # why a session has no value of its own


def read_predictors(job: Job, days: pd.DataFrame) -> Predictors:
    """For the days that `read_days` gave, in the condition that the task's facts name."""
    from ethobase.methods.avoidance import baseline_means

    sources = [(each, _power) for each in job.upstream(Spectra)]
    if job.parameters["coupling"] == "coherence":
        sources += [(each, _coherence) for each in job.upstream(Spectra)]
    sources += [(each, _phase) for each in job.upstream(PhaseCoupling)]
    lacks = dict.fromkeys(days.index, "the session has no LFP")
    columns: dict[tuple[object, ...], int] = {}
    found, notched = [], set()
    for done, read in sources:
        rows = read(job, done)
        enough = rows["seconds"] >= job.parameters["min_seconds"]
        if read is _power:
            lacks[done.session] = done.reason or _lack(job, rows)
        rows = rows[enough & rows["value"].notna()].reindex(columns=[*KEY, "value", "notched"])
        keys = list(rows[KEY].astype(object).fillna("").itertuples(index=False, name=None))
        at = np.array([columns.setdefault(key, len(columns)) for key in keys], dtype=np.intp)
        notched |= set(at[rows["notched"].to_numpy(bool)])
        found.append((days.index.get_loc(done.session), at, rows["value"].to_numpy(float)))
    values = np.full((len(days), len(columns)), np.nan)
    for day, at, some in found:
        if not np.isnan(values[day, at]).all():
            raise NotAnalysable(
                f"two series of {days.index[day]} hold the same region; choose one with `series`"
            )
        values[day, at] = some
    for session in days.index[~np.isnan(values).all(axis=1)]:
        del lacks[session]
    table = pd.DataFrame(list(columns), columns=KEY)
    table = table.assign(notched=table.index.isin(notched)).sort_values(KEY)
    values = values[:, table.index]
    usual = baseline_means(values, days["subject"], days["phase"] == job.facts["phases"][0])
    return Predictors(table.reset_index(drop=True), values - usual, lacks)


def _lack(job: Job, power: pd.DataFrame) -> str:
    if not power["seconds"].any():
        return next(iter(power["reason"].dropna()), "no region is usable")
    return f"under {job.parameters['min_seconds']:g} usable seconds in {job.facts['condition']}"


def _power(job: Job, done: Done) -> pd.DataFrame:
    rows = done.frame(Spectra.Power, condition=job.facts["condition"])
    power = rows["power"]
    return rows.rename(columns={"region": "region_a", "hemisphere": "hemisphere_a"}).assign(
        measure="power",
        value=np.log(power.where(power > 0)) if job.parameters["log_power"] else power,
        seconds=rows["n_windows"].astype(float),
    )


def _coherence(job: Job, done: Done) -> pd.DataFrame:
    from ethobase.methods.imputed_net import debiased_coherence

    rows = done.frame(Spectra.Coherence, condition=job.facts["condition"])
    value, seconds = rows["coherence"], rows["n_windows"].astype(float)
    if job.parameters["debias"]:
        value = debiased_coherence(value, seconds, job.facts["segment_s"])
    return rows.assign(measure="coherence", value=value, seconds=seconds)


def _phase(job: Job, done: Done) -> pd.DataFrame:
    rows = done.frame(PhaseCoupling.Pair, condition=job.facts["condition"])
    measure = job.parameters["coupling"]
    is_debiased = measure == "phase_locking" and job.parameters["debias"]
    value = rows["phase_consistency" if is_debiased else measure]
    return rows.assign(measure=measure, value=value, seconds=rows["duration_s"])
