"""Four normal points whose sds are squares of parameters: a simple likelihood, and four modes."""

import numpy as np


def simulate(rng: np.random.Generator, n: int, **theta: np.ndarray) -> np.ndarray:
    t1, t2, t3, t4, t5 = (column[:, None] for column in theta.values())
    sd = np.sqrt(t3**4 + 1e-6)
    shared = np.tanh(t5) * t3**2 * t4**2 / sd
    first, second = rng.standard_normal((2, len(t1), 4))
    y = t2 + shared * first + np.sqrt(t4**4 + 1e-6 - shared**2) * second
    return np.stack([t1 + sd * first, y], axis=2).reshape(len(t1), 8)
