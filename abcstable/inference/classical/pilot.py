"""Keeping the nearest draws from a box, and narrowing the box by doing so in rounds."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import NoPosterior
from abcstable.inference.classical.box import Box
from abcstable.inference.distance import length
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights

ROUNDS = 12
_KEPT = 200
_MARGIN = 0.2


class Nearest(NamedTuple):
    """The best draws so far, best first. Its size is capped, whatever the number tried."""

    theta: Floats = np.empty((0, 0))
    log_weight: Floats = np.empty(0)
    deviations: Floats = np.empty((0, 0))
    epsilon: Floats = np.empty(0)  # the least ε, no less than the target, at which each is accepted
    tried: int = 0

    def first(self, count: int) -> "Nearest":
        return Nearest(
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
    problem: Problem, box: Box, nearest: Nearest, count: int, keep: int, rng: np.random.Generator
) -> Nearest:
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
    return Nearest(pooled[0][best], pooled[1][best], pooled[2][best], pooled[3][best], nearest.tried + count)


class Pilot(NamedTuple):
    box: Box = Box.everything()
    nearest: Nearest = Nearest()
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
