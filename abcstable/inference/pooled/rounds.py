"""A pooled round: simulate from the proposal, fit to all the useful rows, and condition on the data."""

from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.answer import Answer, exact_matches, learned_answer
from abcstable.inference.pooled.conditioning import Target
from abcstable.inference.pooled.proposals import Proposal, next_proposal
from abcstable.inference.pooled.selection import LearnerName, Selection
from abcstable.inference.pooled.settings import SETTINGS
from abcstable.inference.problem import Problem
from abcstable.inference.sampling.space import Space
from abcstable.inference.simulations import Simulations


class RoundsState(NamedTuple):
    table: Simulations = Simulations()
    proposal: Proposal = Proposal()  # for the next round
    pilots: int = 0
    answer: Answer = Answer()  # of the latest round


class Rounds:
    def __init__(self, problem: Problem, learner: LearnerName | None = None) -> None:
        self._problem, self._learner, self._kind = problem, learner, problem.plain_features
        self.space = Space(problem.prior, self._kind.coordinates)

    def pilot(self, state: RoundsState, count: int, rng: np.random.Generator) -> RoundsState:
        training, selection = self._simulated(state, count, rng)
        tries_network = state.answer.learner != "linear" or state.pilots + 1 in SETTINGS.trial_rounds
        is_large = count > SETTINGS.large_round
        steps = SETTINGS.shaped_steps[is_large] if state.proposal.is_shaped else SETTINGS.pilot_steps
        fit = selection.for_pilot(tries_network * steps, is_wide=not state.proposal.has_settled)
        is_precise = fit.is_linear and is_large
        power = (
            SETTINGS.precise_power
            if is_precise
            else float(np.interp(self.space.size, *SETTINGS.pilot_powers))
        )
        proposal, draws = next_proposal(Target(fit, selection.observed, power, self._kind.log_remainder))
        answer = Answer(draws.points, draws.weights.values, fit.learner)
        return RoundsState(training.table, proposal, state.pilots + 1, answer)

    def last(self, state: RoundsState, count: int, rng: np.random.Generator) -> Answer:
        training, selection = self._simulated(state, count, rng)
        if self._learner != "network" and (matches := exact_matches(training, selection.observed)):
            return matches
        choice = selection.final(SETTINGS.trial_steps[state.answer.learner == "network"])
        return learned_answer(choice, selection.observed, self._kind.log_remainder)

    def _simulated(
        self, state: RoundsState, count: int, rng: np.random.Generator
    ) -> tuple[TrainingSet, Selection]:
        problem, proposal = self._problem, state.proposal.mixture
        kind, observed = problem.features(invariant=False)
        table = state.table.extended(
            self.space, partial(problem.summaries, summary=kind), proposal, count, rng
        )
        groups, values = kind.groups(observed.size), kind.whole_data(observed.size)
        training = TrainingSet(
            table, self.space, proposal, rng, near=observed, groups=groups, tick=problem.tick
        )
        return training, Selection(training, observed, values, self._learner)
