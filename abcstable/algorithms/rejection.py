"""Rejection ABC: draw from the prior, simulate, accept with probability K(d/ε)."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field

from abcstable import limits
from abcstable.algorithms.base import Algorithm, Info
from abcstable.inference.classical.comparison import BestDraws, Pilot, search
from abcstable.inference.kernels import Schedule
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights

_DEFAULT_SIMULATIONS = 1_000_000
_SET_UP_ALLOWANCE = 10_000  # for the statistic's scaling and training
_PATIENCE = 0.05  # share of the simulations tried before a target can be called out of reach


class State(NamedTuple):
    pilot: Pilot = Pilot()
    nearest: BestDraws = BestDraws()


class Rejection(Algorithm):
    """Keeps the nearest draws, or those within a fixed ε. Simple, and the most costly."""

    samples: int = Field(1000, ge=1, le=limits.PARTICLES, description="draws to keep")
    simulations: int | None = Field(
        None, ge=1, description="most draws to try after the pilot; by default what is left of a million"
    )
    pilot: bool = Field(True, description="first find the box outside which nothing is accepted")
    pilot_simulations: int | None = Field(
        None, ge=1200, description="by default 120,000, or a quarter of the budget"
    )
    batch: int | None = Field(
        None, ge=1, le=100_000, description="draws between checkpoints; by default 10,000"
    )

    def sized_for(self, budget: float, n: int, schedule: Schedule) -> Self:
        pilot = self.pilot_simulations or int(np.clip(budget / 4, 1200, 120_000))
        total = _DEFAULT_SIMULATIONS if math.isinf(budget) else max(int(budget), _DEFAULT_SIMULATIONS)
        simulations = max(total - _SET_UP_ALLOWANCE - pilot * self.pilot, self.samples)
        if schedule.quantile and not schedule.target:
            simulations = math.ceil(self.samples / schedule.quantile)
        batch = self.batch or int(np.clip(budget / 20, 100, 10_000))
        return self.replace(simulations=self.simulations or simulations, pilot_simulations=pilot, batch=batch)

    def init(self, problem: Problem) -> State:
        return State()

    def step(self, problem: Problem, state: State, rng: np.random.Generator) -> tuple[State, Info]:
        assert self.simulations and self.pilot_simulations and self.batch
        planned = self.simulations + self.pilot_simulations * self.pilot
        if self.pilot and not state.pilot.finished:
            pilot = state.pilot.narrowed(problem, self.pilot_simulations, rng)
            return State(pilot), Info(
                "pilot", pilot.nearest.epsilon[-1], progress=pilot.nearest.tried / planned
            )

        count = min(self.batch, self.simulations - state.nearest.tried)
        keep = self._wanted(problem.schedule, self.simulations)
        nearest = search(problem, state.pilot.box, state.nearest, count, keep, rng)
        kept = self._kept(problem.schedule, nearest)
        info = Info(
            epsilon=kept.epsilon[-1],
            acceptance=len(kept.theta) / nearest.tried,
            ess=Weights(kept.log_weight).ess,
            progress=(state.pilot.nearest.tried + nearest.tried) / planned,
            stop=f"{nearest.tried:,} draws were tried" if nearest.tried >= self.simulations else "",
        )
        if problem.schedule.target:
            info = self._against_target(problem, nearest, info)
        return State(state.pilot, nearest), info

    def posterior(self, problem: Problem, state: State) -> Posterior:
        if not state.nearest.tried:
            return state.pilot.nearest.posterior()
        posterior = self._kept(problem.schedule, state.nearest).posterior()
        if not self.pilot:
            return posterior
        advice = "Lower algorithm.samples, raise the budget, or set algorithm.pilot to false."
        edge = state.pilot.box.edge_check(
            posterior.theta, posterior.weights, problem.prior.free, advice, problem.model.parameters
        )
        return replace(posterior, checks=(edge,))

    def _wanted(self, schedule: Schedule, tried: int) -> int:
        if schedule.quantile and not schedule.target:
            return min(math.ceil(schedule.quantile * tried), limits.PARTICLES)
        return self.samples

    def _kept(self, schedule: Schedule, nearest: BestDraws) -> BestDraws:
        """Those within the target if they make a usable sample, else the nearest."""
        within = int(np.sum(nearest.epsilon <= schedule.target)) if schedule.target else 0
        return nearest.first(
            within if within >= min(100, self.samples) else self._wanted(schedule, nearest.tried)
        )

    def _against_target(self, problem: Problem, nearest: BestDraws, info: Info) -> Info:
        """End when enough draws are accepted, or as soon as it is plain that they will not be."""
        assert self.simulations
        target = problem.schedule.target
        accepted = int(np.sum(nearest.epsilon <= target))
        if accepted >= self.samples:
            return replace(info, progress=1.0, stop=f"{accepted:,} draws were accepted at ε = {target:g}")
        best_rate = (accepted + 3 * math.sqrt(accepted) + 3) / nearest.tried
        hopeless = (
            nearest.tried >= _PATIENCE * self.simulations and best_rate * self.simulations < self.samples
        )
        if not (hopeless or info.stop):
            return replace(info, progress=max(info.progress, accepted / self.samples))

        meter = problem.simulator.meter
        needed = self.samples * nearest.tried / max(accepted, 1)
        minutes = needed * meter.seconds / meter.simulations / 60
        reason = (
            f"ε = {target:g} is out of reach: {accepted:,} of {nearest.tried:,} draws were accepted (a rate "
            f"of {accepted / nearest.tried:.2g}), so {self.samples:,} would take "
            f"{'about' if accepted else 'more than'} {needed:.2g} simulations and {minutes:,.1f} minutes. "
            "Raise epsilon or algorithm.simulations"
        )
        return replace(info, stop=reason, fell_short=True)
