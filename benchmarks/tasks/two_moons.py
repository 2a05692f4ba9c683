"""A half ring, moved by a map that folds the plane. The posterior is two crescents."""

import numpy as np


def simulate(rng: np.random.Generator, n: int, t1: np.ndarray, t2: np.ndarray) -> np.ndarray:
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2, len(t1)), rng.normal(0.1, 0.01, len(t1))
    across = radius * np.cos(angle) + 0.25 - np.abs(t1 + t2) / 2**0.5
    return np.column_stack([across, radius * np.sin(angle) + (t2 - t1) / 2**0.5])
