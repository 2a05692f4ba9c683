"""A pooled round: simulate from the proposal, fit to all the useful rows, and condition on the data."""

from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.earlier import Placed
from abcstable.inference.estimators.fitting import Fit
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.features.extended import Extended, Extension
from abcstable.inference.features.noise import NoiseSizes
from abcstable.inference.pooled.answer import Answer, exact_matches, learned_answer
from abcstable.inference.pooled.conditioning import Target
from abcstable.inference.pooled.description import Describer, gain_of_learning
from abcstable.inference.pooled.proposals import Proposal, Supply, next_proposal, sifted_proposal
from abcstable.inference.pooled.selection import Selection
from abcstable.inference.pooled.settings import SETTINGS, FeaturesName, LearnerName
from abcstable.inference.pooled.twins import twins_of
from abcstable.inference.problem import Problem
from abcstable.inference.sampling import Sample, Space
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights


class RoundsState(NamedTuple):
    table: Simulations = Simulations()
    proposal: Proposal = Proposal()  # for the next round
    pilots: int = 0
    rough: Answer = Answer()  # of the latest round
    answer: Answer = Answer()  # of the latest round that was meant to be the last
    extension: Extension = Extension()  # the features that are fitted
    refits: int = 0  # how many new learners unusual data have been given

    @property
    def doubt(self) -> str:
        """Why to go on. More of the same would not help unusual data, which get two new learners instead."""
        if self.answer.unusual and not self.answer.is_stuck:
            return "the data are unusual" if self.refits < 2 else ""
        return self.answer.doubt


class Last(NamedTuple):
    fit: Fit
    observed: Floats


