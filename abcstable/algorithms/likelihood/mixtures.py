"""The engine of `likelihood` for a posterior of unknown or bent shape, such as that of a user's file.

It starts from the prior or the model's guesses, and each round draws from a mixture that was fitted to the
last. A few chains would each settle in one mode, and could all agree on the same one.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from abcstable.algorithms.base import Info
from abcstable.algorithms.likelihood.chains import ChainsState, MetropolisChains, with_evidence
from abcstable.algorithms.metropolis import Metropolis
from abcstable.arrays import Floats
from abcstable.errors import NoPosterior
from abcstable.inference import importance
from abcstable.inference.chains import NOWHERE, evidence_from
from abcstable.inference.importance import as_chain
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.sampling import NormalMixture, Sample, Space
from abcstable.inference.weights import Weights

# These were tuned on posteriors with two and four modes, a ring, a curved ridge, and 10 and 25 slopes.
_COMPONENTS = 16
_ESS_SHARE = 0.25  # It goes on until its effective draws are this share of those asked for,
_LEAST_ESS = 400  # and enough to hold the error of the log evidence to 0.05.
_SETTLED = 0.02  # A round with a smaller share of effective draws is still closing in.
_GUESSED_SHARE = 0.25  # Each round draws this share around any guesses, so that a thin tail is not lost.
_MOST_ROUNDS = 50  # If no mixture fits the posterior by then, the chains take over.


class MixtureState(NamedTuple):
    sample: Sample = Sample(np.empty((0, 0)), np.empty(0), np.empty(0))
    rounds: int = 0
    evidence: Floats = np.empty((0, 3))  # for each round in the sample: its log, that one's error, the ESS
    fallback: ChainsState = ChainsState()


class MixtureSampling:
    State = MixtureState

    def __init__(self, problem: Problem, options: Metropolis, fallback: MetropolisChains) -> None:
        self._problem, self._options, self._fallback = problem, options, fallback
        self._space = Space(problem.prior)

    @cached_property
    def _guessed(self) -> NormalMixture:
        """Over the model's guesses. With none it is empty, and so stands for the prior."""
        if not self._problem.model.provides("guesses"):
            return NormalMixture()
        rng = np.random.default_rng(0)
        reals = self._space.reals(self._problem.plausible_draws(2000, rng))
        return Sample(reals, *np.zeros((2, len(reals)))).covered(_COMPONENTS, rng)

    def step(self, state: MixtureState, rng: np.random.Generator) -> tuple[MixtureState, Info]:
        problem, options, space = self._problem, self._options, self._space
        if len(state.fallback.chains.theta):
            chains, info = self._fallback.step(state.fallback, rng)
            return state._replace(fallback=chains), info
        if state.rounds == _MOST_ROUNDS:
            starts = space.theta(state.sample.points[state.sample.weights.resample(1000, rng)])
            return state._replace(fallback=self._fallback.start(rng, starts)), Info("start")

        assert options.warmup
        proposal = state.sample.covered(_COMPONENTS, rng) if state.rounds else self._guessed
        if state.rounds and self._guessed.masses.size:
            proposal = proposal.times(1 - _GUESSED_SHARE).plus(self._guessed.times(_GUESSED_SHARE))
        reals, drawn_for_each = space.draw(proposal, max(options.chains * options.warmup, 200), rng)
        points, log_likelihood = space(reals), problem.log_likelihood(space.theta(reals))
        log_weights = (
            log_likelihood + points.log_prior - points.log_density(proposal) - np.log(drawn_for_each)
        )
        log_weights = np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf)
        if not np.isfinite(log_weights).any():
            raise NoPosterior(NOWHERE)
        sample = Sample(reals, log_weights, log_likelihood)
        evidence = np.array([[*evidence_from(log_weights), sample.weights.ess]])
        is_settled = sample.weights.ess > _SETTLED * len(reals)
        if is_settled and state.rounds:
            sample, evidence = state.sample.joined(sample), np.vstack([state.evidence, evidence])

        wanted = max(_ESS_SHARE * options.chains * options.draws * options.thin, _LEAST_ESS)
        ess = sample.weights.ess
        if problem.model.has_ridge:  # The heavy weights then lie at its far end, in a parameter's tail.
            ess = importance.Sample(problem.prior, space.theta(sample.points), sample.log_weights).ess
        done = min(ess / wanted, 1)
        stop = f"every chain has {options.draws:,} draws" if done == 1 and state.rounds else ""
        phase = "sampling" if is_settled else "search"
        info = Info(phase, ess=sample.weights.ess, progress=done, stop=stop)
        return MixtureState(sample, state.rounds + 1, evidence), info

    def posterior(self, state: MixtureState) -> Posterior | None:
        if (of_chains := self._fallback.posterior(state.fallback)) or not state.rounds:
            return of_chains
        chains, theta = self._options.chains, self._space.theta(state.sample.points)
        draws = as_chain(theta, state.sample.log_weights, chains * self._options.draws)
        estimates, errors, sizes = state.evidence.T
        shares = sizes / sizes.sum()
        error = np.linalg.norm([*(shares * errors), self._problem.prior.normalising_error])
        return with_evidence(draws, chains, Weights(estimates + np.log(shares)).log_total, float(error))
