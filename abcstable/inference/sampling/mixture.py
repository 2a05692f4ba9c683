"""A mixture of normal laws, fitted to weighted points by EM. It serves as a proposal."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.distance import root
from abcstable.inference.network.components import Components, log_sum, log_sum_and_shares
from abcstable.inference.weights import Weights

_EM_POINTS = 3000  # A mixture is fitted to so many resampled points.
_EM_STEPS = 12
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
