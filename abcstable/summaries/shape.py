"""Regressors that describe the shape of a data set, free of its location and scale.

With median m and spread s, let y = sign(x − m) log(1 + |x − m|/s). Each regressor is the mean over the data
of one hinge function of y, with knots at the observed quantiles. Together they span the piecewise
linear functions of y, which come close to the likelihood's scores. So a regression on them behaves
like maximum likelihood even on real data that no stable law fits exactly; a regression on raw order
statistics does not. The means are taken over a weighted set of order statistics, dense in both tails.

s is the geometric mean of four inter-quantile ranges. The IQR alone is misled by the sharp peak of
market returns, and the fit then misses the likelihood's by most of a posterior sd.
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.summaries.order import quantiles

_LOWER_KNOTS = np.array([0.001, 0.004, 0.01, 0.022, 0.045, 0.085, 0.15, 0.25, 0.38])
_SPREAD_LEVELS = np.array([0.08, 0.13, 0.19, 0.25])
_GROUPS_PER_HALF = 40


class Shape:
    def __init__(self, observed: Floats) -> None:
        n = observed.size
        half = np.unique(np.round(np.geomspace(1, n // 2 + 1, _GROUPS_PER_HALF)).astype(int)) - 1
        edges = np.union1d(np.union1d(half, n - half), (n * np.linspace(0.1, 0.9, 21)).astype(int))
        self._ranks = np.array([edges[:-1] + edges[1:] - 1, edges[:-1] + edges[1:]]) // 2
        self._weights = (np.diff(edges) / n).astype(np.float32)

        y = self._log_scale(np.sort(observed)[None])[2][:, 0]
        levels = _LOWER_KNOTS[_LOWER_KNOTS * n >= 0.7]
        self._lower, self._upper = (
            np.interp(p * n - 0.5, self._ranks.mean(axis=0), y) for p in (levels, 1 - levels)
        )

    def __call__(self, datasets: Floats) -> Floats:
        """(datasets, n) -> (datasets, 2 + regressors): m and s, then the regressors."""
        median, iqr, y = self._log_scale(np.sort(datasets, axis=1))
        half = len(y) * 3 // 5  # a hinge is zero on the far side of the median
        lower = self._weights[:half] @ np.minimum(y[:half] - self._lower.astype(y.dtype)[:, None, None], 0)
        upper = self._weights[-half:] @ np.maximum(y[-half:] - self._upper.astype(y.dtype)[:, None, None], 0)
        return np.vstack([median, iqr, lower, self._weights @ y, upper], dtype=np.float32).T

    def _log_scale(self, ordered: Floats) -> tuple[Floats, Floats, Floats]:
        """m, s, and y at the middle of each group of ranks, shape (groups, datasets)."""
        median, *ends = quantiles(ordered, [0.5, *_SPREAD_LEVELS, *(1 - _SPREAD_LEVELS)]).T.astype(np.float32)
        lower, upper = np.split(np.array(ends), 2)
        spread = np.exp(np.log(upper - lower).mean(axis=0))
        z = (ordered.T[self._ranks].sum(axis=0, dtype=np.float32) / 2 - median) / spread
        return median, spread, np.copysign(np.log(1 + np.abs(z)), z)
