"""A point seen through wide or narrow noise, at even odds."""

import numpy as np


def simulate(rng: np.random.Generator, n: int, t1: np.ndarray, t2: np.ndarray) -> np.ndarray:
    return rng.normal(np.column_stack([t1, t2]), rng.choice([1.0, 0.1], (len(t1), 1)))
