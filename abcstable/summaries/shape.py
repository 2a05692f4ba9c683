"""Regressors that describe the shape of a data set, free of its location and scale.

With median m and spread s, let y = sign(x − m) log(1 + |x − m|/s). Each regressor is the mean over the data
of one hinge function of y, with knots at the observed quantiles. Together they span the piecewise
linear functions of y, which come close to the likelihood's scores. So a regression on them behaves
like maximum likelihood even on real data that no such law fits exactly; a regression on raw order
statistics does not. The means are taken over a weighted set of order statistics, dense in both tails.

s is the geometric mean of four inter-quantile ranges. The IQR alone is misled by the sharp peak of
market returns, and the fit then misses the likelihood's by most of a posterior sd.

A regression cannot be trusted beyond what simulations reach. So the outer knots are kept from following
an outlier, and y is cut off just past them. What lies beyond the cut is in the power tail, whose
likelihood has a closed form.
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.summaries.features import Features
from abcstable.summaries.order import quantiles

_LOWER_KNOTS = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.004, 0.01, 0.022, 0.045, 0.085, 0.15, 0.25, 0.38])
_SPREAD_LEVELS = np.array([0.08, 0.13, 0.19, 0.25])
_GROUPS_PER_HALF = 40
_LEAST_SLOPE = 0.6  # of a tail, in y for each factor e of probability
_POWER_TAIL = 2.0  # the least y at which a tail is taken for a power law


class Shape(Features):
    """Unless `invariant`, every data set is measured by the observed m and s, not by its own.

    `tail_index` is the column of θ that holds the power of the tails.
    """

    tame = True

    def __init__(self, observed: Floats, *, invariant: bool = True, tail_index: int = 0) -> None:
        n, self._tail_index = observed.size, tail_index
        self._yardstick: tuple[Floats, Floats] | None = None
        half = np.unique(np.round(np.geomspace(1, n // 2 + 1, _GROUPS_PER_HALF)).astype(int)) - 1
        edges = np.union1d(np.union1d(half, n - half), (n * np.linspace(0.1, 0.9, 21)).astype(int))
        self._ranks = np.array([edges[:-1] + edges[1:] - 1, edges[:-1] + edges[1:]]) // 2
        self._weights = (np.diff(edges) / n).astype(np.float32)

        median, spread, y = self._log_scale(np.sort(observed)[None])
        self._yardstick = None if invariant else (median, spread)
        levels = _LOWER_KNOTS[_LOWER_KNOTS * n >= 0.7]
        self._lower, self._upper = (
            np.interp(p * n - 0.5, self._ranks.mean(axis=0), y[:, 0]) for p in (levels, 1 - levels)
        )
        slope = max(_tail_slope(knots, levels) for knots in (-self._lower, self._upper))
        self._lower, self._upper = (
            -_within_reach(-self._lower, levels, slope),
            _within_reach(self._upper, levels, slope),
        )
        self._ends = (
            min(self._lower[0] - slope, -_POWER_TAIL),
            max(self._upper[0] + slope, _POWER_TAIL),
        )
        z = (observed - median[0]) / spread[0]
        ratios = np.abs(z) / np.expm1(np.where(z < 0, -self._ends[0], self._ends[1]))
        self._overshoots = np.log(ratios[ratios > 1])

    def log_remainder(self, theta: Floats) -> Floats:
        """The log likelihood of how far the observed values beyond the cut lie, under a power tail."""
        power = theta[:, self._tail_index]
        return self._overshoots.size * np.log(power) - self._overshoots.sum() * power

    def __call__(self, datasets: Floats) -> Floats:
        """(datasets, n) -> (datasets, 2 + regressors): m and s, then the regressors."""
        median, iqr, y = self._log_scale(np.sort(datasets, axis=1))
        np.clip(y, *self._ends, out=y)
        if self._yardstick:
            median, iqr = np.arcsinh(median - self._yardstick[0]), np.log(iqr)
        half = len(y) if self._yardstick else len(y) * 3 // 5  # a hinge is zero beyond the own median
        lower = self._weights[:half] @ np.minimum(y[:half] - self._lower.astype(y.dtype)[:, None, None], 0)
        upper = self._weights[-half:] @ np.maximum(y[-half:] - self._upper.astype(y.dtype)[:, None, None], 0)
        return np.vstack([median, iqr, lower, self._weights @ y, upper], dtype=np.float32).T

    def _log_scale(self, ordered: Floats) -> tuple[Floats, Floats, Floats]:
        """m, s, and y at the middle of each group of ranks, shape (groups, datasets)."""
        median, *ends = quantiles(ordered, [0.5, *_SPREAD_LEVELS, *(1 - _SPREAD_LEVELS)]).T.astype(np.float32)
        lower, upper = np.split(np.array(ends), 2)
        spread = np.exp(np.log(upper - lower).mean(axis=0))
        origin, unit = self._yardstick or (median, spread)
        z = (ordered.T[self._ranks].sum(axis=0, dtype=np.float32) / 2 - origin) / unit
        return median, spread, np.copysign(np.log(1 + np.abs(z)), z)


def _tail_slope(knots: Floats, levels: Floats) -> float:
    """Of y against −log level, which far out is one over the tail index; from knots that outliers spare."""
    inner = min(int(np.searchsorted(levels, 0.04)), levels.size - 2)
    return max(float((knots[inner] - knots[-1]) / np.log(levels[-1] / levels[inner])), _LEAST_SLOPE)


def _within_reach(knots: Floats, levels: Floats, slope: float) -> Floats:
    """Knots, outermost first, with no gap wider than a power tail leaves: simulations must pass each one."""
    gaps = np.minimum(-np.diff(knots), slope * np.diff(np.log(levels)))
    return knots[-1] + np.append(np.cumsum(gaps[::-1])[::-1], 0)
