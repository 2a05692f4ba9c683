"""The posterior by the exact density. Not ABC: the reference for what ABC loses.

It runs adaptive importance sampling where it can, and otherwise adaptive Metropolis-Hastings.
"""

from dataclasses import replace
from functools import partial
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from abcstable.algorithms.base import Info
from abcstable.algorithms.metropolis import WINDOWS, Metropolis
from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.errors import InputError
from abcstable.inference.chains.evidence import log_evidence
from abcstable.inference.chains.independence import leap
from abcstable.inference.chains.metropolis import Chains, Path, Target
from abcstable.inference.chains.starts import starting_chains
from abcstable.inference.chains.student import Student
from abcstable.inference.importance.pool import Pool
from abcstable.inference.importance.rounds import Sample, another
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.schedules import Schedule
from abcstable.inference.weights import Weights
from abcstable.models.base import Model
from abcstable.stable.density import MIN_DENSITY_ALPHA

_BEST_ACCEPTANCE = {"gaussian": 0.28, "uniform": 0.28, "gibbs": 0.44}  # for the pure random walks
_COSTLY_DRAWS = {"grid": 1000, "particle": 1200}
_DISTINCT_PER_PARAMETER = 8
_EVALUATIONS_PER_STEP = 1000
_MAX_THIN, _RHAT, _STALL_SHARE = 3, 1.02, 0.05
_ROUGH_EVIDENCE = 0.2
# Importance sampling goes on until its effective draws are this share of those asked for, or it hands over.
_ESS_SHARE, _LEAST_ESS_PER_PARAMETER, _MOST_PER_EFFECTIVE_DRAW = 0.32, 30, 20


class State(NamedTuple):
    chains: Chains = Chains()
    path: Path = Path()
    fitted_to: Floats = np.empty((0, 0))  # warm-up draws, which shape the independent proposal
    walk_every: int = 20
    particles: int = 0  # of the filter, if it is the particle filter
    log_evidence: float = np.nan
    evidence_error: float = np.nan
    stretch: int = 1  # by which the thinning has grown
    pool: Pool = Pool()  # of importance sampling; the rest is for Metropolis


