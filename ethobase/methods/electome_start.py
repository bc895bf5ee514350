"""Starting weights for the electome.

A behavior's network is usually weak beside the others, so a factorisation by variance alone
misses it, and a classifier on thousands of raw features overfits. Instead: reduce the features
to a few dozen whitened components, find the behavior's direction among those, read the network
off that direction, and factorise what is left. The data are read a few times, a block at a time.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ethobase.errors import NotAnalysable
from ethobase.methods.electome_loss import SCORE_SD, Weights, softplus
from ethobase.methods.row_blocks import RowSource, read_rows, row_blocks

RANK = 48
POWER_ITERATIONS = 3
MAX_SCREENED = 400
SCREENED_RANK = 12
FACTORISED_WINDOWS = 2000
FACTORISATION_SWEEPS = 40


@dataclass(frozen=True)
class Windows:
    """Some rows of the features, with their labels (0 or 1) and animals (0, 1, ...)."""

    source: RowSource
    rows: NDArray[np.intp]
    y: NDArray[np.float32]
    animal: NDArray[np.intp]

    def centred(self, values: NDArray) -> NDArray:
        """Values for each window, less their animal's mean."""
        members = np.equal.outer(np.unique(self.animal), self.animal)
        return values - members.T @ (members @ values / members.sum(axis=1, keepdims=True))

    @property
    def contrast(self) -> NDArray:
        return self.centred(self.y[:, None].astype(float))[:, 0]


@dataclass(frozen=True)
class Moments:
    """Of each feature. Those "within" are about each animal's own mean."""

    mean: NDArray
    sd: NDArray
    animal_means: NDArray  # (animal, feature)
    inverse_sd_within: NDArray  # 0 for a constant feature
    label_correlation: NDArray  # within


def feature_moments(windows: Windows) -> Moments:
    n, counts, contrast = len(windows.rows), np.bincount(windows.animal), windows.contrast
    sums = np.zeros((len(counts) + 1, windows.source.shape[1]))
    squares = np.zeros(sums.shape[1])
    origin = np.median(read_rows(windows.source, windows.rows[:5]), axis=0)
    for place, block in row_blocks(windows.source, windows.rows):
        block = block - origin
        members = np.equal.outer(np.arange(len(counts)), windows.animal[place])
        sums += np.vstack([members, contrast[place]]).astype(np.float32) @ block
        squares += np.einsum("ij,ij->j", block, block)
    offsets, offset = sums[:-1] / counts[:, None], sums[:-1].sum(axis=0) / n
    within = squares - counts @ offsets**2
    varies = within > 1e-5 * squares  # beyond float32's rounding
    if not varies.any():
        raise NotAnalysable("no feature varies between windows")
    inverse_sd = np.sqrt(np.divide(n, within, out=np.zeros_like(within), where=varies))
    return Moments(
        mean=origin + offset,
        sd=np.sqrt(np.maximum(squares / n - offset**2, 0)),
        animal_means=origin + offsets,
        inverse_sd_within=inverse_sd,
        label_correlation=sums[-1] * inverse_sd / (n * contrast.std()),
    )


def random_start(moments: Moments, n_networks: int, rng: np.random.Generator) -> Weights:
    """Small random encoders, and random networks that add up to about the mean window."""
    shape = (n_networks, len(moments.mean))
    encoder = rng.normal(size=shape) * moments.inverse_sd_within / shape[1] ** 0.5
    decoder = rng.uniform(0, 2, shape) * moments.mean / (n_networks * SCORE_SD)
    return Weights(encoder, np.full(n_networks, SCORE_SD), decoder, np.zeros(2))


