"""Many features condensed into a few: their regression estimates of θ's powers and products.

One linear statistic, with a column for each parameter, is sharp only near the place where it was fitted.
Over a wide range of θ a network needs more, but given hundreds of features it learns their noise too. The
estimates of θ's low moments lie between the two. If a polynomial in θ follows the log likelihood, and the
features hold its coefficients, these estimates lose next to nothing.
"""

import math
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.estimators.settings import SETTINGS
from abcstable.inference.estimators.statistic import LinearStatistic
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights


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
