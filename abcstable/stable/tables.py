"""Tables of the standard law over (α, β), and the log density that they give for many rows at once."""

import math
import threading
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from abcstable.arrays import Floats, Ints
from abcstable.stable.density import standard_logpdf
from abcstable.stable.fourier import CENTRED_BELOW, Kind, right_side
from abcstable.stable.law import skew_offset

EDGES = np.array([0.3, 0.4, 0.5, 0.6, CENTRED_BELOW, 0.85, 1.05, 1.3, 1.6, 2.0])
LEVELS = 5  # each has twice the points of the last, and more terms

_BUILDING = threading.Lock()

_LEVEL, _ROWS_AT_ONCE = 2, 300
_FLOOR = 4e-6  # of a scaled density: below it, the table's absolute error could reach 0.1%
_MOST_ERROR = 0.005  # in the log density, against Zolotarev's integral


# The density and the tails of the standard law, tabulated over bands of α, for β from 0 to 1. Logs and
# quantiles have sharp bends near α = 2 and |β| = 1, where a power tail fades into a light one. The functions
# themselves, times |x| to their tail's power, are smooth right into those corners. So that is what a band
# holds: a Chebyshev series in (α, β) at each point of a grid in y = asinh(x / width). Bands are fixed, and
# built when first needed, so a value never depends on what was asked before.


