"""Proposals for importance sampling: mixtures of Student laws, at the modes and then fitted to the pool."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import NoPosterior
from abcstable.inference.chains.starts import NOWHERE
from abcstable.inference.chains.student import Student
from abcstable.inference.distance import root
from abcstable.inference.importance.mode import Peak, climbed
from abcstable.inference.importance.pool import Pool
from abcstable.inference.priors.transform import Transform
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights, tempered

_CANDIDATES, _MODE_DRAWS = 32, 1000
# These were tuned on the volatility models, for five real series and for short simulated ones.
_DRAWS_PER_NUMBER, _MOST_PARTS = 3.0, 4  # effective draws for each number that is fitted
_LEAST_SHARE, _WIDE_SHARE, _FIRST_WIDTH = 0.05, 0.2, 1.15


class Mixture(NamedTuple):
    students: list[Student]
    shares: Floats

    def added_to(self, pool: Pool, problem: Problem, count: int, rng: np.random.Generator) -> Pool:
        counts = np.maximum(np.round(count * self.shares / self.shares.sum()), 1).astype(int)
        theta = np.vstack([each.sample(size, rng) for each, size in zip(self.students, counts, strict=True)])
        return pool.with_draws(self.students, counts, theta, _log_likelihood(problem, theta))


def near_the_modes(problem: Problem, rng: np.random.Generator) -> Floats:
    """Draws from a normal law at each mode.

    It climbs from the best plausible point, and from the best of those in the other half of the space.
    """
    transform = Transform.for_flat_location(problem.prior)

    def log_posterior(reals: Floats) -> Floats:
        theta = transform.theta(transform.constrained(reals))
        return transform.log_prior_of_reals(reals) + _log_likelihood(problem, theta)

    reals = _candidates(problem, transform, rng)
    heights, spread = log_posterior(reals), reals.std(axis=0)
    if not np.isfinite(heights).any():
        raise NoPosterior(NOWHERE)
    apart = np.linalg.norm((reals - reals[heights.argmax()]) / spread, axis=1)
    other = np.where(apart > np.median(apart), heights, -np.inf)
    starts = [reals[each.argmax()] for each in (heights, other) if np.isfinite(each).any()]
    peaks = climbed(
        log_posterior,
        [Peak(start, root(Weights.equal(len(reals)).covariance(reals)) / 3) for start in starts],
    )
    masses = Weights(np.array([peak.log_mass for peak in peaks]) / 2)  # halved, as they are rough
    steps = rng.standard_normal((_MODE_DRAWS, spread.size))
    draws = [
        peaks[at].centre + peaks[at].root @ step
        for at, step in zip(masses.resample(_MODE_DRAWS, rng), steps, strict=True)
    ]
    return transform.theta(transform.constrained(np.array(draws)))


def _candidates(problem: Problem, transform: Transform, rng: np.random.Generator) -> Floats:
    """The model's guesses; or else plausible draws, moved halfway to a usual point, which comes first."""
    if problem.model.provides("guesses"):
        return transform.unconstrained(transform.points(problem.plausible_draws(_MODE_DRAWS, rng)))
    theta, estimate = problem.plausible_draws(_CANDIDATES, rng, close=True), problem.rough_estimate
    usual = np.median(theta, axis=0)
    for at, marginal in enumerate(problem.prior.marginals):
        likely = estimate.theta[at] if estimate else marginal.parameter.default
        if marginal.parameter.role == "shape" and likely is not None:
            usual[at] = np.clip(likely, *marginal.quantile(np.array([0.03, 0.97])))
    reals = transform.unconstrained(transform.points(np.vstack([usual, theta])))
    return (reals + reals[0]) / 2


def around(transform: Transform, theta: Floats) -> Mixture:
    """For draws that are only a guess at the posterior."""
    student = Student.fitted(transform, theta, Weights.equal(len(theta)))
    return Mixture([student._replace(root=_FIRST_WIDTH * student.root)], np.ones(1))


def fitted(transform: Transform, theta: Floats, log_weight: Floats) -> Mixture:
    """With as many parts as the sample can bear, and a wide one for where the weights are heaviest."""
    if not (possible := np.isfinite(log_weight)).any():
        raise NoPosterior(NOWHERE)
    reals, log_weight = transform.unconstrained(transform.points(theta[possible])), log_weight[possible]
    weights, size = tempered(log_weight, 0.1), reals.shape[1]
    count = int(np.clip(weights.ess / (_DRAWS_PER_NUMBER * size * (size + 3) / 2), 1, _MOST_PARTS))
    whole = Student.of_reals(transform, reals, weights)
    parts = _parts(whole, reals, weights, count) if count > 1 else Mixture([whole], np.ones(1))
    lacking = Student.of_reals(transform, reals, tempered(2 * log_weight, 0.04))
    wide = np.linalg.cholesky(lacking.root @ lacking.root.T + 0.5 * whole.root @ whole.root.T)
    return Mixture([*parts.students, lacking._replace(root=wide)], np.append(parts.shares, _WIDE_SHARE))


def _parts(whole: Student, reals: Floats, weights: Weights, count: int) -> Mixture:
    """By EM, from slices across the direction of most skew. Each part's shape is shrunk to the whole's."""
    scores = np.linalg.solve(whole.root, (whole.funnel.stretched(reals, -1) - whole.centre).T).T
    along = scores @ weights.mean(scores * np.sum(scores**2, axis=1, keepdims=True))
    slices = np.searchsorted(weights.quantile(along, np.arange(1, count) / count), along)
    memberships, size = np.eye(count)[:, slices] + 1e-3, reals.shape[1]
    for _ in range(8):
        students = []
        for membership in memberships:
            own = Weights.of(weights.values * membership + 1e-300)
            trust = own.ess / (own.ess + 2 * size)
            root = np.linalg.cholesky(trust * own.covariance(scores) + (1 - trust) * np.eye(size))
            centre = whole.centre + whole.root @ own.mean(scores)
            students.append(whole._replace(centre=centre, root=whole.root @ root))
        shares = np.maximum(memberships @ weights.values, _LEAST_SHARE)
        logs = np.array([each.log_density(reals) for each in students]) + np.log(shares)[:, None]
        memberships = np.exp(logs - np.logaddexp.reduce(logs))
    return Mixture(students, shares)


def _log_likelihood(problem: Problem, theta: Floats) -> Floats:
    possible, logs = np.isfinite(problem.prior.log_density(theta)), np.full(len(theta), -np.inf)
    logs[possible] = problem.log_likelihood(theta[possible])
    return logs
