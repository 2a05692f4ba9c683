"""The rounds of importance sampling, and their result in the form of chains."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.chains.evidence import evidence_from
from abcstable.inference.importance.adaptation import around, fitted, near_the_modes
from abcstable.inference.importance.pool import Pool
from abcstable.inference.priors.links import Interval, unconstrained
from abcstable.inference.priors.prior import Prior
from abcstable.inference.priors.transform import Transform
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights

_USUAL_SHARE, _MOST_GROWTH = 0.7, 1.4  # effective draws for each new point; a round's size over the pool's
_OVERFIT = 0.75  # the evidence's bias, for each d (d + 3) over the points; measured on the volatility models


class Sample(NamedTuple):
    prior: Prior
    theta: Floats
    log_weight: Floats

    @classmethod
    def of(cls, pool: Pool, prior: Prior) -> "Sample":
        return cls(prior, pool.theta, pool.log_weight(_coordinates(prior)))

    @property
    def ess(self) -> float:
        """Kish's; or that of a parameter, which is less if the heavy weights lie in its tail."""
        if not (possible := np.isfinite(self.log_weight)).any():
            return 0.0
        weights = Weights(self.log_weight[possible])
        return min(
            weights.ess, *(_least_ess(x, weights.values) for x in self.theta[possible].T[self.prior.free])
        )

    @property
    def log_evidence(self) -> tuple[float, float]:
        """And its error, which includes a small bias: a proposal is fitted to points that it then weighs."""
        (estimate, error), size = evidence_from(self.log_weight), self.prior.free.sum()
        bias = _OVERFIT * size * (size + 3) / len(self.theta)
        return estimate, float(np.linalg.norm([error, bias, self.prior.normalising_error]))


def as_chain(theta: Floats, log_weight: Floats, draws: int) -> Floats:
    """The points in a random order, each repeated in proportion to its weight.

    That is a Markov chain with the right law (Andral, Douc, Marival and Robert 2024). It keeps nearly all
    of the weights' effective sample size, and a heavy weight shows in its autocorrelation.
    """
    order = np.random.default_rng(0).permutation(len(theta))
    cumulative = np.cumsum(Weights(log_weight[order]).values)
    return theta[order[np.searchsorted(cumulative, (np.arange(draws) + 0.5) / draws)]]


def another(problem: Problem, pool: Pool, first: int, wanted: float, rng: np.random.Generator) -> Pool:
    """One more round, towards the effective sample size that is wanted. The first has `first` points."""
    transform = _coordinates(problem.prior)
    if not pool.counts.size:
        start = near_the_modes(problem, rng) if problem.start is None else problem.start
        return around(transform, start).added_to(pool, problem, first, rng)
    sample = Sample.of(pool, problem.prior)
    count = min(max(wanted - sample.ess, wanted / 6) / _USUAL_SHARE, _MOST_GROWTH * len(pool.theta))
    return fitted(transform, sample.theta, sample.log_weight).added_to(pool, problem, int(count), rng)


def _least_ess(x: Floats, weights: Floats) -> float:
    """As the chains' diagnostics will judge it: by the ranks' normal scores, and by the 5% and 95% quantiles.

    The quantiles' counts double, since half as many serve there.
    """
    ordered = weights[np.argsort(x)]
    levels = np.cumsum(ordered) - ordered / 2
    tails = [((side < 0.05) - 0.05) ** 2 / (2 * 0.05 * 0.95) for side in (levels, 1 - levels)]
    squares = np.array([unconstrained(levels, Interval(0, 1)) ** 2, *tails])
    return float(1 / (np.max(squares @ ordered**2) + 1e-300))


def _coordinates(prior: Prior) -> Transform:
    return Transform.for_flat_location(prior).open_in_logs()
