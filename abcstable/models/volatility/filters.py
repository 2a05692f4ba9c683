"""The likelihood of a volatility model: exactly on a grid of h, or estimated by particles.

With u = log(|y − δ| / γ) − h/2, the density of y given h is g(u) / |y − δ|, where g(u) = f(±eᵘ) eᵘ is the
density of the log size of the noise. So one table of g for each θ serves every time and every h.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from abcstable.arrays import Floats, Ints
from abcstable.models.base import in_blocks
from abcstable.models.noise import Noise
from abcstable.models.volatility.paths import float32_normals
from abcstable.sequential import grid_log_likelihood, particle_filter

_REACH, _MOST_POINTS = 5.3, 1000  # stationary sds on each side
_MARGIN = 8.0  # in h, past where the data's smallest and largest sizes would put it
_STEP_PER_SIGMA, _MOST_STEP = 1.45, 0.5
_TABLE_STEP, _STEP_RATIO = 0.03, 5.0
_LEAST_SIGMA = 0.003  # less would change no likelihood, and need a huge table
_FLAT_BELOW, _LARGEST_LOG = -8.0, 60.0  # in u; below the first, f is f(0)
_FLOOR = 1e-20  # of g; float32 could not carry less through a step
_MATRIX_VALUES, _EMISSION_VALUES, _SERIES_VALUES = 140_000, 40_000, 500_000  # held at once


class Grid:
    """The filter's arrays for some parameter rows, all with one number of points."""

    def __init__(self, noise: Noise, observed: Floats, theta: Floats, points: int) -> None:
        self._noise, self.theta = noise, theta
        gamma, delta, phi, sigma = theta.T[-4:, :, None]
        sigma = np.maximum(sigma, _LEAST_SIGMA)
        sd = sigma / np.sqrt(1 - phi**2)
        self._step = _step(observed, theta, points)
        self.h = self._step * ((points - 1) / 2 - np.arange(points))  # it falls, so that u rises
        self.log_scales = np.log(gamma) + self.h / 2
        self.initial = (np.exp(-0.5 * (self.h / sd) ** 2) * self._step / (sd * np.sqrt(2 * np.pi))).astype(
            np.float32
        )
        jumps = ((self.h[:, None] - (phi * self.h)[:, :, None]) / sigma[:, None]).astype(np.float32)
        kernel = np.exp(-0.5 * np.minimum(jumps * jumps, 100)) * (np.abs(jumps) < 8.5)
        self.transition = kernel / kernel.sum(axis=2, keepdims=True)

        # A value at δ itself, as an exact zero can be, is moved to where the density is the same.
        self.negative = observed < delta
        with np.errstate(divide="ignore"):
            log_sizes = np.log(np.abs(observed - delta))
        self.log_sizes = np.clip(
            log_sizes, self.log_scales[:, -1:] + _FLAT_BELOW, np.log(gamma) + _LARGEST_LOG
        )

    def emissions(self) -> Iterator[Floats]:
        """For each time, (rows, points): the density of the observation's log size."""
        return self._looked_up(self._table)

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
        spacing = self._step / 2 / self._phases
        first = self.log_sizes.min(axis=1, keepdims=True) - self.log_scales[:, :1]
        last = np.maximum(self.log_sizes.max(axis=1, keepdims=True) - self.log_scales[:, -1:], 4)
        return first + spacing * np.arange(
            (int(np.max((last - first) / spacing)) // self._phases + 3) * self._phases
        )

    @cached_property
    def _phases(self) -> int:
        return int(np.ceil(self._step.max() / 2 / _TABLE_STEP))

    @cached_property
    def _table(self) -> Floats:
        """(rows, sides, nodes): g for positive and then for negative noise."""
        return np.maximum(np.exp(_log_g(self._noise, self.theta, self._u)), _FLOOR).astype(np.float32)

    def _looked_up(self, table: Floats) -> Iterator[Floats]:
        """Laid out by phase, the values that one time needs stand side by side."""
        (rows, _, nodes), points, phases = table.shape, self.h.shape[1], self._phases
        slopes = np.diff(table, append=table[..., -1:])
        values, slopes = (
            sliding_window_view(each.reshape(rows, 2, -1, phases).swapaxes(2, 3).ravel(), points)
            for each in (table, slopes)
        )
        spacing = self._u[:, 1:2] - self._u[:, :1]
        position = np.maximum(self.log_sizes - self.log_scales[:, :1] - self._u[:, :1], 0) / spacing
        node = position.astype(np.intp)
        share = (position - node).astype(np.float32).T[:, :, None]
        sides = 2 * np.arange(rows)[:, None] + self.negative
        starts = (sides * nodes + node % phases * (nodes // phases) + node // phases).T
        times = max(1, _EMISSION_VALUES // (rows * points))
        for first in range(0, len(starts), times):
            block = slopes[starts[first : first + times]]
            block *= share[first : first + times]
            block += values[starts[first : first + times]]
            yield from block


def grids(noise: Noise, observed: Floats, theta: Floats, most_rows: int = 128) -> Iterator[tuple[Ints, Grid]]:
    """Rows that need about as many points share a grid."""
    steps = 2 * _reach(observed, theta) / _longest_step(theta)
    needs = np.minimum(steps[:, 0] + 1, _MOST_POINTS)
    order = np.argsort(-needs, kind="stable")
    most_rows = max(1, min(most_rows, _SERIES_VALUES // observed.size))
    while order.size:
        points = int(np.ceil(needs[order[0]] / 4) * 4)
        rows, order = np.split(order, [int(np.clip(_MATRIX_VALUES // points**2, 1, most_rows))])
        for part in _of_like_steps(rows, _step(observed, theta[rows], points)[:, 0]):
            yield part, Grid(noise, observed, theta[part], points)


def grid_likelihood(noise: Noise, observed: Floats, theta: Floats) -> Floats:
    totals = np.empty(len(theta))
    for rows, grid in grids(noise, observed, theta):
        totals[rows] = grid_log_likelihood(grid.initial, grid.transition, grid.emissions())
        totals[rows] -= grid.log_sizes.sum(axis=1)
    return totals


class Particles:
    """The model as a `StateSpace`, with a system for each parameter row. The state is h."""

    def __init__(self, noise: Noise, theta: Floats) -> None:
        self._gamma, self._delta, self._phi, self._sigma = theta.T[-4:, :, None]
        self._u = np.arange(_FLAT_BELOW, 12, _TABLE_STEP / 2)
        u = np.tile(self._u, (len(theta), 1))
        logs = np.maximum(_log_g(noise, theta, u) - u[:, None], -1e4)
        self._logs, self._slopes = logs.ravel(), np.diff(logs, append=logs[..., -1:]).ravel()
        self._rows = 2 * self._u.size * np.arange(len(theta))[:, None]

    def initial(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        return self._sigma / np.sqrt(1 - self._phi**2) * rng.standard_normal(shape)

    def transition(self, states: Floats, rng: np.random.Generator) -> Floats:
        return self._phi * states + self._sigma * float32_normals(rng.bit_generator, states.shape)

    def log_observation(self, value: float, states: Floats) -> Floats:
        log_scales = np.log(self._gamma) + states / 2
        position = np.log(np.abs(value - self._delta) + 1e-300) - self._u[0] - log_scales
        position = np.maximum(position, 0) / (self._u[1] - self._u[0])
        node = np.minimum(position, self._u.size - 2).astype(np.intp)  # past the end, the last slope goes on
        position -= node
        node += self._rows + self._u.size * (value < self._delta)
        return self._logs.take(node) + position * self._slopes.take(node) - log_scales


def particle_likelihood(
    noise: Noise, observed: Floats, particles: int, theta: Floats, rng: np.random.Generator
) -> Floats:
    filtered = (
        particle_filter(Particles(noise, rows), observed, particles, rng, systems=len(rows))
        for rows in in_blocks(theta, 4 * particles)
    )
    return np.concatenate([each.log_total for each in filtered])


def _reach(observed: Floats, theta: Floats) -> Floats:
    """(rows, 1): how far h is followed each way. Near φ = 1 its law reaches far past anything in the data."""
    gamma, _, phi, sigma = theta.T[-4:, :, None]
    sizes = np.abs(observed - np.median(observed))
    ends = np.log(np.quantile(sizes[sizes > 0], [0.03, 0.998]))
    needed = 2 * np.abs(ends - np.log(gamma)).max(axis=1, keepdims=True) + _MARGIN
    return np.minimum(_REACH * np.maximum(sigma, _LEAST_SIGMA) / np.sqrt(1 - phi**2), needed)


def _longest_step(theta: Floats) -> Floats:
    return np.minimum(_STEP_PER_SIGMA * np.maximum(theta[:, -1:], _LEAST_SIGMA), _MOST_STEP)


def _step(observed: Floats, theta: Floats, points: int) -> Floats:
    return np.minimum(2 * _reach(observed, theta) / (points - 1), _longest_step(theta))


def _of_like_steps(rows: Ints, steps: Floats) -> list[Ints]:
    """A grid's tables are as long as its finest step needs, times the phases of its coarsest."""
    classes = (np.log(steps.max() / steps) / np.log(_STEP_RATIO)).astype(int)
    return [rows[classes == each] for each in np.unique(classes)]


def _log_g(noise: Noise, theta: Floats, u: Floats) -> Floats:
    """(rows, sides, nodes), for u (rows, nodes)."""
    u = np.minimum(u, 300)
    sizes = np.exp(u)
    return noise.standard_logpdf(np.hstack([sizes, -sizes]), theta).reshape(len(u), 2, -1) + u[:, None]
