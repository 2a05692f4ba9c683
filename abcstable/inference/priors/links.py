"""Maps between an interval and the real line, on which adjusted draws cannot cross a bound."""

from typing import NamedTuple, Protocol

import numpy as np

from abcstable.arrays import Floats
from abcstable.normal import normal_cdf, normal_quantile


class Bounded(Protocol):
    @property
    def low(self) -> float: ...
    @property
    def high(self) -> float: ...


class Interval(NamedTuple):
    low: float = -np.inf
    high: float = np.inf


def unconstrained(x: Floats, marginal: Bounded) -> Floats:
    """Probit between two bounds, log beside one, or nothing.

    The logit's long tails make draws near a bound too influential: sds came out a tenth too small.
    """
    low, high = marginal.low, marginal.high
    if np.isfinite(low) and np.isfinite(high):
        return normal_quantile(np.clip((x - low) / (high - low), 1e-300, 1 - 1e-16))
    if np.isfinite(high):
        return -np.log(np.maximum(high - x, 1e-300))
    return np.log(np.maximum(x - low, 1e-300)) if np.isfinite(low) else x


def constrained(real: Floats, marginal: Bounded) -> Floats:
    low, high = marginal.low, marginal.high
    if np.isfinite(low) and np.isfinite(high):
        x = low + (high - low) * normal_cdf(real)
    elif np.isfinite(high):
        x = high - np.exp(np.minimum(-real, 700))
    elif np.isfinite(low):
        x = low + np.exp(np.minimum(real, 700))
    else:
        return real
    return np.clip(x, np.nextafter(low, high), np.nextafter(high, low))


def log_slope(real: Floats, marginal: Bounded) -> Floats:
    """Of `constrained`."""
    low, high = marginal.low, marginal.high
    if np.isfinite(low) and np.isfinite(high):
        return np.log((high - low) / np.sqrt(2 * np.pi)) - real**2 / 2
    return -real if np.isfinite(high) else real * np.isfinite(low)
