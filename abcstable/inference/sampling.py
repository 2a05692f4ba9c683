"""Adaptive importance sampling of a cheap density with many modes, by mixtures of normal laws."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.distance import root
from abcstable.inference.network import Components, log_sum, log_sum_and_shares
from abcstable.inference.priors.prior import Prior, topped_up
from abcstable.inference.priors.transform import Transform
from abcstable.inference.weights import Weights, tempered

# A mixture of normal laws, fitted to weighted points by EM. It serves as a proposal.


_EM_POINTS = 3000  # A mixture is fitted to so many resampled points.
_EM_STEPS = 12
_APART = 10.0  # Components are in different modes if each is so many of its sds from the other.
MOST_FOR_NETWORKS = 30  # parameters. Beyond that, none won on the benchmark `wide`, and they cost the most.
_CELLS_AT_ONCE = 2**17  # With so many, the work stays in the cache.
_DRAWS_A_NUMBER = 2  # So many effective draws are needed for each number that describes a component.


class NormalMixture(NamedTuple):
    """Its masses need not sum to 1: several proposals, each times its number of draws, are one mixture."""

    masses: Floats = np.empty(0)
    centres: Floats = np.empty((0, 0))
    roots: Floats = np.empty((0, 0, 0))  # lower Cholesky factors

    @classmethod
    def normal(cls, points: Floats, weights: Weights) -> "NormalMixture":
        return cls(np.ones(1), weights.mean(points)[None], root(weights.covariance(points))[None])

    @classmethod
    def fitted(cls, points: Floats, weights: Weights, most: int, rng: np.random.Generator) -> "NormalMixture":
        """With as many components, up to `most`, as the effective draws can pay for."""
        whole, size = cls.normal(points, weights), points.shape[1]
        numbers = Components.outputs(size + 1)  # as if of one more dimension, which leaves a margin
        count = int(min(most, min(weights.ess, _EM_POINTS) / (_DRAWS_A_NUMBER * numbers)))
        if count < 2:
            return whole
        chosen = points[weights.resample(_EM_POINTS, rng)]
        white = np.linalg.solve(whole.roots[0], (chosen - whole.centres[0]).T)
        shares = _scattered_cells(white, count, rng)
        for _ in range(_EM_STEPS):
            mixture = _maximised(white, shares)
            shares = log_sum_and_shares(mixture._logs(white))[1]
        masses, centres, roots = _maximised(white, shares)
        return cls(masses, whole.centres[0] + centres @ whole.roots[0].T, whole.roots[0] @ roots)

    def modes(self) -> "NormalMixture":
        """A normal law for each cluster of components that is far from the rest; empty if all are near."""
        log_widths = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).mean(axis=1)
        is_narrow = log_widths < Weights.of(self.masses).quantile(log_widths, 0.5) + np.log(4)
        masses, centres, roots = (each[is_narrow] for each in self)
        distances = np.linalg.norm(
            np.linalg.solve(roots, (centres - centres[:, None]).swapaxes(1, 2)), axis=1
        )
        linked = np.linalg.matrix_power(np.minimum(distances, distances.T) < _APART, len(masses))
        if len(clusters := np.unique(linked, axis=0)) == 1:
            return NormalMixture()
        shares = clusters * masses / (clusters @ masses)[:, None]
        offsets = centres - (means := shares @ centres)[:, None]
        moments = roots @ roots.swapaxes(1, 2) + offsets[..., None] * offsets[:, :, None]
        return NormalMixture(
            clusters @ masses, means, np.linalg.cholesky(np.einsum("mk,mkij->mij", shares, moments))
        )

    def placed(self, points: Floats) -> tuple[Ints, Floats]:
        """The component that each point is nearest to, and the point as that one whitens it."""
        white = (points - self.centres[:, None]) @ np.linalg.inv(self.roots).swapaxes(1, 2)
        nearest = np.argmin(np.vecdot(white, white), axis=0)
        return nearest, white[nearest, np.arange(len(points))]

    def times(self, factor: float) -> "NormalMixture":
        return self._replace(masses=self.masses * factor)

    def widened(self, factor: float) -> "NormalMixture":
        return self._replace(roots=self.roots * factor)

    def along(self, axes: list[int]) -> "NormalMixture":
        """Its law along these axes, in this order."""
        if not self.masses.size:
            return self
        rows = self.roots[:, axes]
        return NormalMixture(
            self.masses, self.centres[:, axes], np.linalg.cholesky(rows @ rows.swapaxes(1, 2))
        )

    def plus(self, other: "NormalMixture") -> "NormalMixture":
        return (
            NormalMixture(*map(np.concatenate, zip(self, other, strict=True))) if self.masses.size else other
        )

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        counts = rng.multinomial(count, self.masses / self.masses.sum())
        parts = [
            centre + rng.standard_normal((each, centre.size)) @ factor.T
            for each, centre, factor in zip(counts, self.centres, self.roots, strict=True)
        ]
        return rng.permutation(np.vstack(parts))

    def log_density(self, points: Floats) -> Floats:
        if not (self.masses.size and len(points)):
            return np.full(len(points), -np.inf)
        parts = np.array_split(points, 1 + len(points) * self.centres.size // _CELLS_AT_ONCE)
        return np.concatenate([log_sum(self._logs(part.T)) for part in parts if len(part)])

    def _logs(self, points: Floats) -> Floats:
        """The log of each component's mass times its density, (components, rows), at points (size, rows)."""
        # Every component whitens the points in one matrix product. A common origin keeps their digits.
        inverses, origin = np.linalg.inv(self.roots), self.centres[0, :, None]
        maps = np.concatenate([inverses, inverses @ (origin - self.centres[:, :, None])], axis=2)
        padded = np.vstack([points - origin, np.ones(points.shape[1])])
        white = (maps.reshape(-1, len(padded)) @ padded).reshape(*self.centres.shape, -1)
        log_volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2) * np.sqrt(2 * np.pi)).sum(axis=1)
        return (np.log(self.masses) - log_volumes)[:, None] - 0.5 * np.einsum("kdn,kdn->kn", white, white)


