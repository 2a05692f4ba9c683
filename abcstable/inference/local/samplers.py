"""Which parameters a round draws: all of them, or all but the scale and the location."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.local.rounds import Draws
from abcstable.inference.priors.transform import OWN, Transform
from abcstable.inference.problem import Problem
from abcstable.inference.weights import ess_share

_LEAST_ESS_SHARE = 0.6  # that the priors of what is solved for may leave; tuned on `prior-conflict`


class DrawAll:
    """Every free parameter is drawn, and the features see the data's own scale."""

    def __init__(self, problem: Problem, *, invariant: bool = False) -> None:
        self.problem, self.prior = problem, problem.prior
        self.features, self.observed = problem.features(invariant=invariant)
        self.searched = np.arange(self.prior.free.sum())  # the transform's columns that are drawn

    def transform(self, replaced: int = OWN) -> Transform:
        return Transform(self.prior, replaced)

    def candidates(self) -> list[Transform]:
        return Transform.candidates(self.prior)

    def possible(self, transform: Transform, theta: Floats) -> Floats:
        return theta[np.isfinite(transform.log_prior(theta))]

    def simulate(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        """The whole rows, their features, and the observed features."""
        return theta, self.problem.summaries(theta, self.features), self.observed

    def log_prior(self, transform: Transform, theta: Floats) -> Floats:
        """Of the parameters that are drawn, in the transform's coordinates."""
        return transform.log_prior(theta)

    def under_whole_prior(self, draws: Draws, *, final: bool) -> Draws | None:
        return draws


class SolveScaleAndLocation(DrawAll):
    """In a location-scale family, those two need no search, however wide their priors.

    For a standard sample z with median m(z) and spread s(z), the scale s_obs / s(z) and the location
    m_obs − scale · m(z) reproduce the observed median and spread exactly. They come out as if proposed
    from a flat law on the location and the log scale.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, invariant=True)
        assert problem.model.affine
        self._scale, self._location = problem.model.affine
        self.searched = np.flatnonzero(~np.isin(np.flatnonzero(self.prior.free), problem.model.affine))

    def transform(self, replaced: int = OWN) -> Transform:
        return Transform(self.prior, self._location, unbounded=True)

    def candidates(self) -> list[Transform]:
        return [self.transform()]

    def possible(self, transform: Transform, theta: Floats) -> Floats:
        return theta

    def simulate(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        theta = self.standard(theta)
        return self.solved(theta, self.problem.simulator(theta, self.features))

    def standard(self, theta: Floats) -> Floats:
        theta = theta.copy()
        theta[:, self._scale], theta[:, self._location] = 1, 0
        return theta

    def solved(self, theta: Floats, described: Floats) -> tuple[Floats, Floats, Floats]:
        """Standard rows get the scale and the location at which their simulations match the data."""
        problem, observed = self.problem, self.observed
        with np.errstate(all="ignore"):
            theta[:, self._scale] = scale = problem.scale * observed[1] / described[:, 1].astype(float)
            theta[:, self._location] = problem.median + problem.scale * observed[0] - scale * described[:, 0]
        return theta, described[:, 2:], observed[2:]

    def log_prior(self, transform: Transform, theta: Floats) -> Floats:
        total = np.zeros(len(theta))
        for marginal, x in zip(self.prior.marginals, theta.T, strict=True):
            if marginal.parameter.role == "shape" and not marginal.fixed:
                log_slope = 0 if np.isnan(marginal.pole) else np.log(np.abs(x - marginal.pole))
                total += marginal.log_density(x) + log_slope
        return total

    def under_whole_prior(self, draws: Draws, *, final: bool) -> Draws | None:
        """Weighted by the priors of the two as well; None if that leaves too few effective draws."""
        theta = draws.theta
        with np.errstate(invalid="ignore"):
            solved = draws.transform.log_prior(theta) - self.log_prior(draws.transform, theta)
        is_even = ess_share(solved) >= _LEAST_ESS_SHARE * (0.5 if final else 1)
        return draws._replace(log_weight=draws.log_weight + solved) if is_even else None