class Rounds:
    def __init__(
        self, problem: Problem, learner: LearnerName | None = None, features: FeaturesName | None = "fixed"
    ) -> None:
        self._problem, self._learner, self._kind = problem, learner, problem.plain_features
        self.space = Space(problem.prior, self._kind.coordinates)
        self.describer = Describer(problem, self.space, features, with_twins=True)
        self._earlier = problem.earlier.placed(self.space) if problem.earlier else Placed()

    def pilot(self, state: RoundsState, count: int, rng: np.random.Generator) -> RoundsState:
        return self._moved(self._simulated(state, count, rng), count, rng)

    def last(
        self, state: RoundsState, count: int, rng: np.random.Generator
    ) -> tuple[RoundsState, Last | None]:
        """With the answer; and what it would go on from, unless simulations match the data exactly."""
        state = self._simulated(state, count, rng)
        training, selection, observed = self._selection(state, rng)
        if self._learner != "network" and (matches := exact_matches(training, observed)):
            return state._replace(answer=matches, rough=matches), None
        if noise := NoiseSizes.fit(training, self._kind.value_columns()):
            # The trial has a generator of its own, so one that fails leaves no trace in the samples.
            tried = self._selection(state, rng.spawn(1)[0], noise)
            if gain_of_learning(tried[0], observed.size) > SETTINGS.paying_gain:
                training, selection, observed = tried
            del tried  # The loser holds a copy of every feature.
        choice = selection.final(SETTINGS.trial_steps[state.rough.learner == "network"])
        answer = learned_answer(choice, observed, self._kind.log_remainder)
        answer = answer._replace(support=answer.twins.support)
        if state.refits:
            answer = answer._replace(unusual=state.answer.unusual)
        elif answer.doubt and not answer.is_stuck and state.extension.is_learned:
            answer = answer._replace(unusual=self.describer.unusual(state.extension, choice.linear, observed))
        is_second = state.refits > 1 and not (answer.is_stuck or state.answer.is_stuck)
        joined = answer.beside(state.answer) if is_second else answer
        return state._replace(answer=joined, rough=answer), Last(choice.fit, observed)

    def onward(
        self, state: RoundsState, last: Last | None, count: int, rng: np.random.Generator
    ) -> RoundsState:
        """Ready for more rounds, after a last one of `count` rows whose answer is in doubt."""
        assert last
        if state.answer.is_stuck and not self.space.is_vast:  # Sifting is useless in so many dimensions.
            return state._replace(proposal=sifted_proposal(state.answer.twins.sifted, rng))
        state = state._replace(proposal=self._next(last.fit, last.observed, count)[0])
        if not state.answer.unusual:
            return state
        return self.refitted(state, rng, most=count // 4, with_estimates=False)[0]._replace(
            refits=state.refits + 1
        )

    def refitted(
        self, state: RoundsState, rng: np.random.Generator, *, most: int, with_estimates: bool
    ) -> tuple[RoundsState, int]:
        """With an auxiliary model of simulations, and how many it took. The old rows lack its scores."""
        count = max(min(SETTINGS.example_values // self._problem.observed.size, most), 2)
        reals = state.rough.reals[Weights.of(state.rough.weights).resample(count, rng)]
        extension = self.describer.refitted(reals, with_estimates=with_estimates)
        return state._replace(table=Simulations(), extension=extension), count

    def supply(self, state: RoundsState, rng: np.random.Generator) -> Supply:
        """What the rows so far, with those of earlier runs, are worth for the next proposal."""
        log_intensity = partial(state.table.log_intensity, earlier=self._earlier.log_intensity)
        return Supply.of(self.space, log_intensity, state.proposal.mixture, rng)

    def _simulated(self, state: RoundsState, count: int, rng: np.random.Generator) -> RoundsState:
        if not count:
            return state
        table, extension = self.describer.simulated(
            state.table, state.extension, state.proposal.mixture, count, rng
        )
        return state._replace(table=table, extension=extension)

    def _selection(
        self, state: RoundsState, rng: np.random.Generator, noise: NoiseSizes | None = None
    ) -> tuple[TrainingSet, Selection, Floats]:
        kind, observed = self.describer.features(state.extension)
        table = self._earlier.table.joined(state.table)
        groups, values = kind.groups(observed.size), kind.whole_data(observed.size)
        robust = kind.unlearned(observed.size) if isinstance(kind, Extended) else None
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
            stepwise=self.describer.is_long or state.extension.is_learned,
            modes=state.proposal.modes,
            earlier=self._earlier.log_intensity,
            tick=self._problem.tick,
            executor=self._problem.simulator.executor,
        )
        return training, Selection(training, observed, values, self._learner, robust), observed

    def _moved(self, state: RoundsState, count: int, rng: np.random.Generator) -> RoundsState:
        """With the proposal that the table now suggests. Its latest round had `count` rows."""
        _, selection, observed = self._selection(state, rng)
        tries_network = state.rough.learner != "linear" or state.pilots + 1 in SETTINGS.trial_rounds
        is_large = count > SETTINGS.large_round
        steps = SETTINGS.shaped_steps[is_large] if state.proposal.is_shaped else SETTINGS.pilot_steps
        fit = selection.for_pilot(steps if tries_network else 0, is_wide=not state.proposal.has_settled)
        proposal, draws = self._next(fit, observed, count)
        if proposal.has_settled and not (selection.is_beyond_prior or self.space.is_vast):
            twins = twins_of(Target(fit, observed, 1, self._kind.log_remainder))
            proposal = sifted_proposal(twins.sifted, rng) if twins.is_stuck else proposal
        rough = Answer(draws.points, draws.weights.values, fit.learner)
        return state._replace(proposal=proposal, pilots=state.pilots + 1, rough=rough)

    def _next(self, fit: Fit, observed: Floats, count: int) -> tuple[Proposal, Sample]:
        power = float(np.interp(self.space.size, *SETTINGS.pilot_powers))
        if fit.is_linear and count > SETTINGS.large_round:
            power = SETTINGS.precise_power
        return next_proposal(Target(fit, observed, power, self._kind.log_remainder))
