"""Pooled rounds for groups of one design. They share every simulation and one estimator.

The proposal covers all their posteriors, and each group's likelihood then costs no simulation.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.estimators.densities import Estimator
from abcstable.inference.estimators.fitting import Fit
from abcstable.inference.estimators.statistic import condensed
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.features.extended import Extension
from abcstable.inference.groups.settings import SETTINGS
from abcstable.inference.pooled import settings as pooled
from abcstable.inference.pooled.answer import Answer, learned_answer
from abcstable.inference.pooled.description import Describer
from abcstable.inference.pooled.selection import Mean, Selected, Selection, Validation
from abcstable.inference.pooled.settings import LearnerName
from abcstable.inference.problem import Problem
from abcstable.inference.sampling import NormalMixture, Parameters, Space
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights, tempered
from abcstable.summaries.regression import least_squares

_POINTS = 200  # A group's place is given by so many.
_WIDE_SHARE, _WIDER = 0.1, 1.5  # So much of a proposal is one normal law, so much wider than all the groups.


class Progress(NamedTuple):
    table: Simulations = Simulations()
    extension: Extension = Extension()
    proposal: NormalMixture = NormalMixture()  # for the next round


class Likelihood(NamedTuple):
    """What an estimator says of each group. It fades where the simulations thin out."""

    estimator: Estimator
    summaries: Floats  # of each group's data
    proposal: NormalMixture
    edge: float
    power: float = 1.0

    @classmethod
    def of(cls, fit: Fit, observed: Floats, power: float = 1.0) -> "Likelihood":
        training = fit.training
        logs = training.theta.at(training.typical).log_density(training.proposal)
        edge = float(np.quantile(logs, pooled.SETTINGS.edge_share))
        return cls(fit.estimator, fit.estimator.summarise(observed), training.proposal, edge, power)

    def __call__(self, theta: Parameters) -> Floats:
        """The rows of θ are those of the first group, then as many of the second, and so on."""
        summaries = np.repeat(self.summaries, len(theta.reals) // len(self.summaries), axis=0)
        fading = pooled.SETTINGS.fading * np.minimum(theta.log_density(self.proposal) - self.edge, 0)
        logs = self.power * self.estimator.paired(theta, summaries) + fading
        return np.where(np.isfinite(theta.log_prior + logs), logs, -np.inf)


class LastRound(NamedTuple):
    """The last round's."""

    likelihood: Likelihood
    twin: Likelihood  # fitted otherwise, to show what is chance
    overconfidence: Mean
    learner: str
    answers: list[Answer]  # for each group alone, if they were asked for


