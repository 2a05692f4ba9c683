"""The pooled rounds: pilots until the proposal has settled or their room is used, and then the last round."""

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
    spent: Spending = Spending()


class PooledRounds:
    State = PooledState

    def __init__(
        self, problem: Problem, sizes: Sizes, learner: LearnerName | None, features: FeaturesName | None
    ) -> None:
        self._problem, self._sizes, self._rounds = problem, sizes, Rounds(problem, learner, features)

    def step(self, state: PooledState, rng: np.random.Generator) -> tuple[PooledState, Info]:
        rounds, description = state.rounds, state.rounds.description
        if self._is_time_for_a_trial(state):
            return self._piloted(self._trial(state, rng), "features")
        # Learned features are slow to take and tell much, so their last round is not enlarged.
        learns = description.extension.is_learned or self._rounds.describer.wanted == "learned"
        spent = self._sizes.after(state.spent, has_settled=rounds.proposal.has_settled, inherits=not learns)
        count = spent.simulations - state.spent.simulations
        if spent.is_last:
            return self._ended(PooledState(self._rounds.last(rounds, count, rng), spent))
        if not rounds.pilots:
            rounds = RoundsState(proposal=first_proposal(self._problem, self._rounds.space, rng))
        if learns and spent.ahead == 1:
            examples = self._rounds.describer.examples(int(SETTINGS.examples_share * count))
            rounds, count = self._rounds.retrained(rounds, examples, rng), count - examples
        return self._piloted(PooledState(self._rounds.pilot(rounds, count, rng), spent), "pilot")

    def _is_time_for_a_trial(self, state: PooledState) -> bool:
        rounds, room = state.rounds, self._sizes.room(state.spent)
        is_open = self._rounds.describer.may_learn and not (rounds.description.trainings or state.spent.ahead)
        # Learned features mislead where the data lie beyond the prior, since no simulation was like them.
        is_open = is_open and not rounds.answer.is_blunt
        is_due = (
            rounds.proposal.has_settled
            or rounds.pilots >= SETTINGS.trial_after
            or room <= state.spent.simulations
        )
        return is_open and is_due and room >= SETTINGS.least_trial and not rounds.description.values_suffice

    def _trial(self, state: PooledState, rng: np.random.Generator) -> PooledState:
        room = self._sizes.room(state.spent)
        examples = self._rounds.describer.examples(int(SETTINGS.examples_share * room))
        count = min(SETTINGS.trial_pilots * self._sizes.pilot, room - examples)
        spent = Spending(state.spent.simulations + examples + count, examples=examples)
        return PooledState(self._rounds.trial(state.rounds, examples, count, rng), spent)

    def _piloted(self, state: PooledState, phase: str) -> tuple[PooledState, Info]:
        ess = Weights.of(state.rounds.answer.weights).ess
        return state, Info(phase, ess=ess, progress=progress_after(state.rounds.pilots))

    def _ended(self, state: PooledState) -> tuple[PooledState, Info]:
        ess = Weights.of(state.rounds.answer.weights).ess
        return state, Info(ess=ess, progress=1, stop="the last round is done")

    def posterior(self, state: PooledState) -> Posterior | None:
        if not (answer := state.rounds.answer).learner:
            return None
        error = np.zeros(self._problem.prior.free.size)
        error[self._problem.prior.free] = answer.error if answer.error.size else 0
        return Posterior(
            self._rounds.space.theta(answer.reals),
            Weights.of(answer.weights),
            checks=(*checks_of(answer), *self._rounds.describer.checks(state.rounds.description)),
            shared_error=error,
            learner=answer.learner,
            failing=answer.failing,
            features=(description := state.rounds.description).name,
            described_by=self._rounds.describer.features(description)[0],
            figures={"features_gain": description.gain} if np.isfinite(description.gain) else {},
            batch=Batch.of(state.rounds.table, self._rounds.space, description.extension),
        )
