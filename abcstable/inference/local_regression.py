"""Learning a statistic, and the posterior's spread, from the simulations near the observed data."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.adjustment import shifted
from abcstable.inference.distance import inverse_root, length
from abcstable.summaries.regression import least_squares

_FIRST_FIT_ROWS = 8000
_ROWS_PER_REGRESSOR = 15
_FULL_TRUST_ROWS = 16_000


class Learned(NamedTuple):
    deviations: Floats  # (rows, targets): fitted values less the observed data's
    distance: Floats  # (rows,), in posterior sds
    neighbours: Ints  # the nearest third of the rows


def learn_statistic(regressors: Floats, observed: Floats, targets: Floats, matched: int) -> Learned:
    """Regress targets (rows, t) on regressors (rows, r); measure distance in the first `matched` fits.

    The second fit uses the rows that the first put nearest, where a straight line fits better.
    """
    rows = np.arange(min(len(targets), _FIRST_FIT_ROWS))
    for _ in range(2):
        fit = least_squares(regressors[rows], targets[rows])
        fitted = fit(regressors)
        deviations = fitted - fit(observed[None])
        residuals = (targets - fitted)[rows, :matched]
        spread = residuals.std(axis=0) + 1e-300
        whitening = inverse_root(np.atleast_2d(np.cov(residuals / spread, rowvar=False)), 1e-6)
        distance = length(deviations[:, :matched] / spread @ whitening)
        rows = np.argsort(distance)[: max(len(targets) // 3, _ROWS_PER_REGRESSOR * regressors.shape[1])]
    return Learned(deviations, distance, rows)


def spread_ratio(
    regressors: Floats, observed: Floats, targets: Floats, learned: Learned, kept: Ints
) -> Floats:
    """Each target's posterior sd for the observed data, over that for the kept simulations.

    Data sets with equal estimates differ in how much they say: five moderate outliers pin α down
    better than one huge one. Regressing squared residuals recovers that (Blum and François 2010).
    The regression is noisy, so at most half of its effect is taken, and less from few rows.
    """
    rows = learned.neighbours
    residuals = shifted(targets[rows], learned.deviations[rows], np.ones(len(rows)))
    squares = (residuals - residuals.mean(axis=0)) ** 2
    variance = least_squares(regressors[rows], squares / squares.mean(axis=0))
    at_observed, at_kept = (
        np.clip(variance(x), 1 / 3, 3).mean(axis=0) for x in (observed[None], regressors[kept])
    )
    trust = 0.5 * min(len(rows) / _FULL_TRUST_ROWS, 1)
    return np.sqrt(at_observed / at_kept) ** trust
