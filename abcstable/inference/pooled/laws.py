"""What a learner makes of a lesson: a law that gives the likelihood of any θ, up to a constant.

- `LikelihoodLaw` is the density of y given θ, where y is the statistic or the values themselves. Without a
  network it is a synthetic likelihood (Wood 2010); with one it is that of Papamakarios, Sterratt and Murray
  (2019). It does not depend on the proposal, and leaves the prior's edges sharp.
- `PosteriorLaw` is the density of θ given the features, over the proposal's (Papamakarios and Murray 2016).
  It takes any number of features, of any kind.
"""

import copy
from collections.abc import Callable

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.inference.network.conditional import Conditional
from abcstable.inference.network.layers import Network
from abcstable.inference.network.training import Examples, train
from abcstable.inference.pooled.lesson import Lesson
from abcstable.inference.weights import Weights
from abcstable.summaries.regression import LinearFit, least_squares

_WIDTH = 48
_MOST_HELD_OUT = 2500
_FARTHEST = 30.0  # in sds; float32 can square any residual up to here


class Law:
    """Rows count by `weights ** focus`: 1 keeps to the proposal, and 0 takes every row alike."""

    focus: float
    conditional: Conditional

    def __init__(self, lesson: Lesson, focus: float) -> None:
        self.lesson, self.focus, self.weights = lesson, focus, lesson.weights**focus

    def log_likelihood(self, reals: Floats) -> Floats:
        """Of the observed data."""
        raise NotImplementedError

    def table(self, rows: Ints, reals: Floats) -> tuple[Floats, Floats]:
        """The log likelihoods, for those rows' data, of their own θ (rows,) and of others (rows, reals)."""
        raise NotImplementedError

    def untaught(self) -> "Law":
        other = copy.copy(self)
        other.conditional = Conditional(self.conditional.size)
        return other

    def teach(self, steps: int) -> None:
        """Train its network further, on all but the held-out rows."""
        lesson, (inputs, residuals) = self.lesson, self._examples()
        inputs, residuals = (
            inputs.astype(np.float32),
            residuals.clip(-_FARTHEST, _FARTHEST).astype(np.float32),
        )
        if not (network := self.conditional.network):
            size = residuals.shape[1]
            network = Network(inputs.shape[1], size, int(np.clip(24 // size, 3, 8)), _WIDTH)
            network.randomise(inputs[lesson.typical], lesson.rng)
            self.conditional = Conditional(size, network)
        judges = np.flatnonzero(lesson.held_out)
        relevance = lesson.weights * lesson.likeness**0.5
        judges = judges[np.argsort(-relevance[judges], kind="stable")[:_MOST_HELD_OUT]]
        taught = Examples(inputs, residuals, self.weights * ~lesson.held_out)
        held_out = Examples(inputs[judges], residuals[judges], relevance[judges])
        with np.errstate(all="ignore"):
            train(network, taught, held_out, steps, lesson.rng, lesson.tick)

    def _examples(self) -> tuple[Floats, Floats]:
        """The inputs and the whitened residuals of all the lesson's rows."""
        raise NotImplementedError

    def _regress(self, regressors: Floats, y: Floats, rows: Mask) -> tuple[LinearFit, Floats]:
        """The fit, and the matrix that whitens new rows' residuals."""
        weights = Weights.of(self.weights * rows)
        fit = least_squares(regressors, y, weights.values, ridge=1e-6)
        freedom = max(1 - (regressors.shape[1] + 1) / weights.ess, 0.05)
        covariance = weights.covariance(y - fit(regressors)) / freedom**2
        return fit, whitening(covariance)


class LikelihoodLaw(Law):
    def __init__(
        self, lesson: Lesson, y: Floats, coordinates: Callable[[Floats], Floats], focus: float, rows: Mask
    ) -> None:
        """`y` has the observed one for a last row. It is regressed on the `coordinates` of θ."""
        super().__init__(lesson, focus)
        self._inputs = standardiser(coordinates, lesson.reals[lesson.typical])
        inputs = self._inputs(lesson.reals)
        self._fit, self._whitening = self._regress(inputs, y[:-1], rows)
        self._y, self.conditional = y @ self._whitening, Conditional(y.shape[1])

    def log_likelihood(self, reals: Floats) -> Floats:
        inputs = self._inputs(reals)
        logs = self.conditional.log_density(inputs, self._y[-1] - self._centres(inputs))
        return logs + self.lesson.log_success(reals)

    def table(self, rows: Ints, reals: Floats) -> tuple[Floats, Floats]:
        own, inputs, y = self._inputs(self.lesson.reals[rows]), self._inputs(reals), self._y[rows]
        return (
            self.conditional.log_density(own, y - self._centres(own))
            + self.lesson.log_success(self.lesson.reals[rows]),
            self.conditional.table(inputs, self._centres(inputs), y).T + self.lesson.log_success(reals),
        )

    def _examples(self) -> tuple[Floats, Floats]:
        inputs = self._inputs(self.lesson.reals)
        return inputs, self._y[:-1] - self._centres(inputs)

    def _centres(self, inputs: Floats) -> Floats:
        return self._fit(inputs) @ self._whitening


class PosteriorLaw(Law):
    def __init__(self, lesson: Lesson, statistic: Floats, features: Floats, rows: Mask) -> None:
        """Both have the observed ones for a last row. Many features each get a small say."""
        super().__init__(lesson, focus=1)
        self.weights = (
            self.weights * lesson.likeness
        )  # choosing rows by their data does not change θ given them
        self._inputs = np.hstack(
            [statistic, features * min(1, 3 / features.shape[1] ** 0.5)], dtype=np.float32
        )
        self._origin = lesson.reals[lesson.typical].mean(axis=0)
        fit, self._whitening = self._regress(statistic[:-1], lesson.reals - self._origin, rows)
        self._centres, self.conditional = fit(statistic) @ self._whitening, Conditional(lesson.space.size)

    def log_likelihood(self, reals: Floats) -> Floats:
        return self._ratios(np.array([-1]), reals)[0]

    def table(self, rows: Ints, reals: Floats) -> tuple[Floats, Floats]:
        own = self.lesson.reals[rows]
        logs = self.conditional.log_density(self._inputs[rows], self._white(own) - self._centres[rows])
        return logs - self._log_proposal(own), self._ratios(rows, reals)

    def _ratios(self, rows: Ints, reals: Floats) -> Floats:
        logs = self.conditional.table(self._inputs[rows], self._centres[rows], self._white(reals))
        return logs - self._log_proposal(reals)

    def _examples(self) -> tuple[Floats, Floats]:
        return self._inputs[:-1], self._white(self.lesson.reals) - self._centres[:-1]

    def _white(self, reals: Floats) -> Floats:
        return (reals - self._origin) @ self._whitening

    def _log_proposal(self, reals: Floats) -> Floats:
        return self.lesson.space.log_density(self.lesson.proposal, reals)


class Pair(Law):
    """The geometric mean of two networks' laws. A spurious peak of one is lowered by the other."""

    def __init__(self, first: Law, second: Law) -> None:
        self.lesson, self.focus, self.weights, self._both = (
            first.lesson,
            first.focus,
            first.weights,
            (first, second),
        )

    def log_likelihood(self, reals: Floats) -> Floats:
        return np.mean([law.log_likelihood(reals) for law in self._both], axis=0)

    def table(self, rows: Ints, reals: Floats) -> tuple[Floats, Floats]:
        first, second = (law.table(rows, reals) for law in self._both)
        return (first[0] + second[0]) / 2, (first[1] + second[1]) / 2


def standardiser(coordinates: Callable[[Floats], Floats], typical: Floats) -> Callable[[Floats], Floats]:
    sample = coordinates(typical)
    centre, matrix = sample.mean(axis=0), whitening(np.atleast_2d(np.cov(sample, rowvar=False)))
    return lambda reals: ((coordinates(reals) - centre) @ matrix).clip(-_FARTHEST, _FARTHEST)


def whitening(covariance: Floats) -> Floats:
    """The symmetric one, which turns the axes least."""
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, 1)
    variances, axes = np.linalg.eigh(covariance / spread / spread[:, None])
    return axes / np.sqrt(np.maximum(variances, 1e-10)) @ axes.T / spread[:, None]
