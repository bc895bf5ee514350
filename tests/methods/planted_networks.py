"""Simulated features with one weak network that follows a label, for tests and benchmarks."""

from dataclasses import dataclass

import numpy as np
from sklearn.metrics import roc_auc_score


@dataclass
class Planted:
    x: np.ndarray
    y: np.ndarray
    animal: np.ndarray
    score: np.ndarray
    network: np.ndarray

    def of(self, rows):
        return Planted(
            self.x[rows], self.y[rows], self.animal[rows], self.score[rows], self.network
        )

    def split(self, n_training):
        return self.of(self.animal < n_training), self.of(self.animal >= n_training)

    def auc(self, values):
        """The mean over animals."""
        each = [self.animal == name for name in np.unique(self.animal)]
        return np.mean([roc_auc_score(self.y[rows], values[rows]) for rows in each])

    def cosine(self, network):
        return network @ self.network / np.linalg.norm(network) / np.linalg.norm(self.network)


def plant(
    seed=0, animals=16, windows=200, features=1500, others=5, share=0.08, strength=0.5, noise=0.3
):
    """The planted network loads on `share` of the features and falls when y is 1.

    Its own score gives an AUC near 0.8. Noise multiplies, and so does each animal's gain on each
    feature.
    """
    rng = np.random.default_rng(seed)
    n = animals * windows
    animal = np.repeat(np.arange(animals), windows)
    y = (rng.random(n) < rng.uniform(0.25, 0.5, animals)[animal]).astype(int)
    networks = rng.gamma(0.7, 0.5, (others + 1, features)) + 0.02
    networks[0] = strength * rng.uniform(0.5, 1.5, features) * (rng.random(features) < share)
    scores = rng.gamma(3, 1 / 3, (n, others + 1))
    scores[:, 0] = rng.gamma(3, 0.5, n) * np.where(y, 0.49, 1)
    x = scores.astype(np.float32) @ networks.astype(np.float32)
    for rows in np.split(x, animals):
        rows *= rng.lognormal(0, 0.1, features)
        rows *= np.exp(noise * rng.standard_normal(rows.shape, np.float32))
    return Planted(x, y, animal, scores[:, 0], networks[0])
