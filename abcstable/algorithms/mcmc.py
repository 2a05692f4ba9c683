"""ABC-MCMC: the form of Marjoram et al. (2003) under the uniform kernel, else the kernel form.

Accept θ* with probability min(1, π(θ*) q(θ|θ*) K(d*/ε) / (π(θ) q(θ*|θ) K(d/ε))).
"""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field

from abcstable.algorithms.base import Info
from abcstable.algorithms.metropolis import WINDOWS, Metropolis
from abcstable.inference.chains import Chains, Path, Proposal, Target
from abcstable.inference.classical.comparison import Pilot
from abcstable.inference.distance import length
from abcstable.inference.kernels import Schedule
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights

_MAX_THIN, _RHAT = 64, 1.015


class State(NamedTuple):
    pilot: Pilot = Pilot()
    chains: Chains = Chains()
    epsilon: float = np.inf
    path: Path = Path()
    stretch: int = 1  # by which the thinning has grown


class Mcmc(Metropolis):
    """Many ABC chains in one batch, started from a pilot and tuned in warm-up."""

    chains: int = Field(64, ge=1, le=10_000, description="chains, advanced as one batch")
    draws: int = Field(600, ge=10, description="draws kept from each chain")
    thin: int = Field(8, ge=1, le=100_000, description="iterations for each kept draw")
    acceptance: float = Field(0.1, gt=0, lt=1, description="the rate that ε is tuned to, unless ε is given")
    pilot_simulations: int | None = Field(
        None, ge=1200, description="by default 60,000, or a fifth of the budget"
    )

    def sized_for(self, budget: float, n: int, schedule: Schedule) -> Self:
        return self.replace(
            max_thin=self.thin_limit(_MAX_THIN, budget),
            pilot_simulations=self.pilot_simulations or int(np.clip(budget / 5, 1200, 60_000)),
            warmup=self.warmup or int(np.clip(budget / 4 / self.chains, 2 * WINDOWS, 1200)),
        )

    def init(self, problem: Problem) -> State:
        return State()

    def step(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        assert self.pilot_simulations
        if not state.pilot.finished:
            pilot = state.pilot.narrowed(problem, self.pilot_simulations, rng)
            state = self._start(problem, pilot, rng) if pilot.finished else State(pilot)
            return state, Info("pilot", pilot.nearest.epsilon[-1])

        def log_kernel(deviations: np.ndarray) -> np.ndarray:
            return problem.kernel.log_height(length(deviations), state.epsilon)

        target = Target(problem.prior, problem.simulate, log_kernel, best_log_fit=0.0)
        if self.warming(state.chains):
            chains, path, acceptance = self.warm_up(state.chains, target, rng)
            info = Info("warm-up", state.epsilon, acceptance, progress=self.progress(chains))
            if not self.warming(chains) and 0 < problem.schedule.target < state.epsilon:
                # The last window only settled, so it serves as a sample at the ε that was reached.
                reason = f"warm-up reached ε = {state.epsilon:.3g}, not {problem.schedule.target:g}"
                info = replace(info, stop=f"{reason}. Raise epsilon or algorithm.warmup", fell_short=True)
                return state._replace(chains=chains, path=path), info
            return self._retuned(problem, state._replace(chains=chains), path, acceptance, rng), info

        thin = self.thin * state.stretch
        chains, path, info = self.replace(thin=thin).sample(state.chains, state.path, target, rng)
        if info.stop and 2 * thin <= (self.max_thin or 0) and path.disagrees(problem.prior.free, _RHAT):
            halved = Path(*(part[1::2] for part in path))
            info = replace(info, stop="", epsilon=state.epsilon, progress=0.5)
            return state._replace(chains=chains, path=halved, stretch=2 * state.stretch), info
        return state._replace(chains=chains, path=path), replace(info, epsilon=state.epsilon)

    def posterior(self, problem: Problem, state: State) -> Posterior:
        if not len(state.path.theta):
            return state.pilot.nearest.posterior()
        theta, deviations = state.path.flat()
        return Posterior(
            theta, Weights.equal(len(theta)), deviations, self.chains, {"epsilon": state.epsilon}
        )

    def _start(self, problem: Problem, pilot: Pilot, rng: np.random.Generator) -> State:
        """Spread over the pilot's draws. From the prior, with steps sized to it, chains never mix."""
        nearest = pilot.nearest
        starts = Weights(nearest.log_weight).resample(self.chains, rng)
        proposal = Proposal().learned_from(nearest.theta[:, problem.prior.free])
        chains = Chains(nearest.theta[starts], nearest.deviations[starts], proposal)
        return State(pilot, chains, float(nearest.epsilon[-1]))

    def _retuned(
        self, problem: Problem, state: State, path: Path, acceptance: float, rng: np.random.Generator
    ) -> State:
        """Move ε towards the target, or towards the wanted acceptance. The last two windows only settle."""
        if state.chains.iteration > (WINDOWS - 2) * self.window:
            return state
        theta, deviations = path.flat()
        passing = problem.kernel.passing_epsilon(length(deviations), rng, passed=state.epsilon)
        wanted = problem.schedule.quantile or self.acceptance
        if problem.schedule.target:
            share = 0.2 if acceptance > wanted / 50 else 1.0
        else:
            share = max(wanted / max(acceptance, 1e-9), 0.2)
        if share >= 1:
            loosen = 1.0 if problem.schedule.target else min(share, 2) ** (1 / max(4, deviations.shape[1]))
            return state._replace(epsilon=state.epsilon * loosen)

        # A chain outside the new ε would stay stuck there: restart it from a recent draw inside.
        epsilon = max(float(np.quantile(passing, share)), problem.schedule.target)
        outside = passing.reshape(self.chains, -1)[:, -1:] > epsilon
        restarts = rng.choice(np.flatnonzero(passing <= epsilon), self.chains)
        chains = state.chains._replace(
            theta=np.where(outside, theta[restarts], path.theta[-1]),
            outcome=np.where(outside, deviations[restarts], path.outcome[-1]),
        )
        return state._replace(chains=chains, epsilon=epsilon)
