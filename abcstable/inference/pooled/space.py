"""The prior in unbounded coordinates, where a proposal may be any mixture of normal laws."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.pooled.mixture import Mixture
from abcstable.inference.priors.prior import Prior, topped_up
from abcstable.inference.priors.transform import Transform


class Space:
    """Rows of `reals` have a column for each free parameter. An empty mixture stands for the prior."""

    def __init__(self, prior: Prior) -> None:
        self.prior, self._transform = prior, Transform.for_flat_location(prior)
        self.size = self._transform.columns.size
        self.bounds = self._transform.low, self._transform.high  # of the points

    def theta(self, reals: Floats) -> Floats:
        return self._transform.theta(self._transform.constrained(reals))

    def reals(self, theta: Floats) -> Floats:
        return self._transform.unconstrained(self._transform.points(theta))

    def points(self, reals: Floats) -> Floats:
        """As the simulator sees them: bounded again, and whole numbers rounded. Scales stay in logs."""
        points = self._transform.constrained(reals)
        return np.where(self.prior.whole[self.prior.free], points.round(), points)

    def log_prior(self, reals: Floats) -> Floats:
        return self._transform.log_prior_of_reals(reals)

    def log_density(self, proposal: Mixture, reals: Floats) -> Floats:
        return proposal.log_density(reals) if proposal.masses.size else self.log_prior(reals)

    def draw(self, proposal: Mixture, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
        """Rows that the prior allows, and how many were drawn for each that is kept."""
        if not proposal.masses.size:
            return self.reals(self.prior.sample(count, rng)), 1.0
        allowed = []

        def draw(size: int) -> Floats:
            reals = proposal.sample(size, rng)
            allowed.append(np.isfinite(self.log_prior(reals)))
            return reals[allowed[-1]]

        return topped_up(draw, count), 1 / max(np.concatenate(allowed).mean(), 1e-9)
