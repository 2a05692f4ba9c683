"""Features and parameters on scales that are easy to learn: standardised, or variance stabilised."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.normal import normal_quantile
from abcstable.summaries.features import Taming, tamed

# Values count as skewed if their upper tail is so many times as long as their lower one. It was tuned on the
# benchmarks `ahead` and `stored`.
_SKEWED = 1.6
_LEAST = 1e-37  # It stands for zero under a log, even in float32.


class Scaling(NamedTuple):
    """Each feature is tamed, as `Taming` does; or, given marks, replaced by the normal score of its rank."""

    centre: Floats = np.empty(0)
    reach: Floats = np.empty(0)
    marks: Floats = np.empty((0, 0))  # (features, marks), sorted

    @classmethod
    def taming(cls, reference: Floats, observed: Floats | None = None) -> "Scaling":
        taming = Taming(reference, observed)
        return cls(taming.centre, taming.reach)

    @classmethod
    def ranking(cls, reference: Floats) -> "Scaling":
        """Under a wide prior features can span many orders of magnitude, and only their ranks are regular."""
        return cls(marks=np.sort(reference, axis=0).T.copy())

    @property
    def is_ranking(self) -> bool:
        return bool(self.marks.size)

    def __call__(self, features: Floats) -> Floats:
        """(rows, features), in float32."""
        if not self.is_ranking:
            return tamed(features, self.centre, self.reach)
        scaled = np.empty(features.shape[::-1], np.float32)
        places = 2 * self.marks.shape[1] + 2  # a value that ties with some marks gets their middle rank
        scores = normal_quantile(np.arange(1, places) / places)
        for x, marks, target in zip(features.T, self.marks, scaled, strict=True):
            below, ends = np.searchsorted(marks, x), np.append(marks, np.inf)
            past_ties = np.searchsorted(marks, ends, "right")
            target[:] = scores[below + np.where(ends[below] == x, past_ties[below], below)]
        return scaled.T.copy()


class Scale(NamedTuple):
    power: float  # 1, ½, or 0 for the log
    is_whole: bool
    low: float  # and high: limits that many of the values lie on, which no prediction may pass
    high: float

    @classmethod
    def of(cls, values: Floats) -> "Scale":
        least, lower, middle, upper, most = np.quantile(values, [0, 0.01, 0.5, 0.99, 1])
        is_skewed = least >= 0 and upper - middle > _SKEWED * (middle - lower)
        is_whole = not np.any(values % 1)
        power = 1.0 if not is_skewed else 0.5 if is_whole or least == 0 else 0.0
        low = least if lower == least else 0 if is_skewed or (is_whole and least >= 0) else -np.inf
        return cls(power, is_whole, low, most if upper == most else np.inf)

    def to(self, x: Floats) -> Floats:
        if self.power == 1:
            return x
        return np.sqrt(np.maximum(x + self.is_whole / 2, 0)) if self.power else np.log(np.maximum(x, _LEAST))

    def back(self, y: Floats) -> Floats:
        x = y if self.power == 1 else np.maximum(y, 0) ** 2 - self.is_whole / 2 if self.power else np.exp(y)
        return np.clip(x.round() + 0.0 if self.is_whole else x, self.low, self.high)
