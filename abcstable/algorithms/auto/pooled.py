"""The pooled rounds: pilots until the proposal has settled or their room is used, and then the last round."""

from typing import NamedTuple

import numpy as np

from abcstable.algorithms.auto.sizes import Sizes, Spending, progress_after
from abcstable.algorithms.base import Info
from abcstable.inference.pooled.proposals import first_proposal
from abcstable.inference.pooled.rounds import Rounds, RoundsState
from abcstable.inference.pooled.selection import LearnerName
from abcstable.inference.pooled.verdict import checks_of
from abcstable.inference.posterior import Posterior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights


class PooledState(NamedTuple):
    rounds: RoundsState = RoundsState()
    spent: Spending = Spending()


class PooledRounds:
    State = PooledState

    def __init__(self, problem: Problem, sizes: Sizes, learner: LearnerName | None) -> None:
        self._problem, self._sizes, self._rounds = problem, sizes, Rounds(problem, learner)

    def step(self, state: PooledState, rng: np.random.Generator) -> tuple[PooledState, Info]:
        rounds, spent = (
            state.rounds,
            self._sizes.after(state.spent, has_settled=state.rounds.proposal.has_settled),
        )
        count = spent.simulations - state.spent.simulations
        if spent.is_last:
            answer = self._rounds.last(rounds, count, rng)
            info = Info(ess=Weights.of(answer.weights).ess, progress=1, stop="the last round is done")
            return PooledState(RoundsState(answer=answer), spent), info
        if not rounds.pilots:
            rounds = RoundsState(proposal=first_proposal(self._problem, self._rounds.space, rng))
        rounds = self._rounds.pilot(rounds, count, rng)
        info = Info(
            "pilot", ess=Weights.of(rounds.answer.weights).ess, progress=progress_after(rounds.pilots)
        )
        return PooledState(rounds, spent), info

    def posterior(self, state: PooledState) -> Posterior | None:
        if not (answer := state.rounds.answer).learner:
            return None
        error = np.zeros(self._problem.prior.free.size)
        error[self._problem.prior.free] = answer.error if answer.error.size else 0
        return Posterior(
            self._rounds.space.theta(answer.reals),
            Weights.of(answer.weights),
            checks=checks_of(answer),
            shared_error=error,
            learner=answer.learner,
            failing=answer.failing,
        )
