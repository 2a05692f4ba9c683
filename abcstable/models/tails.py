"""One tail of a standard noise, for each row of parameters: its probability, quantile and mean.

The noise's density is integrated once on a grid of y = asinh z, and the integral once more for the mean
excess. Both integrands are taken as exponential within a cell and past the last, which is exact in a
power tail; so no tail value is ever simulated.
"""

from functools import cached_property

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.models.predictive import StandardLaw

_HALF = 300  # nodes on each side
_BEND = 3.0  # beyond this y the nodes spread out
_NOTHING = -1e7  # for the log of zero


class StandardTail:
    """Of side · standard noise. Its arguments are (rows, points)."""

    def __init__(self, noise: StandardLaw, theta: Floats, side: int) -> None:
        origin, width = noise.peak(theta)
        self._origin, self._width, power = side * origin[:, None], width[:, None], theta[:, :1]
        self._step = np.arcsinh((np.maximum(12 / power, 9) - np.log(self._width)) / _BEND) / _HALF
        self._y = y = _BEND * np.sinh(self._step * np.arange(-_HALF, _HALF + 1))
        log_slope = np.log(self._width * np.cosh(y))
        log_density = noise.standard_logpdf(side * (self._origin + self._width * np.sinh(y)), theta)
        self._log_beyond = _integrated(np.maximum(log_density, _NOTHING) + log_slope, y, power)
        self._log_beyond -= self._log_beyond[:, :1]
        self._log_slope, self._power = log_slope, power

    @cached_property
    def _log_excess(self) -> Floats:
        return _integrated(self._log_beyond + self._log_slope, self._y, np.maximum(self._power - 1, 1e-9))

    def log_beyond(self, z: Floats) -> Floats:
        """For every row."""
        return np.minimum(self._looked_up(self._log_beyond, z, np.arange(len(z))), 0)

    def beyond(self, z: Floats, rows: Ints) -> Floats:
        return np.exp(np.minimum(self._looked_up(self._log_beyond, z, rows), 0))

    def excess(self, z: Floats, rows: Ints) -> Floats:
        """E max(Z − z, 0), where the noise has a mean."""
        return np.exp(self._looked_up(self._log_excess, z, rows))

    def quantile(self, p: float) -> Floats:
        """(rows, 1): where `beyond` is p."""
        cell = np.clip(np.sum(self._log_beyond > np.log(p), axis=1, keepdims=True) - 1, 0, 2 * _HALF - 1)
        y, logs = (np.take_along_axis(each, cell + np.arange(2), 1) for each in (self._y, self._log_beyond))
        found = y[:, :1] + (np.log(p) - logs[:, :1]) * np.diff(y) / np.diff(logs)
        return self._origin + self._width * np.sinh(np.minimum(found, 300))

    def _looked_up(self, table: Floats, z: Floats, rows: Ints) -> Floats:
        y = np.arcsinh((z - self._origin[rows]) / self._width[rows])
        cell = np.clip(np.arcsinh(y / _BEND) / self._step[rows] + _HALF, 0, 2 * _HALF - 1).astype(np.intp)
        cell += table.shape[1] * rows[:, None]
        start, value = self._y.take(cell), table.take(cell)
        return value + (y - start) / (self._y.take(cell + 1) - start) * (table.take(cell + 1) - value)


def _integrated(logs: Floats, y: Floats, decay: Floats) -> Floats:
    """The log of the integral from each node on, if past the last the logs fall by `decay` for each y."""
    drops = np.maximum(np.abs(np.diff(logs)), 1e-12)
    cells = np.maximum(logs[:, 1:], logs[:, :-1]) + np.log(-np.expm1(-drops) / drops * np.diff(y))
    pieces = np.hstack([cells, logs[:, -1:] - np.log(decay)])
    return np.logaddexp.accumulate(pieces[:, ::-1], axis=1)[:, ::-1].copy()
