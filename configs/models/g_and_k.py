"""The g-and-k law: easy to draw from, with no density in closed form."""

import numpy as np


def simulate(rng: np.random.Generator, n: int, a: float, b: float, g: float, k: float) -> np.ndarray:
    z = rng.standard_normal(n)
    return a + b * (1 + 0.8 * np.tanh(g * z / 2)) * (1 + z**2) ** k * z