class Likelihood(Metropolis):
    """Draws by the exact likelihood, and the evidence; each evaluation counts as a simulation."""

    reads: ClassVar[tuple[str, ...]] = ()
    simulates: ClassVar[bool] = False
    revision: ClassVar[int] = 2
    min_alpha: ClassVar[float] = MIN_DENSITY_ALPHA

    filter: Literal["grid", "particle"] | None = Field(
        None, description="for a hidden state: the exact grid filter (the default), or particles"
    )
    particles: int | None = Field(
        None, ge=2, le=100_000, description="for that filter; by default enough for a log-likelihood sd of 1"
    )

    def suited_to(self, model: Model, n: int, budget: float, *, by_rank: bool = False) -> Self:
        if not model.costly_likelihood:
            return self
        draws = self.draws if "draws" in self.model_fields_set else _COSTLY_DRAWS[self.filter or "grid"]
        return self.replace(
            max_thin=self.thin_limit(_MAX_THIN, budget),
            draws=draws,
            warmup=self.warmup or int(np.clip(budget / 3 / self.chains, 2 * WINDOWS, 250)),
        )

    def check_model(self, model: Model) -> None:
        if self.filter and not model.provides("particle_likelihood"):
            raise InputError(f"algorithm.filter: the model {model.name} has no hidden state. Remove it.")
        if self.particles and self.filter != "particle":
            raise InputError(
                "algorithm.particles is for the particle filter. Set algorithm.filter to particle."
            )
        if not model.has_likelihood:
            raise InputError(
                f"algorithm: the model {model.name} has no likelihood. Define log_likelihood in it, "
                "or use auto."
            )

    def sized_for(self, budget: float, n: int, schedule: Schedule) -> Self:
        return self.replace(warmup=self.warmup or int(np.clip(budget / 3 / self.chains, 2 * WINDOWS, 600)))

    def least_budget(self, model: Model) -> tuple[int, int]:
        if model.costly_likelihood and self.filter != "particle":
            return 300, 3000
        return 300, 2000 * (len(model.parameters) + 4)  # the search for a start may take most of it

    def init(self, problem: Problem) -> State:
        return State()

    def step(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        is_default = self.proposal == "mixed" and self.filter != "particle"
        if is_default and not len(state.chains.theta) and _suits_importance_sampling(problem):
            return self._importance_step(problem, state, rng)
        target = Target(
            problem.prior,
            lambda theta: problem.log_likelihood(theta, state.particles)[:, None],
            lambda outcome: outcome[:, 0].copy(),
        )
        if not len(state.chains.theta):
            return self._start(problem, rng), Info("start")
        if len(state.path.theta) >= self.draws:
            if self._should_start_over(problem, state):  # what was drawn becomes more warm-up
                stretch = (self.max_thin or 0) // self.thin
                return state._replace(
                    path=Path(), fitted_to=self._if_varied(problem, state.path.flat()[0]), stretch=stretch
                ), Info("warm-up")
            return self._evidence(problem, state, rng)
        if self.proposal == "mixed" and len(state.fitted_to):
            return self._leap(problem, state, target, rng)
        if self.warming(state.chains):
            chains, path, acceptance = self.warm_up(state.chains, target, rng)
            excess = acceptance - _BEST_ACCEPTANCE.get(self.proposal, acceptance)
            proposal = chains.proposal._replace(stride=chains.proposal.stride * float(np.exp(1.5 * excess)))
            info = Info("warm-up", acceptance=acceptance, progress=self.progress(chains))
            return state._replace(
                chains=chains._replace(proposal=proposal), fitted_to=self._if_varied(problem, path.flat()[0])
            ), info
        chains, path, info = self.sample(state.chains, state.path, target, rng)
        return state._replace(chains=chains, path=path), replace(info, stop="")

    def posterior(self, problem: Problem, state: State) -> Posterior | None:
        if len(state.path.theta):
            theta, _ = state.path.flat()
        elif np.isfinite(state.pool.log_likelihood).any():
            theta = Sample.of(state.pool, problem.prior).as_chain(self.chains * self.draws)
        else:
            return None
        figures = {
            "log_marginal_likelihood": state.log_evidence,
            "log_marginal_likelihood_error": state.evidence_error,
        }
        figures |= {"particles": state.particles} if state.particles else {}
        checks = () if np.isnan(state.evidence_error) else _evidence_checks(state.evidence_error)
        return Posterior(theta, Weights.equal(len(theta)), None, self.chains, figures, checks)

    def _importance_step(
        self, problem: Problem, state: State, rng: np.random.Generator
    ) -> tuple[State, Info]:
        assert self.warmup
        size = self.chains * self.draws * self.thin
        wanted = max(_ESS_SHARE * size, _LEAST_ESS_PER_PARAMETER * problem.prior.free.sum())
        pool = another(problem, state.pool, max(self.chains * self.warmup // 2, 100), wanted, rng)
        sample = Sample.of(pool, problem.prior)
        (estimate, error), ess = sample.log_evidence, sample.ess
        if len(pool.theta) > _MOST_PER_EFFECTIVE_DRAW * max(ess, wanted / 4):  # no mixture fits: use chains
            return self._start(problem, rng)._replace(pool=pool), Info("start", ess=ess)
        done = min(ess / wanted, 1)
        stop = f"every chain has {self.draws:,} draws" if done == 1 else ""
        info = Info(ess=ess, progress=0.2 + 0.8 * done, stop=stop)
        return State(pool=pool, log_evidence=estimate, evidence_error=error), info

    def _start(self, problem: Problem, rng: np.random.Generator) -> State:
        chains, rough = starting_chains(problem, self.chains, rng)
        state = State(chains, fitted_to=self._if_varied(problem, rough))
        if self.filter != "particle":
            return state
        # On an unbiased estimate the chains are still exact (Andrieu, Doucet and Holenstein 2010).
        particles = self.particles or _enough_particles(problem, chains.theta[chains.outcome.argmax()])
        outcome = problem.log_likelihood(chains.theta, particles)[:, None]
        return state._replace(chains=chains._replace(outcome=outcome), particles=particles)

    def _should_start_over(self, problem: Problem, state: State) -> bool:
        may = self.proposal == "mixed" and state.stretch == 1 and 2 * self.thin <= (self.max_thin or 0)
        path = state.path
        return may and (
            path.longest_stall > _STALL_SHARE * self.draws or path.disagrees(problem.prior.free, _RHAT)
        )

    def _if_varied(self, problem: Problem, theta: Floats) -> Floats:
        enough = len(np.unique(theta, axis=0)) > _DISTINCT_PER_PARAMETER * problem.prior.free.sum()
        return theta if enough else theta[:0]

    def _leap(
        self, problem: Problem, state: State, target: Target, rng: np.random.Generator
    ) -> tuple[State, Info]:
        """The default proposal, once there are draws to fit it to: mostly independent, in large batches."""
        thin = self.thin * state.stretch
        warming, student = self.warming(state.chains), Student.best_for(problem.prior, state.fitted_to)
        draws = min(max(_EVALUATIONS_PER_STEP // (self.chains * thin), 1), self.draws - len(state.path.theta))
        iterations = self.window if warming else draws * thin
        chains, path, acceptance = leap(state.chains, target, student, state.walk_every, iterations, rng)
        info = Info(
            "warm-up" if warming else "sampling",
            acceptance=acceptance,
            progress=self.replace(thin=thin + (thin > self.thin) * self.thin).progress(chains),
        )
        if not warming:
            kept = Path(*(part[thin - 1 :: thin] for part in path))
            return state._replace(chains=chains, path=state.path.then(kept)), info
        # Old draws drop out, so that the start is forgotten.
        recent = np.vstack(
            [state.fitted_to[len(state.fitted_to) // 5 :], path.theta.reshape(-1, chains.theta.shape[1])]
        )
        proposal = chains.proposal.learned_from(recent[:, problem.prior.free])
        walk_every = int(
            np.interp(acceptance, [0.15, 0.5], [12 if problem.model.costly_likelihood else 2, 50])
        )
        return state._replace(
            chains=chains._replace(proposal=proposal), fitted_to=recent, walk_every=walk_every
        ), info

    def _evidence(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        count = int(np.clip(self.chains * self.draws // 5, 200, 2000))
        estimate, error = log_evidence(
            problem.prior,
            partial(problem.log_likelihood, particles=state.particles),
            state.path.flat()[0],
            count,
            rng,
        )
        info = Info("evidence", progress=1.0, stop=f"every chain has {self.draws:,} draws")
        return state._replace(log_evidence=estimate, evidence_error=error), info


def _suits_importance_sampling(problem: Problem) -> bool:
    """A model that can say where its one hump lies; but a prior on a misleading location bends that."""
    model = problem.model
    if model.costly_likelihood or model.provides("guesses"):
        return True
    if not (estimate := problem.rough_estimate):
        return False
    intervals = estimate.theta + np.outer([-5, 5], estimate.errors)
    return not model.parameterizations.misleads(intervals, problem.prior.stated_in)


def _enough_particles(problem: Problem, theta: Floats) -> int:
    """The variance of the log estimate falls as one over their number."""
    particles = 100
    for _ in range(2):
        variance = problem.log_likelihood(np.tile(theta, (48, 1)), particles).var(ddof=1)
        particles = int(np.clip(np.nan_to_num(particles * variance, nan=np.inf), 30, 20 * particles))
    return particles


def _evidence_checks(error: float) -> tuple[Check, ...]:
    seen = f"The log marginal likelihood has an error of {error:.2g} (warns above {_ROUGH_EVIDENCE})."
    advice = (
        "A few draws carry it, so the true error may be far larger; the posterior itself is not affected. "
        "Do not compare models on it."
    )
    return () if error <= _ROUGH_EVIDENCE else (judge("evidence", seen, advice, warn=True),)
