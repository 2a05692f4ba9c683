"""The modes of one parameter's posterior, which its mean and interval would hide.

The draws are cut into slices of equal weight. A slice that is several times as wide as one on each side of it
is a valley. Widths of slices need no bandwidth, so a narrow mode is found beside a wide one.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.weights import Weights

_MOST_SLICES, _DRAWS_A_SLICE = 50, 60  # with so many effective draws, a width is sure to 13%
_DEPTH = 3.0


class Mode(NamedTuple):
    median: float
    weight: float


def modes(x: Floats, weights: Weights, ess: float) -> list[Mode]:
    """In ascending order; none if there is only one."""
    slices = int(np.clip(np.nan_to_num(ess) / _DRAWS_A_SLICE, 1, _MOST_SLICES))
    edges = weights.quantile(x, np.linspace(0.002, 0.998, slices + 1))
    cuts = [_widest_gap(x, weights, edges[at], edges[at + 1]) for at in _valleys(np.diff(edges), 0)]
    parts = [weights.values * ((low <= x) & (x < high)) for low, high in pairwise([-np.inf, *cuts, np.inf])]
    return [Mode(float(Weights.of(part).quantile(x, 0.5)), float(part.sum())) for part in parts if cuts]


def _valleys(widths: Floats, first: int) -> list[int]:
    if widths.size < 3:
        return []
    left, right = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
    depths = widths / (np.maximum(left, right) + 1e-300) * (np.minimum(left, right) > 0)
    if depths[at := int(depths.argmax())] < _DEPTH:
        return []
    return [*_valleys(widths[:at], first), first + at, *_valleys(widths[at + 1 :], first + at + 1)]


def _widest_gap(x: Floats, weights: Weights, low: float, high: float) -> float:
    inside = np.unique(x[(low <= x) & (x <= high) & (weights.values > 0)])
    at = np.diff(inside).argmax()
    return float(inside[at : at + 2].mean())
