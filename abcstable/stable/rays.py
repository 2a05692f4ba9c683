"""Stable vectors with a discrete spectral measure: sums of totally skewed variables, each along its ray.

That is the representation of Modarres and Nolan (1994).
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.stable.blocks import draw_blocks
from abcstable.stable.cms import standard_s0
from abcstable.stable.law import skew_offset


def draw_skewed(alpha: Floats, count: int, n: int, rng: np.random.Generator) -> Floats:
    """(rows,) -> float64 (rows, count, n) of independent standard S0(α, 1) variables."""
    shape = len(alpha), count, n
    angle = rng.uniform(-np.pi / 2, np.pi / 2, shape)
    return standard_s0(alpha[:, None, None], 1.0, angle, rng.standard_exponential(shape))


def skewed_block(alpha: Floats, count: int, n: int, bits: np.random.BitGenerator) -> Floats:
    """The same in float32, for as many rows as make one block of the tuned sampler."""
    laws = np.column_stack([alpha, np.tile([1.0, 1.0, 0.0], (len(alpha), 1))])
    (block,) = draw_blocks(laws, count * n, bits)
    return block.reshape(len(alpha), count, n)


def law_of_sum(alpha: Floats, factors: Floats) -> Floats:
    """The S0 parameters (rows, 4) of Σ factor · variable, for factors (rows, count). S1 locations add."""
    alpha = np.where(np.abs(alpha - 1) < 1e-7, 1 + 1e-7, alpha)  # off the pole
    masses = np.abs(factors) ** alpha[:, None] + 1e-300
    beta, gamma = np.vecdot(np.sign(factors), masses) / masses.sum(axis=1), masses.sum(axis=1) ** (1 / alpha)
    location = skew_offset(alpha, 1.0) * (beta * gamma - factors.sum(axis=1))
    return np.column_stack([alpha, np.clip(beta, -1, 1), gamma, location])
