"""The parameters of a volatility model by name."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.noise import Noise

_LEAST_SIGMA = 0.003  # less would change no likelihood, and need a huge table


class Dynamics(NamedTuple):
    """Each is (rows, 1)."""

    gamma: Floats
    delta: Floats
    phi: Floats
    sigma: Floats
    rho: Floats | None = None

    @classmethod
    def of(cls, noise: Noise, theta: Floats) -> "Dynamics":
        return cls(*theta.T[len(noise.parameters) - 2 :, :, None])

    @classmethod
    def for_grid(cls, noise: Noise, theta: Floats) -> "Dynamics":
        found = cls.of(noise, theta)
        return found._replace(sigma=np.maximum(found.sigma, _LEAST_SIGMA))

    @property
    def stationary_sd(self) -> Floats:
        return self.sigma / np.sqrt(1 - self.phi**2)

    @property
    def own_sd(self) -> Floats:
        """Of the part of a move that the value does not foretell."""
        return self.sigma if self.rho is None else self.sigma * np.sqrt(1 - self.rho**2)

    @property
    def push(self) -> Floats:
        """The move of h for each unit of the value's normal score."""
        assert self.rho is not None
        return self.sigma * self.rho


def of_noise(noise: Noise, theta: Floats) -> Floats:
    return theta[:, : len(noise.parameters)]
