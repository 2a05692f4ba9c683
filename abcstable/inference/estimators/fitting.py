"""Fitting the estimators to a training set: the regressions in closed form, and then any network."""

from functools import partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.inference.distance import whitener
from abcstable.inference.estimators.densities import (
    ConditionalDensity,
    Consensus,
    Estimator,
    LikelihoodEstimator,
    PosteriorEstimator,
    Single,
)
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.estimators.settings import SETTINGS
from abcstable.inference.estimators.statistic import LinearStatistic
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.network import Examples, Training
from abcstable.inference.sampling import NormalMixture
from abcstable.inference.weights import Weights
from abcstable.summaries.regression import RIDGE, LinearFit, least_squares


class Fit(NamedTuple):
    """An estimator, with what is needed to score it on its training set or to train it further."""

    estimator: Estimator
    training: TrainingSet
    summaries: Floats  # of each row; a fitted statistic is taken from a fit without that row
    weights: Floats  # by which the rows count

    @property
    def single(self) -> Single:
        """The estimator, for what cannot be asked of a consensus."""
        assert not isinstance(self.estimator, Consensus)
        return self.estimator

    @property
    def is_linear(self) -> bool:
        return not (isinstance(self.estimator, Consensus) or len(self.estimator.density.networks))

    @property
    def is_one_hump(self) -> bool:
        """Whether the posterior that it gives can have no other shape."""
        return self.is_linear and not (
            isinstance(self.estimator, LikelihoodEstimator) and self.estimator.modes.masses.size
        )

    @property
    def learner(self) -> str:
        return "linear" if self.is_linear else "network"

    def with_networks(self, *networks: Floats) -> "Fit":
        density = self.single.density._replace(networks=np.array(networks))
        return self._replace(estimator=self.single._replace(density=density))

    def trained(self, steps: int) -> "Fit":
        """With its network trained further, or with a new one. The held-out rows say when to stop."""
        return trained_together((self, steps))[0]

    def network_training(self, steps: int) -> Training:
        estimator, training, density = self.single, self.training, self.single.density
        if isinstance(estimator, LikelihoodEstimator):
            inputs, y = estimator.inputs(training.theta), self.summaries
        else:
            inputs, y = self.summaries, training.theta.reals
        residuals = (
            density.residuals(inputs, y).clip(-SETTINGS.farthest, SETTINGS.farthest).astype(np.float32)
        )
        network = density.network(inputs := inputs.astype(np.float32, copy=False), *density.networks)
        if self.is_linear:
            network.randomise(inputs[training.typical], training.rng)
        relevance, rows = training.weights * np.sqrt(training.nearness), np.flatnonzero(training.held_out)
        rows = rows[np.argsort(-relevance[rows], kind="stable")[: SETTINGS.most_validation_rows]]
        examples = Examples(inputs, residuals, self.weights * ~training.held_out)
        validation = Examples(inputs[rows], residuals[rows], relevance[rows])
        return Training(network, examples, validation, steps, int(training.rng.integers(2**63)))


def consensus(fits: list[Fit]) -> Fit:
    """Of a likelihood and a posterior, in that order. One fit is its own."""
    if len(fits) == 1:
        return fits[0]
    likelihood, posterior = (fit.estimator for fit in fits)
    assert isinstance(likelihood, LikelihoodEstimator) and isinstance(posterior, PosteriorEstimator)
    summaries = np.hstack([fit.summaries for fit in fits], dtype=np.float32)
    return fits[1]._replace(estimator=Consensus(likelihood, posterior), summaries=summaries)


def trained_together(*wanted: tuple[Fit, int]) -> list[Fit]:
    """Fits of one training set, each trained for so many steps. Where there is a second core, it helps."""
    training = wanted[0][0].training
    calls = [fit.network_training(steps) for fit, steps in wanted]
    networks = training.executor.side_by_side(calls, training.tick)
    return [fit.with_networks(weights) for (fit, _), weights in zip(wanted, networks, strict=True)]


