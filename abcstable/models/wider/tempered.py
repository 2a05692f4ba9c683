"""The stable law with its jumps damped, so that its tails fall off beyond a cutoff (Koponen 1995)."""

from typing import Any, ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.base import Priors
from abcstable.models.parameter import Parameter
from abcstable.models.wider import WiderLaw
from abcstable.stable import exponents

_BEYOND_THE_DATA = 30  # times their range; with a longer cutoff the data look the same
_WITH_A_MEAN = 1.2  # Every moment exists, so forecasts are given a tail index that has a mean.


class Tempered(WiderLaw):
    """Independent stable draws whose tails fall off beyond the cutoff; delta is the mean."""

    exponent: ClassVar[Any] = exponents.tempered
    far_tail: ClassVar[Any] = exponents.tempered_tail
    fifth: ClassVar[Parameter] = Parameter("cutoff", 0.0, pole=0.0, default=10.0)
    fifth_range: ClassVar[tuple[float, float]] = (0.3, 3000)
    plateau: ClassVar[tuple[float, float]] = (50, 3000)
    starts: ClassVar[tuple[tuple[float, float, float], ...]] = (
        (-0.5, 1.3, 6),
        (-0.2, 1.1, 20),
        (-0.05, 1, 100),
        (0, 1, 2000),
    )

    def tail_index(self, theta: Floats) -> Floats:
        return np.maximum(theta[:, 0], _WITH_A_MEAN)

    def default_priors(self, data: Floats) -> Priors:
        """The mean of a heavy tail may lie far from the median, and its cutoff beyond the farthest value."""
        priors = super().default_priors(data)
        location, cutoff, mean = priors["delta"], priors["cutoff"], float(data.mean())
        assert isinstance(location, dict)
        assert isinstance(cutoff, dict)
        cutoff["high"] = max(cutoff["high"], _BEYOND_THE_DATA * float(np.ptp(data)))
        reach = (location["high"] - location["low"]) / 2 + 10 * float(data.std()) / data.size**0.5
        return priors | {"delta": {"dist": "uniform", "low": mean - reach, "high": mean + reach}}

    def after(self, theta: Floats, steps: int) -> Floats:
        total = theta * [1, 1, 1, steps, 1]
        total[:, 2] *= steps ** (1 / theta[:, 0])
        return total

    def location_near(self, observed: Floats, stable_location: float) -> float:
        return float(observed.mean())
