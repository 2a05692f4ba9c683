"""A quick point estimate, by matching quantiles in the manner of McCulloch (1986)."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.stable.cms import standard_s0
from abcstable.stable.law import MIN_ALPHA

_LEVELS = np.array([0.25, 0.5, 0.75, 0.04, 0.1, 0.9, 0.96])
_LATTICE_SIZE, _LATTICE_STRIDE = 2584, 1597  # consecutive Fibonacci numbers fill the square evenly
_MAX_ALPHA = 1.95  # at 2 the tails vanish, and so would the spread of any statistic that reads them


def point_estimate(data: Floats) -> Floats:
    """(α, β, γ, δ) in S0. Rough, but it needs no table and no random numbers, and holds for every α."""
    observed = np.quantile(data, _LEVELS)
    index = np.arange(_LATTICE_SIZE)
    angle = np.pi * ((index + 0.5) / _LATTICE_SIZE - 0.5)
    exponential = -np.log((index * _LATTICE_STRIDE % _LATTICE_SIZE + 0.5) / _LATTICE_SIZE)

    alpha, beta = 1.05, 0.0
    for reach in (1.0, 0.4, 0.2, 0.1, 0.05, 0.02):
        offsets = reach * np.linspace(-1, 1, 7)
        grid = np.meshgrid(np.clip(alpha + offsets, MIN_ALPHA, _MAX_ALPHA), np.clip(beta + offsets, -1, 1))
        alphas, betas = (axis.reshape(-1, 1) for axis in grid)
        ordered = np.sort(standard_s0(alphas, betas, angle, exponential), axis=1)
        quantiles = ordered[:, (_LEVELS * _LATTICE_SIZE).astype(int)]
        best = np.argmin(np.sum((_shape(quantiles) - _shape(observed)) ** 2, axis=1))
        alpha, beta, standard = alphas[best, 0], betas[best, 0], quantiles[best]

    gamma = (observed[2] - observed[0]) / (standard[2] - standard[0])
    return np.array([alpha, beta, gamma, observed[1] - gamma * standard[1]])


def _shape(quantiles: Floats) -> Floats:
    lower, median, upper = (quantiles[..., [i]] for i in range(3))
    return np.arcsinh((quantiles - median) / (upper - lower))


def rough_errors(theta: Floats, n: int) -> Floats:
    """Standard errors of the four estimates from n values, good to a factor of two or so."""
    alpha, _, gamma, _ = theta
    beta_error = min(1 + 1 / (2.01 - alpha), 0.5 * np.sqrt(n))  # β fades from the law as α nears 2
    return np.array([alpha, beta_error, 2 * gamma / alpha, 2 * gamma]) / np.sqrt(n)
