"""The forward filter and backward smoother for a state on a grid, for many models at once.

initial is (models, points). transition is (models, from, to), or else gives a `Move` for each step.
emissions gives, for each step, the observation's density at each point, (models, points). Nothing is
random, so for a state of one number a fine enough grid is exact for all purposes.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice, repeat, tee
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from abcstable.arrays import Floats


class Move(Protocol):
    """A transition matrix that need not be written out. Arrays are (models, points)."""

    def forward(self, mass: Floats) -> Floats:
        """mass @ matrix"""

    def backward(self, values: Floats) -> Floats:
        """matrix @ values"""


Transition: TypeAlias = Floats | Iterable[Move]


class Matrix(NamedTuple):
    chances: Floats  # (models, from, to)

    def forward(self, mass: Floats) -> Floats:
        return (mass[:, None] @ self.chances)[:, 0]

    def backward(self, values: Floats) -> Floats:
        return (self.chances @ values[:, :, None])[:, :, 0]


class GridStep(NamedTuple):
    predicted: Floats  # (models, points): the state's law given the earlier data
    filtered: Floats  # and given this observation too
    density: Floats  # (models,): of this observation, given the earlier ones


def grid_filter(initial: Floats, transition: Transition, emissions: Iterable[Floats]) -> Iterator[GridStep]:
    predicted, ones, tiny = initial, np.ones(initial.shape[1], initial.dtype), np.finfo(initial.dtype).tiny
    for emission, move in zip(emissions, _moves(transition), strict=False):
        filtered = predicted * emission
        density = filtered @ ones
        filtered /= (density + tiny)[:, None]
        yield GridStep(predicted, filtered, density)
        predicted = move.forward(filtered)


def grid_forecast(initial: Floats, transition: Transition, emissions: Iterable[Floats]) -> Floats:
    """The law of the state that follows the last observation."""
    moves, same = tee(_moves(transition))
    ((last, move),) = deque(zip(grid_filter(initial, moves, emissions), same, strict=False), maxlen=1)
    return move.forward(last.filtered)


def grid_log_likelihood(initial: Floats, transition: Transition, emissions: Iterable[Floats]) -> Floats:
    densities = np.array([step.density for step in grid_filter(initial, transition, emissions)])
    with np.errstate(divide="ignore"):
        return np.log(densities).sum(axis=0, dtype=float)


def grid_smoother(predicted: Floats, filtered: Floats, transition: Transition) -> Floats:
    """The state's law given all the data, from the filter's arrays; all are (steps, models, points)."""
    smoothed, tiny = filtered.copy(), np.finfo(filtered.dtype).tiny ** 0.9
    moves = list(islice(_moves(transition), len(filtered)))
    for step in range(len(filtered) - 1, 0, -1):
        smoothed[step - 1] *= moves[step - 1].backward(smoothed[step] / (predicted[step] + tiny))
    return smoothed


def _moves(transition: Transition) -> Iterable[Move]:
    return repeat(Matrix(transition)) if isinstance(transition, np.ndarray) else transition
