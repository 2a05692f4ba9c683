"""Adaptive importance sampling of prior × likelihood, for a likelihood that is cheap to evaluate.

A mixture of normal laws is fitted to the weighted points so far, more are drawn from it, and the two samples
are joined (Cappé, Douc, Guillin, Marin and Robert 2008).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.sampling.mixture import NormalMixture
from abcstable.inference.weights import Weights, tempered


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
