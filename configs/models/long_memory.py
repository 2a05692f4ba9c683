"""Stable shocks whose effect fades as a power of the lag (Kokoszka and Taqqu 1995)."""

import numpy as np
from scipy.signal import fftconvolve

import abcstable

LAGS = np.arange(1, 2000)


def allowed(alpha: float, d: float) -> bool:
    """Otherwise the sum of the shocks diverges."""
    return d < 1 - 1 / alpha


def simulate(rng: np.random.Generator, n: int, alpha: float, gamma: float, d: float) -> np.ndarray:
    weights = np.append(1, np.cumprod((LAGS - 1 + d) / LAGS))
    return fftconvolve(abcstable.rvs(alpha, 0, gamma, size=n + LAGS.size, rng=rng), weights, "valid")
