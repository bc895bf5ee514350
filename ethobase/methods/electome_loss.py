"""The dCSFA-NMF loss, its gradients, and the NAdam optimiser (Dozat 2016) that descends them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

# Scores have no unit of their own. With this spread, softplus is nearly linear over most windows.
SCORE_SD = 4.0


class Weights(NamedTuple):
    """Everything that is learned. Gradients and step sizes take the same form."""

    encoder: NDArray  # (network, feature), applied to features less their mean
    bias: NDArray  # (network,)
    decoder: NDArray  # (network, feature), not negative
    classifier: NDArray  # slope and intercept on the first score


def softplus(values: NDArray) -> NDArray:
    return np.logaddexp(0, values)


@dataclass(frozen=True)
class Loss:
    """Squared error + `supervision` × cross-entropy + `penalty` × elastic net (mix 0.5).

    The error is a fraction of the features' total variance, and the penalty is on the weights of
    standardised features, so that neither setting depends on the units of the features.
    """

    mean: NDArray
    sd: NDArray
    supervision: float
    penalty: float

    @property
    def variance(self) -> float:
        return float(np.square(self.sd, dtype=np.float64).sum())

    def _forward(self, weights: Weights, x: NDArray) -> tuple[NDArray, NDArray, NDArray, NDArray]:
        drive = x @ weights.encoder.T + (weights.bias - weights.encoder @ self.mean)
        scores = softplus(drive)
        residual = scores @ weights.decoder
        residual -= x
        slope, intercept = weights.classifier
        return drive, scores, residual, slope * scores[:, 0] + intercept

    def value(self, weights: Weights, x: NDArray, y: NDArray) -> float:
        """The mean loss of windows `x` (window, feature) with labels `y` of 0 and 1."""
        _, _, residual, logit = self._forward(weights, x)
        error = np.vecdot(residual, residual).mean(dtype=np.float64) / self.variance
        entropy = np.mean(softplus(logit) - y * logit, dtype=np.float64)
        standard = weights.encoder * self.sd
        size = 0.5 * np.abs(standard).sum() + 0.25 * np.square(standard).sum()
        return float(error + self.supervision * entropy + self.penalty * size)

    def gradient(self, weights: Weights, x: NDArray, y: NDArray) -> Weights:
        """The gradient of `value`."""
        drive, scores, residual, logit = self._forward(weights, x)
        error_weight = 2 / (len(x) * self.variance)
        by_logit = (expit(logit) - y) * (self.supervision / len(x))
        by_score = (residual @ weights.decoder.T) * error_weight
        by_score[:, 0] += by_logit * weights.classifier[0]
        by_drive = by_score * expit(drive)
        by_bias = by_drive.sum(axis=0)
        by_encoder = by_drive.T @ x - np.outer(by_bias, self.mean)
        by_encoder += (0.5 * self.penalty * self.sd) * (
            np.sign(weights.encoder) + weights.encoder * self.sd
        )
        return Weights(
            by_encoder,
            by_bias,
            (scores.T * error_weight) @ residual,
            np.array([by_logit @ scores[:, 0], by_logit.sum()]),
        )

    def natural_steps(self) -> Weights:
        """For each weight, a change that matters about as much as any other."""
        inverse_sd = np.divide(1, self.sd, out=np.zeros_like(self.sd), where=self.sd > 0)
        return Weights(
            inverse_sd / len(self.sd) ** 0.5,
            np.array(SCORE_SD, self.sd.dtype),
            np.where(self.sd > 0, self.sd, self.mean) / SCORE_SD,
            np.array([1 / SCORE_SD, 1], self.sd.dtype),
        )


class NAdam:
    """Adam with Nesterov momentum, counting each weight in its own unit. Updates in place."""

    MOMENTUM, MEMORY, EPSILON = 0.9, 0.999, 1e-12

    def __init__(self, weights: Weights, units: Weights, rate: float) -> None:
        self.weights, self.units, self.rate = weights, units, rate
        self.means = [np.zeros_like(each) for each in weights]
        self.squares = [np.zeros_like(each) for each in weights]
        self.steps = 0

    def step(self, gradients: Weights) -> None:
        self.steps += 1
        ahead = self.MOMENTUM / (1 - self.MOMENTUM ** (self.steps + 1))
        now = (1 - self.MOMENTUM) / (1 - self.MOMENTUM**self.steps)
        state = zip(self.weights, gradients, self.units, self.means, self.squares, strict=True)
        for weight, gradient, unit, mean, square in state:
            gradient = gradient * unit
            mean += (1 - self.MOMENTUM) * (gradient - mean)
            square += (1 - self.MEMORY) * (gradient * gradient - square)
            spread = np.sqrt(square / (1 - self.MEMORY**self.steps)) + self.EPSILON
            weight -= (self.rate * unit) * (ahead * mean + now * gradient) / spread
