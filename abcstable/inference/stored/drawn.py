"""The law that a table's parameters were drawn from, as far as the draws themselves show it."""

from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.priors.distributions import Distribution, Quantiles
from abcstable.inference.priors.prior import Marginal, Prior, topped_up
from abcstable.inference.sampling import NormalMixture
from abcstable.inference.stored.settings import SETTINGS
from abcstable.inference.weights import Weights
from abcstable.models.base import Model
from abcstable.models.parameter import WORKING
from abcstable.normal import normal_cdf, normal_quantile


def spread_out(x: Floats, rng: np.random.Generator) -> Floats:
    """Values on a grid, each spread evenly over its own cell, so that they have a density."""
    grid, place = np.unique(x, return_inverse=True)
    if not 1 < grid.size < x.size / 2:
        return x
    middles = (grid[1:] + grid[:-1]) / 2
    edges = np.concatenate([2 * grid[:1] - middles[:1], middles, 2 * grid[-1:] - middles[-1:]])
    return rng.uniform(edges[place], edges[place + 1])


def fitted_law(x: Floats, *, whole: bool) -> Quantiles:
    """Its bounds lie just beyond the least and the greatest draw."""
    reach = round(-float(normal_quantile(np.array(1 / (x.size + 1)))), 2)
    levels = normal_cdf(np.linspace(-reach, reach, int(SETTINGS.knots * x.size**0.2)))
    values = np.quantile(x, [0, *levels[1:-1], 1])
    values += 1e-9 * np.ptp(values) * np.linspace(-1, 1, values.size)  # This also parts any that tie.
    return Quantiles(values=tuple(values.tolist()), reach=reach, whole=whole or None)


def differs(x: Floats, reference: Marginal | Floats) -> bool:
    """Whether the draws are plainly not from this prior, or from the law of these other draws."""
    x = np.sort(x[: SETTINGS.most_tested])
    if isinstance(reference, Marginal):
        below, size = np.exp(reference.log_mass(-np.inf, x)), float(x.size)
    else:
        below = np.searchsorted(np.sort(reference), x) / reference.size
        size = 1 / (1 / x.size + 1 / reference.size)
    return bool(np.abs(below - (np.arange(x.size) + 0.5) / x.size).max() * np.sqrt(size) > SETTINGS.mismatch)


def dependent_pairs(theta: Floats) -> Floats:
    """For each pair of columns, the largest correlation of their ranks or of the ranks' sizes; else 0."""
    some, size = theta[: SETTINGS.most_tested], theta.shape[1]
    ranks = some.argsort(axis=0).argsort(axis=0) / len(some) - 0.5
    found = (
        np.abs(np.corrcoef(np.hstack([ranks, np.abs(ranks)]).T)).reshape(2, size, 2, size).max(axis=(0, 2))
    )
    varies = np.ptp(some, axis=0) > 0
    found *= np.outer(varies, varies) & ~np.eye(size, dtype=bool)
    return np.where(found * np.sqrt(len(some)) > SETTINGS.dependent_sds, found, 0)


def orders_in(theta: Floats) -> list[tuple[int, int]]:
    """The pairs of which the first is never above the second, as with the times of two events."""
    other = np.roll(theta[: SETTINGS.most_tested], 1, axis=0)
    return [
        (first, second)
        for first, second in permutations(range(theta.shape[1]), 2)
        if np.all(theta[:, first] <= theta[:, second])
        and np.sum(theta[: len(other), first] > other[:, second]) >= SETTINGS.least_broken
    ]


class TablePrior(Prior):
    """Marginals that may be tied by a copula, and cut to the orders that every row of a table keeps."""

    def __init__(
        self, specs: Mapping[str, Distribution | float], model: Model, orders: list[tuple[int, int]]
    ) -> None:
        super().__init__(specs, WORKING, model)
        self._orders, self._copula = orders, NormalMixture()
        self._tied: Ints = np.empty(0, int)

    def tie(self, theta: Floats, rng: np.random.Generator, besides: Sequence[str] = ()) -> None:
        """Fit the copula of any parameters that depend on each other in these rows."""
        kept = ~np.isin(self.names, besides)
        self._tied = np.flatnonzero(dependent_pairs(theta)[kept].any(axis=0) & kept)
        if self._tied.size:
            scores = self._scores(theta[: SETTINGS.most_tested])
            self._copula = NormalMixture.fitted(scores, Weights.equal(len(scores)), SETTINGS.components, rng)

    def log_density(self, theta: Floats) -> Floats:
        """Up to a constant."""
        logs = super().log_density(theta)
        if self._tied.size:
            scores = self._scores(theta)
            logs += self._copula.log_density(scores) + np.sum(scores**2 + np.log(2 * np.pi), axis=1) / 2
        for first, second in self._orders:
            logs[theta[:, first] > theta[:, second]] = -np.inf
        return logs

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        independent = super().sample

        def draw(size: int) -> Floats:
            theta = independent(size, rng)
            if self._tied.size:
                for at, levels in zip(self._tied, normal_cdf(self._copula.sample(size, rng)).T, strict=True):
                    theta[:, at] = self.marginals[at].quantile(levels)
            return theta[np.isfinite(self.log_density(theta))]

        return topped_up(draw, count)

    def _scores(self, theta: Floats) -> Floats:
        levels = [np.exp(self.marginals[at].log_mass(-np.inf, theta[:, at])) for at in self._tied]
        return normal_quantile(np.clip(np.column_stack(levels), 1e-9, 1 - 1e-9))
