"""The parts of `auto`'s local rounds, put together for each kind of model."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.local.linear import Cautious, Linear, SecondOrder
from abcstable.inference.local.samplers import Change, DrawAll, Learner, SolveScaleAndLocation
from abcstable.inference.local.settings import SETTINGS
from abcstable.inference.problem import Problem
from abcstable.summaries.features import Features, Taming

Screened: TypeAlias = tuple[Floats, Floats, Floats]  # the rows, their features, and the observed features
Screen: TypeAlias = Callable[[Features, Floats, Floats, Floats, int], Screened]


def as_they_are(kind: Features, theta: Floats, features: Floats, observed: Floats, keep: int) -> Screened:
    return theta, features, observed


def by_rank(kind: Features, theta: Floats, features: Floats, observed: Floats, keep: int) -> Screened:
    """The rows nearest the data, with each feature replaced by its rank."""
    pooled = np.vstack([observed, features]).T
    ranks = np.array([np.searchsorted(np.sort(x), x) for x in pooled], np.float32).T
    near = np.argsort(np.sum((ranks[1:] - ranks[0]) ** 2, axis=1), kind="stable")[:keep]
    return theta[near], ranks[1:][near], ranks[0].astype(float)


def tamed(kind: Features, theta: Floats, features: Floats, observed: Floats, keep: int) -> Screened:
    """Without the rows that are wild where the data are not: their fitted values could land anywhere."""
    taming, unlike = Taming(features), kind.unlike(features, observed)
    features, observed = taming(features), taming(observed[None])[0].astype(float)
    wildness = (np.abs(features) - np.maximum(2 * np.abs(observed), 1)).max(axis=1)
    usual = (wildness <= max(np.quantile(wildness, SETTINGS.tame_share), 0)) & (
        unlike <= max(np.quantile(unlike, SETTINGS.alike_share), 1)
    )
    return theta[usual], features[usual], observed


class Stage(NamedTuple):
    """Rounds of one kind, which go on until the proposal has settled."""

    screen: Screen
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
        tamed,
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
        return [usual._replace(screen=as_they_are, learner=SecondOrder(), widening=wider)]
    # Under a wide prior, sharp features can be wild, and the data far from nearly every simulation.
    return [Stage(by_rank, Cautious(), SETTINGS.rank_widening, _ranks_have_settled, *usual[-2:]), usual]


def _ranks_have_settled(change: Change) -> bool:
    is_as_wide = change.width >= SETTINGS.settled_width and change.growth >= SETTINGS.rank_growth
    return change.move <= SETTINGS.rank_move and is_as_wide
