"""The normal CDF, its inverse, and the χ² tail.

SciPy has them, but importing `scipy.special` takes a quarter as long as a whole fit. These are Chebyshev
series through the standard library's values, good to about 1e-13.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import Chebyshev

from abcstable.arrays import Floats, Reals

_FARTHEST, _KNEE, _DEGREE = 37.5, 5.0, 22  # beyond the first, a tail is below every normal float
_LEAST = 1e-307


def normal_cdf(x: Reals) -> Floats:
    """With its relative accuracy in the lower tail."""
    size = np.minimum(np.abs(x, dtype=float), 40)
    tail = np.exp(-size * size / 2) * _evaluated(_mills(), _KNEE / (np.minimum(size, _FARTHEST) + _KNEE))
    tail /= size + _KNEE
    return np.where(np.greater(x, 0), 1 - tail, tail)


def normal_quantile(p: Reals) -> Floats:
    """Infinite at 0 and 1."""
    tail = np.minimum(p, np.subtract(1, p), dtype=float)
    root = np.sqrt(-2 * np.log(np.maximum(tail, _LEAST)))
    return np.copysign(
        np.where(tail <= 0, np.inf, root - _evaluated(_gap(), np.log(root))), np.subtract(p, 0.5)
    )


def normal_quantile_of_log(log_p: Floats) -> Floats:
    """Where p itself would underflow, the tail is nearly φ(x) / |x|, which gives x to five digits."""
    far = np.minimum(log_p, math.log(_LEAST))
    asymptote = -np.sqrt(-2 * far - np.log(-4 * np.pi * far))
    return np.where(log_p > far, normal_quantile(np.exp(log_p)), asymptote)


def chi_square_tail(degrees: int, x: float) -> float:
    """By the recursion of the incomplete gamma function in steps of two degrees."""
    if x <= 0:
        return 1.0
    shapes = (each / 2 for each in range(degrees - 2, -1, -2))
    terms = (math.exp(shape * math.log(x / 2) - x / 2 - math.lgamma(shape + 1)) for shape in shapes)
    return sum(terms) + math.erfc(math.sqrt(x / 2)) * (degrees % 2)


@cache
def _mills() -> Chebyshev:
    """The tail at x, times exp(x²/2) (x + knee), against knee / (x + knee)."""

    def scaled(t: float) -> float:
        x = _KNEE / t - _KNEE
        return math.erfc(x / math.sqrt(2)) / 2 * math.exp(x * x / 2) * (x + _KNEE)

    return Chebyshev.interpolate(np.vectorize(scaled), _DEGREE - 2, [_KNEE / (_FARTHEST + _KNEE), 1])


@cache
def _gap() -> Chebyshev:
    """√(−2 log p) less the upper quantile at p, against the log of the first."""
    from statistics import NormalDist

    def gap(log_root: float) -> float:
        return math.exp(log_root) + NormalDist().inv_cdf(math.exp(-math.exp(2 * log_root) / 2))

    return Chebyshev.interpolate(np.vectorize(gap), _DEGREE, np.log(-2 * np.log([0.5, _LEAST])) / 2)


def _evaluated(series: Chebyshev, x: Floats) -> Floats:
    """By Clenshaw's recursion in place, which is three times as quick as numpy's."""
    (offset, scale), (first, *others) = series.mapparms(), series.coef.tolist()
    twice = 2 * (offset + scale * x)
    later, latest = np.zeros_like(twice), np.zeros_like(twice)
    for coefficient in reversed(others):
        later -= twice * latest
        np.subtract(coefficient, later, out=later)
        later, latest = latest, later
    return first + twice / 2 * latest - later
