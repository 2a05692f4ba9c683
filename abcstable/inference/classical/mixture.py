"""The mutation density of sequential Monte Carlo: M(θ) = Σᵢ Wᵢ N(θ; θᵢ, Λ)."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.distance import root
from abcstable.inference.weights import Weights

_MATRIX_VALUES = 100_000  # of the points × particles matrix at a time, so memory is linear in particles


class MutationDensity:
    def __init__(self, centres: Floats, weights: Weights, covariance: Floats) -> None:
        self._centres, self._weights, self._root = centres, weights, root(covariance)
        self._origin = weights.mean(centres)
        self._whitening = np.linalg.inv(self._root).T
        self._white = (centres - self._origin) @ self._whitening
        self._log_constant = -np.log(np.sqrt(2 * np.pi) * np.diag(self._root)).sum()

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        parents = self._centres[self._weights.resample(count, rng)]
        return parents + rng.standard_normal(parents.shape) @ self._root.T

    def log_density(self, points: Floats) -> Floats:
        """With −|x − c|²/2 split as x·c − |c|²/2 − |x|²/2, the pairs cost one matrix product."""
        white = (points - self._origin) @ self._whitening
        log_terms = np.log(np.maximum(self._weights.values, 1e-300)) - 0.5 * np.sum(self._white**2, axis=1)
        result = self._log_constant - 0.5 * np.sum(white**2, axis=1)
        rows = max(1, _MATRIX_VALUES // len(self._white))
        for start in range(0, len(points), rows):
            terms = white[start : start + rows] @ self._white.T + log_terms
            peak = terms.max(axis=1)
            relative = (terms - peak[:, None]).astype(np.float32)  # float32 exp is several times faster
            result[start : start + rows] += peak + np.log(np.exp(np.maximum(relative, -80)).sum(axis=1))
        return result