class Band:
    def __init__(self, kind: Kind, index: int, level: int) -> None:
        self.kind, self.level = kind, level
        self.low, self.high = EDGES[index : index + 2].tolist()
        self.centred = self.high <= CENTRED_BELOW
        self.width = 0.3 * 0.02 ** (1 / self.low - 1 / 0.6) if self.centred else 1.0
        self.step = (0.1 / self.low if self.centred else 0.14) / 2**level
        # Beyond the last point a tail is a pure power, to about a part in 10,000.
        reach = np.arcsinh(np.exp(max(9.5 / self.low, 6.5)) / self.width)
        self._bend = 2.5 + 2 * math.asinh(1 / self.width) * self.centred
        half = math.ceil(
            (reach if kind == "density" else self._bend * math.asinh(reach / self._bend)) / self.step + 2
        )
        self.y = self.y_at(np.arange(-half, half, dtype=float))
        self.log_sizes = np.log(np.hypot(1, self.width * np.sinh(self.y)))
        self._terms = 6 + 2 * level, (10 if self.low < 1.3 else 6) + 3 * level

        across, along = (chebpts1(count) for count in self._terms)
        alphas = self.low + (across + 1) / 2 * (self.high - self.low)
        values = self.exact(self.y, alphas, (along + 1) / 2) * np.exp(
            self.power(alphas)[:, None, None] * self.log_sizes
        )
        first, second = (np.linalg.inv(chebvander(nodes, nodes.size - 1)) for nodes in (across, along))
        self._series = np.tensordot(first, second @ values, 1).reshape(-1, self.y.size)

    def scaled(self, alpha: Floats, beta: Floats) -> Floats:
        """(rows, points): the function times exp(power · log_sizes), for β ≥ 0."""
        across = chebvander(2 * (alpha - self.low) / (self.high - self.low) - 1, self._terms[0] - 1)
        along = chebvander(2 * beta - 1, self._terms[1] - 1)
        return (across[:, :, None] * along[:, None]).reshape(len(alpha), -1) @ self._series

    def exact(self, y: Floats, alphas: Floats, betas: Floats) -> Floats:
        """(alphas, betas, points), for a symmetric grid. A tail is the one on the point's own side."""
        x = self.width * np.sinh(y[y.size // 2 :])
        right, left = np.split(right_side(self.kind, x, alphas, np.append(betas, -betas)), 2, axis=1)
        return np.concatenate([left[..., ::-1], right], axis=2)

    def power(self, alpha: Floats) -> Floats:
        return alpha + (self.kind == "density")

    def origin(self, alpha: Floats, beta: Floats) -> Floats:
        """The S0 point at which y is zero."""
        return -skew_offset(alpha, beta) if self.centred else np.zeros_like(alpha)

    def y_at(self, places: Floats) -> Floats:
        """Places count from the first point past 0. For a tail they spread far out, where it is straight."""
        even = (places + 0.5) * self.step
        return even if self.kind == "density" else self._bend * sinh(even / self._bend)


def sinh(y: Floats) -> Floats:
    """Through exp, which has a vector form in float32. Its error is absolute."""
    grown = np.exp(np.clip(y, -80, 80))
    return (grown - 1 / grown) / 2


def asinh(x: Floats) -> Floats:
    """Through log, which has a vector form. Its error is absolute."""
    size = np.minimum(np.abs(x), 1e150)
    return np.copysign(np.log(size + np.sqrt(size * size + 1)), x)


def band(kind: Kind, index: int, level: int) -> Band:
    with _BUILDING:  # or every thread would build the same one
        return _band(kind, index, level)


@cache
def _band(kind: Kind, index: int, level: int) -> Band:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):  # more threads round otherwise, and a table outlives its caller
        return Band(kind, index, level)


def by_band(alpha: Floats) -> Iterator[tuple[int, Ints]]:
    """Each band's index with its rows. Index −1 has the rows below them all."""
    indices = np.minimum(np.searchsorted(EDGES, alpha, side="right") - 1, EDGES.size - 2)
    return ((index, np.flatnonzero(indices == index)) for index in np.unique(indices).tolist())


def standard_logpdfs(x: Floats, alpha: Floats, beta: Floats) -> Floats:
    """For S0 points (rows, points), and α and β (rows,). Where a table cannot serve, the integral does."""
    result = np.full(x.shape, np.nan)
    normal = alpha == 2
    for index, rows in by_band(np.where(normal, 0, alpha)):
        if index >= 0 and (table := _checked(index)):
            for some in np.array_split(rows, -(-rows.size // _ROWS_AT_ONCE)):
                result[some] = _looked_up(table, x[some], alpha[some], beta[some])
    if normal.any():
        result[normal] = standard_logpdf(x[normal], 2, 0)
    for row in np.flatnonzero(np.isnan(result.sum(axis=1))):
        missing = np.isnan(result[row])
        result[row, missing] = standard_logpdf(x[row, missing], alpha[row], beta[row])
    return result


@cache
def _checked(index: int) -> Band | None:
    """The band, if it agrees with the integral, which shares nothing with the way it was made."""
    table = band("density", index, _LEVEL)
    x = np.sinh(np.linspace(-4.1, 4.1, 8))
    for share, beta in ((0.02, 0.97), (0.97, -0.4)):
        alpha = table.low + share * (table.high - table.low)
        found = _looked_up(table, x[None], np.array([alpha]), np.array([beta]))[0]
        if not np.nanmax(np.abs(found - standard_logpdf(x, alpha, beta))) < _MOST_ERROR:
            return None
    return table


def _looked_up(table: Band, x: Floats, alpha: Floats, beta: Floats) -> Floats:
    """By local cubics; NaN in a light tail, where the table has too few digits."""
    scaled, power = table.scaled(alpha, np.abs(beta)), table.power(alpha)[:, None]
    z = (x - table.origin(alpha, beta)[:, None]) * (np.where(beta < 0, -1, 1) / table.width)[:, None]
    y = asinh(z)
    inside = np.clip(y, table.y[1], table.y[-3])
    position = (inside - table.y[1]) / table.step
    cell = position.astype(np.intp)
    position -= cell

    def logs(values: Floats, log_sizes: Floats) -> Floats:
        return np.log(np.where(values > _FLOOR, values, np.nan)) - power * log_sizes

    if 4 * x.shape[1] < table.y.size:  # so few points that only their own cells are worth the logs
        nodes = (cell + at for at in range(4))
        terms = _cubic(*(logs(np.take_along_axis(scaled, at, 1), table.log_sizes[at]) for at in nodes))
    else:
        whole, cells = logs(scaled, table.log_sizes), table.y.size - 3
        cell += cells * np.arange(len(alpha))[:, None]
        terms = (term.take(cell) for term in _cubic(*(whole[:, at : at + cells] for at in range(4))))
    result = next(terms)
    for term in terms:
        result *= position
        result += term
    return result - power * np.abs(y - inside)


def _cubic(before: Floats, at: Floats, after: Floats, last: Floats) -> Iterator[Floats]:
    """Its coefficients, highest power first, through values at −1, 0, 1 and 2."""
    cubic, quadratic = (last - before) / 6 + (at - after) / 2, (before + after) / 2 - at
    return iter((cubic, quadratic, after - at - quadratic - cubic, at))
