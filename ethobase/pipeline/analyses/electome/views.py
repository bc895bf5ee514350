"""The electome's views. Each row of an animal says whether the model was trained on it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ethobase.lab import sql
from ethobase.pipeline.analyses.electome.evaluation import ElectomeNetworks, ElectomePerformance
from ethobase.pipeline.analyses.electome.scores import WindowScores
from ethobase.pipeline.analyses.electome.summaries import ElectomeScores, ElectomeUnits
from ethobase.pipeline.analyses.electome.training import ElectomeFit, ElectomeRegions, ElectomeSizes
from ethobase.pipeline.views import Request, View, result_view, with_unit_anatomy


def _each_window(request: Request) -> pd.DataFrame:
    types = {"task_id": "str", "split": "str", "network": "Int64"}
    types |= dict.fromkeys(["start_s", "stop_s", "score"], "float64")
    frames = [pd.DataFrame(columns=list(types)).astype(types)]
    for row in sql.fetch(WindowScores.Scores, task_id=set(request.tasks["task_id"])):
        windows, networks = row["windows"].load(), row["networks"]
        starts, stops = np.tile(windows.T, len(networks))
        values = [np.repeat(networks, len(windows)), starts, stops, row["scores"].load().T.ravel()]
        columns = zip(types, [row["task_id"], row["split"], *values], strict=True)
        frames.append(pd.DataFrame(dict(columns)).astype(types))
    return request.tasks.merge(pd.concat(frames), on="task_id")


def _counts(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    return rows.drop(columns=["networks", "slope", "threshold"])


def _over_cohort(name: str, summary: str, part: type, master: type, **options: Any) -> View:
    options = {"with_reasons": True, "across_animals": True} | options
    return result_view(name, summary, part, master, **options)


VIEWS = [
    result_view(
        "electome_scores",
        "each network's mean score in each condition",
        ElectomeScores.Mean,
        ElectomeScores,
        with_reasons=True,
        measures=("score",),
    ),
    result_view(
        "electome_onsets",
        "each network's score around bout onsets",
        ElectomeScores.Onset,
        ElectomeScores,
        measures=("score",),
        axes=("time_s",),
    ),
    View(
        "electome_windows",
        "each network's score in each window, read from the store",
        _each_window,
        measures=("score",),
        table=WindowScores,
    ),
    result_view(
        "electome_sessions",
        "how many windows of each session were scored, or why none was",
        WindowScores.Scores,
        WindowScores,
        extend=_counts,
        with_reasons=True,
        measures=("n_windows", "n_left_out"),
    ),
    result_view(
        "electome_units",
        "each unit's correlation with the supervised network",
        ElectomeUnits.Unit,
        ElectomeUnits,
        extend=with_unit_anatomy,
        measures=("rho",),
        axes=("region",),
        category="class",
    ),
    _over_cohort(
        "electome_performance",
        "each animal's AUC, and whether the model was trained on it",
        ElectomePerformance.Animal,
        ElectomePerformance,
        measures=("auc", "accuracy"),
    ),
    _over_cohort(
        "electome_validation",
        "the mean AUC of each split, tested against chance",
        ElectomePerformance.Split,
        ElectomePerformance,
    ),
    _over_cohort("electome_models", "each trained model", ElectomeFit.Model, ElectomeFit),
    _over_cohort(
        "electome_cohort",
        "the sessions that each model is frozen on, and their split",
        ElectomeFit.Member,
        ElectomeFit,
        measures=("n_positive", "n_negative", "n_left_out"),
    ),
    _over_cohort(
        "electome_networks",
        "each network's loadings, relative spectral energy and directions",
        ElectomeNetworks.Loading,
        ElectomeNetworks,
    ),
    _over_cohort(
        "electome_sizes",
        "BIC and the supervised network's stability, by number of networks",
        ElectomeSizes.Candidate,
        ElectomeSizes,
    ),
    _over_cohort(
        "electome_regions",
        "how well each region's power alone does in the test animals",
        ElectomeRegions.Region,
        ElectomeRegions,
    ),
]
