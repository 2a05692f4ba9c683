"""The likelihood of a volatility model: exactly on a grid, or estimated by particles."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from abcstable.arrays import Floats, Ints
from abcstable.models.base import in_blocks
from abcstable.models.noise import Noise
from abcstable.models.volatility.dynamics import Dynamics, NormalScores, Series
from abcstable.models.volatility.lattice import Lattice, alike
from abcstable.sequential import smc
from abcstable.sequential.grid import Move, grid_log_likelihood
from abcstable.stable.blocks import float32_normals

TABLE_STEP, FLAT_BELOW, _LARGEST_LOG = 0.03, -8.0, 60.0  # in u; below the second, f is f(0)
_FLOOR = 1e-20  # of g; float32 could not carry less through a step
_EMISSION_VALUES, _SERIES_VALUES = 40_000, 1_200_000  # held at once


# The exact likelihood of a volatility model, by a filter on a grid of h. With u = log(|y − δ| / γ) − h/2, the
# density of y given h is g(u) / |y − δ|, where g(u) = f(±eᵘ) eᵘ is the density of the log size of the noise.
# So one table of g for each θ serves every time and every h.


class GridFilter:
    """The filter's arrays for some parameter rows, all with one number of points."""

    def __init__(self, noise: Noise, series: Series, theta: Floats, points: int) -> None:
        self._noise, self.theta, self.lattice = noise, theta, Lattice(noise, theta, points)
        self.h, self.log_scales, self.initial = (
            self.lattice.h,
            self.lattice.log_scales,
            self.lattice.stationary,
        )
        gamma, delta, *_ = Dynamics.of(noise, theta)

        (observed, self.log_jacobian), self.seen = series.usual(noise, theta), series.seen
        if not self.seen.all():  # Any value will do at a step that was not seen, since it is never used.
            observed = np.where(self.seen, observed, delta + gamma)
        # A value at δ itself, as an exact zero can be, is moved to where the density is the same.
        self.negative = observed < delta
        with np.errstate(divide="ignore"):
            log_sizes = np.log(np.abs(observed - delta))
        self.log_sizes = np.clip(
            log_sizes, self.log_scales[:, -1:] + FLAT_BELOW, np.log(gamma) + _LARGEST_LOG
        )

    def emissions(self) -> Iterator[Floats]:
        """For each time, (rows, points): the density of the observation's log size."""
        return self._looked_up(self._table, unseen=1)

    @property
    def transition(self) -> Iterator[Move]:
        """The move that follows each time."""
        if self.lattice.dynamics.rho is None:
            return self.lattice.moves(None)
        sizes = np.exp(np.minimum(self._u, 300))
        pushes = self.lattice.pushes(NormalScores(self._noise, self.theta)(np.hstack([sizes, -sizes])))
        return self.lattice.moves(self._looked_up(pushes.reshape(len(sizes), 2, -1)))

    def tails(self) -> Iterator[Floats]:
        """For each time, (rows, points): the chance of a value farther from δ on the same side."""
        g = self._table.astype(float)
        pieces = (g[..., 1:] + g[..., :-1]) / 2 * np.diff(self._u)[:, None]
        beyond = g[..., -1:] / self.theta[:, :1, None]  # the first parameter is the power of the tails
        sums = np.cumsum(np.concatenate([pieces, beyond], axis=2)[..., ::-1], axis=2)
        return self._looked_up(sums[..., ::-1].astype(np.float32))

    @cached_property
    def _u(self) -> Floats:
        """(rows, nodes). A step in h is a whole number of nodes, `_phases`."""
        spacing = self.lattice.step / 2 / self._phases
        first = self.log_sizes.min(axis=1, keepdims=True) - self.log_scales[:, :1]
        last = np.maximum(self.log_sizes.max(axis=1, keepdims=True) - self.log_scales[:, -1:], 4)
        return first + spacing * np.arange(
            (int(np.max((last - first) / spacing)) // self._phases + 3) * self._phases
        )

    @cached_property
    def _phases(self) -> int:
        return int(np.ceil(self.lattice.step.max() / 2 / TABLE_STEP))

    @cached_property
    def _table(self) -> Floats:
        """(rows, sides, nodes): g for positive and then for negative noise."""
        return np.maximum(np.exp(log_g(self._noise, self.theta, self._u)), _FLOOR).astype(np.float32)

    @cached_property
    def _places(self) -> tuple[Ints, Floats]:
        """(times, rows): where the values start in a table laid out by phase, and the share of a node."""
        (rows, nodes), phases = self._u.shape, self._phases
        spacing = self._u[:, 1:2] - self._u[:, :1]
        position = np.maximum(self.log_sizes - self.log_scales[:, :1] - self._u[:, :1], 0) / spacing
        node = position.astype(np.intp)
        starts = np.arange(nodes) % phases * (nodes // phases) + np.arange(nodes) // phases
        starts = starts.take(node) + (2 * np.arange(rows)[:, None] + self.negative) * nodes
        return starts.T.copy(), (position - node).T.astype(np.float32, order="C")[:, :, None]

    def _looked_up(self, table: Floats, unseen: float = 0) -> Iterator[Floats]:
        """Laid out by phase, the values that one time needs stand side by side."""
        (rows, points), (starts, share) = self.h.shape, self._places
        values, slopes = (
            sliding_window_view(each.reshape(rows, 2, -1, self._phases).swapaxes(2, 3).ravel(), points)
            for each in (table, np.diff(table, append=table[..., -1:]))
        )
        times = max(1, _EMISSION_VALUES // (rows * points))
        for first in range(0, len(starts), times):
            block = slopes[starts[first : first + times]]
            block *= share[first : first + times]
            block += values[starts[first : first + times]]
            block[~self.seen[first : first + times]] = unseen
            yield from block


def grids(
    noise: Noise, series: Series, theta: Floats, most_rows: int = 256, most_values: float = np.inf
) -> Iterator[tuple[Ints, GridFilter]]:
    """Rows that need about as many points share a grid. `most_values` bounds times · rows · points."""
    steps = series.values.size
    most_rows = min(most_rows, _SERIES_VALUES // steps)
    for rows, points in alike(noise, series.values[series.seen], theta, most_rows, most_values / steps):
        yield rows, GridFilter(noise, series, theta[rows], points)


def grid_likelihood(noise: Noise, series: Series, theta: Floats) -> Floats:
    totals = np.empty(len(theta))
    for rows, grid in grids(noise, series, theta):
        totals[rows] = grid_log_likelihood(grid.initial, grid.transition, grid.emissions())
        totals[rows] += grid.log_jacobian - (grid.log_sizes * grid.seen).sum(axis=1)
    return totals


def log_g(noise: Noise, theta: Floats, u: Floats) -> Floats:
    """(rows, sides, nodes), for u (rows, nodes)."""
    u = np.minimum(u, 300)
    sizes = np.exp(u)
    return noise.standard_logpdf(np.hstack([sizes, -sizes]), theta).reshape(len(u), 2, -1) + u[:, None]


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
