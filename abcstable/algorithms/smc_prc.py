"""Sequential Monte Carlo with partial rejection control (Peters, Fan and Sisson 2012).

For each ε: draw θ from M(θ) = Σᵢ Wᵢ N(θ; θᵢ, Λ), the prior at first; set W = π(θ) K̄(θ) / M(θ), with K̄
the mean kernel over P simulations; keep θ with probability p = min(1, W/c) and weight W/p, until N are kept.
"""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, PositiveFloat

from abcstable import limits
from abcstable.algorithms.base import Algorithm, Info
from abcstable.arrays import Floats
from abcstable.errors import InputError, NoPosterior
from abcstable.inference.distance import length, root
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights
from abcstable.models.base import Model

_MATRIX_VALUES = 100_000  # of the points × particles matrix at a time, so memory is linear in particles

_DEFAULT_QUANTILE = 0.3
_STALLED = 0.9999  # ratio of one ε to the last
_MIN_BATCH, _MAX_BATCH = 200, 20_000
_GIVE_UP = 10  # abandon a generation this many times less fruitful than min_acceptance


class MutationDensity:
    def __init__(self, centres: Floats, weights: Weights, covariance: Floats) -> None:
        self._centres, self._weights, self._root = centres, weights, root(covariance)
        self._origin = weights.mean(centres)
        self._whitening = np.linalg.inv(self._root).T
        self._white = (centres - self._origin) @ self._whitening
        self._log_constant = -np.log(np.sqrt(2 * np.pi) * np.diag(self._root)).sum()

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        parents = self._centres[self._weights.resample(count, rng)]
        return parents + rng.standard_normal(parents.shape) @ self._root.T

    def log_density(self, points: Floats) -> Floats:
        """With −|x − c|²/2 split as x·c − |c|²/2 − |x|²/2, the pairs cost one matrix product."""
        white = (points - self._origin) @ self._whitening
        log_terms = np.log(np.maximum(self._weights.values, 1e-300)) - 0.5 * np.sum(self._white**2, axis=1)
        result = self._log_constant - 0.5 * np.sum(white**2, axis=1)
        rows = max(1, _MATRIX_VALUES // len(self._white))
        for start in range(0, len(points), rows):
            terms = white[start : start + rows] @ self._white.T + log_terms
            peak = terms.max(axis=1)
            relative = (terms - peak[:, None]).astype(np.float32)  # float32 exp is several times faster
            result[start : start + rows] += peak + np.log(np.exp(np.maximum(relative, -80)).sum(axis=1))
        return result


class Particles(NamedTuple):
    theta: Floats = np.empty((0, 0))
    log_weight: Floats = np.empty(0)
    deviations: Floats = np.empty((0, 0))

    @property
    def sd(self) -> Floats:
        return Weights(self.log_weight).sd(self.theta)


class State(NamedTuple):
    particles: Particles = Particles()
    epsilon: float = math.inf
    generation: int = 0
    log_evidence: float = 0.0  # log ∫ π(θ) K̄(θ) dθ, with K(0) = 1


class SmcPrc(Algorithm):
    """A population of particles carried through a falling ε; the best classical choice."""

    particles: int = Field(1000, ge=2, le=limits.PARTICLES, description="N, the size of the population")
    simulations_per_particle: int = Field(
        1, ge=1, le=1000, description="P, data sets averaged in each weight"
    )
    threshold_quantile: float = Field(0.9, ge=0, lt=1, description="c, as a quantile of the non-zero weights")
    mutation: Literal["adapted"] | Annotated[tuple[PositiveFloat, ...], Field(min_length=1)] = Field(
        "adapted", description="Λ: the particles' covariance, or a fixed variance for each parameter"
    )
    min_acceptance: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="stop below this rate, once settled; by default 0.04, or 0.001 if a last ε is given",
    )
    max_generations: int = Field(1000, ge=1, description="stop after this many")

    def check_model(self, model: Model) -> None:
        if self.mutation != "adapted" and len(self.mutation) != len(model.parameters):
            raise InputError(
                f"algorithm.mutation: give a variance for each of {', '.join(model.parameter_names)}."
            )

    def init(self, problem: Problem) -> State:
        return State()

    def step(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        schedule = problem.schedule
        epsilon = self._next_epsilon(problem, state, rng)
        if not schedule.listed and epsilon > max(_STALLED * state.epsilon, schedule.target):
            return state, Info(
                "stop", stop=f"ε no longer falls: it is stuck at {state.epsilon:.3g}", fell_short=True
            )

        floor = self.min_acceptance or (0.001 if schedule.target else 0.04)
        following, acceptance = self._generation(problem, state, epsilon, floor / _GIVE_UP, rng)
        if following is None:
            reason = f"ε = {epsilon:.3g} is out of reach, with an acceptance rate of {acceptance:.2g}"
            remedy = (
                f"{'Raise epsilon' if schedule.target else 'Widen the priors'}, or "
                "lower algorithm.min_acceptance"
            )
            return state, Info("stop", stop=f"{reason}. {remedy}", fell_short=True)

        arrived = (
            following.generation == len(schedule.listed) if schedule.listed else epsilon <= schedule.target
        )
        stop = ""
        if arrived:
            stop = f"ε reached {epsilon:g}"
        elif acceptance < floor and not problem.is_loose(epsilon):
            # At a loose ε, low acceptance means only that the particles are still far from the data.
            stop = f"the acceptance rate fell below {floor:g} (algorithm.min_acceptance)"
        elif following.generation >= self.max_generations:
            stop = f"{following.generation} generations are done (algorithm.max_generations)"

        spreads = {
            f"sd_{name}": float(sd)
            for name, sd in zip(problem.prior.names, following.particles.sd, strict=True)
        }
        return following, Info(
            "generation",
            epsilon,
            acceptance,
            Weights(following.particles.log_weight).ess,
            progress=following.generation / len(schedule.listed)
            if schedule.listed
            else min(floor / acceptance, 1),
            stop=stop,
            fell_short=bool(stop and schedule.target and not arrived),
            extra={"log_evidence": following.log_evidence, **spreads},
        )

    def posterior(self, problem: Problem, state: State) -> Posterior | None:
        if not state.generation:
            return None
        theta, log_weight, deviations = state.particles
        figures = {"epsilon": state.epsilon, "log_evidence": state.log_evidence}
        return Posterior(theta, Weights(log_weight), deviations, figures=figures)

    def _next_epsilon(self, problem: Problem, state: State, rng: np.random.Generator) -> float:
        """The next listed value, or the one that a given share of the population would still pass."""
        schedule = problem.schedule
        if schedule.listed:
            return schedule.listed[state.generation]
        _, log_weight, deviations = state.particles
        if not state.generation:
            deviations = problem.simulate(
                problem.prior.sample(int(np.clip(self.particles, _MIN_BATCH, _MAX_BATCH)), rng)
            )
            log_weight = np.where(np.isfinite(length(deviations)), 0.0, -np.inf)
            if not np.isfinite(log_weight).any():
                raise NoPosterior("The statistic was not finite for any draw from the prior. Choose another.")
        passing = problem.kernel.passing_epsilon(length(deviations), rng, passed=state.epsilon)
        return max(
            float(Weights(log_weight).quantile(passing, schedule.quantile or _DEFAULT_QUANTILE)),
            schedule.target,
            1e-300,
        )

    def _generation(
        self, problem: Problem, state: State, epsilon: float, hopeless: float, rng: np.random.Generator
    ) -> tuple[State | None, float]:
        """The next population, unless it is hopeless; and the mean kernel, which is the acceptance rate."""
        mutation = self._mutation(problem, state) if state.generation else None
        kept: list[Particles] = []
        count = tried = 0
        kernel_total, log_total, log_threshold = 0.0, -math.inf, math.nan
        while count < self.particles:
            if tried * hopeless > max(count + 10, self.particles / 20):
                return None, kernel_total / tried
            wanted = (self.particles - count) * (tried + 1) / (count + 1)
            size = max(1, int(np.clip(wanted, _MIN_BATCH, _MAX_BATCH)) // self.simulations_per_particle)
            batch, kernel_sum = self._propose(problem, mutation, epsilon, size, rng)
            tried, kernel_total = tried + size, kernel_total + kernel_sum
            if not len(batch.theta):
                continue
            log_total = np.logaddexp(log_total, Weights(batch.log_weight).log_total)
            if math.isnan(log_threshold):  # the first fruitful batch is the pilot for c
                log_threshold = float(np.quantile(batch.log_weight, self.threshold_quantile))

            survives = batch.log_weight - log_threshold > -rng.standard_exponential(len(batch.theta))
            log_weight = np.maximum(batch.log_weight[survives], log_threshold)
            kept.append(Particles(batch.theta[survives], log_weight, batch.deviations[survives]))
            count += int(survives.sum())

        particles = Particles(*(np.concatenate(parts)[: self.particles] for parts in zip(*kept, strict=True)))
        return State(
            particles, epsilon, state.generation + 1, float(log_total - math.log(tried))
        ), kernel_total / tried

    def _mutation(self, problem: Problem, state: State) -> MutationDensity:
        free = problem.prior.free
        points, weights = state.particles.theta[:, free], Weights(state.particles.log_weight)
        if self.mutation != "adapted":
            return MutationDensity(points, weights, np.diag(np.array(self.mutation)[free]))
        # The diagonal term keeps Λ of full rank when a few particles hold all the weight.
        return MutationDensity(
            points, weights, weights.covariance(points) + np.diag(points.var(axis=0)) / weights.ess
        )

    def _propose(
        self,
        problem: Problem,
        mutation: MutationDensity | None,
        epsilon: float,
        size: int,
        rng: np.random.Generator,
    ) -> tuple[Particles, float]:
        """Those of `size` proposals whose W is not zero, and the sum of their K̄."""
        prior, repeats = problem.prior, self.simulations_per_particle
        theta = prior.complete(mutation.sample(size, rng)) if mutation else prior.sample(size, rng)
        theta = theta[np.isfinite(prior.log_density(theta))]
        deviations = problem.simulate(np.repeat(theta, repeats, axis=0))
        deviations = deviations.reshape(len(theta), repeats, deviations.shape[1])
        log_kernels = problem.kernel.log_height(length(deviations), epsilon)
        log_kernel = np.logaddexp.reduce(log_kernels, axis=1) - math.log(repeats)

        alive = np.flatnonzero(np.exp(log_kernel) > 0)
        theta, log_weight = theta[alive], log_kernel[alive]
        if mutation:
            log_weight = log_weight + prior.log_density(theta) - mutation.log_density(theta[:, prior.free])
        # One of the P simulations, drawn in proportion to its kernel, stands for the particle.
        chosen = np.argmax(log_kernels[alive] + rng.gumbel(size=(alive.size, repeats)), axis=1)
        return Particles(theta, log_weight, deviations[alive, chosen]), float(np.exp(log_kernel).sum())
