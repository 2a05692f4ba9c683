"""Chosen order statistics of n stable draws, at a cost that does not grow with n.

For ranks k₁ < … < kₘ, take independent gamma variables of shapes k₁, k₂ − k₁, …, n + 1 − kₘ. Their
running sums over their total are uniform order statistics, and the quantile function does the rest. It
comes from inverting a table of the tails. Where that table is too rough for n, all n values are drawn.
"""

from functools import cache
from typing import Any

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.stable.blocks import LARGEST, draw_blocks
from abcstable.stable.tables import LEVELS, Band, band, by_band, sinh

TOLERANCE = 0.05  # the table's largest error, in sampling sds of the order statistic there

_FARTHEST = 60.0  # in logits; no table gets so far
_WORTH_A_TABLE = 50_000  # values; the stray rows of a proposal's tail are quicker drawn whole
_VALUES_AT_ONCE = 1_000_000  # with smaller arrays, threads queue for the GIL


def draw_order_statistics(theta: Floats, ranks: Ints, n: int, bits: np.random.BitGenerator) -> Floats:
    """float32 (rows, ranks) for S0 rows theta (rows, 4), and rising ranks that count from 0."""
    rng, values = np.random.Generator(bits), np.empty((len(theta), ranks.size), np.float32)
    for index, rows in by_band(theta[:, 0]):
        if rows.size * n < _WORTH_A_TABLE or (table := _table(index, n)) is None:
            values[rows] = np.concatenate(
                [np.sort(block, axis=1)[:, ranks] for block in draw_blocks(theta[rows], n, bits)]
            )
            continue
        for part in np.array_split(rows, 1 + rows.size * table.y.size // _VALUES_AT_ONCE):
            alpha, beta = theta[part, :2].T
            gamma, delta = theta[part].T[2:, :, None].astype(np.float32)
            values[part] = (
                gamma * _quantiles(table, alpha, beta, uniform_logits(ranks, n, part.size, rng)) + delta
            )
    return np.clip(values, -LARGEST, LARGEST, out=values)


def tabulated(alpha: Floats, n: int) -> Mask:
    """Which rows have a table that is good enough."""
    served = np.zeros(alpha.size, bool)
    for index, rows in by_band(alpha):
        served[rows] = _table(index, n) is not None
    return served


def uniform_logits(ranks: Ints, n: int, rows: int, rng: np.random.Generator) -> Floats:
    """log U/(1 − U) of uniform order statistics."""
    shapes = np.diff(ranks, prepend=-1, append=n).astype(float)
    sums = np.cumsum(rng.standard_gamma(shapes, (rows, shapes.size)), axis=1)
    below = sums[:, :-1]
    return np.log(below.astype(np.float32) / (sums[:, -1:] - below).astype(np.float32))


def table_error(table: Band, n: int) -> float:
    """The largest error in the count of values below a point: in its sds, or in values if it is tiny."""
    p, error = _errors(table)
    return float(np.max(error * n / np.sqrt(n * p * (1 - p) + 1)))


@cache
def _table(index: int, n: int) -> Band | None:
    tables = (band("tail", index, level) for level in range(LEVELS if index >= 0 else 0))
    return next((table for table in tables if table_error(table, n) < TOLERANCE), None)


@cache
def _errors(table: Band) -> tuple[Floats, Floats]:
    """Tail probabilities and their errors: between grid points, in the corners and off the series' nodes."""
    alphas = table.low + np.array([0, 0.43, 0.99, 1]) * (table.high - table.low)
    betas, places = np.array([0, 0.61, 0.99, 1]), np.arange(table.y.size // 2, table.y.size - 2) + 0.3
    places = np.append(table.y.size - 1 - places[::-1], places)
    y = table.y_at(places - table.y.size // 2)
    exact = np.clip(table.exact(y, alphas, betas).reshape(-1, y.size), 0, 1)
    logits = _logits(table, np.repeat(alphas, betas.size), np.tile(betas, alphas.size))
    cell, share = places.astype(int), places % 1
    before, at, after, last = (logits[:, cell + offset] for offset in range(-1, 3))
    between = at + share * (after - at) * (1 + (share - 1) * _bend(before, at, after, last))
    return exact, np.abs(1 / (1 + np.exp(between * np.sign(y))) - exact)


def _bend(before: Floats, at: Floats, after: Floats, last: Floats) -> Floats:
    """b, for the parabola at + (after − at) · s · (1 + (s − 1) b) through a cell, with s from 0 to 1."""
    return np.clip((before - at - after + last) / (4 * (after - at) + np.float32(1e-20)), -0.3, 0.3)


def _logits(table: Band, alpha: Floats, beta: Floats) -> Floats:
    """Of the CDF at the table's points, (rows, points)."""
    tail = table.scaled(alpha, beta)
    kind: type[np.floating[Any]] = (
        np.float64 if table.level > 1 else np.float32
    )  # very long data need the digits
    tail *= np.exp(np.outer(-alpha.astype(kind), table.log_sizes.astype(kind)))
    np.clip(tail, 1e-24, 1 - 1e-12, out=tail)
    logits = np.log((tail / (1 - tail)).astype(np.float32))
    logits[:, table.y.size // 2 :] *= -1
    return logits


def _quantiles(table: Band, alpha: Floats, beta: Floats, logits: Floats) -> Floats:
    """Standard S0 values. Rows are laid end to end along one axis, so that one call inverts them all."""
    rows, sign = (
        len(alpha),
        np.where(beta < 0, -1, 1).astype(np.float32)[:, None],
    )  # a negative β is the mirror image
    known, wanted, size = _logits(table, alpha, np.abs(beta)), sign * logits, table.y.size
    inside = np.minimum(np.maximum(wanted, known[:, 1:2]), known[:, -3:-2])
    offsets = 2 * _FARTHEST * np.arange(rows)[:, None]
    places = np.interp(inside + offsets, (known + offsets).ravel(), np.arange(known.size, dtype=float))
    cell = places.astype(np.intp)
    share = (places - cell).astype(np.float32)
    bend = _bend(*(known.take(cell + offset, mode="clip") for offset in range(-1, 3)))
    share -= share * (share - 1) * bend / (1 + (2 * share - 1) * bend)
    cell -= size * np.arange(rows)[:, None] + size // 2
    y = table.y_at(cell.astype(np.float32) + share) + (wanted - inside) / alpha[:, None].astype(np.float32)
    return sign * table.width * sinh(y) + table.origin(alpha, beta)[:, None].astype(np.float32)
