"""One school's estimate is its true effect, with a known standard error."""

import numpy as np


def simulate(rng: np.random.Generator, n: int, effect: np.ndarray, error: np.ndarray) -> np.ndarray:
    return rng.normal(effect[:, None], error)
