"""Stable vectors: the isotropic law, and sums of totally skewed rays for a discrete spectral measure."""

import math
from functools import cache

import numpy as np

from abcstable.arrays import Floats
from abcstable.stable.blocks import draw_blocks, float32_normals
from abcstable.stable.cms import standard_s0
from abcstable.stable.law import skew_offset

_FIRST, _STEP, _NODES = -12.0, 0.02, 2000  # in log r; below the first the density is flat
_LENGTH, _TERMS = 2**14, 2600  # of the transform; later terms vanish
_PURE_POWER = 14.0  # in α log r
_ALPHA_STEP, _NEAREST_TWO = 0.125, 1e-8  # in log((2 − α) / α), in which the log density is smooth


# The isotropic stable law in d dimensions: its draws, √(2A)·G, and its density by the radius. G is standard
# normal, and A is positive stable with E exp(−sA) = exp(−s^(α/2)) (Nolan 2013). The characteristic function
# is exp(−|t|^α). The radius R has the moments E Rˢ = 2ˢ Γ(1 − s/α) Γ((d + s)/2) / (Γ(1 − s/2) Γ(d/2)), so the
# density of log R is one Fourier transform along a line Re s = c. Each point takes the line on which it keeps
# the most digits. Far out it is the first term of the tail's series. Tables at fixed α are built when first
# needed.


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


def radial_logpdf(squares: Floats, alpha: Floats, d: int) -> Floats:
    """At squared radii (rows, points), for α (rows,) from 0.3 to 2."""
    position = np.log(np.clip(squares, math.exp(2 * _FIRST), 1e300))
    position -= 2 * _FIRST
    position /= 2 * _STEP
    node = np.minimum(position, _NODES - 2).astype(np.intp)  # past the end, the last slope goes on
    position -= node
    first, last = node.min(), node.max() + 2
    table = _between_tables(alpha, d, slice(first, last))
    node += (last - first) * np.arange(len(alpha))[:, None] - first
    result = table.take(node) + position * np.diff(table, append=table[:, -1:]).take(node)
    normal = alpha == 2
    result[normal] = -squares[normal] / 4 - d / 2 * math.log(4 * math.pi)
    return result


def _between_tables(alpha: Floats, d: int, nodes: slice) -> Floats:
    """By the cubic through the four nearest."""
    place = np.log(np.maximum(2 - alpha, _NEAREST_TWO) / alpha) / _ALPHA_STEP
    below = np.floor(place).astype(int)
    shares = np.vander(place - below, 4) @ np.linalg.inv(np.vander(np.arange(-1.0, 3)))
    needed, columns = np.unique(below[:, None] + np.arange(-1, 3), return_inverse=True)
    weights = np.zeros((len(alpha), needed.size))
    np.put_along_axis(weights, columns.reshape(-1, 4), shares, axis=1)
    return weights @ np.array([_table(index, d)[nodes] for index in needed.tolist()])


@cache
def _table(index: int, d: int) -> Floats:
    from scipy.special import loggamma

    alpha, y = 2 / (1 + math.exp(index * _ALPHA_STEP)), _FIRST + _STEP * np.arange(_NODES)
    lines = np.array([0.5 - d, -d / 2, -0.25, alpha / 2])[:, None]
    s = lines + 2j * np.pi / (_LENGTH * _STEP) * np.arange(_TERMS)
    moments = s * math.log(2) + loggamma(1 - s / alpha) + loggamma((d + s) / 2) - loggamma(1 - s / 2)
    peaks = moments[:, :1].real
    tilted = np.fft.irfft(np.exp(moments - peaks - 1j * s.imag * _FIRST).conj(), _LENGTH)[:, :_NODES] / _STEP
    bounds = peaks - lines * y
    best = bounds.argmin(axis=0), np.arange(_NODES)
    logs = np.log(np.maximum(tilted[best], 1e-300)) + bounds[best] - math.log(2) - d / 2 * math.log(math.pi)

    power = math.lgamma(alpha / 2 + 1) + math.lgamma((alpha + d) / 2) - (d / 2 + 1) * math.log(math.pi)
    power += math.log(math.sin(math.pi * (2 - alpha) / 2)) + alpha * math.log(2)
    logs = np.where(alpha * y > _PURE_POWER, power - alpha * y, logs) - d * y
    logs[1:-1] -= np.diff(logs, 2) / 12  # so that straight lines between nodes are right on average
    return logs


# Stable vectors with a discrete spectral measure: sums of totally skewed variables, each along its ray. That
# is the representation of Modarres and Nolan (1994).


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
