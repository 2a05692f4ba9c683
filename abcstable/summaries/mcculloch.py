"""S1: the quantile ratios of McCulloch (1986)."""

import numpy as np
from pydantic import Field

from abcstable.arrays import Floats
from abcstable.summaries.base import Statistic
from abcstable.summaries.order import LOCATION_HELP, Location, location, quantiles


class McCulloch(Statistic):
    """Tail weight, skewness, log IQR and location, from five quantiles."""

    tail: float = Field(0.05, gt=0, lt=0.25, description="level of the outer quantiles")
    location: Location = Field("median", description=LOCATION_HELP)

    def compute(self, datasets: Floats) -> Floats:
        ordered = np.sort(datasets, axis=1)
        low, lower, median, upper, high = quantiles(ordered, [self.tail, 0.25, 0.5, 0.75, 1 - self.tail]).T
        tail_weight = (high - low) / (upper - lower)
        skewness = (high + low - 2 * median) / (high - low)
        return np.column_stack(
            [tail_weight, skewness, np.log(upper - lower), location(ordered, self.location)]
        )
