"""Parameters near the data, where classical ABC trains and scales its statistic."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.learning.search import Position, Search
from abcstable.inference.learning.stages import samplers_for
from abcstable.inference.problem import Problem
from abcstable.inference.weights import tempered
from abcstable.models.base import Estimate, Model

_REACH = 5.0  # in standard errors
_MOST_ROUNDS, _ROUND, _KEPT = 30, 2000, 300


class Neighbourhood(NamedTuple):
    centre: Floats
    sample: Callable[[int, np.random.Generator], Floats]


def neighbourhood(problem: Problem, rng: np.random.Generator) -> Neighbourhood:
    """Around the model's own estimate; or, for a model with none, where the pilots of `auto` lead."""
    if estimate := problem.rough_estimate:
        return Neighbourhood(estimate.theta, partial(_around, problem.model, estimate))
    search = Search(problem, Position(sampler=len(samplers_for(problem)) - 1))
    for _ in range(_MOST_ROUNDS):
        draws, whole = search.round(_ROUND, _KEPT, rng)
        search = Search(problem, search.following(draws, whole))
        if search.has_settled:
            break
    # A draw, unlike a mean, cannot fall between two modes or where the simulator fails.
    offsets = draws.points - tempered(draws.log_weight).mean(draws.points)
    distance = np.sum((offsets / (offsets.std(axis=0) + 1e-300)) ** 2, axis=1)
    centre = draws.theta[np.argmin(np.where(np.isfinite(draws.log_weight), distance, np.inf))]
    return Neighbourhood(centre, search.propose)


def _around(model: Model, estimate: Estimate, count: int, rng: np.random.Generator) -> Floats:
    centre, reach = estimate.theta, _REACH * estimate.errors
    theta = centre + reach * rng.uniform(-1, 1, (count, centre.size))
    for column, parameter in enumerate(model.parameters):
        if parameter.role == "scale":
            theta[:, column] = centre[column] * np.exp(theta[:, column] / centre[column] - 1)
        elif parameter.role == "shape":
            low, high = centre[column] - reach[column], centre[column] + reach[column]
            theta[:, column] = rng.uniform(max(low, parameter.low), min(high, parameter.high), count)
    return theta
