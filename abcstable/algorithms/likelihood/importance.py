"""The engine of `likelihood` that draws by adaptive importance sampling."""

from typing import NamedTuple

import numpy as np

from abcstable.algorithms.base import Info
from abcstable.algorithms.likelihood.chains import ChainsState, MetropolisChains, with_evidence
from abcstable.algorithms.metropolis import Metropolis
from abcstable.inference.importance import Evaluated, Sample, another, as_chain
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem

_ESS_SHARE = 0.32  # it goes on until its effective draws are this share of those asked for,
_LEAST_ESS_PER_PARAMETER = 30  # and no fewer than this
_MOST_PER_EFFECTIVE_DRAW = 20  # if it needs more points than this for each, no mixture fits the posterior


class ImportanceState(NamedTuple):
    pool: Evaluated = Evaluated()
    fallback: ChainsState = ChainsState()  # it is empty unless the chains have had to take over


def suits(problem: Problem) -> bool:
    """Whether the model can say where its one hump lies. A prior on a misleading location bends that hump."""
    model = problem.model
    if model.costly_likelihood or model.provides("guesses"):
        return not model.has_ridge
    if not (estimate := problem.rough_estimate):
        return False
    intervals = estimate.theta + np.outer([-5, 5], estimate.errors)
    return not model.parameterizations.misleads(intervals, problem.prior.stated_in)


class ImportanceSampling:
    State = ImportanceState

    def __init__(self, problem: Problem, options: Metropolis, fallback: MetropolisChains) -> None:
        self._problem, self._options, self._fallback = problem, options, fallback

    def step(self, state: ImportanceState, rng: np.random.Generator) -> tuple[ImportanceState, Info]:
        problem, options = self._problem, self._options
        if len(state.fallback.chains.theta):
            chains, info = self._fallback.step(state.fallback, rng)
            return state._replace(fallback=chains), info
        assert options.warmup
        size = options.chains * options.draws * options.thin
        wanted = max(_ESS_SHARE * size, _LEAST_ESS_PER_PARAMETER * problem.prior.free.sum())
        pool = another(problem, state.pool, max(options.chains * options.warmup // 2, 100), wanted, rng)
        ess = Sample.of(pool, problem.prior).ess
        if len(pool.theta) > _MOST_PER_EFFECTIVE_DRAW * max(ess, wanted / 4):
            return ImportanceState(pool, self._fallback.start(rng)), Info("start", ess=ess)
        done = min(ess / wanted, 1)
        stop = f"every chain has {options.draws:,} draws" if done == 1 else ""
        return ImportanceState(pool), Info(ess=ess, progress=0.2 + 0.8 * done, stop=stop)

    def posterior(self, state: ImportanceState) -> Posterior | None:
        if (of_chains := self._fallback.posterior(state.fallback)) or not np.isfinite(
            state.pool.log_likelihood
        ).any():
            return of_chains
        sample, chains = Sample.of(state.pool, self._problem.prior), self._options.chains
        evidence = (np.nan, np.nan) if len(state.fallback.chains.theta) else sample.log_evidence
        return with_evidence(
            as_chain(sample.theta, sample.log_weight, chains * self._options.draws), chains, *evidence
        )
