"""Ten means, each seen once through normal noise. It serves both of the tasks that have this model."""

import numpy as np


def simulate(rng: np.random.Generator, n: int, **means: np.ndarray) -> np.ndarray:
    return rng.normal(np.column_stack(list(means.values())), 0.1**0.5)