def informed_start(
    fitted: Windows,
    held_out: Windows | None,
    moments: Moments,
    n_networks: int,
    sign: int,
    rng: np.random.Generator,
) -> Weights:
    """Weights near the optimum. `sign` is that of the classifier's slope, or 0 for either."""
    principal = _principal_components(fitted, moments, max(RANK, 2 * n_networks), rng)
    space = _with_screened_features(principal, fitted, moments)
    direction, explained = _discriminant(space, principal.rank, fitted, held_out)
    sign, pattern = _pattern(space, direction, explained, sign)

    inverse_sd = moments.inverse_sd_within
    sd = np.divide(1, inverse_sd, out=np.zeros_like(inverse_sd), where=inverse_sd > 0)
    first = sign * SCORE_SD * direction
    first_bias = -np.quantile(space.scores @ first, 0.02)
    score = softplus(space.scores @ first + first_bias)
    network = np.maximum(pattern, 0) * sd / SCORE_SD

    # What the first network leaves, as a product of thin matrices.
    some = slice(None, None, -(-len(score) // FACTORISED_WINDOWS))
    affine = np.column_stack([space.scores, np.ones(len(score))])[some]
    other_scores, others = _factorise(
        np.column_stack([affine, score[some]]),
        np.vstack([space.loadings.T * sd, moments.mean, -network]),
        n_networks - 1,
    )
    encoders = np.column_stack(
        [np.r_[first, first_bias], np.linalg.lstsq(affine, other_scores, rcond=None)[0]]
    )
    return Weights(
        (space.projection @ encoders[:-1]).T,
        encoders[-1],
        np.vstack([network, others]),
        _logistic(score, fitted.y),
    )


@dataclass(frozen=True)
class _Space:
    """Components that are uncorrelated and of unit variance within animals."""

    projection: NDArray  # (feature, component), from features less their mean
    scores: NDArray  # (window, component)
    loadings: NDArray  # (feature, component): correlations within animals

    @property
    def rank(self) -> int:
        return self.projection.shape[1]

    @property
    def noise(self) -> NDArray:
        """The share of each feature's variance that the components leave, kept away from 0."""
        return np.maximum(1 - np.square(self.loadings).sum(axis=1), 0.05)

    def extended(self, extra: _Space, windows: Windows) -> _Space:
        """With what is new in `extra` added."""
        known, new = windows.centred(self.scores), windows.centred(extra.scores)
        overlap = known.T @ new / len(new)
        fresh = _whitening(new - known @ overlap, reference=1e3 * new.var(axis=0).max())
        both = _Space(
            np.hstack([self.projection, extra.projection]),
            np.hstack([self.scores, extra.scores]),
            np.hstack([self.loadings, extra.loadings]),
        )
        mix = np.hstack([np.eye(both.rank, self.rank), np.vstack([-overlap @ fresh, fresh])])
        return both.mixed(mix)

    def mixed(self, mix: NDArray) -> _Space:
        return _Space(self.projection @ mix, self.scores @ mix, self.loadings @ mix)


def _project(windows: Windows, moments: Moments, basis: NDArray) -> _Space:
    """One pass over the data: onto a basis of standardised features, and back again."""
    projection = (basis * moments.inverse_sd_within[:, None]).astype(np.float32)
    centres = (moments.animal_means @ projection).astype(np.float32)
    scores = np.empty((len(windows.rows), basis.shape[1]), np.float32)
    products = np.zeros(basis.shape[::-1])
    for place, block in row_blocks(windows.source, windows.rows):
        scores[place] = block @ projection - centres[windows.animal[place]]
        products += scores[place].T @ block
    # Rounding leaves the scores a small sum, which the features' large means would multiply.
    members = np.equal.outer(np.arange(len(centres)), windows.animal)
    products -= (members @ scores.astype(float)).T @ moments.animal_means
    return _Space(
        projection.astype(float),
        scores + (centres - moments.mean @ projection)[windows.animal],
        (products * moments.inverse_sd_within).T / len(scores),
    )


def _whitening(values: NDArray, reference: float | None = None) -> NDArray:
    """The mix that makes columns uncorrelated with unit variance, largest variance first."""
    variances, axes = np.linalg.eigh(values.T @ values / len(values))
    kept = variances > 1e-7 * (variances.max(initial=0) if reference is None else reference)
    return (axes[:, kept] / np.sqrt(variances[kept]))[:, ::-1]


def _principal_components(
    windows: Windows, moments: Moments, rank: int, rng: np.random.Generator
) -> _Space:
    """Randomised subspace iteration (Halko, Martinsson and Tropp 2011)."""
    n_features = len(moments.mean)
    basis = np.eye(n_features) if n_features <= rank else rng.normal(size=(n_features, rank))
    space = _project(windows, moments, basis)
    for _ in range(POWER_ITERATIONS if n_features > rank else 0):
        # Whitening the scores first keeps weak components above rounding beside strong ones.
        basis = space.loadings @ _whitening(windows.centred(space.scores))
        space = _project(windows, moments, basis @ _whitening(basis))
    return space.mixed(_whitening(windows.centred(space.scores)))


def _with_screened_features(space: _Space, windows: Windows, moments: Moments) -> _Space:
    """Add components of the features that follow the label more than `space` accounts for.

    These catch a network on so few features that it is not among the principal components.
    """
    n, contrast = len(windows.rows), windows.contrast
    accounted = space.loadings @ (space.scores.T @ contrast) / (n * contrast.std())
    z = np.abs(moments.label_correlation - accounted) * np.sqrt(n / space.noise)
    chance = np.sqrt(2 * np.log(len(z)))
    if z.max() <= chance:
        return space
    z = np.maximum(z, np.abs(moments.label_correlation) * np.sqrt(n))
    columns = np.argsort(-z)[: min(MAX_SCREENED, np.sum(z > chance))]
    products = np.zeros((len(columns), len(columns)))
    for place, block in row_blocks(windows.source, windows.rows):
        picked = block[:, columns] - moments.animal_means[:, columns][windows.animal[place]]
        picked *= moments.inverse_sd_within[columns]
        products += picked.T @ picked
    axes = np.linalg.eigh(products)[1][:, -SCREENED_RANK:]
    basis = np.zeros((len(z), axes.shape[1]))
    basis[columns] = axes
    return space.extended(_project(windows, moments, basis), windows)


def _discriminant(
    space: _Space, n_principal: int, fitted: Windows, held_out: Windows | None
) -> tuple[NDArray, float]:
    """The unit direction that follows the label, and the share of its variance explained.

    The held-out animals decide how many components to trust.
    """
    n, contrast = len(fitted.rows), fitted.contrast
    correlation = space.scores.T @ contrast / (n * contrast.std())
    size, order = np.abs(correlation), np.arange(space.rank)
    subsets = [size >= min(z / np.sqrt(n), size.max()) for z in (2, 3)]
    subsets += [order < rank for rank in (8, 16, 32, n_principal, space.rank)]
    candidates = correlation[:, None] * np.transpose(subsets)
    # With nothing beyond chance, picking a few components would only dress noise as a network.
    stands_out = n * size.max() ** 2 > 2 * np.log(10 * space.rank)
    best = _best(candidates, space, held_out) if stands_out else correlation
    explained = float(best @ best)
    return (best / explained**0.5 if explained else 1.0 * (order == 0)), min(explained, 1.0)


def _best(directions: NDArray, space: _Space, held_out: Windows | None) -> NDArray:
    """The column that follows the held-out labels most closely, or with none the first."""
    if held_out is None:
        return directions[:, 0]
    encoders = (space.projection @ directions).astype(np.float32)
    blocks = row_blocks(held_out.source, held_out.rows)
    scores = held_out.centred(np.vstack([block @ encoders for _, block in blocks]))
    spread = scores.std(axis=0)
    merit = np.divide(held_out.contrast @ scores, spread, out=0 * spread, where=spread > 0)
    return directions[:, np.argmax(merit)]


def _pattern(space: _Space, direction: NDArray, explained: float, sign: int) -> tuple[int, NDArray]:
    """The slope's sign, and how each standardised feature moves with the network's score.

    A slight error in the direction lets a strong network leak into the pattern of a weak one.
    So, within that error, take the pattern nearest to being sparse and not negative: a Huber
    regression on the other components that gives way to positive residuals first. If the result
    is not sparse after all, remove only as much as keeps the pattern from going negative.
    A free sign is the one for which that costs less.
    """
    pattern = (space.loadings @ direction).astype(np.float32)
    others = (space.loadings - np.outer(pattern, direction)).astype(np.float32)
    noise = len(space.scores) ** -0.5
    # The direction's precision, times ten because neighbouring frequencies share their noise.
    stiffness = 10 * max(explained, noise**2) / max(1 - explained, noise**2)

    def cleaned(sign: int, positive_limit: float) -> tuple[float, NDArray]:
        residual = sign * pattern
        for _ in range(10):
            excess = np.maximum(residual / positive_limit, -residual / (4 * noise))
            weighted = others.T / np.maximum(1, excess)
            curvature = weighted @ others + stiffness * np.eye(space.rank)
            leak = np.linalg.solve(curvature, sign * (weighted @ pattern)).astype(np.float32)
            residual = sign * pattern - others @ leak
        return np.sum(np.minimum(residual, 0) ** 2) + stiffness * leak @ leak, residual

    least = {each: cleaned(each, noise / 100) for each in ([sign] if sign else [1, -1])}
    sign = min(least, key=lambda each: least[each][0])
    sparse = cleaned(sign, noise)[1]
    is_sparse = np.median(np.abs(sparse)) < max(noise, 0.3 * np.sqrt(np.mean(sparse**2)))
    return sign, sparse if is_sparse else least[sign][1]


def _factorise(left: NDArray, right: NDArray, rank: int) -> tuple[NDArray, NDArray]:
    """Non-negative scores and networks for `left @ right`, which is never formed.

    Hierarchical alternating least squares (Cichocki and Phan 2009) from the singular vectors'
    larger halves (Boutsidis and Gallopoulos 2008). The network that explains most comes first.
    """
    left, triangle = np.linalg.qr(left)
    right = triangle @ right
    unit = np.abs(right).max()
    vectors = (left @ np.linalg.eigh(right @ right.T)[1][:, ::-1][:, :rank]).T
    left, right = left.astype(np.float32), (right / unit).astype(np.float32)
    scores = np.zeros((rank, len(left)), np.float32)
    scores[: len(vectors)] = np.maximum(vectors * np.sign((vectors**3).sum(axis=1))[:, None], 0)
    networks = np.zeros((rank, right.shape[1]), np.float32)
    for _ in range(FACTORISATION_SWEEPS):
        _improve(networks, scores @ scores.T, (scores @ left) @ right)
        _improve(scores, networks @ networks.T, (networks @ right.T) @ left.T)
    size = np.maximum(scores.std(axis=1), scores.mean(axis=1) / 10)[:, None] / SCORE_SD
    scores = np.divide(scores, size, out=np.zeros_like(scores), where=size > 0)
    networks = networks * size
    order = np.argsort(-np.linalg.norm(networks, axis=1))
    return scores[order].T, networks[order] * unit


def _improve(factor: NDArray, gram: NDArray, target: NDArray) -> None:
    """One sweep of coordinate descent on non-negative least squares, in place."""
    for k in np.flatnonzero(np.diag(gram) > 0):
        factor[k] = np.maximum(factor[k] + (target[k] - gram[k] @ factor) / gram[k, k], 0)


def _logistic(score: NDArray, y: NDArray) -> NDArray:
    """Slope and intercept, with a slight ridge so that separated classes stay finite."""
    design = np.column_stack([score - score.mean(), np.ones(len(y))])
    ridge, coefficients = np.diag([SCORE_SD**2, 1]) / 10, np.zeros(2)
    for _ in range(15):
        p = expit(design @ coefficients)
        curvature = (design.T * (p * (1 - p))) @ design + ridge
        coefficients += np.linalg.solve(curvature, design.T @ (y - p) - ridge @ coefficients)
    return np.array([coefficients[0], coefficients[1] - coefficients[0] * score.mean()])
