"""Judging laws on held-out simulations that are near the data.

Each such simulation's own θ is hidden among many other draws from the proposal, and a law gives each
candidate a chance in proportion to its likelihood. The mean log chance of the true θ is a proper score, on
one scale for all laws (van den Oord, Li and Vinyals 2018). A law that is right also knows how well it does:
the mean log chance of the true θ equals that of a candidate which the law itself picks.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.network.components import log_sum_and_shares
from abcstable.inference.pooled.laws import Law
from abcstable.inference.pooled.lesson import Lesson
from abcstable.inference.weights import Weights

_NEAR = 0.7  # the share of the held-out rows that is nearest the data
_FLATTEST = 0.6
_WORST = -15.0  # a log chance; one wild row must not decide


class Mean(NamedTuple):
    value: float = 0.0
    error: float = 0.0


class Marks(NamedTuple):
    earned: Floats  # for each row, the log chance of its own θ
    claimed: Floats  # and what the law expects that to be
    variance: Floats  # by how much it expects it to vary


class Contest:
    def __init__(self, lesson: Lesson, statistic: Floats, rows: int, candidates: int) -> None:
        held = np.flatnonzero(lesson.held_out)
        distance = np.sum((statistic[held] - statistic[-1]) ** 2, axis=1)
        weights = lesson.weights * lesson.likeness
        near = held[distance <= Weights.of(weights[held]).quantile(distance, _NEAR)]
        picks = Weights.of(weights[near]).resample(rows, lesson.rng)
        self._rows: Ints
        self._rows, counts = np.unique(near[picks], return_counts=True)
        self._weights = Weights.of(weights[self._rows] if near.size < rows / 2 else 1.0 * counts)
        self._others = lesson.space.draw(lesson.proposal, candidates, lesson.rng)[0]

    def marks(self, law: Law) -> Marks:
        law.lesson.tick()
        own, others = law.table(self._rows, self._others)
        logs = np.nan_to_num(np.vstack([own, others.T]), nan=-1e30).clip(-1e30, 1e30).astype(np.float32)
        total, chances = log_sum_and_shares(logs)
        logs = np.maximum(logs - total, _WORST)
        claimed, square = (np.sum(chances * logs**power, axis=0, dtype=float) for power in (1, 2))
        return Marks(logs[0].astype(float), claimed, square - claimed**2)

    def honest_power(self, marks: Marks) -> float:
        """Of the likelihood, so that it claims no more than it earns: one Newton step on the score."""
        excess, error = self.mean(marks.claimed - marks.earned)
        return float(np.clip(1 - (excess - error) / (self.mean(marks.variance).value + 1e-9), _FLATTEST, 1))

    def mean(self, values: Floats) -> Mean:
        weights = self._weights
        return Mean(float(weights.mean(values)), float(weights.sd(values) / max(weights.ess - 1, 1) ** 0.5))
