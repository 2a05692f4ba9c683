"""Many features condensed into a few, by regressing θ on them, as in Fearnhead and Prangle (2012)."""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.estimators.settings import SETTINGS
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights
from abcstable.summaries.regression import RIDGE, LinearFit, Regression, in_parts


class LinearStatistic(NamedTuple):
    columns: Ints = np.empty(0, int)  # the features that it uses
    line: LinearFit = LinearFit()
    centre: Floats = np.empty(0)  # of those features, among the rows that it was fitted to
    precision: Floats = np.empty((0, 0))  # their inverse covariance
    rows: float = 0.0  # how many those rows effectively were

    @classmethod
    def picking(cls, columns: Ints) -> "LinearStatistic":
        """The statistic that is just those features."""
        return cls(columns, LinearFit(np.zeros(columns.size), np.eye(columns.size)))

    @classmethod
    def fit(
        cls,
        features: Floats,
        targets: Floats,
        weights: Floats,
        groups: list[Ints],
        ridge: float = RIDGE,
        *,
        stepwise: bool = False,
    ) -> tuple["LinearStatistic", Floats]:
        """The statistic, with uncorrelated columns of unit variance, and its value for each row.

        A row's value is that of a fit without the row, so it is no closer to its own θ than that of new data
        would be. Each feature adds noise, so the group of them that predicts new rows best is used.
        If `stepwise`, most features are expected to tell nothing, and those of the group are picked singly.
        """
        weighted, regression = Weights.of(weights), Regression(features, targets, weights)
        total = weighted.covariance(targets) + 1e-12 * np.eye(targets.shape[1])
        varies = np.isfinite(spread := regression.spread[:, 0]) & (spread > 1e-7)

        def shrinkage(columns: Ints) -> float:
            return ridge + (columns.size / weighted.ess) ** 2  # it adds next to none, unless the rows are few

        def log_error(columns: Ints) -> float:
            """By generalised cross-validation."""
            explained = regression.cross[columns].T @ regression.fit(shrinkage(columns), columns).slope
            freedom = max(1 - SETTINGS.feature_cost * columns.size / weighted.ess, 1e-6)
            return np.linalg.slogdet((total - explained) / freedom**2)[1]

        columns = min((group[varies[group]] for group in groups), key=log_error)
        if stepwise:
            # A useless feature gains a χ² with a degree for each target, over the number of rows.
            bar = (SETTINGS.entry[0] * targets.shape[1] + SETTINGS.entry[1]) / weighted.ess
            fewer = regression.stepwise(total, bar, columns)
            columns = min(columns, fewer, key=log_error) if fewer.size >= targets.shape[1] else columns
        line = regression.fit(shrinkage(columns), columns)
        precision = regression.solve(np.eye(columns.size), shrinkage(columns), columns)
        raw = cls(columns, line, regression.centre[columns], precision, weighted.ess)
        own = np.minimum(weighted.values * raw._distances(features), SETTINGS.most_self_weight)[:, None]
        values = (raw(features) - own * targets) / (1 - own)

        # With fewer features than parameters, only so many directions vary.
        variances, axes = np.linalg.eigh(np.atleast_2d(weighted.covariance(values)))
        kept = np.argsort(-variances)[: max(min(columns.size, variances.size), 1)]
        matrix, mean = axes[:, kept] / np.sqrt(np.maximum(variances[kept], 1e-12)), weighted.mean(values)
        line = line._replace(intercept=line.intercept - mean).followed_by(matrix)
        return raw._replace(line=line), (values - mean) @ matrix

    def __call__(self, features: Floats) -> Floats:
        return np.concatenate([self.line(part[:, self.columns]) for part in in_parts(features)])

    def leverage(self, features: Floats) -> Floats:
        """The variance of each row's fitted value, over that of its error. It is large for unusual data."""
        return (1 + self._distances(features)) / self.rows

    def _distances(self, features: Floats) -> Floats:
        offsets = (part[:, self.columns] - self.centre for part in in_parts(features))
        return np.concatenate([np.vecdot(each @ self.precision, each) for each in offsets])


# Many features condensed into a few: their regression estimates of θ's powers and products. One linear
# statistic, with a column for each parameter, is sharp only near the place where it was fitted. Over a wide
# range of θ a network needs more, but given hundreds of features it learns their noise too. The estimates of
# θ's low moments lie between the two. If a polynomial in θ follows the log likelihood, and the features hold
# its coefficients, these estimates lose next to nothing.


class Moments(NamedTuple):
    scaling: Scaling
    statistic: LinearStatistic

    def __call__(self, features: Floats) -> Floats:
        return self.statistic(self.scaling(features))


def condensed(training: TrainingSet) -> tuple[Moments, Simulations] | None:
    """The regressions, and the table with their values as its features. None if that saves too little."""
    size, table = training.space.size, training.table
    most = min(SETTINGS.most_moments, table.features.shape[1] // 2)
    degree = max(
        each for each in range(SETTINGS.moments_degree + 1) if math.comb(size + each, each) - 1 <= most
    )
    if degree < 2:
        return None
    weights, reals, (scaling, features) = Weights.of(training.weights), training.theta.reals, training.tamed
    standard = ((reals - weights.mean(reals)) / weights.sd(reals)).clip(*SETTINGS.moments_range)
    products = [
        standard[:, factors].prod(axis=1)
        for power in range(1, degree + 1)
        for factors in combinations_with_replacement(range(size), power)
    ]
    statistic, own = LinearStatistic.fit(
        features, np.column_stack(products), training.weights, training.groups
    )
    moments = Moments(scaling, statistic)
    values = moments(table.features).astype(np.float32)
    values[~table.succeeded] = np.nan
    values[training.rows] = own  # Each is from a fit without its row, as those of new data will be.
    return moments, table._replace(features=values)
