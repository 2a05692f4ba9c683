"""The size of the noise about a curve that θ moves, for data whose few values are all features.

It is a sum of squared residuals, which neither a regression nor a small network finds from the values. They
would read it from the steps between neighbours instead, and be misled wherever real residuals are smooth.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.features.settings import SETTINGS
from abcstable.summaries.regression import LinearFit, in_parts, least_squares


class NoiseSizes(NamedTuple):
    columns: list[Ints]  # for each column of the data, the features that are its values
    scaling: Scaling
    residuals: LinearFit  # of all those values, side by side

    @classmethod
    def fit(cls, training: TrainingSet, columns: list[Ints]) -> "NoiseSizes | None":
        """None if the values are too few to leave any residuals."""
        if sum(map(len, columns)) < SETTINGS.values_a_parameter * (training.space.size + 1):
            return None
        (scaling, features), rows = training.tamed, np.unique(training.typical)
        values, theta = features[rows][:, np.concatenate(columns)].astype(float), training.theta.reals[rows]
        theta = (theta - theta.mean(axis=0)) / theta.std(axis=0)
        first, second = np.triu_indices(theta.shape[1])
        terms = np.hstack([theta, theta[:, first] * theta[:, second]])
        if len(rows) < SETTINGS.rows_a_term * terms.shape[1]:
            return None
        curves = least_squares(terms, values)(terms)
        noise = (values - curves).std(axis=0) + 1e-9

        # What is left out are the directions in which θ moves the curve by more than a little of the noise.
        variances, axes = np.linalg.eigh(np.cov(curves / noise, rowvar=False))
        moved = axes[:, variances > max(SETTINGS.moving_variance, np.median(variances))]
        matrix = (np.eye(noise.size) - moved @ moved.T) / noise[:, None]
        return cls(columns, scaling, LinearFit(-values.mean(axis=0) @ matrix, matrix))

    def appended(self, features: Floats) -> Floats:
        """The features, and then the log mean square of each column's residuals."""
        places, sizes = np.concatenate(self.columns), np.array([each.size for each in self.columns])
        with np.errstate(all="ignore"):
            squares = np.vstack(
                [self.residuals(self.scaling(part)[:, places]) ** 2 for part in in_parts(features)]
            )
            logs = np.log(np.add.reduceat(squares, np.cumsum(sizes) - sizes, axis=1) / sizes + 1e-12)
        return np.hstack([features, logs.astype(features.dtype)])
