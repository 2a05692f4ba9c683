"""Zolotarev's integrals for the standard law with α ≠ 1 (Nolan 1997, theorem 1).

For an S1 value y > 0, with g(θ) = y^(α/(α−1)) V(θ) on an arc of angles,

    density = α / (π |α − 1| y) ∫ g exp(−g) dθ,    P(Y > y) = (1/π) ∫ exp(−g) dθ  (α > 1).

The integrands are positive, so even the lightest tail keeps its relative accuracy. In the logit
of the position along the arc they are smooth and decay at both ends, where the trapezoid rule
converges geometrically. V does not depend on y: one grid serves every point.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats

_MATRIX_VALUES = 200_000
_LOGIT_MARGIN = 22.0


class _Arc(NamedTuple):
    """A quadrature rule along the arc."""

    log_v: Floats
    log_weight: Floats
    length: float


def log_density(x: Floats, alpha: float, beta: float) -> Floats:
    """At standard S0 points x, shape (points,)."""
    return _by_side(x, alpha, beta, _log_density, _log_density)


def log_survival(x: Floats, alpha: float, beta: float) -> Floats:
    """log P(X > x) at standard S0 points x, shape (points,)."""
    return _by_side(x, alpha, beta, _log_beyond, _log_within)


_Integral = Callable[[Floats, float, _Arc], Floats]


def _by_side(x: Floats, alpha: float, beta: float, right: _Integral, left: _Integral) -> Floats:
    """Points left of the S1 origin are points to its right under the mirrored law."""
    y = x + beta * math.tan(math.pi * alpha / 2)
    log_y = np.log(np.maximum(np.abs(y), 1e-18))
    result = np.empty_like(y)
    for side, integral, skew in ((y >= 0, right, beta), (y < 0, left, -beta)):
        points = log_y[side]
        if points.size:
            arc = _arc(alpha, skew, points.min(), points.max())
            rows = max(1, _MATRIX_VALUES // max(1, arc.log_v.size))
            with np.errstate(divide="ignore", over="ignore"):
                parts = [integral(points[i : i + rows], alpha, arc) for i in range(0, points.size, rows)]
            result[side] = np.concatenate(parts)
    return result


def _arc(alpha: float, beta: float, least_log_y: float, most_log_y: float) -> _Arc:
    tilt = math.atan(beta * math.tan(math.pi * alpha / 2))
    length = math.pi / 2 + tilt / alpha
    if length < 1e-12:  # α < 1 and β = −1: the law has no mass on this side
        return _Arc(np.empty(0), np.empty(0), 0.0)

    # log V changes by at most max(α, 1)/|α − 1| per unit of the logit.
    step = min(0.25, 0.55 * abs(alpha - 1) / max(alpha, 1))
    # A faint power tail comes from nearer the ends. The nodes are the same whatever the points.
    margin = _LOGIT_MARGIN - math.log((1 - abs(beta) or 1) * max(math.sin(math.pi * alpha / 2), 1e-9))
    first = (min(least_log_y, 0) - margin) // step * step
    last = min(alpha * max(most_log_y, 0) + margin, 700)
    odds = np.exp(np.arange(first, last, step))
    ahead = length / (1 + odds)
    behind = ahead * odds

    # Each sine is taken at the smaller of its angle and π less that angle, which is found without
    # subtraction: the tails of the law come from the very ends of the arc.
    gap, scaled_gap = (g if g > 1e-12 else 0.0 for g in (math.pi - length, math.pi - alpha * length))
    supplement = gap + (1 - alpha) * behind if alpha < 1 else scaled_gap + (alpha - 1) * ahead
    angles = np.minimum(
        [ahead, alpha * behind, alpha * behind + ahead],
        [gap + behind, scaled_gap + alpha * ahead, supplement],
    )
    outer, inner, mixed = np.log(np.sin(angles))
    log_v = (math.log(math.cos(tilt)) + outer - alpha * inner) / (alpha - 1) + mixed
    return _Arc(log_v, np.log(step / length * behind * ahead), length)


def _log_density(log_y: Floats, alpha: float, arc: _Arc) -> Floats:
    if not arc.length:
        return np.full_like(log_y, -np.inf)
    log_scale = alpha / (alpha - 1) * log_y
    # Drop the nodes at which g exp(−g) is negligible for every point.
    floor = -log_scale.max() - 25 - alpha * np.abs(log_y).max()
    ceiling = np.logaddexp(arc.log_v.min(), 3.7 - log_scale.min()) + 0.5
    used = (arc.log_v > min(floor, arc.log_v.max() - 25)) & (arc.log_v < ceiling)
    log_g = np.minimum(log_scale[:, None] + arc.log_v[used], 700)
    integral = _log_sum(log_g - np.exp(log_g) + arc.log_weight[used])
    return integral + math.log(alpha / (math.pi * abs(alpha - 1))) - log_y


def _log_beyond(log_y: Floats, alpha: float, arc: _Arc) -> Floats:
    """log P(Y > y)."""
    return _log_mass(log_y, alpha, arc, complement=alpha < 1)


def _log_within(log_y: Floats, alpha: float, arc: _Arc) -> Floats:
    """log P(Y < y): the mass of the other side, and this side's up to y."""
    other_side = 1 - arc.length / math.pi
    log_other_side = math.log(other_side) if other_side > 1e-12 else -math.inf
    return np.logaddexp(log_other_side, _log_mass(log_y, alpha, arc, complement=alpha > 1))


def _log_mass(log_y: Floats, alpha: float, arc: _Arc, *, complement: bool) -> Floats:
    """log of (1/π) ∫ exp(−g) dθ, or of the same integral of 1 − exp(−g)."""
    if not arc.length:
        return np.full_like(log_y, -np.inf)
    g = np.exp(np.clip(alpha / (alpha - 1) * log_y[:, None] + arc.log_v, -700, 700))
    integrand = np.log(-np.expm1(-g)) if complement else -g
    return np.minimum(_log_sum(integrand + arc.log_weight) - math.log(math.pi), 0)


def _log_sum(terms: Floats) -> Floats:
    peak = terms.max(axis=1)
    # exp is several times slower where it underflows
    return peak + np.log(np.exp(np.maximum(terms - peak[:, None], -60)).sum(axis=1))