class SharedRounds:
    def __init__(self, problem: Problem, datasets: Floats, learner: LearnerName | None) -> None:
        """The problem is that of one of the groups, and `datasets` has them all."""
        self.problem, self._learner, self.space = problem, learner, Space(problem.prior)
        self.describer = Describer(problem, self.space, "fixed")
        self._datasets = (
            (datasets - problem.median) / problem.scale if problem.model.is_equivariant else datasets
        )

    def pilot(
        self, progress: Progress, count: int, rng: np.random.Generator
    ) -> tuple[Progress, Likelihood, Floats]:
        """The progress, with a proposal for the groups alone; their likelihood; and rough draws, as reals."""
        progress, selection, observed = self._selection(progress, count, rng)
        # For one group a line will find the place. Over many, only a network can follow them all.
        steps = SETTINGS.pilot_steps if len(observed) > 1 or self._learner == "network" else 0
        fit = selection.for_pilot(steps, is_wide=progress.table.size <= 2 * count)
        training = fit.training
        theta = training.theta.at(rows := np.arange(len(training.weights))[-SETTINGS.located_by :])
        logs = np.nan_to_num(fit.estimator.table(theta, fit.estimator.summarise(observed)), nan=-1e30)
        to_prior = training.log_prior_weights[training.rows[rows]]
        wide, sharp = (
            np.array([_around(theta.reals, to_prior + power * each, rng) for each in logs])
            for power in (SETTINGS.power, 1)
        )
        return progress._replace(proposal=covering(wide, rng)), Likelihood.of(fit, observed), sharp

    def last(
        self, progress: Progress, count: int, rng: np.random.Generator, *, answers: bool
    ) -> tuple[Progress, LastRound]:
        progress, selection, observed = self._selection(progress, count, rng)
        several = len(observed) > 1
        if several and answers:  # In a hierarchy the proposal is narrow, and one linear statistic serves.
            selection, observed = self._with_fewer_features(selection, observed)
        choice: Selected = selection.final(pooled.SETTINGS.trial_steps[several], thorough=several)
        found = [learned_answer(choice, each, count=SETTINGS.draws) for each in observed if answers]
        likelihood, twin = (Likelihood.of(fit, observed, choice.power) for fit in (choice.fit, choice.twin))
        return Progress(extension=progress.extension), LastRound(
            likelihood, twin, choice.overconfidence, choice.fit.learner, found
        )

    def _with_fewer_features(self, selection: Selection, observed: Floats) -> tuple[Selection, Floats]:
        """Estimates of θ's moments replace the features, unless a trial shows that they do worse."""
        training = selection.training
        if self._learner == "linear" or not (found := condensed(training)):
            return selection, observed
        moments, table = found
        fewer = TrainingSet(
            table, self.space, training.proposal, training.rng, tick=training.tick, executor=training.executor
        )
        other = Selection(fewer, None, np.empty(0, int), self._learner)
        fits = [each.for_pilot(SETTINGS.trial_steps, is_wide=False) for each in (selection, other)]
        (gain,) = Validation(fits[0], None).gains(*fits)
        return (other, moments(observed)) if gain.value > -gain.error else (selection, observed)

    def _selection(
        self, progress: Progress, count: int, rng: np.random.Generator
    ) -> tuple[Progress, Selection, Floats]:
        table, extension = self.describer.simulated(
            progress.table, progress.extension, progress.proposal, count, rng
        )
        kind = self.describer.features(extension)[0]
        with np.errstate(all="ignore"):
            observed = kind(self._datasets).astype(float)
        near, size = observed[0] if len(observed) == 1 else None, observed.shape[1]
        training = TrainingSet(
            table,
            self.space,
            progress.proposal,
            rng,
            near=near,
            groups=kind.groups(size),
            stepwise=True,
            tick=self.problem.tick,
            executor=self.problem.simulator.executor,
        )
        selection = Selection(training, near, kind.whole_data(size), self._learner)
        return Progress(table, extension, progress.proposal), selection, observed


def covering(points: Floats, rng: np.random.Generator) -> NormalMixture:
    """A proposal for the points (groups, points, reals) of all the groups."""
    every = points.reshape(-1, points.shape[2])
    equal = Weights.equal(len(every))
    fitted = NormalMixture.fitted(every, equal, min(len(points), SETTINGS.components), rng)
    return fitted.times(1 - _WIDE_SHARE).plus(
        NormalMixture.normal(every, equal).widened(_WIDER).times(_WIDE_SHARE)
    )


def widened(reals: Floats, common: Floats) -> Floats:
    """One group's draws, spread out for a proposal. `common` has those of the shared parameters."""
    following = least_squares(common, reals)(common) if common.size else reals.mean(axis=0)
    own, shared = SETTINGS.widening
    return reals.mean(axis=0) + own * (reals - following) + shared * (following - reals.mean(axis=0))


def _around(reals: Floats, log_weights: Floats, rng: np.random.Generator) -> Floats:
    """Points around the rows that have the weight, smoothed lest a few rows make them too narrow."""
    weights = tempered(log_weights, min(SETTINGS.least_rows * reals.shape[1] ** 0.5 / len(reals), 1 / 2))
    noise = NormalMixture.normal(reals, weights).sample(_POINTS, rng) - weights.mean(reals)
    return reals[weights.resample(_POINTS, rng)] + noise * weights.ess ** (-1 / 4)
