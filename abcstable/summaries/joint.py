"""What the features of several columns share: a robust whitening, and the treatment of outliers."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.summaries.features import Features
from abcstable.summaries.order import median_and_half_iqr, quantiles

_ITERATIONS, _ENOUGH_ROWS = 30, 20_000
_REACHED = 5  # the rank, from the top, of a radius that most simulations pass
_POWER_TAIL = 6.0  # in scales past the typical radius: a normal law's tail has died out there
_LARGEST = 1e15  # its square is finite in float32
_LOW_FREQUENCY, _HIGH_FREQUENCY = 0.22, 0.9  # over the half-IQR


class Whitening(NamedTuple):
    """matrix @ (x − origin) is about isotropic, with a scale near 1."""

    origin: Floats  # (d,)
    matrix: Floats  # (d, d)

    @classmethod
    def of(cls, table: Floats) -> "Whitening":
        """By the spatial median and Tyler's (1987) scatter of a table (n, d), which need no moments."""
        d, table = table.shape[1], table[:: 1 + len(table) // _ENOUGH_ROWS]
        origin, units = np.array([median_and_half_iqr(column) for column in table.T]).T
        matrix = np.diag(1 / units)
        for _ in range(_ITERATIONS):
            z = np.clip((table - origin) @ matrix.T, -_LARGEST, _LARGEST)
            radii = np.linalg.norm(z, axis=1)
            typical = np.median(radii)
            radii += typical / 20  # or tied rows at the centre would capture it
            signs = z / radii[:, None]
            origin = origin + np.linalg.solve(matrix, signs.sum(axis=0) / np.sum(1 / radii))
            shape = signs.T @ signs * (d / np.sum(signs**2)) + 1e-6 * np.eye(d)
            matrix = np.linalg.solve(np.linalg.cholesky(shape), matrix) * (typical_radius(d) / typical)
        return cls(origin, matrix)

    def __call__(self, tables: Floats) -> Floats:
        """(..., n, d) -> (..., d, n)."""
        return self.matrix @ (tables - self.origin).swapaxes(-1, -2)


class JointFeatures(Features):
    """Of tables under the observed data's whitening.

    They are to take no account of how far a row lies beyond the radius `cut`, which simulations still reach.
    That is weighed by the likelihood of a power tail, as an outlier is in `Shape`.
    """

    def __init__(self, table: Floats) -> None:
        self.d, self.whitening = table.shape[1], Whitening.of(table)
        self.observed = np.clip(self.whitening(table), -1e150, 1e150)
        self.radii = np.linalg.norm(self.observed, axis=0)
        self.cut = max(1.6 * np.sort(self.radii)[-_REACHED], typical_radius(self.d) + _POWER_TAIL)
        self._overshoots = np.log(self.radii[self.radii > self.cut] / self.cut)

    def __call__(self, datasets: Floats) -> Floats:
        return self.of_whitened(self.whitening(datasets.reshape(len(datasets), -1, self.d)))

    def of_whitened(self, z: Floats) -> Floats:
        """(datasets, d, n) -> (datasets, features)."""
        z = np.clip(z, -_LARGEST, _LARGEST).astype(np.float32, copy=False)
        return self.describe(z, np.einsum("ijk,ijk->ik", z, z))

    def describe(self, z: Floats, squares: Floats) -> Floats:
        """The same, given also the squared radii (datasets, n)."""
        raise NotImplementedError

    def log_remainder(self, theta: Floats) -> Reals:
        return self._overshoots.size * np.log(theta[:, 0]) - self._overshoots.sum() * theta[:, 0]


def typical_radius(d: int) -> float:
    """The median under the normal law of stable scale 1."""
    return float(np.sqrt(2 * (d - 2 / 3)))


def index_and_scale(series: Floats) -> tuple[Floats, Floats]:
    """Each row's α and γ, from the size of its characteristic function at two points (Press 1972)."""
    lower, median, upper = quantiles(np.sort(series, axis=1), [0.25, 0.5, 0.75]).T
    unit = (upper - lower) / 2 + 1e-300
    z = np.clip((series - median[:, None]) / unit[:, None], -1e4, 1e4).astype(np.float32)
    sizes = [
        np.hypot(np.cos(t * z).mean(axis=1), np.sin(t * z).mean(axis=1))
        for t in (_LOW_FREQUENCY, _HIGH_FREQUENCY)
    ]
    low, high = -np.log(np.clip(sizes, 1e-3, 1 - 1e-6))
    alpha = np.clip(np.log(high / low) / np.log(_HIGH_FREQUENCY / _LOW_FREQUENCY), 0.2, 2.5)
    return alpha, unit * high ** (1 / alpha) / _HIGH_FREQUENCY
