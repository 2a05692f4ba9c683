"""The two kinds of fitted estimator. Each gives the log likelihood of any θ for any data, up to a constant.

Both model a density as a linear regression, and then a law for its whitened residuals. That law is normal, or
the mixture that a network gives.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.estimators.settings import SETTINGS
from abcstable.inference.estimators.statistic import LinearStatistic
from abcstable.inference.estimators.training_set import Survival
from abcstable.inference.network import Conditional, Network
from abcstable.inference.sampling import NormalMixture, Parameters
from abcstable.summaries.regression import LinearFit


class ConditionalDensity(NamedTuple):
    """Of y given some inputs. Several networks give their geometric mean, which lowers a spurious peak."""

    whitening: LinearFit = LinearFit()  # of y, by its residuals
    mean: LinearFit = LinearFit()  # of the whitened y, given the leading inputs
    networks: Floats = np.empty((0, 0))  # a row of weights for each

    def residuals(self, inputs: Floats, y: Floats) -> Floats:
        return self.whitening(y) - self._centres(inputs)

    def log_density(self, inputs: Floats, y: Floats) -> Floats:
        """Row by row; a single y serves for every row of the inputs."""
        residuals = self.residuals(inputs, y)
        return np.mean([law.log_density(inputs, residuals) for law in self._laws(inputs)], axis=0)

    def table(self, inputs: Floats, y: Floats) -> Floats:
        """(rows of the inputs, rows of y)."""
        centres, white = self._centres(inputs), self.whitening(y)
        return np.mean([law.table(inputs, centres, white) for law in self._laws(inputs)], axis=0)

    def network(self, inputs: Floats, weights: Floats | None = None) -> Network:
        size = self.mean.intercept.size
        network = Network(
            inputs.shape[1],
            size,
            int(np.clip(SETTINGS.outputs // size, *SETTINGS.components)),
            SETTINGS.width,
        )
        network.weights[:] = 0 if weights is None else weights
        return network

    def _centres(self, inputs: Floats) -> Floats:
        return self.mean(inputs[:, : len(self.mean.slope)])

    def _laws(self, inputs: Floats) -> list[Conditional]:
        size = self.mean.intercept.size
        return [Conditional(size, self.network(inputs, each)) for each in self.networks] or [
            Conditional(size)
        ]


class LikelihoodEstimator(NamedTuple):
    """The density of a statistic, or of the values themselves, given θ.

    Without a network it is a synthetic likelihood (Wood 2010), and with one it is that of Papamakarios,
    Sterratt and Murray (2019). It does not depend on the proposal, and leaves the prior's edges sharp.
    """

    scaling: Scaling = Scaling()
    statistic: LinearStatistic = LinearStatistic()
    standardiser: LinearFit = LinearFit()  # of θ
    survival: Survival = Survival()
    focus: float = 1.0  # the power of the rows' weights: 1 keeps to the proposal, and 0 takes every row alike
    density: ConditionalDensity = ConditionalDensity()
    modes: NormalMixture = NormalMixture()  # If there are any, each has coordinates of its own.

    def summarise(self, features: Floats) -> Floats:
        return self.statistic(self.scaling(features))

    def log_likelihood(self, theta: Parameters, features: Floats) -> Floats:
        """Of one data set's features, for each θ."""
        return self.paired(theta, self.summarise(features[None]))

    def paired(self, theta: Parameters, summaries: Floats) -> Floats:
        """The log likelihood of each θ for the summary in the same row."""
        return self.density.log_density(self.inputs(theta), summaries) + self.survival.log_chance(theta.reals)

    def table(self, theta: Parameters, summaries: Floats) -> Floats:
        """The log likelihood of every θ for every summary: (summaries, θ)."""
        return self.density.table(self.inputs(theta), summaries).T + self.survival.log_chance(theta.reals)

    def residual_line(self, features: Floats) -> LinearFit:
        """Without a network or modes: the whitened residuals of one data set, as a function of θ."""
        line = self.standardiser.followed_by(-self.density.mean.slope)
        at_zero = self.density.whitening(self.summarise(features[None]))[0] - self.density.mean.intercept
        return line._replace(intercept=line.intercept + at_zero)

    def inputs(self, theta: Parameters) -> Floats:
        """Ranks have no bounds to level off at, so they go with the unbounded coordinates."""
        if self.modes.masses.size:
            nearest, white = self.modes.placed(theta.reals)
            marks = np.eye(self.modes.masses.size)[nearest]
            standard = np.hstack([marks[:, 1:], (marks[:, :, None] * white[:, None]).reshape(len(white), -1)])
        else:
            standard = self.standardiser(theta.reals if self.scaling.is_ranking else theta.points)
        return standard.clip(-SETTINGS.farthest, SETTINGS.farthest)


class PosteriorEstimator(NamedTuple):
    """The density of θ given the features, over the proposal's (Papamakarios and Murray 2016).

    It takes any number of features, of any kind. Its methods are those of `LikelihoodEstimator`.
    """

    scaling: Scaling = Scaling()
    statistic: LinearStatistic = LinearStatistic()
    proposal: NormalMixture = NormalMixture()
    focus: float = 1.0
    density: ConditionalDensity = ConditionalDensity()

    def summarise(self, features: Floats) -> Floats:
        scaled = self.scaling(features)
        return self.joined(self.statistic(scaled), scaled)

    def log_likelihood(self, theta: Parameters, features: Floats) -> Floats:
        return self.table(theta, self.summarise(features[None]))[0]

    def paired(self, theta: Parameters, summaries: Floats) -> Floats:
        return self.density.log_density(summaries, theta.reals) - theta.log_density(self.proposal)

    def table(self, theta: Parameters, summaries: Floats) -> Floats:
        return self.density.table(summaries, theta.reals) - theta.log_density(self.proposal)

    def joined(self, statistic: Floats, scaled: Floats) -> Floats:
        """The network's inputs: the statistic, and then the features, scaled down if they are many."""
        (inner, outer), reach = SETTINGS.squashing, SETTINGS.farthest_statistic
        features = scaled if self.scaling.is_ranking else outer * np.arcsinh(inner * scaled)
        weight = min(1.0, SETTINGS.feature_weight / math.sqrt(features.shape[1]))
        return np.hstack([statistic.clip(-reach, reach), weight * features], dtype=np.float32)


class Consensus(NamedTuple):
    """The geometric mean of both kinds. Each keeps a faint, wide tail, but seldom where the other does."""

    likelihood: LikelihoodEstimator
    posterior: PosteriorEstimator

    @property
    def focus(self) -> float:
        return self.posterior.focus

    def summarise(self, features: Floats) -> Floats:
        return np.hstack([each.summarise(features) for each in self])

    def log_likelihood(self, theta: Parameters, features: Floats) -> Floats:
        return np.mean([each.log_likelihood(theta, features) for each in self], axis=0)

    def paired(self, theta: Parameters, summaries: Floats) -> Floats:
        return np.mean([each.paired(theta, own) for each, own in self._with_own(summaries)], axis=0)

    def table(self, theta: Parameters, summaries: Floats) -> Floats:
        return np.mean([each.table(theta, own) for each, own in self._with_own(summaries)], axis=0)

    def _with_own(self, summaries: Floats) -> Iterator[tuple["Single", Floats]]:
        first, second = np.split(summaries, [self.likelihood.density.mean.intercept.size], axis=1)
        return zip(self, (first, second.astype(np.float32)), strict=True)


Single: TypeAlias = LikelihoodEstimator | PosteriorEstimator
Estimator: TypeAlias = Single | Consensus
