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

A law that is nearly one-sided or very peaked has structure far finer than s, and the values there carry
most of the information. For such data the logs of the gaps between order statistics are added.
"""

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.summaries.features import Features
from abcstable.summaries.order import OrderSummary

_LOWER_KNOTS = np.array([1e-6, 1e-5, 1e-4, 0.001, 0.004, 0.01, 0.022, 0.045, 0.085, 0.15, 0.25, 0.38])
_SPREAD_LEVELS = np.array([0.08, 0.13, 0.19, 0.25])
_TAIL_SHARE, _RANKS_PER_DECADE, _BODY_RANKS = 0.12, 11, 14
_GAP_LEVELS = np.array([0, 0.005, 0.015, 0.035, 0.07, 0.12, 0.2, 0.3, 0.45])
_LOPSIDED, _PEAKED = 0.6, 0.95  # of y at the two deciles: the smaller over the larger, and the larger
_POWER_TAIL = 1.5  # the least y at which a tail is taken for a power law


class Shape(OrderSummary, Features):
    """Unless `invariant`, every data set is measured by the observed m and s, not by its own.

    `least_slope` is about one over the largest tail index that matters: simulations reach so far.
    """

    def __init__(self, observed: Floats, *, invariant: bool = True, least_slope: float = 0.6) -> None:
        n = observed.size
        self._yardstick: tuple[Floats, Floats] | None = None
        ranks, self._weights = _quadrature(n)
        super().__init__(ranks, self._features)
        levels = np.concatenate([_SPREAD_LEVELS, [0.5], 1 - _SPREAD_LEVELS])
        self._quantiles = np.array(
            [np.interp(levels * (n - 1), ranks, unit) for unit in np.eye(ranks.size)], np.float32
        ).T

        median, spread, y = self._log_scale(np.sort(observed)[None, ranks])
        self._yardstick = None if invariant else (median, spread)
        levels = _LOWER_KNOTS[_LOWER_KNOTS * n >= 0.7]
        lower, upper = (np.interp(p * n - 0.5, ranks, y[:, 0]) for p in (levels, 1 - levels))
        slope = max(_tail_slope(-lower, levels), _tail_slope(upper, levels), least_slope)
        self._lower, self._upper = -_within_reach(-lower, levels, slope), _within_reach(upper, levels, slope)
        self._ends = min(self._lower[0] - slope, -_POWER_TAIL), max(self._upper[0] + slope, _POWER_TAIL)

        z = (observed - median[0]) / spread[0]
        ratios = np.abs(z) / np.expm1(np.where(z < 0, -self._ends[0], self._ends[1]))
        self._overshoots = np.log(ratios[ratios > 1])

        deciles = np.abs(np.interp(np.array([0.1, 0.9]) * n, ranks, y[:, 0]))
        short, long = np.sort(deciles)
        sharp = short < _LOPSIDED * long or long > _PEAKED
        half = np.searchsorted(ranks, _GAP_LEVELS * (n - 1))
        self._marks = np.union1d(half, ranks.size - 1 - half) if sharp else half[:0]
        gaps = np.arange(1 - self._marks.size, 0)  # their columns
        self._edge = gaps[:0] if short > _LOPSIDED * long else gaps[:3] if deciles[0] == short else gaps[-3:]
        self.behaviour = "sharp" if sharp else "regular"  # a stray value on the short side makes a gap wild
        self._softening = 0.05 * np.diff(np.clip(y, *self._ends)[self._marks], axis=0) + 1e-6

    def log_remainder(self, theta: Floats) -> Floats:
        """The log likelihood of how far the observed values beyond the cut lie, under a power tail."""
        power = theta[:, 0]  # as in every model that uses these features
        return self._overshoots.size * np.log(power) - self._overshoots.sum() * power

    def unlike(self, features: Floats, observed: Floats) -> Floats:
        """Whether a value strays from a sharp edge decides so much that it must be matched."""
        return np.abs(features[:, self._edge] - observed[self._edge]).max(axis=1, initial=0) / 3

    def _features(self, ordered: Floats) -> Floats:
        """(datasets, ranks) -> (datasets, 2 + regressors): m and s, then the regressors."""
        median, iqr, y = self._log_scale(ordered)
        np.clip(y, *self._ends, out=y)
        if self._yardstick:
            median, iqr = np.arcsinh(median - self._yardstick[0]), np.log(iqr)
        half = len(y) if self._yardstick else len(y) * 3 // 5  # a hinge is zero beyond the own median
        lower = self._weights[:half] @ np.minimum(y[:half] - self._lower.astype(y.dtype)[:, None, None], 0)
        upper = self._weights[-half:] @ np.maximum(y[-half:] - self._upper.astype(y.dtype)[:, None, None], 0)
        gaps = np.log(np.diff(y[self._marks], axis=0) + self._softening)
        return np.vstack([median, iqr, lower, self._weights @ y, upper, gaps], dtype=np.float32).T

    def _log_scale(self, ordered: Floats) -> tuple[Floats, Floats, Floats]:
        """m, s, and y at each rank, shape (ranks, datasets)."""
        values = np.ascontiguousarray(ordered.T, np.float32)
        lower, (median,), upper = np.split(self._quantiles @ values, np.array([0, 1]) + _SPREAD_LEVELS.size)
        spread = np.exp(np.log(upper - lower).mean(axis=0))
        origin, unit = self._yardstick or (median, spread)
        z = (values - origin) / unit
        return median, spread, np.copysign(np.log(1 + np.abs(z)), z)


def _quadrature(n: int) -> tuple[Ints, Floats]:
    """Ranks, dense in both tails, and the trapezoid weights that make a sum over them a mean over all."""
    tail = (
        np.geomspace(1, max(_TAIL_SHARE * n, 1), int(_RANKS_PER_DECADE * np.log10(1 + _TAIL_SHARE * n)) + 2)
        - 1
    )
    half = np.round(np.append(tail, np.linspace(tail[-1], (n - 1) / 2, _BODY_RANKS))).astype(int)
    ranks = np.union1d(half, n - 1 - half)
    gaps = np.diff(ranks, prepend=-1, append=n)
    return ranks, ((gaps[1:] + gaps[:-1]) / (2 * n)).astype(np.float32)


def _tail_slope(knots: Floats, levels: Floats) -> float:
    """Of y against −log level, which far out is one over the tail index; from knots that outliers spare."""
    inner = min(int(np.searchsorted(levels, 0.04)), levels.size - 2)
    return float((knots[inner] - knots[-1]) / np.log(levels[-1] / levels[inner]))


def _within_reach(knots: Floats, levels: Floats, slope: float) -> Floats:
    """Knots, outermost first, with no gap wider than a power tail leaves: simulations must pass each one."""
    gaps = np.minimum(-np.diff(knots), slope * np.diff(np.log(levels)))
    return knots[-1] + np.append(np.cumsum(gaps[::-1])[::-1], 0)
