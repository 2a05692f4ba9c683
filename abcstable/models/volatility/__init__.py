"""Stochastic volatility (Taylor 1982) with heavy-tailed noise.

    y_t = δ + γ exp(h_t / 2) z_t,    h_t = φ h_{t−1} + σ e_t,

with z_t standard noise, e_t standard normal, and h_1 from the stationary law.
"""

from collections import deque
from collections.abc import Iterator
from functools import partial
from typing import ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.base import Hidden, LogLikelihood, Model, NoisyLogLikelihood, Priors, in_blocks
from abcstable.models.noise import Noise
from abcstable.models.parameter import Parameter
from abcstable.models.predictive import OneStepPredictive
from abcstable.models.stable import Stable, StableNoise
from abcstable.models.student_t import StudentT
from abcstable.models.volatility import filters, scales
from abcstable.models.volatility.features import LocalScale
from abcstable.models.volatility.paths import autoregression, float32_normals
from abcstable.sequential import grid_filter
from abcstable.summaries.features import Features, Invariant

PERSISTENCE = Parameter("phi", -0.999, 1.0, pole=1.0, plateau=0.995, default=0.95)
INNOVATION = Parameter("sigma", 0.0, pole=0.0, default=0.3)

_SPELL, _FAINT = 5, 0.2  # steps; and the sd of the part of h that outlasts them, below which it is idle


class VolatilityModel(Model):
    """Its parameters are the noise model's, then φ and σ."""

    noise: ClassVar[Noise]
    continuous: ClassVar[bool] = True
    ordered: ClassVar[bool] = True
    costly_likelihood: ClassVar[bool] = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *self.noise.parameters, PERSISTENCE, INNOVATION

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        noise = self.noise.simulate(self.noise.standard(theta[:, :-2]), n, rng)
        return _scaled(theta, noise, rng.standard_normal(noise.shape))

    def default_priors(self, data: Floats) -> Priors:
        return self.noise.default_priors(data) | {
            "phi": {"dist": "uniform", "low": 0, "high": 0.999},
            "sigma": {"dist": "uniform", "low": 0, "high": 1.5},
        }

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        return Invariant(LocalScale, observed) if invariant else LocalScale(observed)

    def likelihood(self, observed: Floats) -> LogLikelihood:
        return partial(filters.grid_likelihood, self.noise, observed)

    def particle_likelihood(self, observed: Floats, particles: int) -> NoisyLogLikelihood:
        return partial(filters.particle_likelihood, self.noise, observed, particles)

    def hidden(self, observed: Floats, theta: Floats) -> Hidden:
        return scales.hidden_scale(self.noise, observed, theta)

    def predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        for _, grid in filters.grids(self.noise, observed, theta):
            (last,) = deque(grid_filter(grid.initial, grid.transition, grid.emissions()), maxlen=1)
            weights = (last.filtered[:, None] @ grid.transition)[:, 0].astype(float)
            weights /= weights.sum(axis=1, keepdims=True)
            yield OneStepPredictive(
                self.noise,
                grid.theta[:, :-2],
                grid.log_scales,
                weights,
                grid.transition,
                partial(_moved, grid.theta),
            )

    def blocks(self, theta: Floats, n: int, bits: np.random.BitGenerator) -> Iterator[Floats]:
        for rows in in_blocks(theta, n):
            (noise,) = self.noise.blocks(self.noise.standard(rows[:, :-2]), n, bits)
            yield _scaled(rows, noise, float32_normals(bits, noise.shape))

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        return 18_000

    def idle(self, means: Floats) -> dict[str, str]:
        phi, sigma = means[-2:]
        lasting = sigma * np.sqrt(abs(phi) ** _SPELL / (1 - phi**2))
        reason = (
            "Hardly any move of the scale lasts, so phi has little effect. The model "
            f"{self.noise.name} would serve."
        )
        return self.noise.idle(means) | ({"phi": reason} if lasting < _FAINT else {})


class Volatility(VolatilityModel, StableNoise):
    """Stable noise whose log variance is an autoregression: calm and wild spells."""

    noise: ClassVar[Noise] = Stable(name="stable")


class VolatilityT(VolatilityModel):
    """The same with Student's t for the noise."""

    noise: ClassVar[Noise] = StudentT(name="student-t")


def _moved(theta: Floats, log_scales: Floats, rng: np.random.Generator) -> Floats:
    gamma, _, phi, sigma = theta.T[-4:, :, None]
    shocks = float32_normals(rng.bit_generator, log_scales.shape)
    return (1 - phi) * np.log(gamma) + phi * log_scales + sigma / 2 * shocks


def _scaled(theta: Floats, noise: Floats, shocks: Floats) -> Floats:
    """It overwrites the noise and the shocks."""
    gamma, delta = theta.T[-4:-2, :, None].astype(noise.dtype)
    half_h = autoregression(shocks, theta[:, -2], theta[:, -1] / 2)
    noise *= np.exp(np.clip(half_h, -30, 30, out=half_h), out=half_h)
    noise *= gamma
    noise += delta
    return noise
