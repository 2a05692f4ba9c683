"""The pooled rounds: pilots until the proposal settles, then a last round; again until the answer holds."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abcstable.algorithms.auto.sizes import SETTINGS, Sizes, Spending, progress_after
from abcstable.algorithms.base import Info
from abcstable.inference.earlier import Batch
from abcstable.inference.features.extended import Extension
from abcstable.inference.pooled.proposals import first_proposal
from abcstable.inference.pooled.rounds import Rounds, RoundsState
from abcstable.inference.pooled.settings import FeaturesName, LearnerName
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights


class PooledState(NamedTuple):
    rounds: RoundsState = RoundsState()
    spent: Spending = Spending()  # since the last answer
    reason: str = ""  # why it went on after that answer


class Planned(NamedTuple):
    rounds: RoundsState
    spent: Spending  # once the round is made
    simulations: int


class PooledRounds:
    State = PooledState

    def __init__(
        self, problem: Problem, sizes: Sizes, learner: LearnerName | None, features: FeaturesName | None
    ) -> None:
        self._problem, self._sizes, self._rounds = problem, sizes, Rounds(problem, learner, features)

    def step(self, state: PooledState, rng: np.random.Generator) -> tuple[PooledState, Info]:
        meter = self._problem.simulator.meter
        left = min(self._sizes.cap - meter.simulations, meter.simulations_left)
        if state.reason:
            rounds, spent, count = self._planned(state, self._sizes.within(left + state.spent.simulations))
        else:
            rounds, spent, count = self._first_planned(state, rng)
        # New features would leave the simulations of earlier runs useless.
        may_refit = not self._problem.earlier
        if may_refit and spent.ahead == 1 and rounds.extension.auxiliary.flatters_the_data:
            rounds, examples = self._rounds.refitted(rounds, rng, most=count // 4, with_estimates=True)
            count -= examples
        if not spent.is_last:
            return self._piloted(PooledState(self._rounds.pilot(rounds, count, rng), spent, state.reason))

        rounds, last = self._rounds.last(rounds, count, rng)
        has_room = left - count >= SETTINGS.least_room * self._sizes.last_round
        if not (rounds.doubt and has_room and (may_refit or not rounds.answer.unusual)):
            return self._ended(PooledState(rounds, spent, state.reason))
        return self._piloted(PooledState(self._rounds.onward(rounds, last, count, rng), reason=rounds.doubt))

    def _first_planned(self, state: PooledState, rng: np.random.Generator) -> Planned:
        """The next round on the way to the first answer."""
        if not state.rounds.pilots:
            proposal = first_proposal(self._problem, self._rounds.space, rng)
            state = state._replace(rounds=RoundsState(proposal=proposal))
        return self._planned(state, self._sizes)

    def _planned(self, state: PooledState, sizes: Sizes) -> Planned:
        spent = sizes.after(state.spent, has_settled=state.rounds.proposal.has_settled)
        return Planned(state.rounds, spent, spent.simulations - state.spent.simulations)

    def _piloted(self, state: PooledState) -> tuple[PooledState, Info]:
        phase = f"going on ({state.reason})" if state.reason else "pilot"
        ess = Weights.of(state.rounds.rough.weights).ess
        return state, Info(phase, ess=ess, progress=progress_after(state.rounds.pilots))

    def _ended(self, state: PooledState) -> tuple[PooledState, Info]:
        ess = Weights.of(state.rounds.answer.weights).ess
        return state, Info(ess=ess, progress=1, stop="the last round is done")

    def posterior(self, state: PooledState) -> Posterior | None:
        answer = state.rounds.answer if state.rounds.answer.learner else state.rounds.rough
        if not answer.learner:
            return None
        posterior = answer.posterior(self._rounds.space)
        if state.reason:
            spent = self._problem.simulator.meter.simulations
            more = f"It went on to {spent:,} simulations. To go further, raise algorithm.cap"
            posterior = answer.posterior(self._rounds.space, more, has_gone_on=not answer.unusual)
        return replace(
            posterior,
            failing=answer.failing,
            features="learned" if (extension := state.rounds.extension).is_learned else "fixed",
            # An auxiliary model that was fitted to the data would set them apart, however sound the fit.
            described_by=self._rounds.describer.features(Extension(extension.components))[0],
            batch=Batch.of(state.rounds.table, self._rounds.space, extension),
        )
