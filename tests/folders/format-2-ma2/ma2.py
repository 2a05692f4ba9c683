"""A moving average of order 2, with standard normal noise."""

import numpy as np


def simulate(rng: np.random.Generator, n: int, first: float, second: float) -> np.ndarray:
    noise = rng.standard_normal(n + 2)
    return noise[2:] + first * noise[1:-1] + second * noise[:-2]
