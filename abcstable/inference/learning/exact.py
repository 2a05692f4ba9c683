"""Discrete data may be matched exactly, and then nothing need be learned or adjusted."""

from dataclasses import dataclass

import numpy as np

from abcstable.inference.learning.rounds import Draws, Learner, Round

_ENOUGH = 0.2  # of the draws that are wanted


@dataclass(frozen=True)
class ExactMatches:
    otherwise: Learner

    def __call__(self, simulated: Round, keep: int, *, final: bool) -> Draws:
        rows = np.arange(len(simulated.points))
        for column, value in enumerate(simulated.observed):
            rows = rows[np.abs(simulated.features[rows, column] - value) <= 1e-6]
        if rows.size < _ENOUGH * keep:
            return self.otherwise(simulated, keep, final=final)
        points = simulated.points[rows]
        log_weight = simulated.log_weight(simulated.transform.theta(points))
        return Draws(simulated.transform, points, log_weight, 0.0, np.zeros(points.shape[1]))
