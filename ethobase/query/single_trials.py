"""The stored single-trial values of coupling, as a labelled array."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ethobase.errors import InputError
from ethobase.filters import Filter
from ethobase.lab import sql
from ethobase.pipeline.plan import Plan
from ethobase.pipeline.views import result_view, select
from ethobase.query.answers import request_for, view_named

if TYPE_CHECKING:
    import xarray as xr


def single_trials(plan: Plan, filters: Sequence[Filter]) -> xr.DataArray:
    """The current blocks that pass the filters, joined as (trial, pair, time_s, frequency_hz)."""
    import xarray as xr

    from ethobase.pipeline.analyses.coupling.sessions import TrialCoupling
    from ethobase.pipeline.analyses.coupling.tables import GROUP_COLUMNS

    view = result_view("single trials", "", TrialCoupling.SingleTrials, TrialCoupling)
    blocks = select(view, request_for(plan, view_named("coupling_trials"), filters))
    if blocks.empty:
        fix = "Check the filters, run `ethobase populate`, and leave `keep_single_trials` on."
        raise InputError("no stored single trials match", fix)
    for column in ("session", "study", "analysis", "relation", "measure"):
        if len(options := sorted(set(blocks[column]))) > 1:
            raise InputError(f"more than one {column} matches", f"Add {column}={options[0]!r}.")
    stored = sql.fetch(
        TrialCoupling.SingleTrials,
        task_id=blocks["task_id"].iloc[0],
        number=blocks["number"].tolist(),
    )
    pairs = pd.concat(
        pd.DataFrame(row["axes"]["pair"]).assign(**{key: row[key] for key in GROUP_COLUMNS})
        for row in stored
    )
    coordinates = {name: stored[0]["axes"][name] for name in ("trial", "time_s", "frequency_hz")}
    return xr.DataArray(
        np.concatenate([row["by_trial"].load() for row in stored], axis=1),
        coordinates | {name: ("pair", pairs[name].to_numpy()) for name in pairs},
        ("trial", "pair", "time_s", "frequency_hz"),
        name=stored[0]["measure"],
    )
