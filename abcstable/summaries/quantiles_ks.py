"""S5: many quantiles and the Kolmogorov-Smirnov distance."""

from functools import partial
from typing import Annotated

import numpy as np
from pydantic import Field

from abcstable.arrays import Floats
from abcstable.summaries.base import Context, Statistic, Summary
from abcstable.summaries.order import LOCATION_HELP, Location, OrderSummary, location, quantiles

_LEVELS = (0.01, *(step / 20 for step in range(1, 20)), 0.99)


class QuantilesKs(Statistic):
    """Location, 21 quantiles, and the Kolmogorov-Smirnov distance to the observed data."""

    levels: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(
        _LEVELS, min_length=1, description="levels of the quantiles"
    )
    location: Location = Field("median", description=LOCATION_HELP)

    def bind(self, context: Context) -> Summary:
        return OrderSummary(
            np.arange(context.observed.size), partial(self._compute, observed=np.sort(context.observed))
        )

    def _compute(self, ordered: Floats, observed: Floats) -> Floats:
        return np.column_stack(
            [
                location(ordered, self.location),
                quantiles(ordered, self.levels),
                ks_distance(ordered, observed),
            ]
        )


def ks_distance(datasets: Floats, observed: Floats) -> Floats:
    """The largest gap between each row's ECDF and that of an observed sample of the same size.

    The last bit of each float32 is overwritten to mark its sample, so one vector sort merges the
    two: several times faster than a binary search for each value.
    """
    rows, n = datasets.shape
    merged = np.empty((rows, 2 * n), np.float32)
    merged[:, :n], merged[:, n:] = datasets, observed
    marks = merged.view(np.int32)
    marks[:, :n] |= 1
    marks[:, n:] &= ~1
    merged.sort(axis=1)
    marks &= 1
    marks += marks - 1
    lead = np.cumsum(marks, axis=1, dtype=np.int32)
    return np.maximum(lead.max(axis=1), -lead.min(axis=1)) / n
