"""Touch and sex-touch neurons: a Poisson model with spike history, and two shuffle tests.

After Ebbesen, Bobrov, Rao and Brecht, "Subject sex and partner sex modulate social touch responses
across multiple cortical areas" (bioRxiv).
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.episodes import Episodes, as_times, merge_bouts, observed_blocks
from ethobase.methods.poisson import TOLERANCE, PoissonFit, fit_poisson
from ethobase.methods.spike_design import (
    BINS_PER_S,
    HISTORY_NAMES,
    Integers,
    SpikeDesign,
    build_design,
    positions,
    to_bins,
)

ALPHA = 0.05
MARGIN_S = 5.0
MAX_SHUFFLES = 100_000
MAX_BLOCKS = 500
# Where episodes overlap, the later of these wins: sex is 1 in any episode with a male.
SEXES = ("U", "F", "M")


@dataclass(frozen=True)
class TouchResult:
    """One unit's class. Coefficients are natural logs of rate ratios; a missing value is NaN.

    `unbounded` names the coefficients that run to infinity, such as `lag_1` under a refractory
    period or `touch` for a unit silent during touch. Such a value is where the fit stopped: its
    sign means something and its size does not.
    """

    label: str  # "touch", "sex_touch" or "none"
    beta_touch: float  # from the touch model
    p_touch: float
    n_episodes: int
    n_spikes: int  # in the kept bins
    n_bins: int
    coefficients: dict[str, float]  # the whole touch model
    unbounded: tuple[str, ...]
    beta_sex: float = math.nan  # this and the rest: from the full model
    p_sex: float = math.nan
    female_modulation: float = math.nan  # rate ratios
    male_modulation: float = math.nan
    # (shuffle, 2) female and male modulation with sexes permuted; NaN where unbounded
    shuffled_modulation: NDArray[np.float64] = field(
        default_factory=lambda: np.empty((0, 2)), repr=False, compare=False
    )
    reason: str = ""  # why `p_sex` is missing


def classify_touch(
    spike_times: ArrayLike,
    episodes: ArrayLike,
    partner_sex: Iterable[str | None] | None,
    blocks: ArrayLike | None,
    shuffles: int = 100,
    seed: int = 0,
    *,
    observed: ArrayLike | None = None,
    partners: Iterable[Hashable] | None = None,
    permute: Literal["episodes", "partners"] = "episodes",
    min_spikes: int = 20,
    min_episodes: int = 3,
) -> TouchResult:
    """Test whether a unit's rate changes during touch, and whether the partner's sex matters.

    Args:
        spike_times: (spike,) seconds, in any order.
        episodes: (n, 2) seconds. Those with one partner that overlap are merged.
        partner_sex: (n,) "M", "F", or None where unknown.
        blocks: (block, 2) seconds, each with a baseline of its own. Time outside is left out.
        shuffles: refits for each test. It takes 20 to reach p < 0.05.
        observed: (m, 2) seconds in which the unit was held, if not all of the blocks.
        partners: (n,) names, needed to permute sexes over partners instead of episodes.

    Raises:
        NotAnalysable: too few spikes or episodes, or no time without touch.
    """
    if not 0 <= shuffles <= MAX_SHUFFLES:
        raise ValueError(f"shuffles must be from 0 to {MAX_SHUFFLES:,}, not {shuffles}")
    if permute not in ("episodes", "partners"):
        raise ValueError(f"permute must be 'episodes' or 'partners', not {permute!r}")
    if permute == "partners" and partners is None:
        raise ValueError("permuting over partners needs `partners`")
    spike_bins = to_bins(as_times(spike_times))
    merged = merge_bouts(episodes, partner_sex, partners)
    kept, span_block = _kept_bins(merged.times, observed_blocks(blocks, observed))

    spans = positions(kept, to_bins(merged.times)) if len(kept) else np.empty((0, 2), np.int64)
    seen = np.flatnonzero(spans[:, 0] < spans[:, 1])
    _require(len(seen), min_episodes, "episodes in the observed time")
    design = build_design(spike_bins, kept, span_block)
    _require(len(design.spike_positions), min_spikes, f"spikes within {MARGIN_S:g} s of an episode")

    touch_rng, sex_rng = np.random.default_rng(seed).spawn(2)
    touched = intervals.union(spans).astype(np.int64)
    _require_baseline(kept, span_block, touched)
    fit, p_touch = _test_touch(design, touched, shuffles, touch_rng)
    result = _touch_result(design, fit, p_touch, len(seen))
    merged = replace(merged, times=merged.times[seen], partner=merged.partner[seen])
    return _test_sex(result, design, fit, spans[seen], merged, permute, shuffles, sex_rng)


def _require(count: int, needed: int, what: str) -> None:
    if count < max(needed, 1):
        raise NotAnalysable(f"too few {what}: {count}, and {max(needed, 1)} are needed")


def _kept_bins(episodes: NDArray, blocks: list[NDArray]) -> tuple[Integers, Integers]:
    """The spans of bins near an episode, and the number of each one's block."""
    near = to_bins(episodes) + np.array([-1, 1]) * round(MARGIN_S * BINS_PER_S)
    parts = [intervals.intersect(near, to_bins(block)) for block in blocks]
    parts = [part for part in parts if len(part)]
    if len(parts) > MAX_BLOCKS:
        raise NotAnalysable(f"episodes fall in {len(parts)} blocks; the limit is {MAX_BLOCKS}")
    kept = np.concatenate([np.empty((0, 2)), *parts]).astype(np.int64)
    return kept, np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def _require_baseline(kept: Integers, span_block: Integers, touched: Integers) -> None:
    in_touch = np.bincount(span_block, intervals.covered(positions(kept, kept), touched)).round()
    if not np.any((in_touch > 0) & (in_touch < np.bincount(span_block, np.diff(kept).ravel()))):
        raise NotAnalysable("no block has observed time both with and without touch")


