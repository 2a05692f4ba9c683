"""Models of independent draws that have a density. Other models, and forecasts, are built on them."""

from collections.abc import Callable, Iterable, Iterator
from typing import ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.options import MEASURED
from abcstable.errors import InputError
from abcstable.models.law import Law
from abcstable.models.predictive import Mixture, OneStepPredictive
from abcstable.models.tails import StandardTail
from abcstable.summaries.features import Features
from abcstable.summaries.shape import Shape


class Noise(Law):
    """Its parameters are the power of its tails, any others of shape, and then the scale and the location."""

    honours: ClassVar[tuple[str, ...]] = ("inputs", *MEASURED)
    exact_sums: ClassVar[bool] = False  # `summed` draws nothing

    def log_tail(self, theta: Floats, side: int) -> Callable[[Floats], Floats]:
        return StandardTail(self, theta, side).log_beyond

    def over(self, theta: Floats, durations: Floats) -> tuple[Floats, Floats]:
        """The scale and the location (rows, n) of the standard noise, summed over so many steps.

        Only a stable law keeps its shape under a sum. For another, the scale grows as a long sum's does.
        """
        return durations ** (1 / np.minimum(theta[:, :1], 2)), np.zeros((len(theta), 1))

    def summed(
        self, theta: Floats, scales: Iterable[Floats], steps: int, rng: np.random.Generator
    ) -> Mixture:
        """The law of Σ scale · standard noise. `scales` gives (rows, paths) for each of the steps.

        A scale may be negative, if it is so on every path.
        """
        raise InputError(f"The model {self.name} cannot sum its values. Use --horizon 1.")

    def peak(self, theta: Floats) -> tuple[Floats, Floats]:
        """The place and the width (rows,) of the standard density's finest structure."""
        return np.zeros(len(theta)), np.ones(len(theta))

    def predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        yield OneStepPredictive(self, theta, np.log(theta[:, -2:-1]), np.ones((len(theta), 1)))

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        return Shape(observed, invariant=invariant)
