"""S3: the moment estimates of Press (1972)."""

from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from abcstable.arrays import Floats
from abcstable.summaries.base import Statistic
from abcstable.summaries.ecf import empirical_cf
from abcstable.summaries.order import location


class Press(Statistic):
    """α, β, log γ and δ solved from the characteristic function at four frequencies.

    β and δ solve u(t)/t = δ + βγ^α tan(πα/2) t^(α−1), with u = arg φ. The tangent vanishes at α = 2
    and explodes at α = 1, and an estimate of α can cross either. So the skewness reported is
    βγ^α (α − 1) tan(πα/2), and the location is u(t)/t at t = 1: the same information, without poles.
    """

    t: tuple[PositiveFloat, PositiveFloat, PositiveFloat, PositiveFloat] = Field(
        (0.2, 0.8, 0.1, 0.4), description="two frequencies for α and γ, then two for β and δ"
    )

    @model_validator(mode="after")
    def _pairs_differ(self) -> Self:
        if self.t[0] == self.t[1] or self.t[2] == self.t[3]:
            raise ValueError("the two frequencies of each pair in t must differ")
        return self

    def compute(self, datasets: Floats) -> Floats:
        t = np.array(self.t)
        log_t = np.log(t)
        # The phase is measured from the median: it would otherwise wrap, and be periodic in δ.
        median = location(np.sort(datasets, axis=1), "median")[:, None]
        phi = empirical_cf(datasets - median.astype(datasets.dtype), self.t)

        decay = np.log(-np.log(np.abs(phi[:, :2])))
        alpha = (decay[:, 0] - decay[:, 1]) / (log_t[0] - log_t[1])
        alpha_log_gamma = decay[:, 0] - alpha * log_t[0]

        drift = median + np.angle(phi[:, 2:]) / t[2:]
        power = (alpha - 1)[:, None]
        bend = np.expm1(power * log_t[2:]) / power
        skewness = (drift[:, 0] - drift[:, 1]) / (bend[:, 0] - bend[:, 1])
        return np.column_stack(
            [alpha, skewness, alpha_log_gamma / alpha, drift[:, 0] - skewness * bend[:, 0]]
        )
