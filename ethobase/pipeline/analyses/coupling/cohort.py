"""Testing each contrast over the pairs, sessions and animals of a study."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import datajoint as dj
import numpy as np
import pandas as pd

from ethobase.errors import NotAnalysable
from ethobase.methods import sliding
from ethobase.pipeline.analyses.coupling.sessions import TrialCoupling
from ethobase.pipeline.analyses.coupling.tables import GROUP, GROUP_COLUMNS, schema
from ethobase.pipeline.results import Job, Result

_KEYS = ("relation", *GROUP_COLUMNS, "cells")
INFERENCES = ("by_animal", "by_session", "by_pair")


@schema
class CouplingTests(Result):
    """Wilcoxon signed-rank tests of one relation's contrasts."""

    class Test(dj.Part):
        definition = f"""
        -> master
        number : int32
        ---
        relation : varchar(16){GROUP}
        contrast : varchar(128)
        cells : varchar(16)
        measure : varchar(16)
        band : varchar(128)
        inference : varchar(16)  # what n counts: by_animal, by_session or by_pair
        n : int32
        difference = null : float64
        difference_sem = null : float64
        p = null : float64
        q = null : float64  # over the rows of one relation, contrast, measure and inference
        emergence_s = null : float64
        trend = null : float64  # change from the first trial of a session to its last
        trend_p = null : float64
        resample_low = null : float64  # the middle 95 percent of the resampled differences
        resample_high = null : float64
        resample_agreement = null : float64  # the share with the sign of the difference
        """

    def compute(self, job: Job) -> None:
        from ethobase.methods.contrast import benjamini_hochberg

        found = defaultdict(list)
        for done in job.upstream(TrialCoupling):
            for row in done.fetch(TrialCoupling.Effects):
                found[tuple(row[key] for key in _KEYS)].append(row | {"session": done.session})
        if not found:
            raise NotAnalysable("no session could be analysed")
        rows = pd.DataFrame(
            dict(zip(_KEYS, keys, strict=True)) | test
            for keys, effects in found.items()
            for test in _tests(job, effects)
        )
        family = rows.groupby(["contrast", "measure", "inference"])["p"]
        job.insert(self.Test, rows.assign(q=family.transform(benjamini_hochberg)))


def _tests(job: Job, effects: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    from ethobase.methods.trial_contrasts import SignedRank, emergence, signed_rank, stability

    p = job.parameters
    times_s = sliding.window_centres(p["span_s"], p["window_s"], p["step_s"])
    by_session = [each["by_pair"].load() for each in effects]
    by_pair = np.concatenate(by_session, axis=-2)
    resampled = np.stack([each["resampled"].load() for each in effects], axis=-2)
    session = np.repeat(np.arange(len(effects)), [each.shape[-2] for each in by_session])
    animals = np.array([job.subject_of[each["session"]] for each in effects])
    groupings = dict(zip(INFERENCES, [(session, animals[session]), (session,), ()], strict=True))
    axes = {"measure": effects[0]["measures"], "contrast": p["contrasts"], "band": p["bands"]}
    for at, names in zip(np.ndindex(by_pair.shape[:3]), product(*axes.values()), strict=True):
        # Resamples are averaged as the differences are: by pair, by session or by animal.
        n_pairs = np.bincount(session, np.isfinite(by_pair[at][:, 0]))
        has_pairs = n_pairs > 0
        per_animal = np.array([has_pairs[animals == animal].sum() for animal in animals])
        weights = [has_pairs / np.maximum(per_animal, 1), has_pairs, n_pairs]
        for (inference, groups), weight in zip(groupings.items(), weights, strict=True):
            test = signed_rank(by_pair[at], *groups)
            course = SignedRank(*(values[2:] for values in vars(test).values()))
            low, high, agreement = stability(resampled[at], weight, test.mean[0])
            yield dict(zip(axes, names, strict=True)) | {
                "inference": inference,
                "n": test.n[0],
                "difference": test.mean[0],
                "difference_sem": test.sem[0],
                "p": test.p[0],
                "emergence_s": emergence(times_s, course, p["alpha"]),
                "trend": test.mean[1],
                "trend_p": test.p[1],
                "resample_low": low,
                "resample_high": high,
                "resample_agreement": agreement,
            }
