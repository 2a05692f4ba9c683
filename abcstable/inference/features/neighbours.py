"""Variograms: how much the values differ between rows that are near in their inputs, in any order."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.design import Design
from abcstable.summaries.features import Named

# Tuned on a field of plots, in the benchmark `hard`.
_MOST_INPUTS, _NEIGHBOURS, _OFFSETS = 3, 28, 14


class Pairs(NamedTuple):
    """The places of two values in a data set, listed offset by offset."""

    first: Ints
    second: Ints
    starts: Ints  # of each offset's pairs


def variograms(design: Design, values: Floats) -> Named:
    """For data sets that are on a scale of about one."""
    found: Named = {}
    for name, pairs in _pairs(design).items():
        squares = np.square(values[:, pairs.first] - values[:, pairs.second])
        means = np.add.reduceat(squares, pairs.starts, axis=1) / np.diff(
            pairs.starts, append=squares.shape[1]
        )
        found[f"the log mean squared difference in '{name}' between neighbouring inputs"] = np.log(
            means + 1e-9
        )
    return found


@lru_cache(maxsize=4)
def _pairs(design: Design) -> dict[str, Pairs]:
    """Offsets are counted in cells of a grid: the inputs' own, or else one with about a row in each cell."""
    if not 0 < len(design.inputs) <= _MOST_INPUTS:
        return {}
    from scipy.spatial import KDTree

    inputs, found = np.nan_to_num(np.column_stack([*design.inputs.values()])), {}
    for at, name in enumerate(design.columns):
        places = np.flatnonzero(design.cells[1] == at)
        if places.size <= _NEIGHBOURS:
            continue
        ranks = np.column_stack(
            [np.unique(x, return_inverse=True)[1] for x in inputs[design.cells[0][places]].T]
        )
        sizes = ranks.max(axis=0) + 1
        crowding = max(np.prod(sizes, dtype=float) / places.size, 1) ** (1 / sizes.size)
        points = ranks / np.minimum(crowding, sizes)
        first = np.repeat(np.arange(places.size), _NEIGHBOURS + 1)
        second = KDTree(points).query(points, _NEIGHBOURS + 1)[1].ravel()
        offsets = np.round(points[second] - points[first]).astype(int)
        # Of a pair's two directions, the one is kept whose first step that is not zero is upward.
        leading = offsets[np.arange(len(offsets)), np.argmax(offsets != 0, axis=1)]
        kept = (leading > 0) | ((leading == 0) & (first < second))
        kinds, kind = np.unique(offsets[kept], axis=0, return_inverse=True)
        rank = np.argsort(np.argsort(np.sum(kinds**2, axis=1), kind="stable"))[kind.ravel()]
        order = np.argsort(rank, kind="stable")[: np.sum(rank < _OFFSETS)]
        starts = np.flatnonzero(np.diff(rank[order], prepend=-1))
        found[name] = Pairs(places[first[kept][order]], places[second[kept][order]], starts)
    return found
