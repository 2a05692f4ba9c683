"""Weighted least squares, for learned statistics and for adjusting draws."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats

RIDGE = 1e-7  # on standardised regressors: just enough for collinear ones
# A fit with this ridge adds up the features that move with the target, and hardly uses their differences.
# It is less sharp, but holds far from where it was fitted. Tuned on counts under priors cut 5 sds short.
BLUNT_RIDGE = 1.0
_ROWS_AT_ONCE = 4096


class LinearFit(NamedTuple):
    intercept: Floats  # (targets,)
    slope: Floats  # (regressors, targets)

    def __call__(self, regressors: Floats) -> Floats:
        return np.concatenate([part @ self.slope for part in _parts(regressors)]) + self.intercept


def least_squares(
    regressors: Floats, targets: Floats, weights: Floats | None = None, ridge: float = RIDGE
) -> LinearFit:
    """Fit targets (rows, t) on regressors (rows, r), a few thousand rows in float64 at a time."""
    weights = np.full(len(targets), 1 / len(targets)) if weights is None else weights / weights.sum()
    centre = sum(w @ x for w, x in zip(_parts(weights), _parts(regressors), strict=True))
    level = weights @ targets

    gram = np.zeros((regressors.shape[1],) * 2)
    cross = np.zeros((regressors.shape[1], targets.shape[1]))
    for x, y, root in zip(
        _parts(regressors), _parts(targets), _parts(np.sqrt(weights)[:, None]), strict=True
    ):
        scaled = root * (x - centre)
        gram += scaled.T @ scaled
        cross += scaled.T @ (root * (y - level))

    spread = np.sqrt(np.diag(gram))[:, None]
    spread[spread <= 1e-12 * np.abs(centre)[:, None]] = np.inf  # a constant regressor gets no slope
    slope = np.linalg.solve(gram / spread / spread.T + ridge * np.eye(len(gram)), cross / spread) / spread
    return LinearFit(level - centre @ slope, slope)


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


def _parts(array: Floats) -> list[Floats]:
    return [array[start : start + _ROWS_AT_ONCE] for start in range(0, len(array), _ROWS_AT_ONCE)]
