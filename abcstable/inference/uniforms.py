"""Uniform levels for inverse distribution functions."""

import numpy as np

from abcstable.arrays import Floats


def open_uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Never zero, which an unbounded quantile function would turn into an infinity."""
    return rng.uniform(2.0**-53, 1, shape)
