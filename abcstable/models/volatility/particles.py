"""The likelihood of a volatility model, estimated by a bootstrap particle filter."""

from dataclasses import dataclass

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.base import in_blocks
from abcstable.models.noise import Noise
from abcstable.models.volatility.dynamics import Dynamics, Series
from abcstable.models.volatility.filters import FLAT_BELOW, TABLE_STEP, log_g
from abcstable.models.volatility.scores import NormalScores
from abcstable.sequential import smc
from abcstable.stable.blocks import float32_normals


class Particles:
    """The model as a `StateSpace`, with a system for each parameter row. The state is h."""

    def __init__(self, noise: Noise, theta: Floats) -> None:
        self._dynamics = Dynamics.of(noise, theta)
        self._scores = None if self._dynamics.rho is None else NormalScores(noise, theta)
        self._u = np.arange(FLAT_BELOW, 12, TABLE_STEP / 2)
        u = np.tile(self._u, (len(theta), 1))
        logs = np.maximum(log_g(noise, theta, u) - u[:, None], -1e4)
        self._logs, self._slopes = logs.ravel(), np.diff(logs, append=logs[..., -1:]).ravel()
        self._rows = 2 * self._u.size * np.arange(len(theta))[:, None]

    def initial(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        return self._dynamics.stationary_sd * rng.standard_normal(shape)

    def transition(self, states: Floats, rng: np.random.Generator) -> Floats:
        """Apart from the push of the last value."""
        shocks = float32_normals(rng.bit_generator, states.shape)
        return self._dynamics.phi * states + self._dynamics.own_sd * shocks

    def push(self, value: Floats, states: Floats) -> Floats | float:
        if not self._scores:
            return 0.0
        gamma, delta, *_ = self._dynamics
        return self._dynamics.push * self._scores((value - delta) / gamma * np.exp(-states / 2))

    def log_observation(self, value: Floats, states: Floats) -> Floats:
        gamma, delta, *_ = self._dynamics
        log_scales = np.log(gamma) + states / 2
        position = np.log(np.abs(value - delta) + 1e-300) - self._u[0] - log_scales
        position = np.maximum(position, 0) / (self._u[1] - self._u[0])
        node = np.minimum(position, self._u.size - 2).astype(np.intp)  # past the end, the last slope goes on
        position -= node
        node += self._rows + self._u.size * (value < delta)
        return self._logs.take(node) + position * self._slopes.take(node) - log_scales


@dataclass
class _Filtering:
    """Unlike in a plain state-space model, a move may depend on the last value."""

    model: Particles
    values: Floats  # (rows, steps), with NaN where a step was not seen

    @property
    def steps(self) -> int:
        return self.values.shape[1]

    def start(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        return self.model.initial(shape, rng)

    def move(self, step: int, particles: Floats, rng: np.random.Generator) -> Floats:
        if not step:
            return particles
        moved, last = self.model.transition(particles, rng), self.values[:, [step - 1]]
        return moved if np.isnan(last[0, 0]) else moved + self.model.push(last, particles)

    def log_weight(self, step: int, before: Floats, after: Floats) -> Floats:
        value = self.values[:, [step]]
        return np.zeros_like(after) if np.isnan(value[0, 0]) else self.model.log_observation(value, after)


def particle_likelihood(
    noise: Noise, series: Series, particles: int, theta: Floats, rng: np.random.Generator
) -> Floats:
    totals = []
    for rows in in_blocks(theta, 4 * particles):
        values, log_jacobian = series.usual(noise, rows)
        filtered = smc(_Filtering(Particles(noise, rows), values), particles, rng, systems=len(rows))
        totals.append(filtered.log_total + log_jacobian)
    return np.concatenate(totals)
