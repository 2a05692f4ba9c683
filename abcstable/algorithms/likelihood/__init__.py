"""The posterior by the exact density. It is not ABC, but the reference for what ABC loses.

There are three engines: adaptive importance sampling where the model can say where its one hump lies,
mixtures that close in from the prior where it cannot, and adaptive Metropolis-Hastings where neither fits.
"""

from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from abcstable.algorithms.base import Info
from abcstable.algorithms.likelihood.chains import MetropolisChains
from abcstable.algorithms.likelihood.importance import ImportanceSampling, suits
from abcstable.algorithms.metropolis import WINDOWS, Metropolis
from abcstable.errors import InputError
from abcstable.inference.kernels import Schedule
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.models.base import Model

if TYPE_CHECKING:
    from abcstable.algorithms.likelihood.mixtures import MixtureSampling

_COSTLY_DRAWS = {"grid": 1000, "particle": 1200}
_MAX_THIN = 3


class Likelihood(Metropolis):
    """Draws by the exact likelihood, and the evidence; each evaluation counts as a simulation."""

    reads: ClassVar[tuple[str, ...]] = ()
    simulates: ClassVar[bool] = False
    revision: ClassVar[int] = 3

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

    def engine(self, problem: Problem) -> "ImportanceSampling | MixtureSampling | MetropolisChains":
        """The choice rests on the problem and the options alone, so it holds for the whole run."""
        chains = MetropolisChains(problem, self, self.particles, is_noisy=self.filter == "particle")
        if self.proposal != "mixed" or self.filter == "particle":
            return chains
        if suits(problem):
            return ImportanceSampling(problem, self, chains)
        if problem.rough_estimate:
            return chains
        # A plain fit need not wait for this import.
        from abcstable.algorithms.likelihood.mixtures import MixtureSampling

        return MixtureSampling(problem, self, chains)

    def init(self, problem: Problem) -> Any:
        return self.engine(problem).State()

    def step(self, problem: Problem, state: Any, rng: np.random.Generator) -> tuple[Any, Info]:
        return self.engine(problem).step(state, rng)

    def posterior(self, problem: Problem, state: Any) -> Posterior | None:
        return self.engine(problem).posterior(state)
