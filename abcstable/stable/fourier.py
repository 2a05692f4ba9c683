"""The standard law by inverting its characteristic function, for many (α, β) at one set of points.

    P(X > x) = ½ + (1/π) Im ∫ exp(−itx) φ(t) dt/t,    density = (1/π) Re ∫ exp(−itx) φ(t) dt.

The points and the parameters meet only in a matrix product, and α = 1 is nothing special. The normal
law's φ is taken off first, and far points are integrated along a ray below the real axis, where
exp(−itx) decays instead of oscillating; so a power tail keeps its relative accuracy. A light tail does
not: its error is absolute, about 1e-9. Zolotarev's integral serves there.
"""

import math
from typing import Literal, TypeAlias

import numpy as np

from abcstable.arrays import Floats
from abcstable.stable.law import one_minus, skew_offset

Kind: TypeAlias = Literal["density", "tail"]

CENTRED_BELOW = 0.7  # for smaller α, points are measured from the S1 origin, around which the law is sharp

_FAR = 4.0
_RAY_ANGLE, _RAY_STEP, _AXIS_STEP = 0.32, 0.075, 0.33
_NEGLIGIBLE = 21.0  # in logs


def right_side(kind: Kind, x: Floats, alphas: Floats, betas: Floats) -> Floats:
    """(alphas, betas, points) at rising x ≥ 0: in S1 if every α is at most CENTRED_BELOW, else in S0."""
    least, centred = alphas.min(), alphas.max() <= CENTRED_BELOW
    start = -_NEGLIGIBLE / least
    if centred:
        rules = [(x, _ray(start - math.log(x[-1]), math.log(4 * _NEGLIGIBLE) / least))]
    else:
        far = _ray(start - math.log(max(x[-1], 1)), math.log(2 * _NEGLIGIBLE))
        rules = [(x[x < _FAR], _axis(start, _NEGLIGIBLE ** (1 / least))), (x[x >= _FAR], far)]

    parts = []
    for points, (t, weights) in rules:
        kernel = (
            _exp(-1j * t[:, None] * points)
            * (weights / (np.pi * t * 1j if kind == "tail" else np.pi))[:, None]
        )
        excess = _less_normal(t, alphas[:, None, None], betas[:, None], centred)
        parts.append((excess.reshape(-1, t.size) @ kernel).real.reshape(alphas.size, betas.size, -1))
    if kind == "tail":
        normal = np.array([math.erfc(point / 2) / 2 for point in x])
    else:
        normal = np.exp(-x * x / 4) / (2 * math.sqrt(math.pi))
    return np.concatenate(parts, axis=2) + normal


def _ray(first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule in log |t|."""
    t = np.exp(np.arange(first, last, _RAY_STEP) - 1j * _RAY_ANGLE)
    return t, _RAY_STEP * t


def _axis(first: float, last: float) -> tuple[np.ndarray, np.ndarray]:
    """The trapezoid rule in s, for t = log(1 + exp s): geometric near the cusp at 0, even beyond."""
    s = np.arange(first, last, _AXIS_STEP)
    return np.logaddexp(0, s) + 0j, _AXIS_STEP / (1 + np.exp(-s)) + 0j


def _less_normal(t: np.ndarray, alpha: Floats, beta: Floats, centred: bool) -> np.ndarray:
    """φ(t) − exp(−t²), with its digits kept where both are near 1."""
    log_t = np.log(t)
    power = np.exp(alpha * log_t)
    skew = skew_offset(alpha, 1.0) * power * (1 if centred else -np.expm1(one_minus(alpha) * log_t))
    log_phi, square = 1j * beta * skew - power, t * t
    small = np.abs(t) ** alpha.min() < 1e-6
    result = np.empty_like(log_phi)
    near = log_phi[..., small]
    result[..., small] = near + near * near / 2 + square[small]
    result[..., ~small] = _exp(log_phi[..., ~small]) - _exp(-square[~small])
    return result


def _exp(z: np.ndarray) -> np.ndarray:
    """Without the work of the terms that vanish."""
    return np.exp(z, out=np.zeros_like(z), where=z.real > -45)
