"""Quantiles and location, from rows sorted once."""

from collections.abc import Sequence
from functools import cache
from typing import Literal, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Ints

Location: TypeAlias = Literal["median", "mean"]
LOCATION_HELP = "median, or the paper's mean, which has infinite variance"


def quantiles(ordered: Floats, levels: Sequence[float]) -> Floats:
    """np.quantile's linear rule for sorted rows: (datasets, n) -> (datasets, levels), in float64."""
    below, share = _positions(ordered.shape[1], tuple(levels))
    return ordered[:, below] * (1 - share) + ordered[:, below + 1] * share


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
