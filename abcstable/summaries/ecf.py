"""S4: the empirical characteristic function."""

from collections.abc import Sequence

import numpy as np
from pydantic import Field, PositiveFloat

from abcstable.arrays import Floats
from abcstable.summaries.base import Statistic

# Unevenly spaced, or the statistic would be periodic in δ. Beyond 1.5 it is mostly noise.
_GRID = (0.15, 0.22, 0.31, 0.42, 0.55, 0.7, 0.87, 1.06, 1.27, 1.5)


class Ecf(Statistic):
    """Real and imaginary parts of the empirical characteristic function."""

    t: tuple[PositiveFloat, ...] = Field(
        _GRID, min_length=1, description="frequencies, per observed half-IQR"
    )

    def compute(self, datasets: Floats) -> Floats:
        values = empirical_cf(datasets, self.t)
        return np.hstack([values.real, values.imag])


def empirical_cf(datasets: Floats, frequencies: Sequence[float]) -> np.ndarray:
    """The mean of exp(itx): (datasets, n) -> complex (datasets, frequencies)."""
    sums = np.empty((2, len(frequencies), len(datasets)), datasets.dtype)
    phase, wave = np.empty_like(datasets), np.empty_like(datasets)
    for index, t in enumerate(frequencies):
        np.multiply(datasets, t, out=phase)
        np.einsum("ij->i", np.cos(phase, out=wave), out=sums[0, index])  # faster than sum(axis=1)
        np.einsum("ij->i", np.sin(phase, out=wave), out=sums[1, index])
    real, imaginary = sums.astype(float) / datasets.shape[1]
    return (real + 1j * imaginary).T
