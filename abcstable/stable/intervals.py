"""The chance of an interval, and draws from within it, for a few stable laws at many points.

A table holds each law's logit of the CDF, which keeps the digits of both tails. An interval right of the
median is mirrored first, since a difference of CDFs would cancel there.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.stable.density import peak, standard_log_survival, standard_quantile, standard_support
from abcstable.stable.law import StableLaw
from abcstable.stable.tables import asinh

ERROR, ERROR_PER_LOG = 3e-6, 1e-7  # of the log of an interval's chance: fixed, and in proportion to it

# The logit is tabulated against s = BEND asinh(asinh(z) / BEND), and s against asinh of the logit.
_BEND, _STEP, _HALF = 3.0, 0.0025, 6530
_INVERSE_STEP, _INVERSE_HALF = 0.002, 10_000
_S = _STEP * np.arange(-_HALF, _HALF + 1)
_Y = _BEND * np.sinh(_S / _BEND)  # it ends at |z| = 1e150
_NOTHING = 1e15  # for the logit beyond the end of the support


class Intervals:
    """Arguments are (laws, points), or (any rows, points) if there is one law."""

    def __init__(self, laws: Sequence[StableLaw]) -> None:
        origins, widths, logits, places = map(
            np.array, zip(*(_table(law.alpha, law.beta) for law in laws), strict=True)
        )
        gammas, locations = np.array([[law.gamma, law.location] for law in laws]).T
        self._origin, self._width = (locations + gammas * origins)[:, None], (gammas * widths)[:, None]
        self._logits, self._places = _Parabolas(logits), _Lines(places)

    def truncated(self, low: Floats, high: Floats, uniforms: Floats) -> tuple[Floats, Floats]:
        """A draw from each interval, and the log of the interval's chance."""
        first, second = self._logit(low), self._logit(high)
        sign = np.copysign(1.0, -first - second)
        first, second = sign * first, sign * second
        log_low, log_high = _log_cdf(np.minimum(first, second)), _log_cdf(np.maximum(first, second))
        with np.errstate(divide="ignore"):
            share = -np.expm1(log_low - log_high)
            log_p = log_high + np.log1p(-share * uniforms)
            logit = sign * (log_p - np.log(-np.expm1(log_p)))
            s = self._places(asinh(logit) / _INVERSE_STEP + _INVERSE_HALF)
            draws = self._origin + self._width * _sinh(_BEND * _sinh(s / _BEND))
            return np.minimum(np.maximum(draws, low), high), log_high + np.log(share)

    def log_between(self, edges: Floats) -> Floats:
        """The log chance between each two neighbours along the last axis, of finite edges."""
        logits = self._logit(edges)
        sign = np.copysign(1.0, -logits[..., :-1] - logits[..., 1:])
        first, second = _log_cdf(sign * logits[..., :-1]), _log_cdf(sign * logits[..., 1:])
        with np.errstate(divide="ignore"):
            return np.maximum(first, second) + np.log(-np.expm1(-np.abs(first - second)))

    def log_outside(self, low: Floats, high: Floats) -> Floats:
        """The log chance of missing each interval, with all its digits."""
        return np.logaddexp(_log_cdf(self._logit(low)), _log_cdf(-self._logit(high)))

    def log_density(self, x: Floats) -> Floats:
        """Of the tabulated law, up to a constant for each law."""
        z = (x - self._origin) / self._width
        position = _position(z)
        logit, y = np.abs(self._logits(position)), np.abs(asinh(z))
        stretch = y + np.log((1 + np.exp(-2 * y)) * np.sqrt(1 + (y / _BEND) ** 2))
        return (
            np.log(self._logits.slope(position) + 1e-300) - stretch - logit - 2 * np.log(1 + np.exp(-logit))
        )

    def _logit(self, x: Floats) -> Floats:
        if np.isinf(x.flat[0]):  # an open end is open for every point
            return np.sign(x) * _NOTHING
        return self._logits(_position((x - self._origin) / self._width))


class _Lines:
    """Straight lines between evenly spaced values (rows, nodes)."""

    def __init__(self, values: Floats) -> None:
        self._values, self._slopes = values.ravel(), np.diff(values, append=values[:, -1:]).ravel()
        self._last, self._starts = values.shape[1] - 1, values.shape[1] * np.arange(len(values))[:, None]

    def __call__(self, position: Floats) -> Floats:
        cell, share = self._located(position)
        return self._values.take(cell) + share * self._slopes.take(cell)

    def slope(self, position: Floats) -> Floats:
        return self._slopes.take(self._located(position)[0])

    def _located(self, position: Floats) -> tuple[Ints, Floats]:
        position = np.minimum(np.maximum(position, 0), self._last)
        cell = position.astype(np.intp)
        position -= cell
        cell += self._starts
        return cell, position


class _Parabolas(_Lines):
    """A narrow interval's chance is a slope, which straight lines would miss by a part in a thousand."""

    def __init__(self, values: Floats) -> None:
        super().__init__(values)
        # No bend may exceed its slope, or the curve would turn back.
        self._bends = np.clip(np.gradient(self._slopes) / 2, -self._slopes, self._slopes)

    def __call__(self, position: Floats) -> Floats:
        cell, share = self._located(position)
        return self._values.take(cell) + share * (
            self._slopes.take(cell) + (share - 1) * self._bends.take(cell)
        )


@lru_cache(maxsize=4)
def _table(alpha: float, beta: float) -> tuple[float, float, Floats, Floats]:
    """The grid's origin and width, the logits, and their inverse."""
    origin, width = map(float, peak(alpha, beta))
    if alpha < 1 and abs(beta) == 1 and width < 1:
        width /= 1000  # the logit plunges at the edge
    known = np.abs(_Y) < max(16 / alpha, 12) - np.log(width)  # beyond, a tail is a pure power
    x, median = origin + width * np.sinh(_Y[known]), standard_quantile(np.array(0.5), alpha, beta)
    logits = np.empty(x.size)
    for sign, side in ((-1, x < median), (1, x >= median)):
        log_tail = np.maximum(standard_log_survival(sign * x[side], alpha, sign * beta), -_NOTHING)
        logits[side] = sign * (np.log(-np.expm1(log_tail)) - log_tail)
    low, high = standard_support(alpha, beta)
    logits = np.where(x <= low, -_NOTHING, np.where(x >= high, _NOTHING, logits))
    beyond = _Y - np.clip(_Y, *_Y[known][[0, -1]])
    logits = np.clip(
        np.maximum.accumulate(np.interp(_Y, _Y[known], logits) + alpha * beyond), -_NOTHING, _NOTHING
    )
    wanted = np.sinh(_INVERSE_STEP * np.arange(-_INVERSE_HALF, _INVERSE_HALF + 1))
    return origin, width, logits, np.interp(wanted, logits, _S)


def _position(z: Floats) -> Floats:
    return asinh(asinh(z) / _BEND) * (_BEND / _STEP) + _HALF


def _log_cdf(logit: Floats) -> Floats:
    return np.minimum(logit, 0) - np.log(1 + np.exp(-np.minimum(np.abs(logit), 40)))


def _sinh(y: Floats) -> Floats:
    """Unlike that of the tables, it goes on past the range of float32."""
    grown = np.exp(y)
    return (grown - 1 / grown) / 2
