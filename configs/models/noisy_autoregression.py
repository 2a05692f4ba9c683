"""A stable autoregression that is seen through normal noise. Its likelihood has no closed form."""

import numpy as np
from scipy.signal import lfilter

import abcstable

BURN_IN = 200


def simulate(
    rng: np.random.Generator, n: int, alpha: float, gamma: float, phi: float, noise: float
) -> np.ndarray:
    shocks = abcstable.rvs(alpha, 0, gamma, size=BURN_IN + n, rng=rng)
    return lfilter([1], [1, -phi], shocks)[BURN_IN:] + noise * rng.standard_normal(n)
