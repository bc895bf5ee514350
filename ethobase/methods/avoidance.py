"""Zone preference over the phases of a study, after Schaich Borg et al. (Brain Behav 7:e00710)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ethobase.errors import NotAnalysable
from ethobase.methods import intervals
from ethobase.methods.mixed import Estimate, fit_random_intercept

Floats = NDArray[np.float64]
NEVER, UNKNOWN = -1, -2


@dataclass(frozen=True)
class PhaseContrast:
    """`phase` less `reference_phase`, in `group` less `reference_group`.

    A reference is None where nothing is subtracted. With both, this is the interaction.
    """

    phase: int
    reference_phase: int | None
    group: str
    reference_group: str | None
    n_animals: int
    estimate: Estimate | None
    reason: str = ""


def count_transitions(zones: Sequence[ArrayLike]) -> int:
    """Entries into a zone other than the last one entered. Each zone is (n, 2) seconds.

    Time in no zone (a doorway, lost tracking) is passed over, so leaving and coming back is none.
    """
    entries = [intervals.union(zone)[:, 0] for zone in zones]
    zone_of_entry = np.repeat(np.arange(len(entries)), [len(each) for each in entries])
    order = np.argsort(np.concatenate([np.empty(0), *entries]), kind="stable")
    return int(np.count_nonzero(np.diff(zone_of_entry[order])))


def distance_within(spans: Floats, positions: Floats, times: ArrayLike) -> float:
    """The length of the path in these times, from each frame's span and (x, y) position.

    A step counts where it starts. One across a gap in tracking does not count.
    """
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    joined = spans[1:, 0] - spans[:-1, 1] < 1e-6
    return float(steps[joined & intervals.contains(times, spans[:-1].mean(axis=1))].sum())


def baseline_means(values: ArrayLike, animals: ArrayLike, is_baseline: ArrayLike) -> Floats:
    """For each row of `values` (row, ...), its animal's mean over the Baseline rows that have one.

    NaN where there are none. Avoidance is this less the day's time; a predictor is the reverse.
    """
    array, ids = np.asarray(values, dtype=np.float64), np.asarray(animals)
    means = np.empty(array.shape)
    for animal in np.unique(ids):
        rows = array[(ids == animal) & np.asarray(is_baseline, dtype=bool)]
        with np.errstate(invalid="ignore"):
            means[ids == animal] = np.nansum(rows, axis=0) / np.sum(~np.isnan(rows), axis=0)
    return means


def rank_thresholds(avoidance: ArrayLike, cohorts: ArrayLike, fraction: float) -> Floats:
    """For each animal, the least avoidance among the top `fraction` of its cohort (rounded up).

    NaN for a cohort in which fewer than two animals have a value, since they cannot be ranked.
    """
    if not 0 < fraction < 1:
        raise ValueError(f"fraction must lie between 0 and 1, not {fraction}")
    values, ids = np.asarray(avoidance, dtype=np.float64), np.asarray(cohorts)
    thresholds = np.full(len(values), np.nan)
    for cohort in np.unique(ids):
        ranked = np.sort(values[(ids == cohort) & ~np.isnan(values)])
        if len(ranked) >= 2:
            thresholds[ids == cohort] = ranked[-int(np.ceil(fraction * len(ranked) * (1 - 1e-12)))]
    return thresholds


def first_avoiding_phase(avoidance: ArrayLike, thresholds: ArrayLike) -> NDArray[np.int64]:
    """The first phase in which each animal's mean avoidance (animal, phase) reaches its threshold.

    Avoidance must also be above zero, whatever its rank. `NEVER` if no phase does, and `UNKNOWN`
    if a missing phase or threshold could have changed the answer.
    """
    values = np.asarray(avoidance, dtype=np.float64)
    margin = values - np.asarray(thresholds, dtype=np.float64).reshape(-1, 1)
    decisive = np.isnan(margin) | ((margin >= 0) & (values > 0))
    first = decisive.argmax(axis=1)
    unknown = np.isnan(margin[np.arange(len(first)), first])
    return np.where(unknown, UNKNOWN, np.where(decisive.any(axis=1), first, NEVER))


def compare_phases(means: ArrayLike, groups: ArrayLike, cohorts: ArrayLike) -> list[PhaseContrast]:
    """The planned contrasts of a repeated-measures design, from phase means (animal, phase).

    They are each pair of phases in each group, each pair of groups in each phase, and their
    interactions. Each is a least-squares test on one number an animal, with cohort as a covariate,
    so none assumes that phases vary equally. An animal that lacks a phase (NaN) leaves only the
    contrasts that need it.
    """
    values, group_of = np.asarray(means, dtype=np.float64), np.asarray(groups, dtype=str)
    contrasts = []
    for phase, before, group, other in _planned(values.shape[1], np.unique(group_of).tolist()):
        y = values[:, phase] - (0 if before is None else values[:, before])
        rows = ~np.isnan(y) & ((group_of == group) | (group_of == other))
        term = None if other is None else group_of[rows] == group
        try:
            estimate, reason = _adjusted_for_cohort(y[rows], term, np.asarray(cohorts)[rows]), ""
        except NotAnalysable as error:
            estimate, reason = None, str(error)
        contrasts.append(
            PhaseContrast(phase, before, group, other, int(rows.sum()), estimate, reason)
        )
    return contrasts


def relate(avoidance: ArrayLike, behavior: ArrayLike, animals: ArrayLike, degree: int) -> Estimate:
    """The linear (`degree` 1) or quadratic (2) term of daily avoidance on another behavior.

    The model has the lower terms too, and a random intercept for each animal. Days that lack
    either value are left out.
    """
    if degree not in (1, 2):
        raise ValueError(f"degree must be 1 or 2, not {degree}")
    y, x = np.asarray(avoidance, dtype=np.float64), np.asarray(behavior, dtype=np.float64)
    rows = ~(np.isnan(x) | np.isnan(y))
    x = x[rows] - (np.median(x[rows]) if rows.any() else 0)
    design = dict([("the behavior", x), ("its square", x**2)][:degree])
    return fit_random_intercept(y[rows], design, np.asarray(animals)[rows]).estimate([*design][-1])


def _planned(n_phases: int, groups: list[str]) -> Iterator[tuple[int, int | None, str, str | None]]:
    changes = [(later, earlier) for earlier, later in combinations(range(n_phases), 2)]
    for group in groups:
        yield from ((*change, group, None) for change in changes)
    for other, group in combinations(groups, 2):
        yield from ((phase, None, group, other) for phase in range(n_phases))
        yield from ((*change, group, other) for change in changes)


def _adjusted_for_cohort(
    y: Floats, in_group: NDArray[np.bool_] | None, cohorts: NDArray[np.generic]
) -> Estimate:
    """The mean of `y`, or its difference between `in_group` and the rest."""
    sides = [len(y)] if in_group is None else [int(in_group.sum()), int((~in_group).sum())]
    if min(sides) < 2:
        found = " and ".join(map(str, sides))
        raise NotAnalysable(f"a group needs 2 animals or more with these phases; found {found}")
    dummies = cohorts[:, None] == np.unique(cohorts)[1:]
    terms = [np.ones(len(y))] if in_group is None else [in_group, np.ones(len(y))]
    design = np.column_stack([*terms, dummies - dummies.mean(axis=0)])
    df = len(y) - design.shape[1]
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise NotAnalysable("no cohort holds both groups, so group and cohort are confounded")
    inverse = np.linalg.pinv(design)
    squares = np.sum((y - design @ inverse @ y) ** 2)
    if df < 1 or squares <= 1e-20 * (y @ y):
        raise NotAnalysable("no variation between animals is left once cohorts are allowed for")
    error = float(np.sqrt(squares / df * inverse[0] @ inverse[0]))
    return Estimate.from_error(float(inverse[0] @ y), error, df)
