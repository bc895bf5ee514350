"""Decoding conditions from single-trial coherence."""

from __future__ import annotations

from typing import TYPE_CHECKING

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.pipeline.analyses.coupling.tables import GROUP, GROUP_COLUMNS, long_rows, schema
from ethobase.pipeline.results import Job, Result

if TYPE_CHECKING:
    from ethobase.pipeline.analyses.coupling.recording import Recording


@schema
class TrialDecoding(Result):
    """A session's decoding accuracy at each time and frequency, for each two regions."""

    class Bin(dj.Part):
        definition = f"""
        -> master
        number : int32
        ---
        relation : varchar(16)
        comparison : varchar(128){GROUP}
        time_s = null : float64
        frequency_hz = null : float64
        accuracy = null : float64  # balanced, on held-out trials
        shuffled_accuracy = null : float64
        p = null : float64
        q = null : float64  # over the frequencies of the window
        significant = null : bool
        n_pairs = null : int32
        n_trials = null : int32
        reason = null : varchar(2000)
        """

    def compute(self, job: Job) -> None:
        from ethobase.pipeline.analyses.coupling.recording import Recording

        relation = job.parameters["decode_from"]
        recording = Recording(job, relation)
        groups = recording.groups()
        for comparison, names in job.parameters["decode"].items():
            keys = {"relation": relation, "comparison": comparison}
            try:
                first, second = _classes(recording, names)
                for group, pairs in groups.items():
                    rows = _decoded(job, recording, pairs, first, second)
                    regions = dict(zip(GROUP_COLUMNS, group, strict=True))
                    job.insert(self.Bin, rows.assign(**keys, **regions))
            except NotAnalysable as why:
                job.insert(self.Bin, [keys | {"reason": str(why)}])


def _classes(recording: Recording, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    for name in set(names) & set(recording.reasons):
        raise NotAnalysable(recording.reasons[name])
    first, second = (recording.members[name] for name in names)
    if shared := (first & second).sum():
        raise NotAnalysable(f"{shared} trials are in both {names[0]} and {names[1]}")
    return first, second


def _decoded(
    job: Job, recording: Recording, pairs: np.ndarray, first: np.ndarray, second: np.ndarray
) -> pd.DataFrame:
    from ethobase.methods.coupling import single_trial_coherence
    from ethobase.methods.decoding import decode
    from ethobase.methods.trial_contrasts import mean_of_known

    p, trials = job.parameters, first | second
    windows = recording.windows(p["decode_step_s"])
    values = single_trial_coherence(recording.paired(pairs), windows, trials)
    if p["decode_pair_mean"]:
        values = (mean_of_known(window, axis=0)[None] for window in values)
    result = decode(values, second[trials], p["decode_repeats"], p["decode_train"], recording.seed)
    rows = long_rows(
        {"time_s": windows.times_s, "frequency_hz": windows.frequencies_hz}, vars(result)
    )
    significant = (rows["q"] < p["decode_fdr"]).astype("boolean").mask(rows["q"].isna())
    return rows.assign(significant=significant, n_pairs=len(pairs), n_trials=trials.sum())
