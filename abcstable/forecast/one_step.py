"""Forecasts of each later value from those before it, and tests of their exceedances."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.checks import Check, judge
from abcstable.forecast.levels import Level
from abcstable.forecast.quantiles import Tail
from abcstable.models.predictive import OneStepPredictive, Onward
from abcstable.sequential import grid_filter

_POINTS = 160  # at which the predictive tail is found, for each level
_TIMES_AT_ONCE = 100
_FLOOR = 1e-200  # of a state's density over the best state's, so that no outlier ends the filter

_P_WARN, _P_FAIL = 0.05, 0.01
_FEW = 2


class OneStep(NamedTuple):
    log_density: Floats  # (times,)
    quantiles: Mapping[Level, Floats]

    @classmethod
    def joined(cls, spans: Sequence["OneStep"]) -> "OneStep":
        quantiles = {p: np.concatenate([span.quantiles[p] for span in spans]) for p in spans[0].quantiles}
        return cls(np.concatenate([span.log_density for span in spans]), quantiles)


def one_step(
    predictives: Sequence[OneStepPredictive],
    later: Floats,
    levels: Sequence[Level],
    advance: Callable[[int], None] = lambda times: None,
) -> OneStep:
    """A later value that is NaN was not seen, and the filter moves on past it."""
    onward = [each.for_filtering() for each in predictives]
    predictives = [each.predictive for each in onward]
    draws, weights = sum(len(each.theta) for each in predictives), [each.weights for each in predictives]
    ladders = {level: _Ladder(predictives, level) for level in levels}
    log_density, quantiles = np.empty(later.size), {level: np.empty(later.size) for level in levels}
    for first in range(0, later.size, _TIMES_AT_ONCE):
        times = slice(first, first + _TIMES_AT_ONCE)
        found = [_filtered(*each, later[times]) for each in zip(onward, weights, strict=True)]
        predicted, logs, weights = map(list, zip(*found, strict=True))
        log_density[times] = np.logaddexp.reduce(np.hstack(logs), axis=1) - np.log(draws)
        pooled = np.hstack(predicted) / draws
        for level, ladder in ladders.items():
            quantiles[level][times] = ladder.quantiles(pooled)
        advance(later[times].size)
    return OneStep(log_density, quantiles)


def _filtered(onward: Onward, weights: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The states' chances (times, rows · states), the log densities (times, rows), and the next weights."""
    (predictive, moves), (rows, states) = onward, weights.shape
    z = (values[:, None] - predictive.theta[:, -1, None, None]) * np.exp(-predictive.log_scales[:, None])
    z[:, np.isnan(values)] = 0
    logs = (
        predictive.noise.standard_logpdf(z.reshape(rows, -1), predictive.theta)
        .reshape(z.shape)
        .swapaxes(0, 1)
    )
    logs = logs - predictive.log_scales
    logs[np.isnan(values)] = 0
    if moves is None:
        return np.tile(weights.ravel(), (values.size, 1)), logs[:, :, 0], weights

    peaks, transition = np.maximum(logs.max(axis=2), -1e300), list(islice(moves(z), values.size))
    steps = list(grid_filter(weights, transition, np.exp(logs - peaks[:, :, None]) + _FLOOR))
    predicted = np.array([step.predicted for step in steps]).reshape(-1, rows * states)
    following = transition[-1].forward(steps[-1].filtered)
    return predicted, peaks + np.log([step.density for step in steps]), following


class _Ladder:
    """Every state's tail at fixed points, so that a predictive tail is one matrix product."""

    def __init__(self, predictives: Sequence[OneStepPredictive], level: Level) -> None:
        tails = [Tail(predictive.next_value, level.side) for predictive in predictives]
        parts = np.concatenate([tail.part_quantiles(level.tail).ravel() for tail in tails])
        self._level, self._centre = level, level.side * np.median(predictives[0].theta[:, -1])
        self._unit = np.exp(min(predictive.log_scales.min() for predictive in predictives))
        low, high = np.arcsinh((np.array([parts.min(), parts.max()]) - self._centre) / self._unit)
        self._y = np.linspace(low - 1e-3, high + 1e-3, _POINTS)
        self._beyond = np.vstack([tail.parts_beyond(self._x(self._y)) for tail in tails])

    def quantiles(self, weights: Floats) -> Floats:
        """For weights (times, draws · states)."""
        gaps = np.log(weights @ self._beyond + 1e-300) - np.log(self._level.tail)
        cell = np.clip(np.sum(gaps > 0, axis=1) - 1, 0, _POINTS - 2)
        before, after = np.take_along_axis(gaps, cell[:, None] + np.arange(2), 1).T
        return self._level.side * self._x(
            self._y[cell] + before / (before - after) * (self._y[1] - self._y[0])
        )

    def _x(self, y: Floats) -> Floats:
        return self._centre + self._unit * np.sinh(y)


class Exceedances(NamedTuple):
    expected: float
    observed: int
    coverage_p: float
    independence_p: float

    @classmethod
    def of(cls, beyond: Mask, p: float) -> "Exceedances":
        """The count is tested by its exact binomial law: χ² fails a true model up to four times too often."""
        from scipy.stats import binomtest

        count = int(beyond.sum())
        pairs = np.bincount(2 * beyond[:-1] + beyond[1:], minlength=4).reshape(2, 2)
        unrelated = np.outer(pairs.sum(axis=1), pairs.sum(axis=0)) / max(pairs.sum(), 1)
        coverage = float(binomtest(count, beyond.size, p).pvalue)
        return cls(round(beyond.size * p, 12), count, coverage, _likelihood_ratio_p(pairs, unrelated))

    def checks(self, level: Level, *, scale_moves: bool = False) -> list[Check]:
        """`scale_moves` says that the model already follows calm and wild spells."""
        thresholds = f"(warns below {_P_WARN}, fails below {_P_FAIL})"
        few = self.expected < _FEW
        if few and self.coverage_p >= _P_WARN:
            advice = "So few cannot test the quantile. Raise --last, or take a level nearer the middle."
        elif self.observed > self.expected:
            advice = "The model understates the risk. `abcstable choose` may find a better one."
        else:
            advice = "The model overstates the risk. `abcstable choose` may find a better one."
        remedy = (
            "The model's scale follows them, but too slowly here. Refit more often, with --refit, or fit "
            "a shorter period."
            if scale_moves
            else "Use a volatility model, or a shorter period."
        )
        return [
            judge(
                f"coverage-{level.key}",
                f"{self.observed:,} of the values fell {level.beyond} the {level.percent} quantile, where "
                f"{self.expected:.3g} are expected: p = {self.coverage_p:.2g} {thresholds}.",
                advice,
                fail=self.coverage_p < _P_FAIL,
                warn=self.coverage_p < _P_WARN or few,
            ),
            judge(
                f"independence-{level.key}",
                f"The test for runs of exceedances gives p = {self.independence_p:.2g} {thresholds}.",
                f"The quantile does not keep up with calm and wild spells. {remedy}",
                fail=self.independence_p < _P_FAIL,
                warn=self.independence_p < _P_WARN,
            ),
        ]


def _likelihood_ratio_p(counts: np.ndarray, expected: Floats) -> float:
    """With one degree of freedom."""
    seen = counts > 0
    return math.erfc(math.sqrt(max(counts[seen] @ np.log(counts[seen] / expected[seen]), 0)))
