"""S1: the quantile ratios of McCulloch (1986)."""

import numpy as np
from pydantic import Field

from abcstable.arrays import Floats
from abcstable.summaries.base import Context, Statistic, Summary
from abcstable.summaries.order import LOCATION_HELP, Location, location, of_quantiles, quantiles


class McCulloch(Statistic):
    """Tail weight, skewness, log IQR and location, from five quantiles."""

    tail: float = Field(0.05, gt=0, lt=0.25, description="level of the outer quantiles")
    location: Location = Field("median", description=LOCATION_HELP)

    def compute(self, datasets: Floats) -> Floats:
        ordered = np.sort(datasets, axis=1)
        components = _components(quantiles(ordered, self._levels))
        components[:, -1] = location(ordered, self.location)
        return components

    def bind(self, context: Context) -> Summary:
        if self.location == "mean" or type(self).compute is not McCulloch.compute:
            return self.compute
        return of_quantiles(context.observed.size, self._levels, _components)

    @property
    def _levels(self) -> list[float]:
        return [self.tail, 0.25, 0.5, 0.75, 1 - self.tail]


def _components(five: Floats) -> Floats:
    low, lower, median, upper, high = five.T
    tail_weight = (high - low) / (upper - lower)
    skewness = (high + low - 2 * median) / (high - low)
    return np.column_stack([tail_weight, skewness, np.log(upper - lower), median])
