"""Stochastic volatility (Taylor 1982) with heavy-tailed noise.

    y_t = δ + γ exp(h_t / 2) z_t,    h_t = φ h_{t−1} + σ e_t,

with z_t standard noise, e_t standard normal, and h_1 from the stationary law. With leverage, e_t has
correlation ρ with the normal score of z_{t−1}, so for ρ < 0 a fall raises the next scale.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import PrivateAttr

from abcstable.arrays import Floats, Reals
from abcstable.data.design import Design
from abcstable.data.measured.record import places_of
from abcstable.data.measured.timing import USUAL_POWER
from abcstable.models.base import Hidden, LogLikelihood, Model, NoisyLogLikelihood, Priors, in_blocks
from abcstable.models.noise import Noise
from abcstable.models.parameter import Parameter
from abcstable.models.predictive import OneStepPredictive, OneStepView
from abcstable.models.stable import Stable, StableNoise
from abcstable.models.student_t import StudentT
from abcstable.models.volatility import filters, forecasts
from abcstable.models.volatility.dynamics import (
    Dynamics,
    NormalScores,
    Series,
    autoregression,
    of_noise,
    over_durations,
)
from abcstable.models.volatility.features import LeveredScale, LocalScale, OutOfSeason
from abcstable.models.volatility.filters import particle_likelihood
from abcstable.stable.blocks import float32_normals
from abcstable.stable.density import MIN_DENSITY_ALPHA
from abcstable.summaries.features import Features, Invariant

PERSISTENCE = Parameter("phi", -0.999, 1.0, pole=1.0, plateau=0.995, default=0.95)
INNOVATION = Parameter("sigma", 0.0, pole=0.0, default=0.3)
LEVERAGE = Parameter("rho", -0.999, 0.999, plateau=0.985, default=-0.5)

_SPELL, _FAINT = 5, 0.2  # steps; and the sd of the part of h that outlasts them, below which it is idle


class VolatilityModel(Model):
    """Its parameters are the noise model's, then φ and σ."""

    noise: ClassVar[Noise]
    scale_features: ClassVar[type[LocalScale]] = LocalScale
    continuous: ClassVar[bool] = True
    ordered: ClassVar[bool] = True
    costly_likelihood: ClassVar[bool] = True
    costly_calls: ClassVar[bool] = False
    honours: ClassVar[tuple[str, ...]] = ("durations", "season")

    _design: Design | None = PrivateAttr(None)

    @property
    def design(self) -> Design | None:
        return self._design

    def for_measurement(self, design: Design) -> Self:
        """Each value is then one of the plain model, scaled by its season and by the length of its step."""
        model = self.replace()
        model._design = design
        return model

    @property
    def _profile(self) -> Reals:
        return (
            self.measurement.season.profile
            if self.measurement and self.measurement.season.profile.size
            else 1.0
        )

    def _over_steps(self, theta: Floats) -> tuple[Reals, Reals]:
        """The offsets and factors that turn values of the plain model into those that are measured."""
        if not (self.measurement and self.measurement.durations.size):
            return 0.0, self._profile
        offsets, factors = over_durations(self.noise, theta, self.measurement.durations)
        return offsets * self._profile, factors * self._profile

    def residuals(self, theta: Floats, datasets: Floats) -> Floats:
        offsets, factors = self._over_steps(theta[None])
        return (datasets - offsets) / factors

    def one_step_view(self, observed: Floats, theta: Floats, rng: np.random.Generator) -> OneStepView:
        offsets, factors = (np.broadcast_to(x, (1, observed.size))[0] for x in self._over_steps(theta[None]))
        return OneStepView(observed, offsets, factors)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *self.noise.parameters, PERSISTENCE, INNOVATION

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        steps = places_of(self.measurement, n)[-1] + 1
        noise = self.noise.simulate(self.noise.standard(of_noise(self.noise, theta)), steps, rng)
        return self._scaled(theta, noise, rng.standard_normal(noise.shape))

    def default_priors(self, data: Floats) -> Priors:
        return self.noise.default_priors(data) | {
            "phi": {"dist": "uniform", "low": 0, "high": 0.999},
            "sigma": {"dist": "uniform", "low": 0, "high": 1.5},
        }

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        if self.measurement:
            durations = self.measurement.durations if self.measurement.durations.size else 1.0
            return OutOfSeason(self.scale_features, observed, self._profile * durations**USUAL_POWER)
        return Invariant(self.scale_features, observed) if invariant else self.scale_features(observed)

    def likelihood(self, observed: Floats) -> LogLikelihood:
        return self._in_season(
            partial(filters.grid_likelihood, self.noise, Series.of(observed, self.measurement))
        )

    def particle_likelihood(self, observed: Floats, particles: int) -> NoisyLogLikelihood:
        return self._in_season(
            partial(particle_likelihood, self.noise, Series.of(observed, self.measurement), particles)
        )

    def hidden(self, observed: Floats, theta: Floats) -> Hidden:
        return forecasts.hidden_scale(self.noise, Series.of(observed, self.measurement), theta)

    def usual_predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        return forecasts.predictives(self.noise, Series.of(observed, self.measurement), theta)

    def predictives(self, observed: Floats, theta: Floats) -> Iterator[OneStepPredictive]:
        for each in self.usual_predictives(observed, theta):
            yield each._replace(steps=partial(self._steps, each.theta)) if self.measurement else each

    def _steps(self, theta: Floats, horizon: int) -> tuple[Floats, Floats]:
        assert self.measurement
        factors = self.measurement.season.ahead(horizon, theta)
        return theta[:, -1:] * factors.sum(axis=1, keepdims=True), factors

    def _in_season(self, likelihood: Callable[..., Floats]) -> Callable[..., Floats]:
        """With the Jacobian of the profile, so that the evidence is that of the data as they are."""
        return (
            partial(_less, float(np.log(self._profile).sum()), likelihood) if self.measurement else likelihood
        )

    def forecast_draws(self, n: int, horizon: int) -> int:
        """A short series is cheap to filter, and after a crash its draws disagree most about tomorrow."""
        return int(np.clip(1_000_000 / n, 500, super().forecast_draws(n, horizon)))

    def blocks(self, theta: Floats, n: int, bits: np.random.BitGenerator) -> Iterator[Floats]:
        steps = int(places_of(self.measurement, n)[-1]) + 1
        for rows in in_blocks(theta, steps):
            (noise,) = self.noise.blocks(self.noise.standard(of_noise(self.noise, rows)), steps, bits)
            yield self._scaled(rows, noise, float32_normals(bits, noise.shape))

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        return 18_000

    def idle(self, means: Floats) -> dict[str, str]:
        phi, sigma = means[len(self.noise.parameters) :][:2]
        lasting = sigma * np.sqrt(abs(phi) ** _SPELL / (1 - phi**2))
        reason = (
            "Hardly any move of the scale lasts, so {} has little effect. The model "
            f"{self.noise.name} would serve."
        )
        slow = self.parameter_names[len(self.noise.parameters) :: 2]  # φ, and any ρ
        return self.noise.idle(means) | {name: reason.format(name) for name in slow if lasting < _FAINT}

    def without_spells(self, means: Floats) -> str:
        return self.idle(means).get(PERSISTENCE.name, "")

    def _scaled(self, theta: Floats, noise: Floats, shocks: Floats) -> Floats:
        """It overwrites the noise and the shocks."""
        gamma, delta, phi, sigma, rho = Dynamics.of(self.noise, theta)
        if rho is not None:
            shocks[:, 1:] *= np.sqrt(1 - rho**2)
            shocks[:, 1:] += rho * NormalScores(self.noise, theta)(noise[:, :-1])
        half_h = autoregression(shocks, phi[:, 0], sigma[:, 0] / 2)
        noise *= np.exp(np.clip(half_h, -30, 30, out=half_h), out=half_h)
        noise *= gamma.astype(noise.dtype)
        noise += delta.astype(noise.dtype)
        if not (self._design and self.measurement):
            return noise
        offsets, factors = self._over_steps(theta)
        return offsets + factors * noise[:, places_of(self.measurement, self._design.rows)]


