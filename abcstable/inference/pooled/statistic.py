"""A linear statistic t: one number for each parameter, as in Fearnhead and Prangle (2012).

It is the regression of the parameters on the features, turned into uncorrelated columns. Each row's t is
that of a fit without the row, so it is no closer to its own θ than the observed t is to the true one.
Each feature adds noise, and so the regression uses whichever group of them tells most for its size.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.weights import Weights

_ROWS_AT_ONCE = 4096


class Statistic(NamedTuple):
    values: Floats  # (rows + 1, size): the last row is the observed one
    columns: Ints  # the features that it uses
    leverage: float  # of the observed features; about features / rows if they are typical, and large if not


def linear_statistic(
    features: Floats, targets: Floats, weights: Floats, groups: list[Ints], least_ridge: float = 1e-7
) -> Statistic:
    """`features` has the observed ones for a last row, and `targets` are about white."""
    weighted = Weights.of(weights)
    shares, count = weighted.values, features.shape[1]
    centre, targets = shares.astype(np.float32) @ features[:-1], targets - weighted.mean(targets)
    moments = np.zeros((count + targets.shape[1],) * 2)
    for part in _parts(len(targets)):
        scaled = np.hstack([features[part] - centre, targets[part]]) * np.sqrt(shares[part])[:, None]
        moments += scaled.T @ scaled
    variances = np.diag(moments)[:count]
    usable = variances > 1e-10 * np.maximum(centre**2, 1e-4)

    def fit(group: Ints) -> tuple[float, Ints, Floats, Floats]:
        columns = group[usable[group]]
        ridge = least_ridge + (columns.size / weighted.ess) ** 2  # next to none, unless the rows are few
        inverse = np.linalg.inv(moments[np.ix_(columns, columns)] + np.diag(ridge * variances[columns]))
        slope = inverse @ moments[columns, count:]
        left = moments[count:, count:] - moments[count:, columns] @ slope + 1e-12 * np.eye(targets.shape[1])
        # Generalised cross-validation: the log variance of the errors that new rows would have.
        freedom = max(1 - 1.2 * columns.size / weighted.ess, 1e-3)
        return np.linalg.slogdet(left / freedom**2)[1], columns, inverse, slope

    _, columns, inverse, slope = min(map(fit, groups), key=lambda found: found[0])
    values, leverages = np.empty((len(features), targets.shape[1])), np.empty(len(features))
    for part in _parts(len(features)):
        centred = (features[part][:, columns] - centre[columns]).astype(float)
        values[part], leverages[part] = centred @ slope, np.vecdot(centred @ inverse, centred)
    own = np.minimum(shares * leverages[:-1], 0.99)[:, None]
    values[:-1] = (values[:-1] - own * targets) / (1 - own)

    variances, axes = np.linalg.eigh(np.atleast_2d(weighted.covariance(values[:-1])))
    kept = np.argsort(-variances)[: max(min(columns.size, variances.size), 1)]
    whitening = axes[:, kept] / np.sqrt(np.maximum(variances[kept], 1e-12))
    return Statistic(
        (values - weighted.mean(values[:-1])) @ whitening, columns, (1 + leverages[-1]) / weighted.ess
    )


def _parts(rows: int) -> list[slice]:
    return [slice(first, min(first + _ROWS_AT_ONCE, rows)) for first in range(0, rows, _ROWS_AT_ONCE)]
