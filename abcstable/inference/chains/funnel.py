"""A change of coordinates for posteriors that are wider at one end."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.weights import Weights
from abcstable.summaries.regression import least_squares

_LEAST_GAIN, _MOST_LOG_STRETCH = 0.03, 2.0  # in nats for each draw; in logs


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
