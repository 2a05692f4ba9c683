"""The pilot of classical ABC, which finds the box of parameters in the data's neighbourhood."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.checks import Check, judge
from abcstable.errors import NoPosterior
from abcstable.inference.distance import length
from abcstable.inference.pooled.rounds import Rounds, RoundsState
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights
from abcstable.models.base import Estimate, Model
from abcstable.models.parameter import Parameter, from_logs, logs_from_poles

_EDGE = 0.04  # of the box's width
_MAX_EDGE_WEIGHT = 0.01

_REACH = 5.0  # in standard errors
_MOST_ROUNDS, _ROUND = 30, 2500

ROUNDS = 12
_KEPT = 200
_MARGIN = 0.2


# A box in parameter space, outside which simulating is a waste.


class Box(NamedTuple):
    """It may reach past the prior, so draws come near an edge only where the box itself cuts."""

    low: Floats
    high: Floats

    @classmethod
    def everything(cls) -> "Box":
        return cls(np.array([-np.inf]), np.array([np.inf]))

    @classmethod
    def around(cls, theta: Floats, margin: float, parameters: Sequence[Parameter]) -> "Box":
        """The range of the rows, widened on each side by a share of its width; for a scale, in logs."""
        poles = _poles(parameters)
        points = logs_from_poles(theta, poles)
        reach = margin * np.ptp(points, axis=0)
        corners = np.array([points.min(axis=0) - reach, points.max(axis=0) + reach])
        return cls(*np.sort(from_logs(corners, poles, theta[0] < poles), axis=0))

    def widths(self, parameters: Sequence[Parameter]) -> Floats:
        return np.diff(logs_from_poles(np.array(self), _poles(parameters)), axis=0)[0]

    def edge_check(
        self, theta: Floats, weights: Weights, columns: Mask, advice: str, parameters: Sequence[Parameter]
    ) -> Check:
        poles = _poles(parameters)
        with np.errstate(all="ignore"):
            position = (logs_from_poles(theta, poles) - logs_from_poles(self.low, poles)) / self.widths(
                parameters
            )
        touching = weights.values @ (np.abs(position - 0.5) > 0.5 - _EDGE) * columns
        return judge(
            "search-box",
            f"{touching.max():.1%} of the weight lies at the edge of the region searched for "
            f"{parameters[int(touching.argmax())].name} (limit {_MAX_EDGE_WEIGHT:.0%}).",
            f"The region may cut off part of the posterior. {advice}",
            fail=bool(touching.max() > _MAX_EDGE_WEIGHT),
        )


def _poles(parameters: Sequence[Parameter]) -> Floats:
    return np.array([parameter.pole for parameter in parameters], float)


# Parameters near the data, where classical ABC trains and scales its statistic.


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


class BestDraws(NamedTuple):
    """The best draws so far, best first. Its size is capped, whatever the number tried."""

    theta: Floats = np.empty((0, 0))
    log_weight: Floats = np.empty(0)
    deviations: Floats = np.empty((0, 0))
    epsilon: Floats = np.empty(0)  # the least ε, no less than the target, at which each is accepted
    tried: int = 0

    def first(self, count: int) -> "BestDraws":
        return BestDraws(
            self.theta[:count],
            self.log_weight[:count],
            self.deviations[:count],
            self.epsilon[:count],
            self.tried,
        )

    def posterior(self) -> Posterior:
        figures = {"epsilon": float(self.epsilon[-1])}
        return Posterior(self.theta, Weights(self.log_weight), self.deviations, figures=figures)


def search(
    problem: Problem, box: Box, nearest: BestDraws, count: int, keep: int, rng: np.random.Generator
) -> BestDraws:
    """Try `count` more draws from the prior within the box."""
    theta, log_weight = problem.prior.sample_between(box.low, box.high, count, rng)
    possible = np.isfinite(log_weight)
    theta, log_weight = theta[possible], log_weight[possible]
    deviations = problem.simulate(theta)
    # Draws within the target tie, and the stable sort then keeps the earliest: a fair sample at that ε.
    epsilon = np.maximum(problem.kernel.passing_epsilon(length(deviations), rng), problem.schedule.target)

    new = theta, log_weight, deviations, epsilon
    pooled = [np.concatenate(pair) for pair in zip(nearest[:4], new, strict=True)] if nearest.tried else new
    best = np.argsort(pooled[3], kind="stable")[: min(keep, np.isfinite(pooled[3]).sum())]
    if not best.size:
        raise NoPosterior(
            f"The statistic was not finite for any of {count:,} draws from the prior. "
            "Choose another statistic, or priors nearer the data."
        )
    return BestDraws(
        pooled[0][best], pooled[1][best], pooled[2][best], pooled[3][best], nearest.tried + count
    )


class Pilot(NamedTuple):
    box: Box = Box.everything()
    nearest: BestDraws = BestDraws()
    rounds: int = 0

    @property
    def finished(self) -> bool:
        return self.rounds >= ROUNDS

    def narrowed(self, problem: Problem, simulations: int, rng: np.random.Generator) -> "Pilot":
        """One of the rounds that share `simulations`. Earlier draws stay in, so ε never rises."""
        count = simulations // ROUNDS
        nearest = search(problem, self.box, self.nearest, count, min(_KEPT, max(count // 10, 30)), rng)
        box = (
            Box.around(nearest.theta, _MARGIN, problem.model.parameters)
            if len(nearest.theta) >= 30
            else self.box
        )
        at_target = self.rounds > 0 and nearest.epsilon[-1] <= problem.schedule.target
        return Pilot(box, nearest, ROUNDS if at_target else self.rounds + 1)
