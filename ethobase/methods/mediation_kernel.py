"""The inner loop of mediation's draws."""

import numpy as np
from numpy.typing import NDArray

from ethobase.methods.compiled import kernel


@kernel(fastmath=True, error_model="numpy")
def mean_normal_cdf(baseline: NDArray, share: NDArray, shifts: NDArray, scale: NDArray) -> NDArray:
    """`ndtr((baseline[draw] + shifts[draw, j]) * scale[draw]) @ share`, within 2e-7.

    Abramowitz and Stegun's 7.1.28 needs no exponential, so the loop over rows vectorises.
    """
    means = np.empty(shifts.shape)
    for draw in range(len(baseline)):
        factor = scale[draw] / np.sqrt(2.0)
        for j in range(shifts.shape[1]):
            total, shift = 0.0, shifts[draw, j]
            for row in range(len(share)):
                z = (baseline[draw, row] + shift) * factor
                x = min(abs(z), 10.0)
                p = 0.0001520143 + x * (0.0002765672 + x * 0.0000430638)
                p = 1 + x * (0.0705230784 + x * (0.0422820123 + x * (0.0092705272 + x * p)))
                tail = 0.5 / p**16
                total += share[row] * (1 - tail if z > 0 else tail)
            means[draw, j] = total
    return means
