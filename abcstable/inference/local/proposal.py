"""Where `auto` proposes: a normal law around the posterior, somewhat wider, cut at the prior's bounds."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.inference.distance import root
from abcstable.inference.local.settings import SETTINGS
from abcstable.inference.uniforms import open_uniform
from abcstable.inference.weights import Weights
from abcstable.normal import normal_cdf, normal_quantile

# A wider share keeps the weights bounded where a posterior has a long tail, as it does beside a bound.
# Tuned on the benchmark `corners`.
_WIDE_SHARE, _WIDE, _NARROW = 0.2, 1.7, 0.9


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
