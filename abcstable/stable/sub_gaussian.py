"""The isotropic stable law in d dimensions, √(2A)·G, whose characteristic function is exp(−|t|^α).

G is standard normal, and A is positive stable with E exp(−sA) = exp(−s^(α/2)) (Nolan 2013).
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.stable.blocks import draw_blocks, float32_normals
from abcstable.stable.cms import standard_s0
from abcstable.stable.law import skew_offset


def draw_isotropic(alpha: Floats, d: int, n: int, rng: np.random.Generator) -> Floats:
    """(rows,) -> float64 (rows, d, n)."""
    (half, beta, gamma, delta), shape = _mixing_law(alpha).T[:, :, None], (len(alpha), n)
    angle = rng.uniform(-np.pi / 2, np.pi / 2, shape)
    mixing = gamma * standard_s0(half, beta, angle, rng.standard_exponential(shape)) + delta
    return np.sqrt(2 * np.abs(mixing))[:, None] * rng.standard_normal((len(alpha), d, n))


def isotropic_block(alpha: Floats, d: int, n: int, bits: np.random.BitGenerator) -> Floats:
    """The same in float32, for as many rows as make one block of the tuned sampler."""
    (mixing,) = draw_blocks(_mixing_law(alpha), n, bits)
    normals = float32_normals(bits, (len(alpha), d * n)).reshape(len(alpha), d, n)
    normals *= np.sqrt(2 * np.abs(mixing))[:, None]
    return normals


def _mixing_law(alpha: Floats) -> Floats:
    """A's S0 parameters (rows, 4). At α = 2 it is the constant 1, which is their limit."""
    half = np.minimum(alpha / 2, 1 - 1e-12)
    offset = skew_offset(half, 1.0)
    gamma = (1 + offset**2) ** (-0.5 / half)
    return np.column_stack([half, np.ones_like(half), gamma, gamma * offset])
