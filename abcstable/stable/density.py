"""Density, distribution function and quantiles.

Zolotarev's integral gives the values. Interpolation carries them across α = 1, where the
integral is singular but the S0 law is smooth, and from a grid to a long array of points.
Both interpolate log(1 − log p), which is nearly straight in heavy and light tails alike.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from abcstable.arrays import Floats, Ints, Reals
from abcstable.errors import InputError
from abcstable.stable import zolotarev
from abcstable.stable.fourier import CENTRED_BELOW
from abcstable.stable.law import StableLaw, skew_offset

_INVERSE_STENCIL = 8
_TOLERANCE = 3e-8  # in log S
_MOST_ROUNDS = 30
_FIRST, _LARGEST = -2.5, 705.0  # in t: left of every median, and the end of float64
_BEND, _STEP = 3.0, 0.16

MIN_DENSITY_ALPHA = 0.3

_MIN_GRID_ALPHA = 0.5  # below it the peak is too sharp for the grid
_ALPHAS_AROUND_ONE = np.array([0.97, 0.985, 1.015, 1.03])
_STENCIL = 6
# A grid's step in asinh x, and its tolerance in log p.
_GRIDS: dict[object, tuple[float, float]] = {
    zolotarev.log_density: (0.1, 1e-4),
    zolotarev.log_survival: (0.04, 3e-8),
}

_LogFunction = Callable[[Floats, float, float], Floats]


# Inverting a costly survival function at many levels at once. In t = asinh x and v = log(1 − log S), heavy
# and light tails alike are nearly straight. So t is interpolated in v through exact nodes, and only the cells
# in which that is not yet good enough are split.


def upper_quantile(log_survival: Callable[[Floats], Floats], p: Floats, power: float) -> Floats:
    """The x with S(x) = p, for 0 < p ≤ ½, where S is at most about x to the minus `power`."""

    def heights(t: Floats) -> Floats:
        return np.minimum(np.log1p(-log_survival(np.sinh(t))), 700)

    last = min(2 - np.log(p.min()) / power, _LARGEST)
    ends = _BEND * np.arcsinh(np.array([_FIRST, last]) / _BEND)
    t = _BEND * np.sinh(np.linspace(ends[0], ends[1], int(np.ptp(ends) / _STEP) + 2) / _BEND)
    v, wanted = heights(t), np.log1p(-np.log(p))
    found, pending = np.full(p.size, np.inf), np.flatnonzero(wanted <= v[-1])
    for _ in range(_MOST_ROUNDS):
        cell = np.searchsorted(np.maximum.accumulate(v), wanted[pending]) - 1
        found[pending], error = _interpolated(t, v, cell, wanted[pending])
        rough = ~(error * np.exp(wanted[pending]) < _TOLERANCE) & (t[cell + 1] - t[cell] > 1e-14)
        if not rough.any():
            break
        pending, split = pending[rough], np.unique(cell[rough])
        added = (t[split, None] + np.diff(t)[split, None] * np.array([0.25, 0.5, 0.75])).ravel()
        at = np.repeat(split + 1, 3)
        t, v = np.insert(t, at, added), np.insert(v, at, heights(added))
    return np.sinh(found)


def _interpolated(t: Floats, v: Floats, cell: Ints, wanted: Floats) -> tuple[Floats, Floats]:
    """By Newton's divided differences. Leaving out a node at either end shows the error, in v."""
    nodes = (
        np.clip(cell - _INVERSE_STENCIL // 2 + 1, 0, t.size - _INVERSE_STENCIL)
        + np.arange(_INVERSE_STENCIL)[:, None]
    )
    known, differences, product = v[nodes], t[nodes], np.ones_like(wanted)
    terms = [differences[0]]
    with np.errstate(all="ignore"):
        for order in range(1, _INVERSE_STENCIL):
            differences = np.diff(differences, axis=0) / (known[order:] - known[:-order])
            product = product * (wanted - known[order - 1])
            terms.append(product * differences[0])
        slope = (v[cell + 1] - v[cell]) / (t[cell + 1] - t[cell])
        found = np.fmin(np.fmax(np.sum(terms, axis=0), t[cell]), t[cell + 1])
        without_first = differences[0] * np.prod(wanted - known[1:], axis=0)
        return found, slope * (np.abs(terms[-1]) + np.abs(terms[-2]) + np.abs(without_first))


def logpdf(law: StableLaw, x: Reals) -> Floats:
    _check_supported(law)
    return standard_logpdf(law.standardise(x), law.alpha, law.beta) - math.log(law.gamma)


def pdf(law: StableLaw, x: Reals) -> Floats:
    return np.exp(logpdf(law, x))


def cdf(law: StableLaw, x: Reals) -> Floats:
    _check_supported(law)
    return standard_survival(-law.standardise(x), law.alpha, -law.beta)


def survival(law: StableLaw, x: Reals) -> Floats:
    """P(Y > x), accurate where 1 − cdf would round to zero."""
    _check_supported(law)
    return standard_survival(law.standardise(x), law.alpha, law.beta)


def quantile(law: StableLaw, p: Reals) -> Floats:
    """The inverse of `cdf`. At 0 and 1 it gives the ends of the support."""
    _check_supported(law)
    levels = np.asarray(p, dtype=float)
    if (outside := levels[(levels < 0) | (levels > 1)]).size:
        raise InputError(f"A probability must lie between 0 and 1, not {outside[0]:g}.")
    with np.errstate(over="ignore"):
        return law.location + law.gamma * standard_quantile(levels, law.alpha, law.beta)


def standard_logpdf(x: Floats, alpha: float, beta: float) -> Floats:
    """For the standard S0 law, with no check on α."""
    if alpha == 2:
        with np.errstate(over="ignore"):
            return -x * x / 4 - math.log(2 * math.sqrt(math.pi))
    return _evaluate(zolotarev.log_density, x, alpha, beta, at_minus_infinity=-np.inf)


def standard_survival(x: Floats, alpha: float, beta: float) -> Floats:
    """For the standard S0 law, with no check on α."""
    return np.exp(standard_log_survival(x, alpha, beta))


def standard_log_survival(x: Floats, alpha: float, beta: float) -> Floats:
    if alpha == 2:
        from scipy.special import log_ndtr

        return log_ndtr(-x / math.sqrt(2))
    return np.minimum(_evaluate(zolotarev.log_survival, x, alpha, beta, at_minus_infinity=0.0), 0)


def standard_quantile(p: Floats, alpha: float, beta: float) -> Floats:
    """For the standard S0 law, with no check on α. The lower tail is the upper one of the mirrored law."""
    low, high = standard_support(alpha, beta)
    x = np.where(p == 0, low, np.where(p == 1, high, np.nan))
    for sign, tail, side in ((-1, p, (p > 0) & (p < 0.5)), (1, 1 - p, (p >= 0.5) & (p < 1))):
        if side.any():
            log_survival = partial(standard_log_survival, alpha=alpha, beta=sign * beta)
            x[side] = sign * upper_quantile(log_survival, np.asarray(tail)[side], alpha)
    return x


def standard_support(alpha: float, beta: float) -> tuple[float, float]:
    """A law with α < 1 and |β| = 1 ends at its S1 origin."""
    if alpha >= 1 or abs(beta) < 1:
        return -math.inf, math.inf
    edge = -float(skew_offset(alpha, beta))
    return (edge, math.inf) if beta > 0 else (-math.inf, edge)


def peak(alpha: Reals, beta: Reals) -> tuple[Floats, Floats]:
    """The place and the width of the standard law's finest structure, for laying a grid."""
    sharp = np.less(alpha, CENTRED_BELOW)
    height = np.vectorize(math.gamma)(1 + 1 / np.asarray(alpha))
    return np.where(sharp, -skew_offset(alpha, beta), 0.0), np.where(sharp, 0.05 / height, 1.0)


def _check_supported(law: StableLaw) -> None:
    if law.alpha < MIN_DENSITY_ALPHA:
        raise InputError(f"The density supports alpha from {MIN_DENSITY_ALPHA} to 2, not {law.alpha:g}.")


def _evaluate(log_p: _LogFunction, x: Floats, alpha: float, beta: float, at_minus_infinity: float) -> Floats:
    def exact(points: Floats) -> Floats:
        if _ALPHAS_AROUND_ONE[1] < alpha < _ALPHAS_AROUND_ONE[2]:
            return _across_one(log_p, points, alpha, beta)
        return log_p(points, alpha, beta)

    finite = np.isfinite(x)
    result = np.where(x > 0, -np.inf, np.where(x < 0, at_minus_infinity, np.nan))
    if finite.any():
        smooth = alpha >= _MIN_GRID_ALPHA
        result[finite] = _from_grid(exact, x[finite], *_GRIDS[log_p]) if smooth else exact(x[finite])
    return result


def _across_one(log_p: _LogFunction, x: Floats, alpha: float, beta: float) -> Floats:
    values = np.log1p(-np.array([log_p(x, node, beta) for node in _ALPHAS_AROUND_ONE]))
    basis = np.linalg.solve(np.vander(_ALPHAS_AROUND_ONE - alpha, increasing=True).T, [1, 0, 0, 0])
    vanishes = values.max(axis=0) > 600
    return np.where(vanishes, -np.inf, -np.expm1(basis @ np.where(vanishes, 0, values)))


def _from_grid(exact: Callable[[Floats], Floats], x: Floats, step: float, tolerance: float) -> Floats:
    """Local quintics through a grid; points where they are not good enough are computed exactly."""
    position = np.arcsinh(x) / step - 0.5  # the half step keeps nodes off the origin
    cell = np.floor(position).astype(np.intp)
    first, cells = cell.min(), np.ptp(cell) + 1
    if x.size < 2 * (cells + _STENCIL):
        return exact(x)

    log_p = exact(np.sinh((np.arange(first - 2, first + cells + 4) + 0.5) * step))
    values = np.minimum(np.log1p(-log_p), 700)
    windows = values[np.arange(cells) + np.arange(_STENCIL + 1)[:, None]]
    # A quintic is out by 5/1024 of the sixth difference at the middle of a cell.
    error = 5 / 1024 * np.abs(np.diff(values, _STENCIL)) * np.exp(np.minimum(windows.max(axis=0), 600))
    error[1:] = np.maximum(error[1:], error[:-1])

    offset = position - cell
    cell -= first
    interpolated = np.zeros_like(x)
    for coefficient in _quintic_through_nodes() @ windows[:_STENCIL]:
        interpolated = interpolated * offset + coefficient[cell]
    rough = error[cell] > tolerance
    result = -np.expm1(np.where(rough, 0, interpolated))
    if rough.any():
        result[rough] = exact(x[rough])
    return result


@cache
def _quintic_through_nodes() -> Floats:
    """Maps values at −2 … 3 to polynomial coefficients, highest power first."""
    return np.linalg.inv(np.vander(np.arange(-2.0, _STENCIL - 2)))
