"""X_k = φ X_{k−1} + ε_k with stable ε, and the event that low_k < X_k < high_k at every step."""

import math
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.stable.density import standard_support
from abcstable.stable.law import StableLaw


class Event(NamedTuple):
    phi: float
    start: float
    low: Floats  # (steps,)
    high: Floats

    @property
    def steps(self) -> int:
        return self.low.size

    def impossible_step(self, law: StableLaw) -> int:
        """The first, from 1, whose interval cannot be reached; or 0. Only one-sided noise has such."""
        down, up = (law.location + law.gamma * end for end in standard_support(law.alpha, law.beta))
        if math.isinf(down) and math.isinf(up):
            return 0
        reach = self.start, self.start
        for step, (low, high) in enumerate(zip(self.low.tolist(), self.high.tolist(), strict=True), start=1):
            least, most = sorted(self.phi * end if self.phi else 0 for end in reach)
            reach = max(least + down, low), min(most + up, high)
            if reach[0] >= reach[1]:
                return step
        return 0

    def noise(self, paths: Floats) -> Floats:
        """The ε of paths (..., steps)."""
        return paths - self.phi * np.insert(paths[..., :-1], 0, self.start, axis=-1)
