"""A session's stored windows as a model's named features, with their labels."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ethobase.catalog import Catalog
from ethobase.catalog.conditions import Condition
from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.electome_features import Feature, assemble
from ethobase.pipeline.analyses.spectra import StoredWindows

UNLABELLED = -1


def feature_blocks(
    windows: StoredWindows, features: Sequence[Feature], sites: Mapping[str, str]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of windows (window, 2) with their unscaled values, NaN where one is missing.

    `sites` gives the recording's name for each of the model's regions.
    """
    if windows.reason:
        raise NotAnalysable(windows.reason)
    if flat := [site for site in sites.values() if site not in windows.names]:
        raise NotAnalysable(f"the model needs {', '.join(flat)}, where every channel is flat")
    regions = {site: region for region, site in sites.items()}
    names = [regions.get(name, f"unused {name}") for name in windows.names]
    for block in windows.blocks(*{feature.kind for feature in features} - {"power"}):
        arrays = block.power, block.coherence, block.granger
        spans = np.column_stack([block.start_s, block.start_s + 1])
        yield spans, assemble(features, names, windows.frequencies_hz, *arrays)


class Classes:
    """The two conditions of a task's fact, in one session."""

    def __init__(self, facts: Sequence[Any], catalog: Catalog, session: str) -> None:
        conditions = [Condition(**fact) for fact in facts]
        self._times = [each.intervals(catalog, session) for each in conditions]
        # Time that nobody watched is not time without the behavior.
        for part in (part for each in conditions for part in each.walk() if part.selects_bouts):
            watched = part.watched(catalog, session)
            self._times = [intervals.intersect(each, watched) for each in self._times]

    def of(self, windows: np.ndarray) -> np.ndarray:
        """1 for positive, 0 for negative, and UNLABELLED for neither or both."""
        positive, negative = (intervals.mostly_inside(windows, each) for each in self._times)
        return np.where(positive != negative, positive, UNLABELLED)