def _scattered_cells(white: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Each point joins the nearest of some far-flung ones (k-means++), so that a small mode gets its own."""
    squares = [np.sum((white - white[:, :1]) ** 2, axis=0)]
    while len(squares) < count:
        gaps = np.min(squares, axis=0) + 1e-12
        squares.append(np.sum((white - white[:, [rng.choice(gaps.size, p=gaps / gaps.sum())]]) ** 2, axis=0))
    return 1e-9 + (np.argmin(squares, axis=0) == np.arange(count)[:, None])


def _maximised(white: Floats, shares: Floats) -> NormalMixture:
    """Each covariance borrows a few points' worth from their mean, so that none collapses."""
    counts, size = shares.sum(axis=1), len(white)
    centres = shares @ white.T / counts[:, None]
    offsets = white - centres[:, :, None]
    scatters = (offsets * shares[:, None]) @ offsets.swapaxes(1, 2)
    borrowed = (size + 2) * (scatters.sum(axis=0) / counts.sum() + 1e-9 * np.eye(size))
    covariances = (scatters + borrowed) / (counts + size + 2)[:, None, None]
    return NormalMixture(counts / counts.sum(), centres, np.linalg.cholesky(covariances))


# The prior in unbounded coordinates, where a proposal may be any mixture of normal laws.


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
        # With so many parameters only a line is fitted, and its posterior is found by `propagated`.
        self.is_vast = self.size > MOST_FOR_NETWORKS and not prior.model.parameterizations.several

    def log_marginals(self, reals: Floats) -> Floats:
        """Each free parameter's own log prior, as a density of its real. Those of a vast space sum to it."""
        return self._transform.log_marginals(reals)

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


# Adaptive importance sampling of prior × likelihood, for a likelihood that is cheap to evaluate. A mixture of
# normal laws is fitted to the weighted points so far, more are drawn from it, and the two samples are joined
# (Cappé, Douc, Guillin, Marin and Robert 2008).


class Settings(NamedTuple):
    """They were tuned on the benchmarks `public` and `public-times`."""

    batch: int = 4000  # One adaptation draws so many points.
    most_adaptations: int = 8
    enough_ess: float = 1500  # At this, the posterior counts as explored.
    least_ess: float = 400  # Weights are flattened to this before a mixture is fitted to them.
    negligible: float = 0.1  # An old sample is dropped if it has less than this share of the new one's ESS.
    evenness: float = 0.98  # Sampling stops once the ESS exceeds this share of the draws asked for.
    wide_share: float = 0.12  # This share of a proposal goes to one wide law, and as much to any copies.
    margin: float = 0.2  # The fitted components are widened by this, over the number of parameters.


SETTINGS = Settings()


class Sample(NamedTuple):
    points: Floats
    log_weights: Floats
    log_likelihood: Floats

    @property
    def weights(self) -> Weights:
        return Weights(self.log_weights)

    def joined(self, other: "Sample") -> "Sample":
        """Each of the two counts in proportion to its effective size."""
        parts = [part for part in (self, other) if part.weights.ess > SETTINGS.negligible * other.weights.ess]
        scaled = [
            part._replace(log_weights=part.log_weights - part.weights.log_total + np.log(part.weights.ess))
            for part in parts
        ]
        return Sample._make(map(np.concatenate, zip(*scaled, strict=True)))

    def thinned(self, count: int, rng: np.random.Generator) -> "Sample":
        """Distinct rows with weights as even as can be, and no bias (Fearnhead and Clifford 2003)."""
        values = self.weights.values
        descending, level = np.sort(values[values > 0])[::-1], 0.0
        rows = np.flatnonzero(values)
        if descending.size > count:
            levels = np.cumsum(descending[::-1])[::-1][:count] / (count - np.arange(count))
            level = levels[np.argmax(descending[:count] <= levels)]
            passed = np.floor(np.cumsum(np.minimum(values, level) / level) + rng.random())
            rows = np.flatnonzero(np.diff(passed, prepend=0))
        return Sample(self.points[rows], np.log(np.maximum(values[rows], level)), self.log_likelihood[rows])

    def covered(self, components: int, rng: np.random.Generator) -> NormalMixture:
        """A proposal for it: a fitted mixture, and a share of wider laws that keeps the weights bounded.

        Where there are several components, each of them gets a wider copy too.
        """
        weights = tempered(self.log_weights, min(SETTINGS.least_ess / len(self.points), 1 / 2))
        fitted = NormalMixture.fitted(self.points, weights, components, rng)
        wide, share, size = (
            NormalMixture.normal(self.points, weights),
            SETTINGS.wide_share,
            self.points.shape[1],
        )
        if fitted.masses.size > 1:
            wide, share = wide.plus(fitted).times(1 / 2), 2 * share
        narrow = fitted.widened(1 + SETTINGS.margin / size)
        return narrow.times(1 - share).plus(wide.widened(1 + 1 / np.sqrt(size)).times(share))


class ImportanceSampler(NamedTuple):
    weigh: Callable[[Floats, Floats], Sample]  # given points, and the log density that they were drawn from
    components: int  # the most that a proposal may have
    rng: np.random.Generator

    def explored(self, start: Sample) -> Sample:
        """The start must have points near every mode, however unevenly they are weighted."""
        sample = start
        for _ in range(SETTINGS.most_adaptations):
            sample = sample.joined(self._following(sample, SETTINGS.batch))
            if sample.weights.ess > SETTINGS.enough_ess:
                break
        return sample

    def draws(self, start: Sample, count: int) -> Sample:
        """So many distinct draws, with weights as even as a few large batches can make them."""
        sample = self._following(self.explored(start), 2 * count)
        for _ in range(SETTINGS.most_adaptations):
            if (thinned := sample.thinned(count, self.rng)).weights.ess > SETTINGS.evenness * count:
                break
            sample = sample.joined(self._following(sample, 2 * count))
        return thinned

    def _following(self, sample: Sample, count: int) -> Sample:
        proposal = sample.covered(self.components, self.rng)
        points = proposal.sample(count, self.rng)
        return self.weigh(points, proposal.log_density(points))
