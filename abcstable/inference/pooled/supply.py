"""What the rows so far are worth as a sample from a proposal, and how many more it needs.

Rows with the intensity λ are worth 1 / E[q / λ] draws from the proposal q, with the mean taken under q. That
is their effective sample size. But it is found from new draws of θ, and so it also sees a region with no row.
"""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.sampling.mixture import NormalMixture
from abcstable.inference.sampling.space import Space
from abcstable.inference.simulations import LogIntensity

_DRAWS = 2000
_MOST_LOG_RATIO = 50.0


class Supply(NamedTuple):
    ratios: Floats  # λ / q at draws from q

    @classmethod
    def of(
        cls, space: Space, log_intensity: LogIntensity, proposal: NormalMixture, rng: np.random.Generator
    ) -> "Supply":
        reals, tries = space.draw(proposal, _DRAWS, rng)
        theta = space(reals)
        logs = log_intensity(theta) - theta.log_density(proposal) - np.log(tries)
        return cls(np.exp(np.clip(logs, -_MOST_LOG_RATIO, _MOST_LOG_RATIO)))

    def rows(self, added: int = 0) -> float:
        """The effective ones, once so many are `added` from the proposal itself."""
        return float(1 / np.mean(1 / (self.ratios + added)))

    def lacking(self, wanted: int) -> int:
        """The fewest to add, for so many effective rows."""
        return bisect_left(range(wanted), wanted, key=lambda added: round(self.rows(added)))