def _p_value(fit: PoissonFit, refits: list[PoissonFit]) -> float:
    # A refit that ties must count, whichever way its last digits fall.
    as_good = sum(each.log_likelihood >= fit.log_likelihood - 10 * TOLERANCE for each in refits)
    return (1 + as_good) / (1 + len(refits))


def _test_touch(
    design: SpikeDesign, touched: Integers, shuffles: int, rng: np.random.Generator
) -> tuple[PoissonFit, float]:
    states = np.ones(2 * len(touched), dtype=np.int64)
    fit = fit_poisson(design, touched, states[: len(touched)], 1)
    start = np.r_[fit_poisson(design, touched[:0], states[:0], 0).coefficients, 0.0]
    refits = []
    for shift in rng.integers(1, design.n_bins, shuffles):
        # Each span appears twice, a lap apart; clipping leaves the parts that are in range.
        laps = np.concatenate([touched + shift, touched + shift - design.n_bins])
        refits.append(fit_poisson(design, laps.clip(0, design.n_bins), states, 1, start))
    return fit, _p_value(fit, refits)


def _touch_result(design: SpikeDesign, fit: PoissonFit, p: float, n_episodes: int) -> TouchResult:
    offsets = [f"block_{number + 1}" for number in range(1, design.n_blocks)]
    names = ["constant", *offsets, *HISTORY_NAMES, "touch"]
    values, unbounded = fit.coefficients.copy(), fit.unbounded.copy()
    values[1 : design.n_blocks] -= values[0]
    unbounded[1 : design.n_blocks] |= unbounded[0]
    return TouchResult(
        label="touch" if p < ALPHA else "none",
        beta_touch=float(values[-1]),
        p_touch=p,
        n_episodes=n_episodes,
        n_spikes=len(design.spike_positions),
        n_bins=design.n_bins,
        coefficients=dict(zip(names, values.tolist(), strict=True)),
        unbounded=tuple(name for name, flag in zip(names, unbounded, strict=True) if flag),
    )


def _test_sex(
    result: TouchResult,
    design: SpikeDesign,
    touch_fit: PoissonFit,
    spans: Integers,
    episodes: Episodes,
    permute: str,
    shuffles: int,
    rng: np.random.Generator,
) -> TouchResult:
    """Add the full model. Episodes of unknown sex get a gain of their own and are not permuted."""
    present = [sex for sex in SEXES if sex in episodes.sex]
    known = [sex for sex in present if sex != "U"]
    if len(known) < 2:
        only = {"F": "only female partners", "M": "only male partners"}
        return replace(result, reason=only[known[0]] if known else "no partner's sex is known")

    # A holder is what keeps one sex through a permutation: an episode or a partner.
    holder = episodes.partner if permute == "partners" else np.arange(len(spans))
    _, first, holder = np.unique(holder, return_index=True, return_inverse=True)
    sexes = episodes.sex[first]
    real = np.array([present.index(sex) + 1 for sex in sexes])
    pieces, piece, episode = _cut_at_edges(spans)

    def fit_with(holder_state: Integers, start: NDArray | None) -> PoissonFit:
        states = np.zeros(len(pieces), dtype=np.int64)
        np.maximum.at(states, piece, holder_state[holder[episode]])
        return fit_poisson(design, pieces, states, len(present), start)

    fit = fit_with(real, None)
    female, male = fit.coefficients[-2:].tolist()
    flags = [
        name for name, flag in zip(("female", "male"), fit.unbounded[-2:], strict=True) if flag
    ]
    result = replace(
        result,
        beta_sex=male - female,
        female_modulation=math.exp(female),
        male_modulation=math.exp(male),
        unbounded=(*result.unbounded, *flags, *(["sex"] if flags else [])),
    )
    n_female, n_male = int(np.sum(sexes == "F")), int(np.sum(sexes == "M"))
    # With as many of each sex, the mirror image of the real assignment fits equally well.
    if math.comb(n_female + n_male, n_male) // (2 if n_female == n_male else 1) <= 1 / ALPHA:
        reason = f"too few {permute} to reach p < {ALPHA}: {n_female} female, {n_male} male"
        return replace(result, reason=reason)

    start = np.r_[touch_fit.coefficients, np.full(len(present) - 1, touch_fit.coefficients[-1])]
    refits, permuted, movable = [], real.copy(), sexes != "U"
    for _ in range(shuffles):
        permuted[movable] = rng.permutation(real[movable])
        refits.append(fit_with(permuted, start))
    p_sex = _p_value(fit, refits)
    gains = [np.where(each.unbounded[-2:], np.nan, each.coefficients[-2:]) for each in refits]
    return replace(
        result,
        label="sex_touch" if p_sex < ALPHA else result.label,
        p_sex=p_sex,
        shuffled_modulation=np.exp(gains).reshape(-1, 2),
    )


def _cut_at_edges(spans: Integers) -> tuple[Integers, Integers, Integers]:
    """Disjoint pieces of spans that may overlap, and the pairs of piece and span that covers it."""
    edges = np.unique(spans)
    covers = [np.arange(first, after) for first, after in np.searchsorted(edges, spans)]
    starts, piece = np.unique(np.concatenate(covers), return_inverse=True)
    span = np.repeat(np.arange(len(spans)), [len(each) for each in covers])
    return np.column_stack([edges[starts], edges[starts + 1]]), piece, span
