"""Choosing ancestors. Each scheme gives rising points in (0, 1), and all are unbiased."""

from collections.abc import Callable

import numpy as np

from abcstable.arrays import Floats, Ints

SCHEMES: dict[str, Callable[[int, int, np.random.Generator], Floats]] = {
    "multinomial": lambda systems, count, rng: np.sort(rng.random((systems, count)), axis=1),
    "stratified": lambda systems, count, rng: (np.arange(count) + rng.random((systems, count))) / count,
    "systematic": lambda systems, count, rng: (np.arange(count) + rng.random((systems, 1))) / count,
}


def ancestors(weights: Floats, count: int, scheme: str, rng: np.random.Generator) -> Ints:
    """(systems, count) indices, for weights (systems, particles). One of zero weight is never chosen."""
    cumulative = np.cumsum(weights, axis=1, dtype=float)
    points = SCHEMES[scheme](len(weights), count, rng) * (cumulative[:, -1:] * (1 - 1e-15))
    return np.array([row.searchsorted(at, "right") for row, at in zip(cumulative, points, strict=True)])
