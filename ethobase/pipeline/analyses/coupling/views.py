"""The views of coupling."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ethobase.pipeline.analyses.coupling.cells import SelectiveCells
from ethobase.pipeline.analyses.coupling.cohort import CouplingTests
from ethobase.pipeline.analyses.coupling.decoder import TrialDecoding
from ethobase.pipeline.analyses.coupling.sessions import TrialCoupling
from ethobase.pipeline.analyses.coupling.tables import GROUP_COLUMNS
from ethobase.pipeline.views import Request, View, result_view, with_unit_anatomy

_BINS = ("time_s", "frequency_hz")
_COHERENCE = ("coherence", "trial_coherence", "ppc")


def _means(name: str, summary: str, part: type, ends: tuple[str, ...], **more: Any) -> View:
    """A view whose two regions have the names that suit its relation."""
    names = dict(zip(GROUP_COLUMNS, ends, strict=True))
    return result_view(
        name,
        summary,
        part,
        TrialCoupling,
        extend=lambda rows, _: rows.rename(columns=names),
        axes=(*ends, *_BINS),
        flags=("notched",),
        **more,
    )


def _with_class(rows: pd.DataFrame, request: Request) -> pd.DataFrame:
    names = rows["selective"].map({True: "selective", False: "unselective"}).astype("str")
    rows = rows.assign(selective=names).rename(columns={"selective": "class"})
    return with_unit_anatomy(rows, request)


VIEWS = [
    _means(
        "spike_field",
        "spike-field coherence and phase consistency by time and frequency",
        TrialCoupling.SpikeField,
        ("spike_region", "field_region", "spike_hemisphere", "field_hemisphere"),
        measures=_COHERENCE,
    ),
    _means(
        "field_field",
        "coherence and phase consistency of two fields by time and frequency",
        TrialCoupling.FieldField,
        ("region_a", "region_b", "hemisphere_a", "hemisphere_b"),
        measures=_COHERENCE,
        paired=True,
    ),
    _means(
        "directed_coherence",
        "partial directed coherence by time and frequency",
        TrialCoupling.Direction,
        GROUP_COLUMNS,
        measures=("gopdc", "pdc"),
    ),
    result_view(
        "coupling_pairs",
        "each pair's coupling in each band",
        TrialCoupling.Pair,
        TrialCoupling,
        measures=("n_trials", *_COHERENCE, "gopdc", "pdc"),
        kept=("relation", "band"),
        axes=GROUP_COLUMNS,
    ),
    result_view(
        "coupling_trials",
        "the trials that coupling used and left out, and why",
        TrialCoupling.Count,
        TrialCoupling,
        with_reasons=True,
        measures=("n_selected", "n_used"),
        kept=("relation",),
    ),
    result_view(
        "coupling_contrasts",
        "each session's contrasts of coupling in each band",
        TrialCoupling.Contrast,
        TrialCoupling,
        measures=("difference", "trend"),
        kept=("relation", "contrast", "cells", "measure", "band"),
        axes=GROUP_COLUMNS,
    ),
    result_view(
        "coupling_maps",
        "each session's contrasts of coupling by time and frequency",
        TrialCoupling.Map,
        TrialCoupling,
        measures=("difference",),
        kept=("relation", "contrast", "measure"),
        axes=(*GROUP_COLUMNS, *_BINS),
    ),
    result_view(
        "coupling_tests",
        "contrasts of coupling tested over animals, sessions and pairs",
        CouplingTests.Test,
        CouplingTests,
        with_reasons=True,
        across_animals=True,
    ),
    result_view(
        "selective_cells",
        "whether each unit's rate depends on the outcome",
        SelectiveCells.Cell,
        SelectiveCells,
        extend=_with_class,
        category="class",
        kept=("epoch",),
        axes=("region",),
    ),
    result_view(
        "decoding",
        "how well single-trial coherence tells two conditions apart",
        TrialDecoding.Bin,
        TrialDecoding,
        with_reasons=True,
        measures=("accuracy", "shuffled_accuracy"),
        kept=("relation", "comparison"),
        axes=(*GROUP_COLUMNS, *_BINS),
    ),
]
