"""A series on the steps of its hidden scale, which moves on through the rows that are missing."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.measured.record import Measurement, places_of
from abcstable.models.noise import Noise
from abcstable.models.volatility.dynamics import Dynamics, of_noise


def over_durations(noise: Noise, theta: Floats, durations: Floats) -> tuple[Floats, Floats]:
    """The offsets and factors (rows, n) that turn values of the usual step into changes over these lengths.

    The scale is taken to stay the same through one change.
    """
    gamma, delta, *_ = Dynamics.of(noise, theta)
    growth, shift = noise.over(of_noise(noise, theta), durations)
    return delta * (durations - growth) + gamma * shift, growth


class Series(NamedTuple):
    values: Floats  # out of season, with NaN at each step that was not seen
    durations: Floats = np.empty(0)  # of each value, if they differ

    @classmethod
    def of(cls, observed: Floats, measurement: Measurement | None = None) -> "Series":
        if not measurement:
            return cls(observed)
        places, profile = places_of(measurement, observed.size), measurement.season.profile
        values, durations = np.full(places[-1] + 1, np.nan), np.ones(places[-1] + 1)
        values[places] = observed / profile if profile.size else observed
        if not measurement.durations.size:
            return cls(values)
        durations[places] = measurement.durations
        return cls(values, durations)

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def usual(self, noise: Noise, theta: Floats) -> tuple[Floats, Floats]:
        """The values (rows, steps) as they would be over the usual step, and the log Jacobians (rows,)."""
        if not self.durations.size:
            return self.values[None], np.zeros(len(theta))
        offsets, factors = over_durations(noise, theta, self.durations)
        return (self.values - offsets) / factors, -np.log(factors).sum(axis=1)
