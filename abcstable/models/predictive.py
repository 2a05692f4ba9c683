"""What a model says of the values to come, for some rows of parameters."""

from collections.abc import Callable, Iterable
from itertools import repeat
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from abcstable.arrays import Floats
from abcstable.sequential.grid import Matrix, Move


class StandardLaw(Protocol):
    """What forecasts ask of a model of independent draws; see `Noise`."""

    exact_sums: ClassVar[bool]

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats: ...
    def peak(self, theta: Floats) -> tuple[Floats, Floats]: ...
    def summed(
        self, theta: Floats, scales: Iterable[Floats], steps: int, rng: np.random.Generator
    ) -> "Mixture": ...


class OneStepPredictive(NamedTuple):
    """The next value is the noise's location plus scale · standard noise, in one of a few states."""

    noise: StandardLaw
    theta: Floats  # (rows, the noise model's parameters)
    log_scales: Floats  # (rows, states)
    weights: Floats  # (rows, states)
    # If the scale moves: between the states (rows, from, to), and freely, for log scales (rows, paths).
    transition: Floats | None = None
    move: Callable[[Floats, np.random.Generator], Floats] | None = None
    # In place of those two, for a model that does better: see `for_filtering`; and the law of a sum, given
    # what `ahead` gives, a generator, and a function to call at each step.
    onward: "Callable[[], Onward] | None" = None
    summed: "Callable[[Floats, Floats, np.random.Generator, Callable[[], None]], Mixture] | None" = None
    # If later values differ in location or scale: for a horizon, the location (rows, 1) of their sum, and
    # the factor (rows, horizon) by which each one's noise enters it.
    steps: Callable[[int], tuple[Floats, Floats]] | None = None

    def for_filtering(self) -> "Onward":
        if self.onward:
            return self.onward()
        chances = self.transition
        return Onward(self, None if chances is None else lambda z: repeat(Matrix(chances)))

    @property
    def next_value(self) -> "Mixture":
        location, factors = self.ahead(1)
        locations = np.broadcast_to(location, self.weights.shape)
        return Mixture(self.noise, self.theta, self.weights, locations, factors * np.exp(self.log_scales))

    def ahead(self, horizon: int) -> tuple[Floats, Floats]:
        return self.steps(horizon) if self.steps else (horizon * self.theta[:, -1:], np.ones((1, horizon)))


class OneStepView(NamedTuple):
    """A series as it was measured: each value is offset + factor · a value of the usual step."""

    values: Floats
    offsets: Floats
    factors: Floats

    @property
    def usual(self) -> Floats:
        return (self.values - self.offsets) / self.factors


class Onward(NamedTuple):
    """What a filter needs to go on through later values."""

    predictive: OneStepPredictive
    moves: Callable[[Floats], Iterable[Move]] | None  # from each value's noise, (rows, times, states)


class Mixture(NamedTuple):
    """For each row, a mixture of location + scale · standard noise. The arrays are (rows, parts)."""

    noise: StandardLaw
    theta: Floats
    weights: Floats
    locations: Floats
    scales: Floats
