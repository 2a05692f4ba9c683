"""Models of independent draws that have a density. Other models, and forecasts, are built on them."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.models.base import LogLikelihood, Model, in_blocks
from abcstable.models.predictive import Mixture, OneStepPredictive
from abcstable.summaries.features import Features
from abcstable.summaries.shape import Shape


class Noise(Model):
    """Its parameters are the power of its tails, any others of shape, and then the scale and the location."""

    independent: ClassVar[bool] = True
    continuous: ClassVar[bool] = True
    exact_sums: ClassVar[bool] = False  # `summed` draws nothing

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats:
        """At scale 1 and location 0, for points (rows, points)."""
        raise NotImplementedError

    def summed(
        self, theta: Floats, scales: Iterable[Floats], steps: int, rng: np.random.Generator
    ) -> Mixture:
        """The law of Σ scale · standard noise. `scales` gives (rows, paths) for each of the steps."""
        raise InputError(f"The model {self.name} cannot sum its values. Use --horizon 1.")

    def peak(self, theta: Floats) -> tuple[Floats, Floats]:
        """The place and the width (rows,) of the standard density's finest structure."""
        return np.zeros(len(theta)), np.ones(len(theta))

    def predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        yield OneStepPredictive(self, theta, np.log(theta[:, -2:-1]), np.ones((len(theta), 1)))

    def standard(self, theta: Floats) -> Floats:
        return np.hstack([theta[:, :-2], np.tile([1.0, 0.0], (len(theta), 1))])

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        return Shape(observed, invariant=invariant)

    def likelihood(self, observed: Floats) -> LogLikelihood:
        return partial(self._log_likelihood, observed)

    def _log_likelihood(self, observed: Floats, theta: Floats) -> Floats:
        totals = [
            self.standard_logpdf((observed - rows[:, -1:]) / rows[:, -2:-1], rows).sum(axis=1)
            for rows in in_blocks(theta, 4 * observed.size)  # these are float64, with many temporaries
        ]
        return np.concatenate(totals) - observed.size * np.log(theta[:, -2])
