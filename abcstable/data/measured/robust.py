"""A quick regression that heavy tails do not sway."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats

_ITERATIONS = 30
_DEGREES = 2.0  # of the Student law whose likelihood it climbs


class RobustFit(NamedTuple):
    coefficients: Floats  # the intercept, and then the slopes
    root: Floats  # of their covariance
    residuals: Floats  # over each row's relative scale

    @classmethod
    def of(cls, regressors: Floats, values: Floats, scales: Floats) -> "RobustFit":
        """By iteratively reweighted least squares. The inputs are centred inside, to keep their digits."""
        centre, spread = regressors.mean(axis=0), regressors.std(axis=0) + 1e-300
        terms = np.column_stack([np.ones(values.size), (regressors - centre) / spread]) / scales[:, None]
        middle = np.median(values)
        y = residuals = (values - middle) / scales
        for _ in range(_ITERATIONS):
            unit = np.median(np.abs(residuals)) or np.mean(np.abs(residuals)) or 1.0
            weighted = terms / (1 + np.square(residuals / unit) / _DEGREES)[:, None]
            inverse = np.linalg.pinv(weighted.T @ terms, hermitian=True)
            residuals = y - terms @ (found := inverse @ (weighted.T @ y))
        back = np.diag(1 / np.append(1, spread))
        back[0, 1:] = -centre / spread
        variances, axes = np.linalg.eigh(inverse)
        root = 1.5 * unit * back @ (axes * np.sqrt(variances.clip(0)))
        return cls(back @ found + middle * (np.arange(found.size) == 0), root, residuals)


def residual_spread(values: Floats, regressors: Floats) -> float:
    """Half the interquartile range of what the regressors (n, k) leave of the values."""
    if regressors.size:
        values = RobustFit.of(regressors, values, np.ones(values.size)).residuals
    return float(np.ptp(np.quantile(values, [0.25, 0.75]))) / 2