def fit_linear(
    training: TrainingSet,
    rows: Mask | None = None,
    *,
    ranked: bool = False,
    only: Ints | None = None,
    around: Floats | None = None,
    focus: float = 1.0,
    in_bulk: bool = False,
    by_mode: bool = False,
    ridge: float = RIDGE,
) -> Fit:
    """A normal likelihood for a linear statistic, fitted to the `rows`.

    By default the likelihood leaves out the held-out rows. The statistic can still use those, since each
    row's own value comes from a fit without it. It takes the features' ranks if `ranked`, and `only` some
    columns if those are given. At a bound of the prior the mean of θ levels off, and no one line serves; so
    the statistic can be fitted again on the rows `around` some features. A `focus` below 1 gives more
    weight to the rows of earlier, wider proposals, which helps where the rows are few. The features of a
    wild θ are bent by their taming, so the fit can keep to the rows `in_bulk`. Modes that lie far apart
    are too narrow for one line or network to see, so the fit can take θ `by_mode`.
    """
    training.tick()
    scaling, features = training.ranked if ranked else training.tamed
    estimator = _unfitted(training, scaling)._replace(modes=training.modes if by_mode else NormalMixture())
    targets, focused = estimator.inputs(training.theta), training.weights**focus
    if by_mode:
        focused = focused * (np.abs(targets).max(axis=1) < SETTINGS.mode_reach)
    weights = focused * (1 if rows is None else rows) * (training.in_bulk if in_bulk else 1)
    weights = weights if ranked else weights * training.is_ordinary
    groups = training.groups if only is None else [only]
    fitted = partial(
        LinearStatistic.fit, groups=groups, ridge=ridge, stepwise=training.stepwise and ridge == RIDGE
    )
    statistic, values = fitted(features, targets, weights)
    if around is not None:
        distance = np.sum((values - statistic(scaling(around[None]))) ** 2, axis=1)
        near = distance <= Weights.of(weights).quantile(distance, SETTINGS.local_share)
        statistic, values = fitted(features, targets, weights * near)
    density = _regression(targets, values, weights * (~training.held_out if rows is None else 1))
    return Fit(
        estimator._replace(statistic=statistic, focus=focus, density=density), training, values, focused
    )


def fit_likelihood_of(training: TrainingSet, columns: Ints) -> Fit:
    """The likelihood of a few features themselves, ready for a network."""
    (scaling, features), weights = training.tamed, training.weights**SETTINGS.values_focus
    estimator, values = _unfitted(training, scaling), features[:, columns].astype(float)
    density = _regression(estimator.inputs(training.theta), values, weights * ~training.held_out)
    statistic = LinearStatistic.picking(columns)
    estimator = estimator._replace(statistic=statistic, focus=SETTINGS.values_focus, density=density)
    return Fit(estimator, training, values, weights)


def fit_posterior(linear: Fit, *, own_statistic: bool = True) -> Fit:
    """The posterior given a linear statistic and the features, ready for a network.

    Choosing rows by their data does not change θ given the data, so it keeps to those near the observed.
    With `own_statistic`, the statistic is fitted again to the near rows if many rows are far.
    """
    training, (scaling, statistic, *_) = linear.training, linear.single
    assert isinstance(linear.estimator, LikelihoodEstimator)
    features = (training.ranked if scaling.is_ranking else training.tamed)[1]
    weights, values = training.weights * training.nearness, linear.summaries
    if own_statistic and weights.sum() < SETTINGS.mostly_near * training.weights.sum():
        targets = linear.estimator.inputs(training.theta)
        statistic, values = LinearStatistic.fit(
            features, targets, weights, training.groups, stepwise=training.stepwise
        )
    estimator = PosteriorEstimator(scaling, statistic, training.proposal)
    summaries = estimator.joined(values, features)
    density = _regression(summaries[:, : values.shape[1]], training.theta.reals, weights * ~training.held_out)
    return Fit(estimator._replace(density=density), training, summaries, weights)


def _unfitted(training: TrainingSet, scaling: Scaling) -> LikelihoodEstimator:
    typical = (training.theta.reals if scaling.is_ranking else training.theta.points)[training.typical]
    standardiser = _centred(typical.mean(axis=0), whitener(np.cov(typical, rowvar=False)))
    return LikelihoodEstimator(scaling, standardiser=standardiser, survival=training.survival)


def _regression(inputs: Floats, y: Floats, weights: Floats) -> ConditionalDensity:
    """The residuals are whitened by the covariance that those of new rows would have."""
    weighted = Weights.of(weights)
    line, centre = least_squares(inputs, y, weighted.values, ridge=1e-6), weighted.mean(y)
    freedom = max(1 - (inputs.shape[1] + 1) / weighted.ess, SETTINGS.least_freedom)
    matrix = whitener(weighted.covariance(y - line(inputs)) / freedom**2)
    mean = line._replace(intercept=line.intercept - centre).followed_by(matrix)
    return ConditionalDensity(_centred(centre, matrix), mean)


def _centred(centre: Floats, matrix: Floats) -> LinearFit:
    return LinearFit(-centre @ matrix, matrix)
