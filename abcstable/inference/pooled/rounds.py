"""A pooled round: simulate from the proposal, fit to all the useful rows, and condition on the data."""

from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.earlier import Placed
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.features.noise import NoiseSizes
from abcstable.inference.pooled.answer import Answer, exact_matches, learned_answer
from abcstable.inference.pooled.conditioning import Target
from abcstable.inference.pooled.description import Describer, Description, gain_of_learning
from abcstable.inference.pooled.proposals import Proposal, Supply, next_proposal
from abcstable.inference.pooled.selection import Selection
from abcstable.inference.pooled.settings import SETTINGS, FeaturesName, LearnerName
from abcstable.inference.problem import Problem
from abcstable.inference.sampling import Space
from abcstable.inference.simulations import Simulations


class RoundsState(NamedTuple):
    table: Simulations = Simulations()
    proposal: Proposal = Proposal()  # for the next round
    pilots: int = 0
    answer: Answer = Answer()  # of the latest round
    description: Description = Description()  # of the table's rows


class Rounds:
    def __init__(
        self, problem: Problem, learner: LearnerName | None = None, features: FeaturesName | None = "fixed"
    ) -> None:
        self._problem, self._learner, self._kind = problem, learner, problem.plain_features
        self.space = Space(problem.prior, self._kind.coordinates)
        self.describer = Describer(problem, self.space, features)
        self._earlier = problem.earlier.placed(self.space) if problem.earlier else Placed()

    def pilot(self, state: RoundsState, count: int, rng: np.random.Generator) -> RoundsState:
        return self._moved(self._simulated(state, count, rng), count, rng)

    def trial(self, state: RoundsState, examples: int, count: int, rng: np.random.Generator) -> RoundsState:
        """A pilot with learned features. If they do not pay, its rows join the earlier ones without them."""
        tried = self._simulated(self.retrained(state, examples, rng), count, rng)
        earlier = state.table.features.shape[1]
        gain = gain_of_learning(self._selection(tried, rng)[0], earlier)
        description = tried.description._replace(gain=gain)
        if gain < SETTINGS.paying_gain and self.describer.wanted != "learned":
            tried = tried._replace(
                table=state.table.joined(tried.table._replace(features=tried.table.features[:, :earlier]))
            )
            description = description._replace(extension=state.description.extension)
        return self._moved(tried._replace(description=description), count, rng)

    def retrained(self, state: RoundsState, examples: int, rng: np.random.Generator) -> RoundsState:
        """With a new row model. The earlier rows lack its scores, so the table begins again."""
        description = self.describer.learned(state.description, state.proposal.mixture, examples, rng)
        return state._replace(table=Simulations(), description=description)

    def last(self, state: RoundsState, count: int, rng: np.random.Generator) -> RoundsState:
        state = self._simulated(state, count, rng)
        return state._replace(answer=self._answer(state, rng))

    def supply(self, state: RoundsState, rng: np.random.Generator) -> Supply:
        """What the rows so far, with those of earlier runs, are worth for the next proposal."""
        log_intensity = partial(state.table.log_intensity, earlier=self._earlier.log_intensity)
        return Supply.of(self.space, log_intensity, state.proposal.mixture, rng)

    def _answer(self, state: RoundsState, rng: np.random.Generator) -> Answer:
        training, selection, observed = self._selection(state, rng)
        if self._learner != "network" and (matches := exact_matches(training, observed)):
            return matches
        if noise := NoiseSizes.fit(training, self._kind.value_columns()):
            # The trial has a generator of its own, so one that fails leaves no trace in the samples.
            tried = self._selection(state, rng.spawn(1)[0], noise)
            if gain_of_learning(tried[0], observed.size) > SETTINGS.paying_gain:
                _, selection, observed = tried
        choice = selection.final(SETTINGS.trial_steps[state.answer.learner == "network"])
        return learned_answer(choice, observed, self._kind.log_remainder)

    def _simulated(self, state: RoundsState, count: int, rng: np.random.Generator) -> RoundsState:
        if not count:
            return state
        table, description = self.describer.simulated(
            state.table, state.description, state.proposal.mixture, count, rng
        )
        return state._replace(table=table, description=description)

    def _selection(
        self, state: RoundsState, rng: np.random.Generator, noise: NoiseSizes | None = None
    ) -> tuple[TrainingSet, Selection, Floats]:
        kind, observed = self.describer.features(state.description)
        table = self._earlier.table.joined(state.table)
        groups, values = kind.groups(observed.size), kind.whole_data(observed.size)
        if noise:
            table, (observed,) = (
                table._replace(features=noise.appended(table.features)),
                noise.appended(observed[None]),
            )
            groups = [np.append(group, observed.size - 1 - np.arange(len(noise.columns))) for group in groups]
        training = TrainingSet(
            table,
            self.space,
            state.proposal.mixture,
            rng,
            near=observed,
            groups=groups,
            stepwise=self.describer.is_long,
            earlier=self._earlier.log_intensity,
            tick=self._problem.tick,
            executor=self._problem.simulator.executor,
        )
        return training, Selection(training, observed, values, self._learner), observed

    def _moved(self, state: RoundsState, count: int, rng: np.random.Generator) -> RoundsState:
        """With the proposal that the table now suggests. Its latest round had `count` rows."""
        _, selection, observed = self._selection(state, rng)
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
        proposal, draws = next_proposal(Target(fit, observed, power, self._kind.log_remainder))
        was_beyond = state.answer.is_blunt or (selection.is_blunt and state.pilots > 0)
        answer = Answer(draws.points, draws.weights.values, fit.learner, is_blunt=was_beyond)
        description = self.describer.after(state.description, fit.estimator.statistic.columns)
        return RoundsState(state.table, proposal, state.pilots + 1, answer, description)
