"""The tuned sampler: many data sets at once, in cache-sized float32 blocks.

numpy has vector float32 sin, cos, log and exp, and releases the GIL inside them. Rows that
float32 would spoil go through the float64 sampler instead.
"""

from collections.abc import Iterator

import numpy as np

from abcstable.arrays import Floats
from abcstable.stable.cms import standard_s0
from abcstable.stable.law import skew_offset

BLOCK_VALUES = 128_000
LARGEST = 1e30  # values are clipped here, so that sums and differences of them stay finite

_MIN_FLOAT32_ALPHA = 0.45  # below it the power can overflow
_MAX_FLOAT32_OFFSET = 100  # above it, which is near α = 1, subtracting ζ cancels


def rows_per_block(n: int) -> int:
    return max(1, BLOCK_VALUES // n)


def draw_blocks(theta: Floats, n: int, bits: np.random.BitGenerator) -> Iterator[Floats]:
    """A data set of n values for each S0 row of theta (rows, 4), as blocks (some rows, n).

    Each block overwrites the last. γ and δ should be of order one: float32 has seven digits.
    """
    alpha, beta, gamma, delta = theta.T
    zeta = skew_offset(alpha, beta)
    needs_float64 = (alpha < _MIN_FLOAT32_ALPHA) | (np.abs(zeta) > _MAX_FLOAT32_OFFSET)
    zeta[needs_float64] = 0
    with np.errstate(over="ignore"):
        scale = gamma * (1 + zeta**2) ** (0.5 / alpha)
        constants = np.array([alpha, np.arctan(zeta), 1 / alpha - 1, scale, delta - gamma * zeta], np.float32)

    height, width = min(rows_per_block(n), len(theta)), min(n, BLOCK_VALUES)
    buffer = np.empty((height, n), np.float32)
    scratch = np.empty(height * width, np.float32)
    for first in range(0, len(theta), height):
        rows = slice(first, first + height)
        block = buffer[: len(theta) - first]
        careful = np.flatnonzero(needs_float64[rows])
        for start in range(0, n, width):
            out = block[:, start : start + width]
            _fill(out, constants[:, rows, None], bits, scratch[: out.size].reshape(out.shape))
            if careful.size:
                out[careful] = _in_float64(theta[rows][careful], out.shape[1], bits)
        yield block


def _fill(out: Floats, constants: Floats, bits: np.random.BitGenerator, scratch: Floats) -> None:
    """scale · sin T / cos U · (cos(U − T) / (W cos U))^power + shift, with T = αU + phase."""
    alpha, phase, power, scale, shift = constants
    angle, v = float32_uniforms(bits, out.shape)
    with np.errstate(all="ignore"):
        angle -= np.float32(0.5)
        angle *= np.float32(np.pi)
        np.multiply(angle, alpha, out=out)
        out += phase
        np.subtract(angle, out, out=scratch)
        np.cos(scratch, out=scratch)
        np.sin(out, out=out)
        cosine = np.cos(angle, out=angle)
        out /= cosine
        np.log(v, out=v)
        v *= cosine
        scratch /= v
        np.abs(scratch, out=scratch)  # log v is −W; at β = ±1 rounding can flip the sign too
        np.log(scratch, out=scratch)
        scratch *= power
        out *= np.exp(scratch, out=scratch)
        out *= scale
        out += shift


def float32_uniforms(bits: np.random.BitGenerator, shape: tuple[int, ...]) -> Floats:
    """Two float32 uniforms strictly inside (0, 1) from each 64-bit word; shape (2, *shape)."""
    words = bits.random_raw(shape[0] * shape[1]).view(np.uint32)
    words >>= 9
    words |= 0x3F800000  # the exponent of [1, 2)
    uniforms = words.view(np.float32)
    uniforms -= np.float32(1 - 2.0**-24)
    return uniforms.reshape(2, *shape)


def float32_normals(bits: np.random.BitGenerator, shape: tuple[int, ...]) -> Floats:
    """By Box and Muller, which is all vector arithmetic. They reach 5.8 sds."""
    radius, angle = float32_uniforms(bits, (shape[0], (shape[1] + 1) // 2))
    radius = np.sqrt(np.float32(-2) * np.log(radius))
    angle *= np.float32(2 * np.pi)
    return np.hstack([radius * np.cos(angle), radius * np.sin(angle)])[:, : shape[1]]


def _in_float64(theta: Floats, n: int, bits: np.random.BitGenerator) -> Floats:
    alpha, beta, gamma, delta = theta.T[:, :, None]
    rng, shape = np.random.Generator(bits), (len(theta), n)
    angle = rng.uniform(-np.pi / 2, np.pi / 2, shape)
    standard = standard_s0(alpha, beta, angle, rng.standard_exponential(shape))
    return np.clip(gamma * standard + delta, -LARGEST, LARGEST)
