"""Adaptive Metropolis-Hastings on the exact density. Not ABC: the reference for what ABC loses."""

from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from abcstable.algorithms.base import Info
from abcstable.algorithms.metropolis import WINDOWS, Metropolis
from abcstable.arrays import Floats
from abcstable.errors import NoPosterior
from abcstable.inference.chains import Chains, Path, Target
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.proposals import Proposal
from abcstable.inference.schedules import Schedule
from abcstable.inference.uniforms import open_uniform
from abcstable.inference.weights import Weights
from abcstable.stable.density import MIN_DENSITY_ALPHA, logpdf
from abcstable.stable.estimate import rough_errors
from abcstable.stable.law import DELTA, StableLaw

_BEST_ACCEPTANCE = {"gaussian": 0.28, "uniform": 0.28, "gibbs": 0.44}  # for the pure random walks
_CANDIDATES_PER_CHAIN = 25


class State(NamedTuple):
    chains: Chains = Chains()
    path: Path = Path()


class Likelihood(Metropolis):
    """MCMC on the exact density, for α from 0.5; each evaluation counts as a simulation."""

    reads: ClassVar[tuple[str, ...]] = ()
    min_alpha: ClassVar[float] = MIN_DENSITY_ALPHA

    def sized_for(self, budget: float, n: int, schedule: Schedule) -> Self:
        return self.replace(warmup=self.warmup or int(np.clip(budget / 3 / self.chains, 2 * WINDOWS, 600)))

    def init(self, problem: Problem) -> State:
        return State()

    def step(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        target = Target(
            problem.prior, partial(_log_likelihood, problem), lambda outcome: outcome[:, 0].copy()
        )
        if not len(state.chains.theta):
            return State(self._start(problem, rng)), Info("start")
        if self.warming(state.chains):
            chains, _, acceptance = self.warm_up(state.chains, target, rng)
            excess = acceptance - _BEST_ACCEPTANCE.get(self.proposal, acceptance)
            proposal = chains.proposal._replace(stride=chains.proposal.stride * float(np.exp(1.5 * excess)))
            info = Info("warm-up", acceptance=acceptance, progress=self.progress(chains))
            return State(chains._replace(proposal=proposal)), info
        chains, path, info = self.sample(state.chains, state.path, target, rng)
        return State(chains, path), info

    def posterior(self, problem: Problem, state: State) -> Posterior | None:
        if not len(state.path.theta):
            return None
        theta, _ = state.path.flat()
        return Posterior(theta, Weights.equal(len(theta)), chains=self.chains)

    def _start(self, problem: Problem, rng: np.random.Generator) -> Chains:
        """The best of many draws from the prior, restricted to the neighbourhood of a point estimate."""
        prior, count = problem.prior, _CANDIDATES_PER_CHAIN * self.chains
        errors = rough_errors(problem.estimate, problem.observed.size)
        reach = np.geomspace(2, 30, count)[:, None] * errors
        centre = [
            m.clip(value) for m, value in zip(prior.marginals, prior.own(problem.estimate), strict=True)
        ]
        levels = open_uniform(rng, (4, count))
        candidates = prior.from_own(prior.quantiles(levels, (centre - reach).T, (centre + reach).T))
        # Near α = 1 the S1 location is a poor guide, so try the estimate's S0 location as well.
        if prior.free[DELTA]:
            located = candidates.copy()
            located[:, DELTA] = problem.estimate[DELTA] + reach[:, DELTA] * (2 * levels[DELTA] - 1)
            candidates = np.where(np.isfinite(prior.log_density(located))[:, None], located, candidates)

        outcome = _log_likelihood(problem, candidates)
        log_posterior = outcome[:, 0] + prior.log_density(candidates)
        best = np.argsort(-log_posterior)[: min(self.chains, np.isfinite(log_posterior).sum())]
        if not best.size:
            raise NoPosterior("The data have zero likelihood wherever the prior was tried. Widen the priors.")
        best = np.resize(best, self.chains)
        spread = np.minimum(errors, candidates.std(axis=0))[prior.free]
        return Chains(
            candidates[best],
            outcome[best],
            Proposal(candidates[best].mean(axis=0)[prior.free], np.diag(spread**2)),
        )


def _log_likelihood(problem: Problem, theta: Floats) -> Floats:
    """(rows, 4) -> (rows, 1)."""
    meter = problem.simulator.meter
    meter.reserve(len(theta))
    totals = np.empty((len(theta), 1))
    for total, (alpha, beta, gamma, delta) in zip(totals, theta.tolist(), strict=True):
        total[0] = logpdf(StableLaw(alpha, beta, gamma, delta, "S0"), problem.observed).sum()
        meter.record(1)
    return totals
