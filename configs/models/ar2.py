"""An autoregression of order 2, with standard normal noise."""

import numpy as np
from scipy.signal import lfilter

BURN_IN = 100


def allowed(first: float, second: float) -> bool:
    """Otherwise the series explodes."""
    return abs(first) < 1 - second


def simulate(rng: np.random.Generator, n: int, first: float, second: float) -> np.ndarray:
    return lfilter([1], [1, -first, -second], rng.standard_normal(BURN_IN + n))[BURN_IN:]
