"""The forward filter and backward smoother for a state on a grid, for many models at once.

initial is (models, points). transition is (models, from, to). emissions gives, for each step, the
observation's density at each point, (models, points). Nothing is random, so for a state of one number a
fine enough grid is exact for all purposes.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats


class GridStep(NamedTuple):
    predicted: Floats  # (models, points): the state's law given the earlier data
    filtered: Floats  # and given this observation too
    density: Floats  # (models,): of this observation, given the earlier ones


def grid_filter(initial: Floats, transition: Floats, emissions: Iterable[Floats]) -> Iterator[GridStep]:
    predicted, ones, tiny = initial, np.ones(initial.shape[1], initial.dtype), np.finfo(initial.dtype).tiny
    for emission in emissions:
        filtered = predicted * emission
        density = filtered @ ones
        filtered /= (density + tiny)[:, None]
        yield GridStep(predicted, filtered, density)
        predicted = (filtered[:, None] @ transition)[:, 0]


def grid_log_likelihood(initial: Floats, transition: Floats, emissions: Iterable[Floats]) -> Floats:
    densities = np.array([step.density for step in grid_filter(initial, transition, emissions)])
    with np.errstate(divide="ignore"):
        return np.log(densities).sum(axis=0, dtype=float)


def grid_smoother(predicted: Floats, filtered: Floats, transition: Floats) -> Floats:
    """The state's law given all the data, from the filter's arrays; all are (steps, models, points)."""
    smoothed, tiny = filtered.copy(), np.finfo(filtered.dtype).tiny ** 0.9
    for step in range(len(filtered) - 1, 0, -1):
        smoothed[step - 1] *= (transition @ (smoothed[step] / (predicted[step] + tiny))[:, :, None])[:, :, 0]
    return smoothed
