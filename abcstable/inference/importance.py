"""Adaptive importance sampling of a costly likelihood with one hump. Every evaluation is kept.

All the points are weighted as one sample from the mixture of their proposals, which is adaptive multiple
importance sampling (Cornuet, Marin, Mira and Robert 2012).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.errors import NoPosterior
from abcstable.inference.chains import NOWHERE, Funnel, StudentProposal, evidence_from
from abcstable.inference.distance import root
from abcstable.inference.priors.prior import Prior
from abcstable.inference.priors.transform import Interval, Transform, unconstrained
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights, tempered

_STEP = 0.5  # in sds: long enough that a filter's rounding does not show in the differences
_STRIDES = np.array([0, 0.1, 0.3, 0.6, 1, 1.8])  # along the Newton step
_MOST_GROWTH = 3.0  # of an sd in one iteration
_MOST_ITERATIONS, _LEAST_GAIN = 25, 0.5
_HOPELESS = 12.0  # below a higher peak
_CLIFF = 3.0  # the drop that stands for an impossible point

_CANDIDATES, _MODE_DRAWS = 32, 1000
# These were tuned on the volatility models, for five real series and for short simulated ones.
_DRAWS_PER_NUMBER, _MOST_PARTS = 3.0, 4  # effective draws for each number that is fitted
_LEAST_SHARE, _WIDE_SHARE, _FIRST_WIDTH = 0.05, 0.2, 1.15

_USUAL_SHARE, _MOST_NEW_SHARE = 0.7, 1.4  # effective draws for each new point; a round's size over the pool's
_OVERFIT = 0.75  # the evidence's bias, for each d (d + 3) over the points; measured on the volatility models


class Evaluated(NamedTuple):
    """The points are in the order of the proposals that they came from."""

    theta: Floats = np.empty((0, 0))
    log_likelihood: Floats = np.empty(0)
    proposals: Floats = np.empty((0, 0, 0))  # each one's root, centre, and funnel's centre and slopes
    counts: Ints = np.empty(0, int)

    def with_draws(
        self, students: list[StudentProposal], counts: Ints, theta: Floats, logs: Floats
    ) -> "Evaluated":
        more = Evaluated(theta, logs, np.array([_packed(student) for student in students]), counts)
        return (
            Evaluated._make(map(np.concatenate, zip(self, more, strict=True))) if self.counts.size else more
        )

    def log_weight(self, transform: Transform) -> Floats:
        """log (prior · likelihood / mixture), whose mean is the evidence."""
        possible = np.isfinite(self.log_likelihood)
        reals = transform.unconstrained(transform.points(self.theta[possible]))
        logs = [
            _unpacked(transform, packed).log_density(reals) + np.log(count / self.counts.sum())
            for packed, count in zip(self.proposals, self.counts, strict=True)
        ]
        result = self.log_likelihood.copy()
        result[possible] += transform.log_prior_of_reals(reals) - np.logaddexp.reduce(logs)
        return result


def _packed(student: StudentProposal) -> Floats:
    funnel, none = student.funnel, np.zeros((2, student.centre.size))
    return np.vstack([student.root, student.centre, funnel[1:] if funnel.slopes.size else none])


def _unpacked(transform: Transform, packed: Floats) -> StudentProposal:
    return StudentProposal(
        transform, packed[-3], packed[:-3], Funnel(transform.scale_column or 0, *packed[-2:])
    )


# Newton's method by finite differences, with each iteration's points evaluated as one batch.


class Peak(NamedTuple):
    """A normal approximation of a density."""

    centre: Floats
    root: Floats  # of the covariance
    height: float = -np.inf  # the log density at the centre

    @property
    def log_mass(self) -> float:
        return self.height + float(np.linalg.slogdet(self.root)[1])

    def distance(self, point: Floats) -> float:
        return float(np.linalg.norm(np.linalg.solve(self.root, point - self.centre)))


def climbed(log_density: Callable[[Floats], Floats], starts: list[Peak]) -> list[Peak]:
    """The peak above each start. A start that comes near a higher one, or stays far below it, is dropped."""
    reached: list[Peak] = []
    climbing, stencil = starts, _stencil(starts[0].centre.size)
    for _ in range(_MOST_ITERATIONS):
        around = log_density(np.vstack([peak.centre + stencil @ peak.root.T for peak in climbing]))
        around = around.reshape(len(climbing), -1)
        steps = [_newton(peak, values) for peak, values in zip(climbing, around, strict=True)]
        tried = np.array([peak.centre + _STRIDES[1:, None] * step for peak, step in steps])
        heights = np.hstack([around[:, :1], log_density(np.vstack([*tried])).reshape(len(steps), -1)])
        earlier, climbing = climbing, []
        for at in np.argsort(-heights.max(axis=1)):
            (peak, step), best = steps[at], heights[at].argmax()
            peak = peak._replace(centre=peak.centre + _STRIDES[best] * step, height=heights[at, best])
            gain, higher = (
                peak.height - heights[at, 0],
                [p for p in (*reached, *climbing) if p.height > peak.height],
            )
            if any(
                p.distance(peak.centre) < 4 or p.height > peak.height + _HOPELESS + 3 * gain for p in higher
            ):
                continue
            rescaling = np.linalg.svd(np.linalg.solve(earlier[at].root, peak.root), compute_uv=False)
            is_there = gain < _LEAST_GAIN and rescaling.min() > 1 / _MOST_GROWTH
            (reached if is_there else climbing).append(peak)
        if not climbing:
            break
    return [*reached, *climbing]


def _stencil(size: int) -> Floats:
    """The centre, a step each way along each axis, and a step along each pair of axes."""
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    return _STEP * np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]])


def _newton(peak: Peak, values: Floats) -> tuple[Peak, Floats]:
    """The peak with the curvature just seen, and the step. Where it bends upwards, the sign is turned."""
    size = peak.centre.size
    rises = np.where(np.isfinite(values), values - values[0], -_CLIFF)
    ahead, behind, paired = np.split(rises[1:], [size, 2 * size])
    first, second = np.triu_indices(size, 1)
    curvature = np.diag(ahead + behind)
    curvature[first, second] = curvature[second, first] = paired - ahead[first] - ahead[second]
    bends, axes = np.linalg.eigh(curvature / _STEP**2)
    scaling = axes / np.sqrt(np.maximum(np.abs(bends), _MOST_GROWTH**-2))
    root = peak.root @ scaling
    return peak._replace(root=root), root @ (scaling.T @ (ahead - behind) / (2 * _STEP))


# Proposals for importance sampling: mixtures of Student laws, at the modes and then fitted to the pool.


class StudentMixture(NamedTuple):
    students: list[StudentProposal]
    shares: Floats

    def added_to(self, pool: Evaluated, problem: Problem, count: int, rng: np.random.Generator) -> Evaluated:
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


def around(transform: Transform, theta: Floats) -> StudentMixture:
    """For draws that are only a guess at the posterior."""
    student = StudentProposal.fitted(transform, theta, Weights.equal(len(theta)))
    return StudentMixture([student._replace(root=_FIRST_WIDTH * student.root)], np.ones(1))


def fitted(transform: Transform, theta: Floats, log_weight: Floats) -> StudentMixture:
    """With as many parts as the sample can bear, and a wide one for where the weights are heaviest."""
    if not (possible := np.isfinite(log_weight)).any():
        raise NoPosterior(NOWHERE)
    reals, log_weight = transform.unconstrained(transform.points(theta[possible])), log_weight[possible]
    weights, size = tempered(log_weight, 0.1), reals.shape[1]
    count = int(np.clip(weights.ess / (_DRAWS_PER_NUMBER * size * (size + 3) / 2), 1, _MOST_PARTS))
    whole = StudentProposal.of_reals(transform, reals, weights)
    parts = _parts(whole, reals, weights, count) if count > 1 else StudentMixture([whole], np.ones(1))
    lacking = StudentProposal.of_reals(transform, reals, tempered(2 * log_weight, 0.04))
    wide = np.linalg.cholesky(lacking.root @ lacking.root.T + 0.5 * whole.root @ whole.root.T)
    return StudentMixture(
        [*parts.students, lacking._replace(root=wide)], np.append(parts.shares, _WIDE_SHARE)
    )


def _parts(whole: StudentProposal, reals: Floats, weights: Weights, count: int) -> StudentMixture:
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
    return StudentMixture(students, shares)


def _log_likelihood(problem: Problem, theta: Floats) -> Floats:
    possible, logs = np.isfinite(problem.prior.log_density(theta)), np.full(len(theta), -np.inf)
    logs[possible] = problem.log_likelihood(theta[possible])
    return logs


class Sample(NamedTuple):
    prior: Prior
    theta: Floats
    log_weight: Floats

    @classmethod
    def of(cls, pool: Evaluated, prior: Prior) -> "Sample":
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


def another(
    problem: Problem, pool: Evaluated, first: int, wanted: float, rng: np.random.Generator
) -> Evaluated:
    """One more round, towards the effective sample size that is wanted. The first has `first` points."""
    transform = _coordinates(problem.prior)
    if not pool.counts.size:
        start = near_the_modes(problem, rng) if problem.start is None else problem.start
        return around(transform, start).added_to(pool, problem, first, rng)
    sample = Sample.of(pool, problem.prior)
    count = min(max(wanted - sample.ess, wanted / 6) / _USUAL_SHARE, _MOST_NEW_SHARE * len(pool.theta))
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
