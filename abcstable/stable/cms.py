"""The sampler of Chambers, Mallows and Stuck (1976), in float64."""

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.stable.law import StableLaw, one_minus, skew_offset

_CACHE_VALUES = 8192


def standard_s0(alpha: Reals, beta: Reals, angle: Floats, exponential: Reals) -> Floats:
    """Standard S0 values from U uniform on (−π/2, π/2) and W ~ Exp(1); arguments broadcast.

    With ε = 1 − α and R = [(cos εU + ζ sin εU) / (W cos U)]^(ε/α), the value is

        R sin(αU)/cos U + ζ (R cos(αU)/cos U − 1).

    Near α = 1 the bracket is O(ε) while ζ is O(1/ε), so the bracket is built from terms that
    are each small. One expression then serves every α, and α = 1 is its limit.
    """
    epsilon, zeta = one_minus(alpha), skew_offset(alpha, beta)
    tangent = np.tan(angle)
    half = np.tan(epsilon / 2 * angle)  # one tangent gives both sin εU and cos εU = 1 − half · sin εU
    sine = half / (0.5 + 0.5 * half * half)
    lean = 1 + sine * (zeta - half)  # cos εU + ζ sin εU

    # At β = ±1 it reaches zero at one end, and rounding can carry it below.
    base = (np.abs(lean) + 1e-300) * np.sqrt(1 + tangent * tangent) / exponential
    power_less_one = np.expm1(epsilon / alpha * np.log(base))
    at_unit_power = tangent * lean - sine * (1 + zeta * half)
    return at_unit_power + power_less_one * (at_unit_power + zeta)


def from_uniforms(law: StableLaw, u: Floats, v: Floats) -> Floats:
    """The law's values at points (u, v) of the unit square: U = π(u − ½), W = −log v."""
    exponential = -np.log(np.clip(v, 2.0**-64, 1 - 2.0**-53))
    return law.gamma * standard_s0(law.alpha, law.beta, np.pi * (u - 0.5), exponential) + law.location


def draw(law: StableLaw, n: int, rng: np.random.Generator) -> Floats:
    """n independent draws, made in pieces whose temporaries stay in cache."""
    draws, location = np.empty(n), law.location
    for start in range(0, n, _CACHE_VALUES):
        piece = draws[start : start + _CACHE_VALUES]
        angle = rng.uniform(-np.pi / 2, np.pi / 2, piece.size)
        standard = standard_s0(law.alpha, law.beta, angle, rng.standard_exponential(piece.size))
        np.add(law.gamma * standard, location, out=piece)
    return draws
