"""The standard log density for many (α, β) at once, from the tables: what a likelihood needs."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from abcstable.arrays import Floats
from abcstable.stable.density import standard_logpdf
from abcstable.stable.tables import Band, asinh, band, by_band

_LEVEL, _ROWS_AT_ONCE = 2, 300
_FLOOR = 4e-6  # of a scaled density: below it, the table's absolute error could reach 0.1%
_MOST_ERROR = 0.005  # in the log density, against Zolotarev's integral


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
