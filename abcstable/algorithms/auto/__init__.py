"""ABC that needs no tuning.

Pilot rounds move a proposal from the prior to the posterior, and a last, larger round gives the draws. There
are two engines. A model whose features are known to suit a local regression takes the quick `LocalRounds`.
Any other takes `PooledRounds`, where a linear estimator and a network compete; `CaseRounds` runs those once
for each value of a switch.
"""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from pydantic import Field

from abcstable.algorithms.auto.local import LocalRounds
from abcstable.algorithms.auto.sizes import SETTINGS, Sizes
from abcstable.algorithms.base import Algorithm, Info
from abcstable.inference.pooled.settings import FeaturesName, LearnerName
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.models.base import Model

if TYPE_CHECKING:
    from abcstable.algorithms.auto.cases import CaseRounds
    from abcstable.algorithms.auto.pooled import PooledRounds


class Auto(Algorithm):
    """Near-exact posteriors in seconds, with nothing to tune."""

    reads: ClassVar[tuple[str, ...]] = ()
    fastest_simulator: ClassVar[bool] = True
    revision: ClassVar[int] = 5

    simulations: int | None = Field(
        None,
        ge=SETTINGS.least_last_round,
        le=1_000_000,
        description="size of the last round; by default what the model asks for",
    )
    pilots: int | None = Field(
        None, ge=1, le=100, description="most pilot rounds; by default 30, or what the budget allows"
    )
    cap: int | None = Field(
        None,
        ge=1,
        description="most simulations while it goes on; by default the budget, or eight last rounds",
    )
    learner: LearnerName | None = Field(
        None, description="linear or network; by default the one that does better on held-out simulations"
    )
    features: FeaturesName | None = Field(
        None, description="fixed or learned; by default learned from 50 rows, with an auxiliary model"
    )

    def suited_to(self, model: Model, n: int, budget: float, *, by_rank: bool = False) -> Self:
        sizes = Sizes.of(model, n, budget, self.simulations, self.pilots, by_rank=by_rank)
        if sizes.may_shrink:
            return self.replace(pilots=sizes.pilots)
        # A size that the user gave is obeyed, so then the run ends with its last round.
        usual = (
            None
            if self.simulations or self.pilots
            else int(budget if budget < np.inf else SETTINGS.cap * sizes.last_round)
        )
        return self.replace(simulations=sizes.last_round, pilots=sizes.pilots, cap=self.cap or usual)

    def least_budget(self, model: Model) -> tuple[int, int]:
        least = Sizes(self.simulations).pilot if self.simulations else SETTINGS.least_budget
        return least, least

    def engine(self, problem: Problem) -> "LocalRounds | PooledRounds | CaseRounds":
        """The choice rests on the model and the options alone, so it holds for the whole run."""
        n, by_rank = problem.observed.size, problem.simulator.by_rank
        sizes = Sizes.of(problem.model, n, np.inf, self.simulations, self.pilots, by_rank=by_rank)
        sizes = sizes._replace(cap=self.cap or 0)
        wants_network = self.learner == "network" or self.features == "learned"
        if not (problem.earlier or wants_network or problem.plain_features.behaviour == "unknown"):
            return LocalRounds(problem, sizes)
        # A local fit is so quick that importing the other engine would show in its time.
        from abcstable.algorithms.auto.pooled import PooledRounds
        from abcstable.algorithms.auto.reusing import ReusingRounds

        if problem.earlier:
            return ReusingRounds(problem, sizes, self.learner, None)
        cases = math.prod(map(len, (switches := problem.prior.switches).values()))
        is_affordable = problem.simulator.meter.max_simulations > 3 * SETTINGS.least_budget * cases
        if 0 < len(switches) < problem.prior.free.sum() and is_affordable:
            from abcstable.algorithms.auto.cases import CaseRounds

            return CaseRounds(problem, sizes, self.learner, self.features)
        return PooledRounds(problem, sizes, self.learner, self.features)

    def init(self, problem: Problem) -> Any:
        return self.engine(problem).State()

    def step(self, problem: Problem, state: Any, rng: np.random.Generator) -> tuple[Any, Info]:
        engine = self.engine(problem)
        state, info = engine.step(state, rng)
        return state, replace(info, extra=_intervals(problem, engine.posterior(state)))

    def posterior(self, problem: Problem, state: Any) -> Posterior | None:
        return self.engine(problem).posterior(state)


def _intervals(problem: Problem, posterior: Posterior | None) -> dict[str, float]:
    """The central 95% of each free parameter after a round, for history.csv."""
    if posterior is None:
        return {}
    prior, theta = problem.prior, problem.prior.for_user(posterior.theta)
    return {
        f"{end}_{prior.names[at]}": value
        for at in np.flatnonzero(prior.free)
        for end, value in zip(
            ("low", "high"), posterior.weights.quantile(theta[:, at], [0.025, 0.975]), strict=True
        )
    }
