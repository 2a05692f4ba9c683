"""Parameters near the data, where classical ABC trains and scales its statistic."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.pooled.rounds import Rounds, RoundsState
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights
from abcstable.models.base import Estimate, Model

_REACH = 5.0  # in standard errors
_MOST_ROUNDS, _ROUND = 30, 2500


class Neighbourhood(NamedTuple):
    centre: Floats
    sample: Callable[[int, np.random.Generator], Floats]


def neighbourhood(problem: Problem, rng: np.random.Generator) -> Neighbourhood:
    """Around the model's own estimate; or, for a model with none, where the pilots of `auto` lead."""
    if estimate := problem.rough_estimate:
        return Neighbourhood(estimate.theta, partial(_around, problem.model, estimate))
    rounds, state, settled = Rounds(problem), RoundsState(), 0
    while settled < 2 and state.pilots < _MOST_ROUNDS:  # once may only mean that little was learned
        state = rounds.pilot(state, _ROUND, rng)
        settled = settled + 1 if state.proposal.has_settled else 0
    # A draw, unlike a mean, cannot fall between two modes or where the simulator fails.
    space, proposal = rounds.space, state.proposal.mixture
    draws = state.answer.reals[Weights.of(state.answer.weights).resample(200, rng)]
    centre = space.theta(draws[[np.argmax(proposal.log_density(draws))]])[0]
    return Neighbourhood(centre, lambda count, rng: space.theta(space.draw(proposal, count, rng)[0]))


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
