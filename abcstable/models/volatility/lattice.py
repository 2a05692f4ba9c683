"""The points of h that a filter follows, and how mass moves between them.

Steps are tied to σ, so that many parameter rows can share one matrix: that is several times quicker than a
matrix for each.
"""

from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.models.noise import Noise
from abcstable.models.volatility.dynamics import Dynamics
from abcstable.sequential.grid import Matrix, Move

_REACH, _FORECAST_REACH = 5.3, 16.0  # stationary sds on each side
_MARGIN = 8.0  # in h, past where the data's smallest and largest sizes would put it
_MOST_POINTS, _MOST_STEP = 1000, 0.5
_STEP, _LEVERED_STEP = 1.4, 1.25  # in sds of a move; these keep a log likelihood within about 0.03
_PERSISTENT = 0.9  # a φ below which so few points are needed that a matrix for each row is as quick
_STEP_RATIO = 5.0
_MATRIX_VALUES, _STEP_VALUES, _WASTED_VALUES = 140_000, 14_000, 1500  # the first two stay in cache


class Lattice:
    """For rows that `alike` has put together. h falls from the first point to the last."""

    def __init__(self, noise: Noise, theta: Floats, points: int) -> None:
        self.dynamics = dynamics = Dynamics.for_grid(noise, theta)
        self.step, kinds = _spacing(dynamics)
        self._kind, self._places = int(kinds[0, 0]), np.arange(points) - (points - 1) / 2
        self.h = -self.step * self._places
        self.log_scales = np.log(dynamics.gamma) + self.h / 2

    @property
    def stationary(self) -> Floats:
        sd = self.dynamics.stationary_sd
        return _bell((self.h / sd) ** 2) * (self.step / (sd * np.sqrt(2 * np.pi))).astype(np.float32)

    def widened(self, noise: Noise, theta: Floats) -> "Lattice":
        """With the same points and more on each side, for a spell far wilder than any in the data."""
        reach = np.minimum(_FORECAST_REACH * self.dynamics.stationary_sd, 2 * _MARGIN)
        more = min(2 * float((reach / self.step).max()), _MOST_POINTS) - self._places.size
        return Lattice(noise, theta, self._places.size + 2 * max(int(more / 2) + 1, 0))

    def pushes(self, scores: Floats) -> Floats:
        """By how many points values with these normal scores (rows, any) move the mass."""
        return (-self.dynamics.push / self.step * scores).astype(np.float32)

    def moves(self, pushes: Iterable[Floats] | None) -> Iterator[Move]:
        """With leverage, it needs the pushes (rows, points) of each time."""
        phi, sigma, gaps = self.dynamics.phi, self.dynamics.sigma, self._places[:, None] - self._places
        if pushes is not None:
            blur = _blur(gaps, (self._kind / _LEVERED_STEP) ** 2 - 1 / 4)
            drifted = (phi * self._places - self._places[0] - 0.5).astype(np.float32)
            offsets = (self._places.size * np.arange(len(phi))).repeat(self._places.size)
            return (_Pushed(push + drifted, offsets, blur) for push in pushes)
        if self._kind:
            kernel = _bell((_STEP * gaps) ** 2)
            pull = np.exp(-np.minimum((1 - phi) * (self.h / sigma) ** 2 / 2, 70)).astype(np.float32)
            return repeat(_Drifting(1 / (pull @ kernel), kernel, pull))
        chances = _bell(((self.h[:, None] - (phi * self.h)[:, :, None]) / sigma[:, None]) ** 2)
        return repeat(Matrix(chances / chances.sum(axis=2, keepdims=True)))


class _Drifting(NamedTuple):
    """(h′ − φh)² is φ (h′ − h)² + (1 − φ) h′² and a term in h alone: a shared kernel between diagonals."""

    before: Floats
    kernel: Floats
    after: Floats

    def forward(self, mass: Floats) -> Floats:
        moved = (mass * self.before) @ self.kernel
        moved *= self.after
        return moved

    def backward(self, values: Floats) -> Floats:
        return (values * self.after) @ self.kernel * self.before


