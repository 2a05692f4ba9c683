"""Stable values that are seen through normal noise."""

from typing import Any, ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.parameter import Parameter, Parameterizations
from abcstable.models.stable import StableParameterizations
from abcstable.models.wider import WiderLaw
from abcstable.stable import exponents
from abcstable.stable.cms import standard_s0
from abcstable.stable.law import one_minus, skew_offset


class StablePlusNormal(WiderLaw):
    """Independent stable draws, each plus a normal error whose sd is noise."""

    exponent: ClassVar[Any] = exponents.stable_plus_normal
    far_tail: ClassVar[Any] = exponents.power_tail
    fifth: ClassVar[Parameter] = Parameter("noise", 0.0, pole=0.0, default=1.0)
    fifth_range: ClassVar[tuple[float, float]] = (0.03, 30)
    plateau: ClassVar[tuple[float, float]] = (0.03, 0.4)
    starts: ClassVar[tuple[tuple[float, float, float], ...]] = (
        (-0.45, 0.4, 1.25),
        (-0.2, 0.7, 0.9),
        (-0.05, 0.93, 0.4),
    )
    parameterizations: ClassVar[Parameterizations] = StableParameterizations()

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        (alpha, beta, gamma, delta, noise), shape = theta.T[:, :, None], (len(theta), n)
        stable = standard_s0(
            alpha, beta, rng.uniform(-np.pi / 2, np.pi / 2, shape), rng.standard_exponential(shape)
        )
        return delta + gamma * stable + noise * rng.standard_normal(shape)

    def after(self, theta: Floats, steps: int) -> Floats:
        """It is the S1 locations that add."""
        alpha, beta, gamma, delta, noise = theta.T
        gain = steps * np.expm1(one_minus(alpha) / alpha * np.log(steps))
        location = steps * delta + gamma * skew_offset(alpha, beta) * gain
        return np.column_stack([alpha, beta, gamma * steps ** (1 / alpha), location, noise * steps**0.5])