def _less(constant: float, function: Callable[..., Floats], *arguments: Any) -> Floats:
    return function(*arguments) - constant


class LeverageModel(VolatilityModel):
    """Its parameters are those of the volatility model, then ρ."""

    scale_features: ClassVar[type[LocalScale]] = LeveredScale

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *super().parameters, LEVERAGE

    def default_priors(self, data: Floats) -> Priors:
        return super().default_priors(data) | {"rho": {"dist": "uniform", "low": -0.99, "high": 0.99}}

    def forecast_draws(self, n: int, horizon: int) -> int:
        """A sum is simulated, and each draw needs many paths."""
        return super().forecast_draws(n, horizon) if horizon == 1 else 200


class Volatility(VolatilityModel, StableNoise):
    """Stable noise whose log variance is an autoregression: calm and wild spells."""

    noise: ClassVar[Noise] = Stable(name="stable")
    with_leverage: ClassVar[str] = "leverage"


class VolatilityT(VolatilityModel):
    """The same with Student's t for the noise."""

    noise: ClassVar[Noise] = StudentT(name="student-t")
    with_leverage: ClassVar[str] = "leverage-t"


class Leverage(LeverageModel, StableNoise):
    """The volatility model, in which a fall raises the next scale more than a rise does."""

    noise: ClassVar[Noise] = Stable(name="stable")

    def floors(self, algorithm: Any) -> dict[str, float]:
        return {"alpha": max(super().floors(algorithm)["alpha"], MIN_DENSITY_ALPHA)}  # for the normal scores


class LeverageT(LeverageModel):
    """The same with Student's t for the noise."""

    noise: ClassVar[Noise] = StudentT(name="student-t")
