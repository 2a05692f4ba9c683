"""The prior in unbounded coordinates, where a proposal may be any mixture of normal laws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.priors.prior import Prior, topped_up
from abcstable.inference.priors.transform import Transform
from abcstable.inference.sampling.mixture import NormalMixture


class Parameters(NamedTuple):
    """Some values of θ, with a row for each and a column for each free parameter."""

    reals: Floats  # in the unbounded coordinates
    points: Floats  # in the coordinates that the features are taken to be linear in
    log_prior: Floats  # (rows,), as a density of the reals

    def at(self, rows: Ints) -> "Parameters":
        return Parameters._make(each[rows] for each in self)

    def log_density(self, proposal: NormalMixture) -> Floats:
        """An empty mixture stands for the prior, here and wherever a proposal is asked for."""
        return proposal.log_density(self.reals) if proposal.masses.size else self.log_prior


class Space:
    def __init__(self, prior: Prior, linear_in: Callable[[Floats], Floats | None] = lambda _: None) -> None:
        """`linear_in` may give better coordinates for a regression than the parameters themselves."""
        self.prior, self._transform, self._linear_in = prior, Transform.for_flat_location(prior), linear_in
        self.size = self._transform.columns.size
        self.bounds = self._transform.low, self._transform.high  # of the values that `bounded` gives

    def theta(self, reals: Floats) -> Floats:
        """Whole rows, as the simulator takes them."""
        return self._transform.theta(self._transform.constrained(reals))

    def reals(self, theta: Floats) -> Floats:
        return self._transform.unconstrained(self._transform.points(theta))

    def bounded(self, reals: Floats) -> Floats:
        """The free parameters, with whole numbers rounded as the simulator sees them, and scales in logs."""
        return self._rounded(self._transform.constrained(reals))

    def __call__(self, reals: Floats) -> Parameters:
        transform = self._transform
        theta = transform.theta(points := transform.constrained(reals))
        better = self._linear_in(theta) if self.prior.free.all() else None
        log_prior = transform.log_prior(theta) + transform.log_constraining_slopes(reals)
        return Parameters(reals, self._rounded(points) if better is None else better, log_prior)

    def draw(self, proposal: NormalMixture, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
        """Reals that the prior allows, and how many were drawn for each one that is kept."""
        if not proposal.masses.size:
            return self.reals(self.prior.sample(count, rng)), 1.0
        allowed = []

        def draw(size: int) -> Floats:
            reals = proposal.sample(size, rng)
            allowed.append(np.isfinite(self._transform.log_prior_of_reals(reals)))
            return reals[allowed[-1]]

        return topped_up(draw, count), 1 / max(np.concatenate(allowed).mean(), 1e-9)

    def _rounded(self, points: Floats) -> Floats:
        return np.where(self.prior.whole[self.prior.free], points.round(), points)
