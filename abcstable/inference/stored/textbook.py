"""Rejection on a table, as in R's abc: keep the rows whose summaries are nearest to the data's."""

import math
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.errors import NoPosterior
from abcstable.inference.distance import DistanceName, length, whitening
from abcstable.inference.kernels import Kernel, Schedule
from abcstable.inference.stored.choosing import Chances
from abcstable.inference.stored.settings import SETTINGS
from abcstable.summaries.regression import in_parts, shifted

_FEWEST = 10


class Accepted(NamedTuple):
    rows: Ints
    deviations: Floats  # of their summaries from the data's, in the distance's units
    epsilon: float


class Nearest:
    def __init__(
        self, features: Floats, distance: DistanceName, kernel: Kernel, schedule: Schedule, samples: int
    ) -> None:
        """A schedule's target is ε itself, and its quantile is the share to keep. Else `samples` are kept."""
        some = features[: SETTINGS.most_tested]
        self._white = whitening(distance, some[np.isfinite(some).all(axis=1)].astype(float))
        with np.errstate(all="ignore"):
            self._points = np.vstack([(part @ self._white).astype(np.float32) for part in in_parts(features)])
        self._kernel, self._target = kernel, schedule.target
        self._count = math.ceil(schedule.quantile * len(features)) if schedule.quantile else samples

    def accepted(self, observed: Floats, rng: np.random.Generator) -> Accepted:
        point = (observed @ self._white).astype(np.float32)
        distances = np.concatenate([length(part - point) for part in in_parts(self._points)]).astype(float)
        passing = self._kernel.passing_epsilon(distances, rng)
        count = min(self._count, int(np.isfinite(passing).sum()))
        rows = (
            np.flatnonzero(passing <= self._target)
            if self._target
            else passing.argpartition(count - 1)[:count]
        )
        if rows.size < _FEWEST:
            raise NoPosterior(
                f"No posterior: only {rows.size} of the table's rows were accepted. Raise epsilon or "
                "algorithm.samples."
            )
        return Accepted(rows, (self._points[rows] - point).astype(float), float(passing[rows].max()))

    def chances(self, labels: Ints, wanted: Floats, rng: np.random.Generator, *, adjust: bool) -> Chances:
        """Each model's share of the accepted rows; with `adjust`, by a regression of its indicator."""
        values, counts = [], []
        for observed in wanted:
            rows, deviations, _ = self.accepted(observed, rng)
            indicators: Floats = np.eye(labels.max() + 1)[labels[rows]]
            if adjust:
                indicators = shifted(indicators, deviations, np.full(rows.size, 1 / rows.size))
            values.append((shares := indicators.mean(axis=0).clip(0)) / shares.sum())
            counts.append([rows.size])
        return Chances(chances := np.array(values), np.sqrt(chances * (1 - chances) / counts))
