"""Adaptive Metropolis-Hastings on the exact density. Not ABC: the reference for what ABC loses."""

from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from abcstable.algorithms.base import Info
from abcstable.algorithms.metropolis import WINDOWS, Metropolis
from abcstable.checks import Check, judge
from abcstable.errors import InputError
from abcstable.inference.chains import Chains, Path, Target
from abcstable.inference.evidence import log_evidence
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.schedules import Schedule
from abcstable.inference.starts import starting_chains
from abcstable.inference.weights import Weights
from abcstable.models.base import Model
from abcstable.stable.density import MIN_DENSITY_ALPHA

_BEST_ACCEPTANCE = {"gaussian": 0.28, "uniform": 0.28, "gibbs": 0.44}  # for the pure random walks
_ROUGH_EVIDENCE = 0.2


class State(NamedTuple):
    chains: Chains = Chains()
    path: Path = Path()
    log_evidence: float = np.nan
    evidence_error: float = np.nan


class Likelihood(Metropolis):
    """MCMC on the exact likelihood, and the evidence; each evaluation counts as a simulation."""

    reads: ClassVar[tuple[str, ...]] = ()
    min_alpha: ClassVar[float] = MIN_DENSITY_ALPHA

    def check_model(self, model: Model) -> None:
        if not model.has_likelihood:
            raise InputError(
                f"algorithm: the model {model.name} has no likelihood. Define log_likelihood in it, "
                "or use auto."
            )

    def sized_for(self, budget: float, n: int, schedule: Schedule) -> Self:
        return self.replace(warmup=self.warmup or int(np.clip(budget / 3 / self.chains, 2 * WINDOWS, 600)))

    def init(self, problem: Problem) -> State:
        return State()

    def step(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        target = Target(
            problem.prior,
            lambda theta: problem.log_likelihood(theta)[:, None],
            lambda outcome: outcome[:, 0].copy(),
        )
        if not len(state.chains.theta):
            return State(starting_chains(problem, self.chains, rng)), Info("start")
        if self.warming(state.chains):
            chains, _, acceptance = self.warm_up(state.chains, target, rng)
            excess = acceptance - _BEST_ACCEPTANCE.get(self.proposal, acceptance)
            proposal = chains.proposal._replace(stride=chains.proposal.stride * float(np.exp(1.5 * excess)))
            info = Info("warm-up", acceptance=acceptance, progress=self.progress(chains))
            return State(chains._replace(proposal=proposal)), info
        if len(state.path.theta) >= self.draws:
            return self._evidence(problem, state, rng)
        chains, path, info = self.sample(state.chains, state.path, target, rng)
        return State(chains, path), replace(info, stop="")

    def posterior(self, problem: Problem, state: State) -> Posterior | None:
        if not len(state.path.theta):
            return None
        theta, _ = state.path.flat()
        figures = {
            "log_marginal_likelihood": state.log_evidence,
            "log_marginal_likelihood_error": state.evidence_error,
        }
        checks = () if np.isnan(state.evidence_error) else _evidence_checks(state.evidence_error)
        return Posterior(theta, Weights.equal(len(theta)), None, self.chains, figures, checks)

    def _evidence(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        count = int(np.clip(self.chains * self.draws // 5, 200, 2000))
        estimate, error = log_evidence(
            problem.prior, problem.log_likelihood, state.path.flat()[0], count, rng
        )
        info = Info("evidence", progress=1.0, stop=f"every chain has {self.draws:,} draws")
        return state._replace(log_evidence=estimate, evidence_error=error), info


def _evidence_checks(error: float) -> tuple[Check, ...]:
    seen = f"The log marginal likelihood has an error of {error:.2g} (warns above {_ROUGH_EVIDENCE})."
    advice = (
        "A few draws carry it, so the true error may be far larger; the posterior itself is not affected. "
        "Do not compare models on it."
    )
    return () if error <= _ROUGH_EVIDENCE else (judge("evidence", seen, advice, warn=True),)
