"""Draws from prior × likelihood for a fitted law, by adaptive importance sampling. They cost no simulation.

A law is not trusted where nothing was simulated, so the target fades where the rows it was taught thin out.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.pooled.laws import Law
from abcstable.inference.pooled.mixture import Mixture
from abcstable.inference.weights import Weights, tempered

_EDGE = 0.002  # the share of the taught rows that lie where the target fades
_FADING = 2.0  # the power of their density with which it does
_BATCH, _MOST_ADAPTATIONS, _LEAST_ESS, _ENOUGH_ESS = 4000, 8, 400, 1500
_LOWEST, _MARGIN, _STEEPER = 0.02, 2.5, 3.0  # a share of the draws; in log likelihood; a slope
_TRUSTED, _LEAST_SHARE = 0.95, 0.01  # of the law's own posterior; of its draws that must count, to find that
_WIDE_SHARE, _EVEN = 0.12, 0.98


class Sample(NamedTuple):
    reals: Floats
    log_weights: Floats
    log_likelihood: Floats
    faded: Floats  # the log factor by which the target was lowered
    remainder: Floats  # the part of the log likelihood that no law has learned

    @property
    def weights(self) -> Weights:
        return Weights(self.log_weights)

    def joined(self, other: "Sample") -> "Sample":
        """Each counts by its effective size. A part that would add next to nothing is left out."""
        parts = [part for part in (self, other) if part.weights.ess > 0.1 * other.weights.ess]
        scaled = [
            part._replace(log_weights=part.log_weights - part.weights.log_total + np.log(part.weights.ess))
            for part in parts
        ]
        return Sample._make(map(np.concatenate, zip(*scaled, strict=True)))

    def without_floor(self) -> "Sample":
        """A network keeps a faint, wide component, which costs it no score and can double an sd.

        So the log likelihood is made to fall faster where it is far below that of nearly all the draws.
        A normal posterior loses under 1% of its sd by this, and one with very heavy tails about 5%.
        """
        level = self.weights.quantile(self.log_likelihood, _LOWEST) - _MARGIN
        lowered = _STEEPER * np.minimum(self.log_likelihood - level, 0)
        return self._replace(log_weights=self.log_weights + lowered)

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
        kept = Sample._make(each[rows] for each in self)
        return kept._replace(log_weights=np.log(np.maximum(values[rows], level)))


class Target:
    """With `power` below 1 the likelihood is flattened: wider where the data decide, and fairer to modes."""

    def __init__(self, law: Law, power: float = 1.0) -> None:
        self._law, self._power, self._lesson = law, power, law.lesson
        taught = self._lesson.reals[Weights.of(law.weights).resample(2000, self._lesson.rng)]
        logs = self._lesson.log_taught(taught, self._lesson.space.log_prior(taught), law.focus)
        self._edge = np.quantile(logs, _EDGE) if self._lesson.proposal.masses.size else -1e300
        # An outlier's own likelihood must not lift a faint tail of the law, where that is only a guess.
        self._most_remainder = np.inf

    def explored(self, components: int) -> Sample:
        """It starts from the simulated θ themselves, which cover every mode that was ever in reach."""
        lesson, rng = self._lesson, self._lesson.rng
        fresh, tries = lesson.space.draw(lesson.proposal, _BATCH, rng)
        step = 1 + len(lesson.pool.reals) // _BATCH
        reals = np.vstack([lesson.pool.reals[::step], fresh])
        log_intensity = np.logaddexp(
            lesson.pool.log_intensity(reals, lesson.space.log_prior(reals)) - np.log(step),
            lesson.space.log_density(lesson.proposal, reals) + np.log(tries * len(fresh)),
        )
        sample = self._weighed(reals, log_intensity)
        for adaptation in range(_MOST_ADAPTATIONS):
            if adaptation and sample.weights.ess > _ENOUGH_ESS:
                break
            sample = sample.joined(self._following(sample, components, _BATCH))
        return sample

    def draws(self, components: int, count: int) -> Sample:
        """So many distinct ones, with weights as even as a few large batches can make them."""
        sample = self._following(self.explored(components), components, 2 * count)
        for _ in range(_MOST_ADAPTATIONS):
            if (thinned := sample.thinned(count, self._lesson.rng)).weights.ess > _EVEN * count:
                break
            sample = sample.joined(self._following(sample, components, 2 * count))
        return thinned

    def _following(self, sample: Sample, components: int, count: int) -> Sample:
        """New draws, from a mixture fitted to a sample."""
        self._lesson.tick()
        mixture = covering(sample, components, self._lesson.rng)
        reals = mixture.sample(count, self._lesson.rng)
        return self._weighed(reals, mixture.log_density(reals))

    def _weighed(self, reals: Floats, log_proposal: Floats) -> Sample:
        log_prior = self._lesson.space.log_prior(reals)
        possible = np.isfinite(log_prior)
        reals, log_prior, log_proposal = reals[possible], log_prior[possible], log_proposal[possible]
        with np.errstate(all="ignore"):
            log_likelihood = np.nan_to_num(self._law.log_likelihood(reals), nan=-1e30, neginf=-1e30)
        remainder = self._lesson.kind.log_remainder(self._lesson.space.theta(reals))
        if np.ndim(remainder) and self._most_remainder == np.inf:
            without = tempered(log_prior + log_likelihood - log_proposal, _LEAST_SHARE)
            self._most_remainder = float(without.quantile(np.asarray(remainder), _TRUSTED))
        remainder = np.minimum(remainder, self._most_remainder) + np.zeros(len(reals))
        log_likelihood += remainder
        faded = _FADING * np.minimum(
            self._lesson.log_taught(reals, log_prior, self._law.focus) - self._edge, 0
        )
        log_weights = log_prior + self._power * log_likelihood + faded - log_proposal
        return Sample(reals, log_weights, log_likelihood, faded, remainder)


def covering(sample: Sample, components: int, rng: np.random.Generator) -> Mixture:
    """A mixture fitted to the sample, with a share of wider laws that keeps importance weights bounded."""
    weights = tempered(sample.log_weights, min(_LEAST_ESS / len(sample.reals), 0.5))
    fitted, whole = (
        Mixture.fitted(sample.reals, weights, components, rng),
        Mixture.normal(sample.reals, weights),
    )
    size = sample.reals.shape[1]
    wider = 1 + 1 / size**0.5
    if fitted.masses.size > 1:
        whole = whole.times(0.5).plus(fitted.times(0.5))
        return (
            fitted.widened(1 + 0.2 / size)
            .times(1 - 2 * _WIDE_SHARE)
            .plus(whole.widened(wider).times(2 * _WIDE_SHARE))
        )
    return fitted.widened(1 + 0.2 / size).times(1 - _WIDE_SHARE).plus(whole.widened(wider).times(_WIDE_SHARE))
