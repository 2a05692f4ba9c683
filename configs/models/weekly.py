"""Weekly counts, whose log rate takes a random walk."""

import numpy as np


def simulate(rng: np.random.Generator, n: int, level: float, steps: np.ndarray) -> np.ndarray:
    return rng.poisson(np.exp(level + np.append(0, np.cumsum(steps))))


def derived(level: float, steps: np.ndarray) -> dict[str, np.ndarray]:
    return {"rate": np.exp(level + np.append(0, np.cumsum(steps)))}
