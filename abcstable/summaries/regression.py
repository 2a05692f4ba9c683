"""Weighted least squares, for learned statistics and for adjusting draws."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints

RIDGE = 1e-7  # on standardised regressors: just enough for collinear ones
# A fit with this ridge adds up the features that move with the target, and hardly uses their differences.
# It is less sharp, but holds far from where it was fitted. Tuned on counts under priors cut 5 sds short.
HEAVY_RIDGE = 1.0
_ROWS_AT_ONCE = 4096


class LinearFit(NamedTuple):
    intercept: Floats = np.empty(0)  # (targets,)
    slope: Floats = np.empty((0, 0))  # (regressors, targets)

    def __call__(self, regressors: Floats) -> Floats:
        return np.concatenate([part @ self.slope for part in in_parts(regressors)]) + self.intercept

    def followed_by(self, matrix: Floats) -> "LinearFit":
        """The fit whose values are this one's times the matrix."""
        return LinearFit(self.intercept @ matrix, self.slope @ matrix)


class Regression:
    """The weighted moments of regressors (rows, r) and targets (rows, t).

    They are summed a few thousand rows at a time in float64. A fit on any subset of the regressors then
    costs next to nothing.
    """

    def __init__(self, regressors: Floats, targets: Floats, weights: Floats | None = None) -> None:
        weights = np.full(len(targets), 1 / len(targets)) if weights is None else weights / weights.sum()
        self.centre = np.asarray(sum(map(np.matmul, in_parts(weights), in_parts(regressors))))
        self.level = weights @ targets
        gram = np.zeros((regressors.shape[1],) * 2)
        self.cross = np.zeros((regressors.shape[1], targets.shape[1]))  # the covariances with the targets
        for x, y, root in zip(*map(in_parts, (regressors, targets, np.sqrt(weights)[:, None])), strict=True):
            scaled = root * (x - self.centre)
            gram += scaled.T @ scaled
            self.cross += scaled.T @ (root * (y - self.level))
        self.spread = spread = np.sqrt(np.diag(gram))[:, None]
        spread[spread <= 1e-12 * np.abs(self.centre)[:, None]] = np.inf  # a constant regressor gets no slope
        self._correlations = gram / spread / spread.T

    def fit(self, ridge: float = RIDGE, columns: Ints | slice = slice(None)) -> LinearFit:
        slope = self.solve(self.cross[columns], ridge, columns)
        return LinearFit(self.level - self.centre[columns] @ slope, slope)

    def solve(self, right: Floats, ridge: float, columns: Ints | slice) -> Floats:
        """The inverse covariance of those regressors, with its ridge, times a matrix."""
        spread, correlations = self.spread[columns], self._correlations[columns][:, columns]
        return np.linalg.solve(correlations + ridge * np.eye(len(spread)), right / spread) / spread

    def stepwise(self, total: Floats, least_gain: float, columns: Ints) -> Ints:
        """Forward selection among those regressors, and then backward; `total` is the targets' covariance.

        Each one that is kept lowers the log determinant of the errors' covariance by `least_gain` or more.
        """
        gram, cross = self._correlations[columns][:, columns], (self.cross / self.spread)[columns]
        size, kept = columns.size, np.zeros(columns.size, bool)
        # Sweeping a regressor into this matrix, or out again, updates the whole fit (Goodnight 1979).
        swept = np.block([[gram + RIDGE * np.eye(size), cross], [cross.T, total]])
        for is_forward in (True, False):
            while (candidates := np.flatnonzero(kept != is_forward)).size:
                slopes = swept[candidates, size:]
                shares = np.vecdot(slopes, np.linalg.solve(swept[size:, size:], slopes.T).T)
                changes = np.log(np.maximum(1 - shares / swept[candidates, candidates], 1e-300))
                at = candidates[changes.argmin()]
                if changes.min() > (-least_gain if is_forward else least_gain):
                    break
                pivot, row = swept[at, at], swept[at].copy()
                swept -= np.outer(row, row / pivot)
                swept[at] = swept[:, at] = row / abs(pivot)
                swept[at, at], kept[at] = -1 / pivot, is_forward
        return columns[kept]


def least_squares(
    regressors: Floats, targets: Floats, weights: Floats | None = None, ridge: float = RIDGE
) -> LinearFit:
    return Regression(regressors, targets, weights).fit(ridge)


def shifted(values: Floats, deviations: Floats, weights: Floats) -> Floats:
    """Slide values (rows, columns) along their regression on the deviations, to deviation zero."""
    return values - deviations @ least_squares(deviations, values, weights).slope


def influences(regressors: Floats, step: Floats, ridge: float = RIDGE) -> Floats:
    """Weights (rows,) on any target that give step @ slope, for its fit on the regressors (rows, r)."""
    centred = regressors - regressors.mean(axis=0, dtype=float)
    spread = centred.std(axis=0)
    spread[spread == 0] = np.inf
    centred /= spread
    gram = centred.T @ centred + ridge * len(centred) * np.eye(step.size)
    return centred @ np.linalg.solve(gram, step / spread)


def in_parts(array: np.ndarray) -> list[np.ndarray]:
    """Views of a few thousand rows each, so that temporaries stay small."""
    return [array[start : start + _ROWS_AT_ONCE] for start in range(0, len(array), _ROWS_AT_ONCE)]
