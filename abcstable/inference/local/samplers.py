"""One local round: where it proposes, which parameters it draws, and what its learner is given."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from abcstable.arrays import Floats, Ints, Reals
from abcstable.inference.distance import root
from abcstable.inference.local.settings import SETTINGS
from abcstable.inference.priors.transform import OWN, Transform
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights, ess_share, open_uniform, tempered
from abcstable.normal import normal_cdf, normal_quantile

# A wider share keeps the weights bounded where a posterior has a long tail, as it does beside a bound.
# Tuned on the benchmark `corners`.
_WIDE_SHARE, _WIDE, _NARROW = 0.2, 1.7, 0.9

_LEAST_ESS_SHARE = 0.6  # that the priors of what is solved for may leave; tuned on `prior-conflict`


class Change(NamedTuple):
    """From one proposal to the next, in sds of the first."""

    move: float = np.inf  # of the centre
    width: float = 0.0  # of the narrowest axis
    growth: float = -np.inf  # the mean log width of the axes


class NormalProposal(NamedTuple):
    """Each coordinate is normal given those before it, and truncated to its bounds. So none is rejected."""

    centre: Floats = np.empty(0)
    root: Floats = np.empty((0, 0))  # lower Cholesky factor
    low: Floats = np.empty(0)
    high: Floats = np.empty(0)

    @classmethod
    def around(
        cls,
        points: Floats,
        weights: Weights,
        widening: float,
        prior_precisions: Floats,
        low: Floats,
        high: Floats,
    ) -> "NormalProposal":
        """`widening` holds where the data decide; where the prior does, so wide a proposal would be waste."""
        # Few effective draws would leave some axis far too narrow, so the unweighted spread has a say.
        trust = weights.ess / (weights.ess + SETTINGS.trusted_draws * points.shape[1])
        narrow = root(
            trust * weights.covariance(points) + (1 - trust) * Weights.equal(len(points)).covariance(points)
        )
        prior_shares, axes = np.linalg.eigh(narrow.T * prior_precisions @ narrow)
        precisions = widening**-2 + SETTINGS.prior_say * (1 - widening**-2) * np.minimum(prior_shares, 1)
        wide = narrow @ axes / np.sqrt(precisions)
        return cls(weights.mean(points), root(wide @ wide.T), low, high)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        steps = open_uniform(rng, (count, self.centre.size))
        scales = np.where(rng.random(count) < _WIDE_SHARE, _WIDE, _NARROW)
        for column in range(self.centre.size):
            sign, start, mass = self._room(steps, column, scales)
            steps[:, column] = (
                scales * sign * normal_quantile(np.clip(start + mass * steps[:, column], 1e-300, 1 - 1e-16))
            )
        inside = np.nextafter(self.low, self.high), np.nextafter(self.high, self.low)
        return np.clip(self.centre + steps @ self.root.T, *inside)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant."""
        steps, parts = self.standardise(points), []
        for share, scale in ((_WIDE_SHARE, _WIDE), (1 - _WIDE_SHARE, _NARROW)):
            masses = [scale * self._room(steps, column, scale)[2] for column in range(self.centre.size)]
            normalisation = np.log(np.maximum(masses, 1e-300)).sum(axis=0)
            parts.append(np.log(share) - 0.5 * np.sum((steps / scale) ** 2, axis=1) - normalisation)
        return np.logaddexp(*parts)

    def standardise(self, points: Floats) -> Floats:
        return (points - self.centre) @ np.linalg.inv(self.root).T

    def change_to(self, other: "NormalProposal") -> Change:
        if not self.centre.size:
            return Change()
        widths = np.linalg.svd(np.linalg.solve(self.root, other.root), compute_uv=False)
        move = np.abs(self.standardise(other.centre)).max()
        return Change(float(move), float(widths.min()), float(np.log(widths).mean()))

    def _room(self, steps: Floats, column: int, scale: Reals) -> tuple[Floats, Floats, Floats]:
        """Φ at one bound, and the mass up to the other: mirrored into the lower tail, where Φ is accurate."""
        mean = self.centre[column] + steps[:, :column] @ self.root[column, :column]
        low, high = (
            (end[column] - mean) / (scale * self.root[column, column]) for end in (self.low, self.high)
        )
        sign = np.where(low > 0, -1.0, 1.0)
        start, end = normal_cdf(np.where(low > 0, -high, low)), normal_cdf(np.where(low > 0, -low, high))
        return sign, start, end - start


class Round(NamedTuple):
    transform: Transform
    points: Floats  # (rows, free): the parameters, transformed
    searched: Ints  # the columns of the points that were drawn; the rest were solved for
    features: Floats  # (rows, r)
    observed: Floats  # (r,)
    log_weight: Callable[[Floats], Floats]  # of whole rows: log prior − log proposal


class Draws(NamedTuple):
    transform: Transform
    points: Floats
    log_weight: Floats
    distance: float  # of the farthest from the anchor, in posterior sds
    shared_error: Floats  # (free,), in posterior sds: the regression's error, which moves all draws alike
    curved: float = 0.0  # the largest share of the variance of a residual's size that the features explain

    @property
    def theta(self) -> Floats:
        return self.transform.theta(self.points)

    def log_volume(self) -> float:
        possible = np.isfinite(self.log_weight).mean() > 0.1
        return self.transform.log_volume(self.points, tempered(self.log_weight)) if possible else np.inf


class Learner(Protocol):
    def __call__(self, simulated: Round, keep: int, *, final: bool) -> Draws:
        """About `keep` weighted posterior draws. Only the `final` round needs their errors."""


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
