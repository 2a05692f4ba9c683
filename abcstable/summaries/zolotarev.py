"""S2: the logarithmic moments of Zolotarev (1986)."""

from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from abcstable.arrays import Floats
from abcstable.summaries.base import Context, Statistic, Summary
from abcstable.summaries.order import LOCATION_HELP, Location, location


class Zolotarev(Statistic):
    """Moments of the sign and log size of triples; says little about β.

    Z = X₁ − ξX₂ − (1 − ξ)X₃ is free of δ, but the differences cancel most of the skewness too.
    """

    xi: float = Field(0.25, gt=0, le=0.5, description="weight ξ within each triple")
    location: Location = Field("median", description=LOCATION_HELP)
    signs: Literal["triples", "values"] = Field(
        "triples", description="the signs of the triples, or of the values as they were given"
    )

    def bind(self, context: Context) -> Summary:
        return partial(self.compute, zero=context.zero) if self.signs == "values" else self.compute

    def compute(self, datasets: Floats, zero: float = 0.0) -> Floats:
        end = datasets.shape[1] // 3 * 3
        first, second, third = (datasets[:, start:end:3] for start in range(3))
        z = first - self.xi * second - (1 - self.xi) * third
        # Tied data give Z = 0, which would make every moment infinite.
        log_size = np.log(np.maximum(np.abs(z), 1e-6))
        sign = np.sign(datasets - np.float32(zero) if self.signs == "values" else z)

        eta, tau = sign.mean(axis=1), log_size.mean(axis=1)
        nu = 6 / np.pi**2 * log_size.var(axis=1) - 1.5 * sign.var(axis=1) + 1
        nu = np.maximum(nu, (1 + np.abs(eta)) ** 2 / 4)
        return np.column_stack([nu, eta, tau, location(np.sort(datasets, axis=1), self.location)])
