"""Student laws that are fitted to draws, in coordinates that straighten a posterior with one wide end."""

import math
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.distance import root
from abcstable.inference.priors.prior import Prior
from abcstable.inference.priors.transform import Transform
from abcstable.inference.weights import Weights
from abcstable.summaries.regression import least_squares

_LEAST_GAIN, _MOST_LOG_STRETCH = 0.03, 2.0  # in nats for each draw; in logs

_DEGREES = 6


# A change of coordinates for posteriors that are wider at one end.


class Funnel(NamedTuple):
    """One column whose spread about its centre grows exponentially with the others.

    The level of a persistent process is such: the longer its memory, the less the data say of it.
    """

    column: int = 0
    centre: Floats = np.empty(0)
    slopes: Floats = np.empty(0)  # zero in its own column

    @classmethod
    def fitted(cls, reals: Floats, weights: Weights, column: int) -> "Funnel":
        """By Fisher scoring for a normal law. Gives no funnel unless it is clearly better."""
        centre = weights.mean(reals)
        offsets, others = reals - centre, np.arange(centre.size) != column
        funnel = cls(column, centre, np.zeros(centre.size))
        entropies = []
        for _ in range(6):
            squares = (offsets[:, column] * np.exp(-funnel.log_stretch(reals))) ** 2 + 1e-300
            entropies.append(
                np.log(weights.values @ squares) / 2 + weights.values @ funnel.log_stretch(reals)
            )
            scores = np.minimum(squares / (weights.values @ squares), 16)[:, None] / 2
            funnel.slopes[others] += least_squares(offsets[:, others], scores, weights.values).slope[:, 0]
        return funnel if entropies[0] - entropies[-1] > _LEAST_GAIN + centre.size / weights.ess else cls()

    def log_stretch(self, reals: Floats) -> Floats:
        if not self.slopes.size:
            return np.zeros(len(reals))
        return np.clip((reals - self.centre) @ self.slopes, -_MOST_LOG_STRETCH, _MOST_LOG_STRETCH)

    def stretched(self, reals: Floats, power: int) -> Floats:
        """A power of −1 takes the funnel out, and 1 puts it back."""
        if not self.slopes.size:
            return reals
        result, middle = reals.copy(), self.centre[self.column]
        result[:, self.column] = middle + (reals[:, self.column] - middle) * np.exp(
            power * self.log_stretch(reals)
        )
        return result


class StudentProposal(NamedTuple):
    transform: Transform
    centre: Floats
    root: Floats
    funnel: Funnel = Funnel()

    @classmethod
    def fitted(cls, transform: Transform, theta: Floats, weights: Weights) -> "StudentProposal":
        possible = weights.values > 0
        reals = transform.unconstrained(transform.points(theta[possible]))
        return cls.of_reals(transform, reals, Weights.of(weights.values[possible]))

    @classmethod
    def of_reals(cls, transform: Transform, reals: Floats, weights: Weights) -> "StudentProposal":
        funnel = Funnel()
        if transform.scale_column is not None and transform.columns.size > 1:
            funnel = Funnel.fitted(reals, weights, transform.scale_column)
        reals = funnel.stretched(reals, -1)
        return cls(transform, weights.mean(reals), root(weights.covariance(reals)), funnel)

    @classmethod
    def best_for(cls, prior: Prior, theta: Floats) -> "StudentProposal":
        """Fitted to equally weighted draws, in the transform that suits them best."""
        equal = Weights.equal(len(theta))
        transform = min(
            Transform.candidates(prior),
            key=lambda transform: transform.log_volume(transform.points(theta), equal),
        )
        return cls.fitted(transform, theta, equal)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Whole rows. In a transform other than the prior's own, some may lie outside the prior."""
        steps = rng.standard_normal((count, self.centre.size))
        steps *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, (count, 1)))
        return self.transform.theta(
            self.transform.constrained(self.funnel.stretched(self.centre + steps @ self.root.T, 1))
        )

    def log_density(self, reals: Floats) -> Floats:
        size = self.centre.size
        constant = math.lgamma((_DEGREES + size) / 2) - math.lgamma(_DEGREES / 2)
        constant -= size / 2 * math.log(_DEGREES * math.pi) + np.log(np.abs(np.diag(self.root))).sum()
        offsets = self.funnel.stretched(reals, -1) - self.centre
        squares = np.sum((offsets @ np.linalg.inv(self.root).T) ** 2, axis=1)
        return (
            constant - (_DEGREES + size) / 2 * np.log1p(squares / _DEGREES) - self.funnel.log_stretch(reals)
        )

    def log_prior_ratio(self, theta: Floats) -> Floats:
        """log prior − log proposal, both normalised."""
        with np.errstate(all="ignore"):
            reals = self.transform.unconstrained(self.transform.points(theta))
            log_prior = self.transform.log_prior(theta) + self.transform.log_constraining_slopes(reals)
            ratio = log_prior - self.log_density(reals)
        return np.where(np.isfinite(ratio), ratio, -np.inf)
