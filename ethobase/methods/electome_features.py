"""The electome's features: their names, their assembly from spectra, and their scaling.

Names follow the published networks: `Amy 4` is power at 4 Hz, `Amy-NAc 4` coherence, and
`Amy->NAc 4` Granger from Amy to NAc. `Amy 4-8` is the mean over a band, both ends included.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable

KINDS = ("power", "coherence", "granger")
POWER_MEDIAN, POWER_WEIGHT, POWER_CAP, GRANGER_CAP = 0.1, 10.0, 6.0, 10.0
MAX_NAME_LENGTH = 300
_NAME = re.compile(r"(.*\S) +(\d+(?:\.\d+)?)(?:-(\d+(?:\.\d+)?))?")


@dataclass(frozen=True)
class Feature:
    kind: str
    regions: tuple[str, ...]  # one; or a pair, the source first for Granger
    low_hz: float
    high_hz: float

    @property
    def name(self) -> str:
        band = f"{self.low_hz:g}" + (f"-{self.high_hz:g}" if self.high_hz > self.low_hz else "")
        return f"{('->' if self.kind == 'granger' else '-').join(self.regions)} {band}"

    @property
    def frequency_hz(self) -> float:
        return (self.low_hz + self.high_hz) / 2


def list_features(
    regions: Sequence[str], frequencies_hz: Iterable[float], kinds: Iterable[str] = KINDS
) -> list[Feature]:
    """Every feature of these regions: 9,856 for 11 regions at 56 frequencies."""
    sets: dict[str, Iterable[tuple[str, ...]]] = {
        "power": combinations(regions, 1),
        "coherence": combinations(regions, 2),
        "granger": permutations(regions, 2),
    }
    grid = [float(hz) for hz in frequencies_hz]
    return [Feature(kind, each, hz, hz) for kind in kinds for each in sets[kind] for hz in grid]


def regions_of(features: Iterable[Feature]) -> list[str]:
    """The regions that the features need, in order of first use."""
    return list(dict.fromkeys(region for feature in features for region in feature.regions))


def parse_features(names: Iterable[str]) -> list[Feature]:
    """Features from their names. A hyphen parts two regions if both occur in other names."""
    parts = []
    for name in names:
        match = _NAME.fullmatch(name.strip()) if len(name) <= MAX_NAME_LENGTH else None
        if not match or float(match[3] or match[2]) < float(match[2]):
            raise ValueError(
                f"{name[:60]!r} is not a feature name such as 'Amy 4', 'Amy-NAc 4', "
                "'Amy->NAc 4' or 'Amy 4-8'"
            )
        parts.append((match[1], float(match[2]), float(match[3] or match[2])))
    heads = {head for head, _, _ in parts}
    known = {region.strip() for head in heads for region in head.split("->")}
    meanings = {head: _meaning(head, known) for head in heads}
    features = [Feature(*meanings[head], low, high) for head, low, high in parts]
    for feature, count in Counter(features).items():
        if count > 1:
            raise ValueError(f"the feature {feature.name!r} is named {count} times")
    return features


def _meaning(head: str, known: set[str]) -> tuple[str, tuple[str, ...]]:
    if "->" in head:
        ends = tuple(region.strip() for region in head.split("->"))
        if len(ends) != 2 or not all(ends) or ends[0] == ends[1]:
            raise ValueError(f"{head!r} must name one source and one other target")
        return "granger", ends
    cuts = [(head[:at].strip(), head[at + 1 :].strip()) for at, c in enumerate(head) if c == "-"]
    pairs = [pair for pair in cuts if known.issuperset(pair) and pair[0] != pair[1]]
    if len(pairs) > 1:
        raise ValueError(f"{head!r} could be the coherence of {pairs[0]} or of {pairs[1]}")
    return ("coherence", pairs[0]) if pairs else ("power", (head,))


def assemble(
    features: Sequence[Feature],
    regions: Sequence[str],
    frequencies_hz: ArrayLike,
    power: NDArray,
    coherence: NDArray | None = None,
    granger: NDArray | None = None,
) -> NDArray[np.float32]:
    """Unscaled values (window, feature), picked by name. What a window lacks stays NaN.

    `power` is (window, region, frequency), `coherence` (window, pair, frequency) with pairs in
    `itertools.combinations` order, and `granger` (window, source, target, frequency) in nats.
    """
    place = {region: index for index, region in enumerate(regions)}
    missing = [region for region in regions_of(features) if region not in place]
    if missing:
        raise NotAnalysable(f"the model needs {', '.join(missing)}, which this recording lacks")
    pairs = {frozenset(pair): index for index, pair in enumerate(combinations(regions, 2))}
    grid = np.asarray(frequencies_hz, float)
    bins = {band: _bins(grid, *band) for band in {(f.low_hz, f.high_hz) for f in features}}

    def row(feature: Feature) -> int:
        if feature.kind == "coherence":
            return pairs[frozenset(feature.regions)]
        first, *target = (place[region] for region in feature.regions)
        return first * len(regions) + target[0] if target else first

    values = np.empty((len(power), len(features)), np.float32)
    for kind, array in zip(KINDS, (power, coherence, granger), strict=True):
        by_width: dict[int, dict[int, NDArray]] = {}
        for column, feature in enumerate(features):
            if feature.kind == kind:
                cells = row(feature) * len(grid) + bins[feature.low_hz, feature.high_hz]
                by_width.setdefault(len(cells), {})[column] = cells
        for columns in by_width.values():
            if array is None:
                raise NotAnalysable(f"the model needs {kind}, which was not computed")
            flat = array.reshape(len(array), int(np.prod(array.shape[1:])))
            values[:, list(columns)] = flat.take(list(columns.values()), axis=1).mean(axis=2)
    return values


def _bins(grid: NDArray, low_hz: float, high_hz: float) -> NDArray[np.intp]:
    inside = np.flatnonzero((grid >= low_hz * (1 - 1e-6)) & (grid <= high_hz * (1 + 1e-6)))
    if not len(inside) or grid.min() > low_hz * (1 + 1e-6) or grid.max() < high_hz * (1 - 1e-6):
        band = f"{low_hz:g}" if low_hz == high_hz else f"{low_hz:g} to {high_hz:g}"
        raise NotAnalysable(f"the model needs {band} Hz, which this recording's spectra lack")
    return inside


def fit_power_unit(features: Sequence[Feature], values: NDArray) -> float:
    """The constant, in µV², that puts the median of power × frequency at 0.1.

    `values` is unscaled (window, feature), of training animals only.
    """
    is_power, hz = _columns(features, "power"), np.array([f.frequency_hz for f in features])
    if not is_power.any():
        return 1.0
    median = float(np.median(values[:, is_power] * hz[is_power])) if len(values) else np.nan
    if not median > 0:
        raise NotAnalysable("the training windows have no power to scale by")
    return median / POWER_MEDIAN


def scale(features: Sequence[Feature], values: NDArray, power_unit: float) -> NDArray[np.float32]:
    """What the model reads: weighted and capped power, coherence, and capped exp(Granger)."""
    is_power, is_granger = _columns(features, "power"), _columns(features, "granger")
    hz = np.array([feature.frequency_hz for feature in features])
    scaled = np.array(values, np.float32)
    weighted = values[:, is_power] * (hz[is_power] * POWER_WEIGHT / power_unit)
    scaled[:, is_power] = np.minimum(weighted, POWER_CAP)
    np.minimum(scaled, np.float32(np.log(GRANGER_CAP)), out=scaled, where=is_granger)
    np.exp(scaled, out=scaled, where=is_granger)
    return scaled


def _columns(features: Sequence[Feature], kind: str) -> NDArray[np.bool_]:
    return np.array([feature.kind == kind for feature in features], bool)