class _Pushed(NamedTuple):
    """Mass goes to the three points nearest its mean, by quadratic B-spline weights, and is then blurred.

    The weights keep the mean and add a quarter of a squared step to the variance, wherever the mean lies.
    """

    position: Floats  # of the mean, less a half
    offsets: Ints  # of each row, in a flat array
    blur: Floats

    def forward(self, mass: Floats) -> Floats:
        (first, share), flat = self._located(), mass.ravel()
        spread, half = np.zeros_like(flat), flat / 2
        last = half * share * share
        share -= 1
        half *= share
        half *= share
        np.add.at(spread, first, half)
        np.add.at(spread[1:], first, flat - half - last)
        np.add.at(spread[2:], first, last)
        return spread.reshape(mass.shape) @ self.blur

    def backward(self, values: Floats) -> Floats:
        (first, share), blurred = self._located(), (values @ self.blur.T).ravel()
        low, high = (1 - share) ** 2 / 2, share**2 / 2
        total = low * blurred[first] + (1 - low - high) * blurred[first + 1] + high * blurred[first + 2]
        return total.reshape(values.shape)

    def _located(self) -> tuple[Ints, Floats]:
        share = self.position.ravel().clip(0, len(self.blur) - 2.001)
        whole = np.floor(share)
        share -= whole
        return whole.astype(np.intp) + self.offsets, share


def alike(
    noise: Noise, observed: Floats, theta: Floats, most_rows: int, most_values: float
) -> Iterator[tuple[Ints, int]]:
    """Groups of rows that can share a lattice, each with its number of points."""
    dynamics = Dynamics.for_grid(noise, theta)
    steps, kinds = (each[:, 0] for each in _spacing(dynamics))
    needs = np.minimum(2 * _reach(observed, dynamics)[:, 0] / steps + 1, _MOST_POINTS)
    # A group's tables are as long as its finest step needs, times the phases of its coarsest.
    classes = kinds + 1j * (np.log(steps.max() / steps) / np.log(_STEP_RATIO)).astype(int)
    for each in np.unique(classes):
        order = np.flatnonzero(classes == each)
        order = order[np.argsort(-needs[order], kind="stable")]
        while order.size:
            points = int(np.ceil(needs[order[0]] / 4) * 4)
            room = min(most_values, _STEP_VALUES if each.real else _MATRIX_VALUES / points) // points
            thrifty = np.sum(np.cumsum(points - needs[order]) < _WASTED_VALUES)
            rows, order = np.split(order, [int(max(min(room, thrifty, most_rows), 1))])
            yield rows, points


def _reach(observed: Floats, dynamics: Dynamics) -> Floats:
    """How far h is followed each way. Near φ = 1 its law reaches far past anything in the data."""
    sizes = np.abs(observed - np.median(observed))
    ends = np.log(np.quantile(sizes[sizes > 0], [0.03, 0.998]))
    needed = 2 * np.abs(ends - np.log(dynamics.gamma)).max(axis=1, keepdims=True) + _MARGIN
    return np.minimum(_REACH * dynamics.stationary_sd, needed)


def _spacing(dynamics: Dynamics) -> tuple[Floats, Ints]:
    """Each row's step and kind. Rows of one kind share a matrix, except those of kind 0."""
    if dynamics.rho is not None:
        parts = np.ceil(_LEVERED_STEP * dynamics.own_sd / _MOST_STEP)
        return _LEVERED_STEP * dynamics.own_sd / parts, parts.astype(int)
    step = _STEP * dynamics.sigma / np.sqrt(np.maximum(dynamics.phi, _PERSISTENT))
    return np.minimum(step, _MOST_STEP), ((dynamics.phi > _PERSISTENT) & (step < _MOST_STEP)).astype(int)


def _blur(gaps: Floats, variance: float) -> Floats:
    """On so coarse a grid a normal kernel has too little variance, which one correction mends."""
    trial = _bell((places := np.arange(-40, 41)) ** 2 / variance)
    kernel = _bell(gaps**2 * (trial @ places**2 / trial.sum()) / variance**2)
    return kernel / kernel.sum(axis=1, keepdims=True)


def _bell(squares: Floats) -> Floats:
    """exp(−squares / 2) in float32, cut off before it could slow the arithmetic by underflow."""
    return np.exp(-np.minimum(squares, 100).astype(np.float32) / 2) * (squares < 72)
