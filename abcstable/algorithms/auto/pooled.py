"""The pooled rounds: pilots until the proposal settles, then a last round; again until the answer holds."""

from typing import NamedTuple

import numpy as np

from abcstable.algorithms.auto.sizes import SETTINGS, Sizes, Spending, progress_after
from abcstable.algorithms.base import Info
from abcstable.inference.earlier import Batch
from abcstable.inference.pooled.answer import checks_of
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


class PooledRounds:
    State = PooledState

    def __init__(
        self, problem: Problem, sizes: Sizes, learner: LearnerName | None, features: FeaturesName | None
    ) -> None:
        self._problem, self._sizes, self._rounds = problem, sizes, Rounds(problem, learner, features)

    def step(self, state: PooledState, rng: np.random.Generator) -> tuple[PooledState, Info]:
        rounds, meter = state.rounds, self._problem.simulator.meter
        left = min(self._sizes.cap - meter.simulations, meter.simulations_left)
        sizes = self._sizes.within(left + state.spent.simulations) if state.reason else self._sizes
        spent = sizes.after(state.spent, has_settled=rounds.proposal.has_settled)
        count = spent.simulations - state.spent.simulations
        if not rounds.pilots:
            rounds = RoundsState(proposal=first_proposal(self._problem, self._rounds.space, rng))
        if spent.ahead == 1 and rounds.extension.auxiliary.flatters_the_data:
            rounds, examples = self._rounds.refitted(rounds, rng, most=count // 4, with_estimates=True)
            count -= examples
        if not spent.is_last:
            return self._piloted(PooledState(self._rounds.pilot(rounds, count, rng), spent, state.reason))

        rounds, last = self._rounds.last(rounds, count, rng)
        if not rounds.doubt or left - count < SETTINGS.least_room * sizes.last_round:
            return self._ended(PooledState(rounds, spent, state.reason))
        return self._piloted(PooledState(self._rounds.onward(rounds, last, count, rng), reason=rounds.doubt))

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
        checks = checks_of(answer)
        if state.reason:
            spent = self._problem.simulator.meter.simulations
            more = f"It went on to {spent:,} simulations. To go further, raise algorithm.cap"
            checks = checks_of(answer, more, has_gone_on=not answer.unusual)
        error = np.zeros(self._problem.prior.free.size)
        error[self._problem.prior.free] = answer.error if answer.error.size else 0
        return Posterior(
            self._rounds.space.theta(answer.reals),
            Weights.of(answer.weights),
            checks=tuple(checks),
            shared_error=error,
            learner=answer.learner,
            failing=answer.failing,
            features="learned" if (extension := state.rounds.extension).is_learned else "fixed",
            described_by=self._rounds.describer.features(extension)[0],
            batch=Batch.of(state.rounds.table, self._rounds.space, extension),
        )
