"""The engine of `likelihood` that draws by adaptive Metropolis-Hastings."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.algorithms.base import Info
from abcstable.algorithms.metropolis import Metropolis
from abcstable.arrays import Floats
from abcstable.checks import judge
from abcstable.inference.chains import (
    Chains,
    Path,
    StudentProposal,
    Target,
    independence_moves,
    log_evidence,
    starting_chains,
)
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights

_BEST_ACCEPTANCE = {"gaussian": 0.28, "uniform": 0.28, "gibbs": 0.44}  # for the pure random walks
_DISTINCT_PER_PARAMETER = 8  # draws, before a Student law is fitted to them
_EVALUATIONS_PER_STEP = 1000
_RHAT, _STALL_SHARE = 1.02, 0.05  # beyond either, the chains start over with more thinning
_ROUGH_EVIDENCE = 0.2


class ChainsState(NamedTuple):
    chains: Chains = Chains()
    path: Path = Path()
    fitted_to: Floats = np.empty((0, 0))  # warm-up draws, which shape the independent proposal
    walk_every: int = 20
    particles: int = 0  # of the filter, if it is the particle filter
    log_evidence: float = np.nan
    evidence_error: float = np.nan
    stretch: int = 1  # by which the thinning has grown


class MetropolisChains:
    State = ChainsState

    def __init__(
        self, problem: Problem, options: Metropolis, particles: int | None, *, is_noisy: bool
    ) -> None:
        """A likelihood that `is_noisy` comes from a particle filter, whose size may be given."""
        self._problem, self._options, self._particles, self._is_noisy = problem, options, particles, is_noisy

    def step(self, state: ChainsState, rng: np.random.Generator) -> tuple[ChainsState, Info]:
        target = Target(
            self._problem.prior,
            lambda theta: self._problem.log_likelihood(theta, state.particles)[:, None],
            lambda outcome: outcome[:, 0].copy(),
        )
        if not len(state.chains.theta):
            return self.start(rng), Info("start")
        if len(state.path.theta) >= self._options.draws:
            if self._should_restart(state):  # what was drawn becomes more warm-up
                stretch = (self._options.max_thin or 0) // self._options.thin
                return state._replace(
                    path=Path(), fitted_to=self._if_varied(state.path.flat()[0]), stretch=stretch
                ), Info("warm-up")
            return self._evidence(state, rng)
        if self._options.proposal == "mixed" and len(state.fitted_to):
            return self._independence_step(state, target, rng)
        if self._options.warming(state.chains):
            chains, path, acceptance = self._options.warm_up(state.chains, target, rng)
            excess = acceptance - _BEST_ACCEPTANCE.get(self._options.proposal, acceptance)
            proposal = chains.proposal._replace(stride=chains.proposal.stride * float(np.exp(1.5 * excess)))
            info = Info("warm-up", acceptance=acceptance, progress=self._options.progress(chains))
            return state._replace(
                chains=chains._replace(proposal=proposal), fitted_to=self._if_varied(path.flat()[0])
            ), info
        chains, path, info = self._options.sample(state.chains, state.path, target, rng)
        return state._replace(chains=chains, path=path), replace(info, stop="")

    def posterior(self, state: ChainsState) -> Posterior | None:
        if not len(state.path.theta):
            return None
        evidence = state.log_evidence, state.evidence_error
        return with_evidence(state.path.flat()[0], self._options.chains, *evidence, particles=state.particles)

    def start(self, rng: np.random.Generator, draws: Floats | None = None) -> ChainsState:
        """From rough `draws` of the posterior, if there are some."""
        chains, rough = starting_chains(self._problem, self._options.chains, rng, draws)
        state = ChainsState(chains, fitted_to=self._if_varied(rough))
        if not self._is_noisy:
            return state
        # On an unbiased estimate the chains are still exact (Andrieu, Doucet and Holenstein 2010).
        particles = self._particles or _enough_particles(self._problem, chains.theta[chains.outcome.argmax()])
        outcome = self._problem.log_likelihood(chains.theta, particles)[:, None]
        return state._replace(chains=chains._replace(outcome=outcome), particles=particles)

    def _should_restart(self, state: ChainsState) -> bool:
        may = (
            self._options.proposal == "mixed"
            and state.stretch == 1
            and 2 * self._options.thin <= (self._options.max_thin or 0)
        )
        path = state.path
        return may and (
            path.longest_stall > _STALL_SHARE * self._options.draws
            or path.disagrees(self._problem.prior.free, _RHAT)
        )

    def _if_varied(self, theta: Floats) -> Floats:
        enough = len(np.unique(theta, axis=0)) > _DISTINCT_PER_PARAMETER * self._problem.prior.free.sum()
        return theta if enough else theta[:0]

    def _independence_step(
        self, state: ChainsState, target: Target, rng: np.random.Generator
    ) -> tuple[ChainsState, Info]:
        """The default proposal, once there are draws to fit it to: mostly independent, in large batches."""
        thin = self._options.thin * state.stretch
        warming, student = (
            self._options.warming(state.chains),
            StudentProposal.best_for(self._problem.prior, state.fitted_to),
        )
        draws = min(
            max(_EVALUATIONS_PER_STEP // (self._options.chains * thin), 1),
            self._options.draws - len(state.path.theta),
        )
        iterations = self._options.window if warming else draws * thin
        chains, path, acceptance = independence_moves(
            state.chains, target, student, state.walk_every, iterations, rng
        )
        info = Info(
            "warm-up" if warming else "sampling",
            acceptance=acceptance,
            progress=self._options.replace(
                thin=thin + (thin > self._options.thin) * self._options.thin
            ).progress(chains),
        )
        if not warming:
            kept = Path(*(part[thin - 1 :: thin] for part in path))
            return state._replace(chains=chains, path=state.path.then(kept)), info
        # Old draws drop out, so that the start is forgotten.
        recent = np.vstack(
            [state.fitted_to[len(state.fitted_to) // 5 :], path.theta.reshape(-1, chains.theta.shape[1])]
        )
        proposal = chains.proposal.learned_from(recent[:, self._problem.prior.free])
        walk_every = int(
            np.interp(acceptance, [0.15, 0.5], [12 if self._problem.model.costly_likelihood else 2, 50])
        )
        return state._replace(
            chains=chains._replace(proposal=proposal), fitted_to=recent, walk_every=walk_every
        ), info

    def _evidence(self, state: ChainsState, rng: np.random.Generator) -> tuple[ChainsState, Info]:
        count = int(np.clip(self._options.chains * self._options.draws // 5, 200, 2000))
        estimate, error = log_evidence(
            self._problem.prior,
            partial(self._problem.log_likelihood, particles=state.particles),
            state.path.flat()[0],
            count,
            rng,
        )
        info = Info("evidence", progress=1.0, stop=f"every chain has {self._options.draws:,} draws")
        return state._replace(log_evidence=estimate, evidence_error=error), info


def _enough_particles(problem: Problem, theta: Floats) -> int:
    """The variance of the log estimate falls as one over their number."""
    particles = 100
    for _ in range(2):
        variance = problem.log_likelihood(np.tile(theta, (48, 1)), particles).var(ddof=1)
        particles = int(np.clip(np.nan_to_num(particles * variance, nan=np.inf), 30, 20 * particles))
    return particles


def with_evidence(theta: Floats, chains: int, estimate: float, error: float, particles: int = 0) -> Posterior:
    """Equally weighted chains, with their log marginal likelihood and a warning if that is rough."""
    figures = {"log_marginal_likelihood": estimate, "log_marginal_likelihood_error": error}
    figures |= {"particles": particles} if particles else {}
    seen = f"The log marginal likelihood has an error of {error:.2g} (warns above {_ROUGH_EVIDENCE})."
    advice = (
        "A few draws carry it, so the true error may be far larger; the posterior itself is not affected. "
        "Do not compare models on it."
    )
    checks = (judge("evidence", seen, advice, warn=True),) if error > _ROUGH_EVIDENCE else ()
    return Posterior(theta, Weights.equal(len(theta)), None, chains, figures, checks)
