"""Putting features on one scale, so that a few wild simulations cannot steer a fit."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.normal import normal_quantile
from abcstable.summaries.features import Taming, tamed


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
        scaled = np.empty(features.shape, np.float32)
        places = 2 * self.marks.shape[1] + 2  # a value that ties with some marks gets their middle rank
        scores = normal_quantile(np.arange(1, places) / places)
        for x, marks, target in zip(features.T, self.marks, scaled.T, strict=True):
            target[:] = scores[np.searchsorted(marks, x) + np.searchsorted(marks, x, "right")]
        return scaled
