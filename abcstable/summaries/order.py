"""Quantiles and location, from rows sorted once."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Literal, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Ints

Location: TypeAlias = Literal["median", "mean"]
LOCATION_HELP = "median, or the paper's mean, which has infinite variance"


def quantiles(ordered: Floats, levels: Sequence[float]) -> Floats:
    """np.quantile's linear rule for sorted rows: (datasets, n) -> (datasets, levels), in float64."""
    return _between(*_positions(ordered.shape[1], tuple(levels)), ordered)


def median_and_half_iqr(data: Floats) -> tuple[float, float]:
    """For counts that are mostly at one value, the mean deviation stands in for the half-IQR."""
    lower, median, upper = np.quantile(data, [0.25, 0.5, 0.75]).tolist()
    return median, (upper - lower) / 2 or float(np.abs(data - median).mean()) or 1.0


def location(ordered: Floats, kind: Location) -> Floats:
    return ordered.mean(axis=1) if kind == "mean" else quantiles(ordered, [0.5])[:, 0]


@cache
def _positions(n: int, levels: tuple[float, ...]) -> tuple[Ints, Floats]:
    position = np.array(levels) * (n - 1)
    below = np.minimum(position.astype(int), n - 2)
    return below, position - below


class OrderSummary:
    """A summary that reads only some order statistics, so that a simulator may draw just those."""

    def __init__(self, ranks: Ints, reduce: Callable[[Floats], Floats]) -> None:
        """`ranks` rise, and count from 0. `reduce` takes their values, (datasets, ranks)."""
        self.ranks, self.reduce = ranks, reduce

    def __call__(self, datasets: Floats) -> Floats:
        ordered = np.sort(datasets, axis=1)
        return self.reduce(ordered if self.ranks.size == ordered.shape[1] else ordered[:, self.ranks])


def of_quantiles(n: int, levels: Sequence[float], reduce: Callable[[Floats], Floats]) -> OrderSummary:
    """A summary that is a function of `quantiles` (datasets, levels)."""
    below, share = _positions(n, tuple(levels))
    ranks = np.union1d(below, below + 1)
    return OrderSummary(
        ranks, partial(in_turn, [partial(_between, np.searchsorted(ranks, below), share), reduce])
    )


def in_turn(steps: Sequence[Callable[[Floats], Floats]], values: Floats) -> Floats:
    for step in steps:
        values = step(values)
    return values


def chained(
    summary: Callable[[Floats], Floats], *steps: Callable[[Floats], Floats]
) -> Callable[[Floats], Floats]:
    """The summary and then each step. An OrderSummary stays one."""
    if isinstance(summary, OrderSummary):
        return OrderSummary(summary.ranks, partial(in_turn, [summary.reduce, *steps]))
    return partial(in_turn, [summary, *steps])


def _between(below: Ints, share: Floats, ordered: Floats) -> Floats:
    return ordered[:, below] * (1 - share) + ordered[:, below + 1] * share
