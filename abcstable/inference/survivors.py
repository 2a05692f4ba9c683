"""Regression moves draws, and may move some to where the simulator always fails. No data come from there."""

import contextlib
from dataclasses import replace

import numpy as np

from abcstable.arrays import Floats
from abcstable.execution.budget import BudgetSpent
from abcstable.inference.estimators.settings import SETTINGS
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights

_MOST_TRIES, _FRUITLESS = 40, 3
_FEWEST = 50  # draws that must be seen to work, or the budget was too small to tell


def where_it_works(posterior: Posterior, problem: Problem, spare: int) -> Posterior:
    """The draws at which a simulation succeeds, in as many tries as go on helping.

    A single try would count a chance of failing twice, since the draws were kept from successes already.
    It leaves `spare` simulations of the budget, and drops any draws that it could not try.
    A posterior that allows for failures already is only trimmed, if they are common and the budget is ample.
    """
    if posterior.failing is not None:
        left = problem.simulator.meter.simulations_left - spare
        if posterior.failing < SETTINGS.harmless or left < 1.5 * len(posterior.theta):
            return posterior
    works, fruitless = np.zeros(len(posterior.theta), bool), 0
    with contextlib.suppress(BudgetSpent):
        for tries in range(_MOST_TRIES):
            affordable = max(problem.simulator.meter.simulations_left - spare, 0)
            waiting = np.flatnonzero(~works)[: int(min(affordable / (1 if tries else 1.5), works.size))]
            if not waiting.size or fruitless == _FRUITLESS:
                break
            works[waiting] = np.isfinite(problem.summaries(posterior.theta[waiting], _first)[:, 0])
            fruitless = 0 if works[waiting].any() else fruitless + 1
    if works.all() or works.sum() < _FEWEST:
        return posterior
    if posterior.chains:  # which must keep their length: each stays at its last good draw
        last = np.maximum.accumulate(np.where(works, np.arange(works.size), 0))
        return replace(posterior, theta=posterior.theta[np.where(works[last], last, works.argmax())])
    return replace(
        posterior, theta=posterior.theta[works], weights=Weights.of(posterior.weights.values[works])
    )


def _first(datasets: Floats) -> Floats:
    return datasets[:, :1]
