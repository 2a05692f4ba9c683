"""The parts of `auto`'s local rounds, put together for each kind of model. They are chosen here, once.

The constants were tuned on the benchmarks `accuracy` and `model-accuracy`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.inference.learning import screens
from abcstable.inference.learning.linear import Cautious, Linear, SecondOrder
from abcstable.inference.learning.proposal import Change
from abcstable.inference.learning.rounds import Learner
from abcstable.inference.learning.samplers import DrawAll, SolveScaleAndLocation
from abcstable.inference.problem import Problem


class Stage(NamedTuple):
    """Rounds of one kind, which go on until the proposal has settled."""

    screen: screens.Screen
    learner: Learner
    widening: float  # of the proposal's sd over the posterior's
    has_settled: Callable[[Change, int], bool]  # also given the rounds so far
    pilot_draws: int  # to keep
    last_draws: Callable[[int], float]  # to keep, of so many simulations


def samplers_for(problem: Problem) -> list[type[DrawAll]]:
    """The best first. The next takes over if the priors say too much of scale or location."""
    affine = problem.model.affine
    return (
        [SolveScaleAndLocation, DrawAll] if affine and problem.prior.free[list(affine)].all() else [DrawAll]
    )


def stages_for(sampler: DrawAll) -> list[Stage]:
    # With more parameters no simulation is near the data: so the proposal is narrower, and fewer are kept.
    searched, free = sampler.searched.size, int(sampler.prior.free.sum())
    usual = Stage(
        screens.tamed,
        Linear(),
        widening=float(np.interp(searched, [2, 4], [3.1, 1.9])),
        has_settled=lambda change, rounds: change.move < 0.25 and change.width > 0.65,
        pilot_draws=250 + 50 * free,
        last_draws=lambda count: np.clip(count // (10 if searched < 4 else 16), 2400, 8000),
    )
    # Under a wide prior, sharp features can be wild, and the data far from nearly every simulation.
    on_ranks = usual._replace(
        screen=screens.by_rank,
        learner=Cautious(),
        widening=1.5,
        has_settled=lambda change, rounds: (
            change.move <= 0.5 and change.width >= 0.65 and change.growth >= -0.06
        ),
    )
    if sampler.features.behaviour == "regular":
        # A line holds farther here, and a wider proposal evens out the weights in a long tail.
        wider = float(np.interp(searched, [2, 4], [3.7, 1.9]))
        return [usual._replace(screen=screens.as_they_are, learner=SecondOrder(), widening=wider)]
    return [on_ranks, usual]
