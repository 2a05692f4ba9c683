"""What a model says of the values to come, for some rows of parameters."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abcstable.arrays import Floats

if TYPE_CHECKING:
    from abcstable.models.noise import Noise


class Outlook(NamedTuple):
    """The next value is the noise's location plus scale · standard noise, in one of a few states."""

    noise: "Noise"
    theta: Floats  # (rows, the noise model's parameters)
    log_scales: Floats  # (rows, states)
    weights: Floats  # (rows, states)
    # If the scale moves: between the states (rows, from, to), and freely, for log scales (rows, paths).
    transition: Floats | None = None
    move: Callable[[Floats, np.random.Generator], Floats] | None = None

    @property
    def next_value(self) -> "Mixture":
        locations = np.broadcast_to(self.theta[:, -1:], self.weights.shape)
        return Mixture(self.noise, self.theta, self.weights, locations, np.exp(self.log_scales))


class Mixture(NamedTuple):
    """For each row, a mixture of location + scale · standard noise. The arrays are (rows, parts)."""

    noise: "Noise"
    theta: Floats
    weights: Floats
    locations: Floats
    scales: Floats
