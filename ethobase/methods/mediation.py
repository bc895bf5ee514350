"""Causal mediation (Imai, Keele and Tingley 2010), with rows pooled or with animals as the unit."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ethobase.errors import NotAnalysable, suggest
from ethobase.methods import mediation_models as models

MIN_ANIMALS = 3  # with both treatments, or else with each
MAX_ANIMALS, MAX_COVARIATES, MAX_DRAWS = 2000, 200, 1_000_000
VALUES_AT_ONCE = 200_000

Interval = tuple[float, float]


@dataclass(frozen=True)
class Mediation:
    """Effects of `treated` against `control`, in the outcome's units (a probability if binary).

    The mediated (ACME) and direct (ADE) effects are means over the two treatments, and add up to
    the total. Intervals are 95% and tests two-sided.
    """

    inference: str  # "pooled" or "by_animal"
    acme: float
    acme_ci: Interval
    acme_p: float
    ade: float
    ade_ci: Interval
    ade_p: float
    total: float
    total_ci: Interval
    total_p: float
    proportion: float
    proportion_ci: Interval  # by animal, infinite unless the total effect is significant
    mediator_change: float  # the treatment's effect on the mediator, in the mediator's units
    mediator_change_p: float
    # Baron and Kenny: does the mediator add to `outcome ~ treatment`? Pooled, the p is from this
    # likelihood ratio. By animal it is from the jackknife of the mediator's coefficient.
    likelihood_ratio: float
    baron_kenny_p: float
    treated: Any
    control: Any
    n_rows: int
    n_dropped: int  # rows with a missing value
    n_animals: int | None


def mediate(
    table: Any,
    treatment: str,
    mediator: str,
    outcome: str,
    covariates: Sequence[str] = (),
    cluster: str | None = None,
    link: str = "probit",
    draws: int = 1000,
    seed: int = 0,
    *,
    treated: Any = None,
) -> Mediation:
    """How much of a two-level treatment's effect on an outcome passes through a mediator.

    `table` is a DataFrame or a dict of columns. The mediator's model is linear; the outcome's has
    the `link` "probit" or "logit" (for 0 and 1) or "identity". Text covariates are categories.
    `treated` names the treated level, by default the higher or later one.

    Without `cluster`, rows count as independent and intervals come from `draws` of the
    coefficients. With `cluster`, the column that names the animal, they come from leaving out one
    animal at a time, and where treatment varies within animals each has its own intercepts.

    Raises `NotAnalysable`, with the reason, when the data cannot give an answer.
    """
    if link not in models.LINKS:
        raise ValueError(f"There is no link {link!r}. {suggest(str(link), models.LINKS)}")
    if not 2 <= draws <= MAX_DRAWS:
        raise ValueError(f"draws must be from 2 to {MAX_DRAWS:,}, not {draws}")
    covariates = [covariates] if isinstance(covariates, str) else list(covariates)
    whole = _columns(table, [treatment, mediator, outcome, *covariates], cluster)
    frame = whole.dropna()
    if cluster is not None:
        frame = frame.iloc[np.argsort(pd.factorize(frame[cluster])[0], kind="stable")]
    control, treated = _levels(frame[treatment], treated)
    values, y = _numeric(frame[mediator]), _outcome(frame[outcome], link)
    rows = _Rows(
        (frame[treatment] == treated).to_numpy(float),
        _covariates(frame[covariates]),
        _standardised(values),
        y,
        np.zeros(len(frame), np.intp),
    )
    if cluster is None:
        n_animals, fit = None, _fit(rows, link)
        uncertainty = _simulate(fit, draws, np.random.default_rng(seed))
    else:
        animal, names = pd.factorize(frame[cluster])
        within, freedom = _design(rows.treatment, animal)
        rows = replace(rows, group=animal) if within else rows
        n_animals, fit = len(names), _fit(rows, link)
        uncertainty = _jackknife(fit, animal, list(names), freedom)

    acme, ade, total, change, _ = fit.estimates().tolist()
    intervals, p, proportion_ci = uncertainty
    ratio = fit.likelihood_ratio()
    return Mediation(
        "pooled" if cluster is None else "by_animal",
        *(acme, intervals[0], p[0]),
        *(ade, intervals[1], p[1]),
        *(total, intervals[2], p[2]),
        proportion=acme / total if total else np.nan,
        proportion_ci=proportion_ci,
        mediator_change=change * float(values.std()),
        mediator_change_p=p[3],
        likelihood_ratio=ratio,
        baron_kenny_p=float(special.chdtrc(1, ratio)) if cluster is None else p[4],
        treated=treated,
        control=control,
        n_rows=len(frame),
        n_dropped=len(whole) - len(frame),
        n_animals=n_animals,
    )


@dataclass(frozen=True)
class Rival:
    """A rival as the mediator ("alone"), or as a "covariate" beside the real mediator."""

    name: str
    role: str
    result: Mediation | None
    q: float  # of the ACME: Benjamini-Hochberg across the rivals in this role
    reason: str = ""


def rival_mediators(
    table: Any,
    treatment: str,
    mediator: str,
    outcome: str,
    rivals: Sequence[str],
    covariates: Sequence[str] = (),
    **options: Any,
) -> list[Rival]:
    """Try each rival in place of the mediator, and beside it. `options` go to `mediate`."""
    from ethobase.methods.contrast import benjamini_hochberg  # scipy.stats loads slowly

    def attempt(name: str, role: str) -> Rival:
        through, held = (name, covariates) if role == "alone" else (mediator, [*covariates, name])
        try:
            result = mediate(table, treatment, through, outcome, held, **options)
        except NotAnalysable as reason:
            return Rival(name, role, None, np.nan, str(reason))
        return Rival(name, role, result, np.nan)

    results = []
    for role in ("alone", "covariate"):
        family = [attempt(name, role) for name in rivals]
        q = benjamini_hochberg([each.result.acme_p if each.result else np.nan for each in family])
        results += [replace(each, q=float(value)) for each, value in zip(family, q, strict=True)]
    return results


@dataclass(frozen=True)
class _Rows:
    treatment: NDArray
    covariates: NDArray
    mediator: NDArray
    outcome: NDArray
    group: NDArray  # sorted; rows of a group share their intercepts

    def only(self, kept: NDArray[np.bool_]) -> _Rows:
        rows = _Rows(*(column[kept] for column in vars(self).values()))
        return replace(rows, group=np.cumsum(np.diff(rows.group, prepend=rows.group[:1]) > 0))


@dataclass(frozen=True)
class _Fit:
    """The columns of `x` are the treatment, the covariates and the mediator."""

    rows: _Rows
    link: str
    x: NDArray
    mediator: models.Regression
    outcome: models.Regression
    informative: NDArray[np.bool_]  # rows of groups whose outcome varies

    def estimates(self) -> NDArray:
        """ACME, ADE, total, treatment on mediator, and mediator on outcome."""
        a, b = self.mediator, self.outcome
        baseline = (b.intercepts + b.slopes[-1] * a.intercepts)[self.rows.group]
        baseline += self.x[:, 1:-1] @ (b.slopes[1:-1] + b.slopes[-1] * a.slopes[1:])
        baseline, counts = np.unique(baseline, return_counts=True)
        return self.effects(baseline[None], counts, a.slopes[None], b.slopes[None])[0]

    def effects(self, baseline: NDArray, counts: NDArray, a: NDArray, b: NDArray) -> NDArray:
        """`estimates` for each draw of the slopes of the mediator (a) and the outcome (b)."""
        spread = b[:, -1] * self.mediator.residual_sd
        means = models.mean_outcomes(
            baseline, counts / counts.sum(), b[:, 0], a[:, 0] * b[:, -1], spread, self.link
        )
        acme, ade = (np.diff(means, axis=axis).mean(axis=(1, 2)) for axis in (2, 1))
        return np.column_stack([acme, ade, acme + ade, a[:, 0], b[:, -1]])

    def likelihood_ratio(self) -> float:
        without = _outcome_model(self.x[:, :-1], self.rows, self.informative, self.link)
        return max(0.0, float(2 * (self.outcome.log_likelihood - without.log_likelihood)))


def _fit(rows: _Rows, link: str) -> _Fit:
    x = np.column_stack([rows.treatment, rows.covariates, rows.mediator])
    informative = np.ones(len(x), bool)
    if link != "identity":
        rate = models.group_means(rows.outcome[:, None], rows.group)[:, 0]
        informative = ((rate > 0) & (rate < 1))[rows.group]
        if not informative.any():
            raise NotAnalysable("the outcome does not vary within any animal")
    # A covariate that the intercepts already hold, such as sex, changes nothing and is left out.
    used = models.independent_columns(x[informative], rows.only(informative).group)
    covariates_first = np.column_stack([rows.covariates, rows.treatment])
    if not used[0] or not models.independent_columns(covariates_first, rows.group)[-1]:
        raise NotAnalysable("the treatment cannot be told apart from the animals or the covariates")
    if not used[-1]:
        raise NotAnalysable("the mediator does not vary, beyond the treatment and the covariates")
    x = x[:, used]
    mediator = models.linear(x[:, :-1], rows.mediator, rows.group)
    return _Fit(rows, link, x, mediator, _outcome_model(x, rows, informative, link), informative)


def _outcome_model(x: NDArray, rows: _Rows, informative: NDArray, link: str) -> models.Regression:
    if link == "identity":
        return models.linear(x, rows.outcome, rows.group)
    some = rows.only(informative)
    fit = models.binary(x[informative], some.outcome, some.group, link)
    # An animal that never shows the behavior, or always does, has effects of zero.
    intercepts = np.full(rows.group[-1] + 1, -np.inf)
    intercepts[np.unique(rows.group[informative])] = fit.intercepts
    return replace(fit, intercepts=intercepts)


_Uncertainty = tuple[list[Interval], list[float], Interval]


def _simulate(fit: _Fit, draws: int, rng: np.random.Generator) -> _Uncertainty:
    a, b = fit.mediator.draw(fit.x[:, :-1], draws, rng), fit.outcome.draw(fit.x, draws, rng)
    kinds, counts = np.unique(fit.x[:, 1:-1], axis=0, return_counts=True)
    reduced = b[:, :-1] + b[:, -1:] * a
    offsets, design = np.delete(reduced, 1, axis=1), np.vstack([np.ones(len(kinds)), kinds.T])
    size = max(32, VALUES_AT_ONCE // len(kinds))
    effects = np.vstack(
        [
            fit.effects(offsets[at] @ design, counts, a[at, 1:], b[at, 1:])
            for at in (slice(start, start + size) for start in range(0, draws, size))
        ]
    )
    beyond = np.minimum((effects >= 0).sum(axis=0), (effects <= 0).sum(axis=0))
    with_proportion = np.column_stack([effects, effects[:, 0] / effects[:, 2]])
    *intervals, proportion = map(tuple, np.quantile(with_proportion, [0.025, 0.975], 0).T.tolist())
    return intervals, np.minimum(1, 2 * (beyond + 1) / (draws + 1)).tolist(), proportion


def _jackknife(fit: _Fit, animal: NDArray, names: list[Any], freedom: int) -> _Uncertainty:
    # Animals that say nothing about the outcome's model add no degrees of freedom.
    n_informative = len(np.unique(animal[fit.informative]))
    if n_informative < MIN_ANIMALS:
        raise NotAnalysable(
            f"too few animals: the outcome varies in {n_informative}, and by-animal inference "
            f"needs {MIN_ANIMALS}"
        )
    freedom, replicates = min(freedom, n_informative - 1), []
    for index, name in enumerate(names):
        try:
            replicates.append(_fit(fit.rows.only(animal != index), fit.link).estimates())
        except NotAnalysable as reason:
            raise NotAnalysable(
                f"the result rests on animal {name}; without it, {reason}"
            ) from None
    estimates = fit.estimates()
    covariance = np.cov(np.transpose(replicates), ddof=0) * (len(names) - 1)
    errors, t = np.sqrt(np.diag(covariance)), special.stdtrit(freedom, 0.975)
    if not errors.all():
        raise NotAnalysable("every animal gives exactly the same result")
    intervals = [
        (float(e - t * s), float(e + t * s)) for e, s in zip(estimates, errors, strict=True)
    ]
    p = 2 * special.stdtr(freedom, -np.abs(estimates) / errors)

    # Fieller's interval for ACME / total.
    form = np.outer(estimates, estimates) - t**2 * covariance
    proportion = (-np.inf, np.inf)
    if form[2, 2] > 0:
        half = np.sqrt(max(0, form[0, 2] ** 2 - form[0, 0] * form[2, 2]))
        proportion = (
            float((form[0, 2] - half) / form[2, 2]),
            float((form[0, 2] + half) / form[2, 2]),
        )
    return intervals, p.tolist(), proportion


def _design(treatment: NDArray, animal: NDArray) -> tuple[bool, int]:
    """Whether treatment varies within animals, and the degrees of freedom that the animals give."""
    share = np.bincount(animal, treatment) / np.bincount(animal)
    if len(share) > MAX_ANIMALS:
        raise ValueError(f"cluster names {len(share):,} animals; the limit is {MAX_ANIMALS:,}")
    both, smaller_arm = np.sum((share > 0) & (share < 1)), min(sum(share == 0), sum(share == 1))
    if both >= MIN_ANIMALS:
        return True, int(both) - 1
    if not both and smaller_arm >= MIN_ANIMALS:
        # Welch and Satterthwaite's, so that a small arm is not trusted as if it were large.
        arms = np.array([sum(share == 0), sum(share == 1)])
        return False, int(np.sum(1 / arms) ** 2 / np.sum(1 / (arms**2 * (arms - 1))) + 1e-9)
    found = f"{both} had both treatments" if both else f"one treatment was given to {smaller_arm}"
    raise NotAnalysable(f"too few animals: {found}, and by-animal inference needs {MIN_ANIMALS}")


def _columns(table: Any, names: list[str], cluster: str | None) -> pd.DataFrame:
    frame, names = pd.DataFrame(table), names + ([] if cluster is None else [cluster])
    for name in names:
        if name not in frame:
            raise ValueError(f"There is no column {name!r}. {suggest(str(name), frame.columns)}")
        if names.count(name) > 1 or list(frame.columns).count(name) > 1:
            raise ValueError(f"the column {name!r} is given more than once")
    return frame[names]


def _levels(column: pd.Series, treated: Any) -> tuple[Any, Any]:
    levels = column.astype("category").cat.remove_unused_categories().cat.categories.tolist()
    if not levels:
        raise NotAnalysable("no row has a treatment, a mediator and an outcome")
    if len(levels) == 1:
        raise NotAnalysable(f"the treatment has one level only ({levels[0]})")
    if len(levels) > 2:
        raise ValueError(f"the treatment {column.name!r} has {len(levels)} levels; keep two")
    if treated is None:
        treated = levels[1]
        if isinstance(treated, str) and not isinstance(column.dtype, pd.CategoricalDtype):
            message = f"taking {treated!r} as treated and {levels[0]!r} as control; set `treated`"
            warnings.warn(message, stacklevel=3)
    if treated not in levels:
        raise ValueError(f"treated must be {levels[0]!r} or {levels[1]!r}, not {treated!r}")
    return levels[1 - levels.index(treated)], treated


def _numeric(column: pd.Series) -> NDArray:
    try:
        values = column.to_numpy(float)
    except (TypeError, ValueError):
        raise ValueError(f"the column {column.name!r} must hold numbers") from None
    if not np.isfinite(values).all():
        raise ValueError(f"the column {column.name!r} holds an infinite value")
    return values


def _outcome(column: pd.Series, link: str) -> NDArray:
    y = _numeric(column)
    if link != "identity" and not np.isin(y, (0, 1)).all():
        raise ValueError(f"a {link} needs {column.name!r} to be 0 or 1; or use link='identity'")
    if np.ptp(y) == 0:
        how = "never varies" if link == "identity" else "always occurs" if y[0] else "never occurs"
        raise NotAnalysable(f"the outcome {how}")
    return y


def _covariates(frame: pd.DataFrame) -> NDArray:
    frame = frame.infer_objects()
    text = frame.select_dtypes(exclude=["number", "bool"])
    width = frame.shape[1] + sum(text[name].nunique() - 2 for name in text)
    if width > MAX_COVARIATES:
        raise ValueError(f"the covariates make {width:,} columns; the limit is {MAX_COVARIATES}")
    columns = [_numeric(frame[name]) for name in frame if name not in text]
    for name in text:
        codes, levels = pd.factorize(text[name])
        columns += [1.0 * (codes == code) for code in range(1, len(levels))]
    return np.array([_standardised(each) for each in columns]).reshape(-1, len(frame)).T


def _standardised(values: NDArray) -> NDArray:
    return (values - values.mean()) / values.std() if np.ptp(values) else np.zeros(len(values))
