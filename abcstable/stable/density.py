"""Density and distribution function.

Zolotarev's integral gives the values. Interpolation carries them across α = 1, where the
integral is singular but the S0 law is smooth, and from a grid to a long array of points.
Both interpolate log(1 − log p), which is nearly straight in heavy and light tails alike.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.errors import InputError
from abcstable.stable import zolotarev
from abcstable.stable.law import StableLaw

MIN_DENSITY_ALPHA = 0.3

_MIN_GRID_ALPHA = 0.5  # below it the peak is too sharp for the grid
_ALPHAS_AROUND_ONE = np.array([0.97, 0.985, 1.015, 1.03])
_GRID_STEP = 0.1  # in asinh x
_STENCIL = 6
_TOLERANCE = 1e-4  # in log p

_LogFunction = Callable[[Floats, float, float], Floats]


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


def standard_logpdf(x: Floats, alpha: float, beta: float) -> Floats:
    """For the standard S0 law, with no check on α."""
    if alpha == 2:
        with np.errstate(over="ignore"):
            return -x * x / 4 - math.log(2 * math.sqrt(math.pi))
    return _evaluate(zolotarev.log_density, x, alpha, beta, at_minus_infinity=-np.inf)


def standard_survival(x: Floats, alpha: float, beta: float) -> Floats:
    """For the standard S0 law, with no check on α."""
    log_p = _evaluate(zolotarev.log_survival, x, alpha, 0.0 if alpha == 2 else beta, at_minus_infinity=0.0)
    return np.exp(np.minimum(log_p, 0))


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
        result[finite] = _from_grid(exact, x[finite]) if alpha >= _MIN_GRID_ALPHA else exact(x[finite])
    return result


def _across_one(log_p: _LogFunction, x: Floats, alpha: float, beta: float) -> Floats:
    values = np.log1p(-np.array([log_p(x, node, beta) for node in _ALPHAS_AROUND_ONE]))
    basis = np.linalg.solve(np.vander(_ALPHAS_AROUND_ONE - alpha, increasing=True).T, [1, 0, 0, 0])
    vanishes = values.max(axis=0) > 600
    return np.where(vanishes, -np.inf, -np.expm1(basis @ np.where(vanishes, 0, values)))


def _from_grid(exact: Callable[[Floats], Floats], x: Floats) -> Floats:
    """Local quintics through a grid; points where they are not good enough are computed exactly."""
    position = np.arcsinh(x) / _GRID_STEP - 0.5  # the half step keeps nodes off the origin
    cell = np.floor(position).astype(np.intp)
    first, cells = cell.min(), np.ptp(cell) + 1
    if x.size < 2 * (cells + _STENCIL):
        return exact(x)

    log_p = exact(np.sinh((np.arange(first - 2, first + cells + 4) + 0.5) * _GRID_STEP))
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
    rough = error[cell] > _TOLERANCE
    result = -np.expm1(np.where(rough, 0, interpolated))
    if rough.any():
        result[rough] = exact(x[rough])
    return result


@cache
def _quintic_through_nodes() -> Floats:
    """Maps values at −2 … 3 to polynomial coefficients, highest power first."""
    return np.linalg.inv(np.vander(np.arange(-2.0, _STENCIL - 2)))
