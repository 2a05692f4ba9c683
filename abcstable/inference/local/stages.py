"""The parts of `auto`'s local rounds, put together for each kind of model. They are chosen here, once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.inference.local import screens
from abcstable.inference.local.linear import Cautious, Linear, SecondOrder
from abcstable.inference.local.proposal import Change
from abcstable.inference.local.rounds import Learner
from abcstable.inference.local.samplers import DrawAll, SolveScaleAndLocation
from abcstable.inference.local.settings import SETTINGS
from abcstable.inference.problem import Problem


class Stage(NamedTuple):
    """Rounds of one kind, which go on until the proposal has settled."""

    screen: screens.Screen
    learner: Learner
    widening: float  # of the proposal's sd over the posterior's
    has_settled: Callable[[Change], bool]
    pilot_draws: int  # to keep
    last_draws: Callable[[int], float]  # to keep, of so many simulations


def samplers_for(problem: Problem) -> list[type[DrawAll]]:
    """The best first. The next takes over if the priors say too much of scale or location."""
    affine = problem.model.affine
    return (
        [SolveScaleAndLocation, DrawAll] if affine and problem.prior.free[list(affine)].all() else [DrawAll]
    )


def stages_for(sampler: DrawAll) -> list[Stage]:
    searched, (least, more) = sampler.searched.size, SETTINGS.pilot_draws
    one_in = SETTINGS.kept_one_in[searched >= SETTINGS.few_and_many[1]]
    usual = Stage(
        screens.tamed,
        Linear(),
        widening=float(np.interp(searched, SETTINGS.few_and_many, SETTINGS.widening)),
        has_settled=lambda change: (
            change.move < SETTINGS.settled_move and change.width > SETTINGS.settled_width
        ),
        pilot_draws=least + more * int(sampler.prior.free.sum()),
        last_draws=lambda count: np.clip(count // one_in, *SETTINGS.last_draws),
    )
    if sampler.features.behaviour == "regular":
        wider = float(np.interp(searched, SETTINGS.few_and_many, SETTINGS.regular_widening))
        return [usual._replace(screen=screens.as_they_are, learner=SecondOrder(), widening=wider)]
    # Under a wide prior, sharp features can be wild, and the data far from nearly every simulation.
    return [
        Stage(screens.by_rank, Cautious(), SETTINGS.rank_widening, _ranks_have_settled, *usual[-2:]),
        usual,
    ]


def _ranks_have_settled(change: Change) -> bool:
    is_as_wide = change.width >= SETTINGS.settled_width and change.growth >= SETTINGS.rank_growth
    return change.move <= SETTINGS.rank_move and is_as_wide
