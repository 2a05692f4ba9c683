"""Scoring estimators on held-out simulations that are near the data.

Each such simulation's own θ is hidden among many other draws from the proposal, and an estimator gives each
candidate a chance in proportion to its likelihood. The mean log chance of the true θ is a proper score, on
one scale for all estimators (van den Oord, Li and Vinyals 2018). An estimator that is right also knows how
well it does: the mean log chance of the true θ equals that of a candidate which the estimator itself picks.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.estimators.fitting import Fit
from abcstable.inference.network.components import log_sum_and_shares
from abcstable.inference.pooled.settings import SETTINGS
from abcstable.inference.weights import Weights


class Mean(NamedTuple):
    value: float = 0.0
    error: float = 0.0


class LogScores(NamedTuple):
    earned: Floats  # for each row, the log chance of its own θ
    expected: Floats  # what the estimator expects that to be
    variance: Floats  # and by how much it expects it to vary


class Validation:
    def __init__(
        self,
        linear: Fit,
        observed: Floats | None,
        rows: int = SETTINGS.validation[0],
        candidates: int = SETTINGS.validation[1],
    ) -> None:
        """Nearness to the `observed` features is measured by the statistic of the `linear` fit."""
        self._training = training = linear.training
        near, weights = np.flatnonzero(training.held_out), training.weights * training.nearness
        if observed is not None:
            offsets = linear.summaries[near] - linear.estimator.summarise(observed[None])
            distance = np.sum(offsets**2, axis=1)
            near = near[distance <= Weights.of(weights[near]).quantile(distance, SETTINGS.near_share)]
        picks = near[Weights.of(weights[near]).resample(rows, training.rng)]
        self.rows, counts = np.unique(picks, return_counts=True)
        self._weights = Weights.of(weights[self.rows] if near.size < rows / 2 else counts.astype(float))
        others, _ = training.space.draw(training.proposal, candidates, training.rng)
        self._others = training.space(others)

    def scores(self, fit: Fit) -> LogScores:
        self._training.tick()
        summaries = fit.summaries[self.rows]
        own = fit.estimator.paired(self._training.theta.at(self.rows), summaries)
        logs = np.vstack([own, fit.estimator.table(self._others, summaries).T])
        total, chances = log_sum_and_shares(
            logs := np.nan_to_num(logs, nan=-1e30).clip(-1e30, 1e30).astype(np.float32)
        )
        logs = np.maximum(logs - total, SETTINGS.worst_score)
        expected, square = (np.sum(chances * logs**power, axis=0, dtype=float) for power in (1, 2))
        return LogScores(logs[0].astype(float), expected, square - expected**2)

    def gains(self, base: Fit, *others: Fit) -> list[Mean]:
        """What each of the others gains on the first, in log score."""
        earned = self.scores(base).earned
        return [self._mean(self.scores(other).earned - earned) for other in others]

    def tempering(self, fit: Fit) -> tuple[float, Mean]:
        """The power of the likelihood at which it expects no more than it earns, and the excess without it.

        The power is one Newton step on the score, for the part of the excess that is beyond its own error.
        """
        scores = self.scores(fit)
        excess, curvature = self._mean(scores.expected - scores.earned), self._mean(scores.variance).value
        power = 1 - (excess.value - excess.error) / (curvature + 1e-9)
        return float(np.clip(power, SETTINGS.least_power, 1)), excess

    def _mean(self, values: Floats) -> Mean:
        weights = self._weights
        return Mean(float(weights.mean(values)), float(weights.sd(values) / np.sqrt(max(weights.ess - 1, 1))))
