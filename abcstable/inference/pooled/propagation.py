"""The posterior of many parameters under a normal likelihood, by expectation propagation (Minka 2001).

Importance weights collapse in so many dimensions. But the likelihood is normal and the priors are
independent, so each prior can be replaced by the normal factor that leaves the same mean and variance. Draws
then get each parameter's own shape from its true prior, and their dependence from the normal whole.
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.distance import root
from abcstable.inference.sampling import Parameters, Space
from abcstable.normal import normal_cdf
from abcstable.summaries.regression import LinearFit

_SWEEPS, _DAMPING = 16, 0.7
_GRID = np.linspace(-7, 7, 141)[:, None]  # in sds
_FLATTEST = 1e-6  # A heavy-tailed prior may ask for a negative precision, and gets this one.


def propagated(
    space: Space,
    start: Parameters,
    residuals: LinearFit,
    count: int,
    rng: np.random.Generator,
    *,
    of_reals: bool,
) -> Floats:
    """Draws, as reals, where the log likelihood is −½ the squared length of the `residuals`.

    Those are linear in the points, or else in the reals. The rows of the `start` show where to look.
    """
    origin, unit = (f(start.reals if of_reals else start.points, axis=0) for f in (np.mean, np.std))
    slope = unit[:, None] * residuals.slope
    precision, pull = slope @ slope.T, -slope @ residuals(origin[None])[0]
    centre, width = start.reals.mean(axis=0), start.reals.std(axis=0)
    own_precision, own_pull = np.ones(space.size), np.zeros(space.size)  # of the factors for the priors
    for _ in range(_SWEEPS):
        covariance = np.linalg.inv(precision + np.diag(own_precision))
        means, variances = covariance @ (pull + own_pull), np.diag(covariance)
        # The cavity is what the likelihood and the other priors say of one parameter.
        cavity_precision = np.maximum(1 / variances - own_precision, 0)
        cavity_pull = means / variances - own_pull
        grid = centre + width * _GRID
        x = ((grid if of_reals else space.bounded(grid)) - origin) / unit
        logs = space.log_marginals(grid) + (cavity_pull - cavity_precision * x / 2) * x
        masses = np.exp(logs - logs.max(axis=0))
        masses /= masses.sum(axis=0)
        mean, variance = _moments(x, masses)
        wanted = np.maximum(1 / variance - cavity_precision, _FLATTEST)
        own_precision += _DAMPING * (wanted - own_precision)
        own_pull += _DAMPING * (mean * (wanted + cavity_precision) - cavity_pull - own_pull)
        centre, variance = _moments(grid, masses)
        width = np.maximum(np.sqrt(variance), width / 2)

    levels = normal_cdf(rng.standard_normal((count, space.size)) @ root(covariance).T / np.sqrt(variances))
    below = np.cumsum(masses, axis=0) - masses / 2
    return np.column_stack([*map(np.interp, levels.T, below.T, grid.T)])


def _moments(x: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """No variance is put below that of one cell of the grid."""
    mean = np.sum(masses * x, axis=0)
    return mean, np.sum(masses * ((x - mean) ** 2 + np.gradient(x, axis=0) ** 2 / 12), axis=0) + 1e-12
