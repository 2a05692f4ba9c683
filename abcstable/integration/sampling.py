"""Estimators that differ only in how they cover the unit square."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.integration.integrands import Integrand
from abcstable.stable.cms import draw, from_uniforms
from abcstable.stable.law import StableLaw

_SOBOL_BITS = 30


def plain(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Independent draws."""
    return float(f(draw(law, points, rng)).mean())


def scrambled_sobol(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Randomised quasi-Monte Carlo on scrambled Sobol points."""
    return float(f(sobol_draws(law, points, rng)).mean())


def antithetic(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Pairs (u, v) and (1 − u, 1 − v); helps an odd function, and can harm an even one."""
    half = rng.random((2, points // 2))
    return float(f(from_uniforms(law, *np.hstack([half, 1 - half]))).mean())


def sobol_draws(law: StableLaw, points: int, rng: np.random.Generator) -> Floats:
    """The angle and the exponential each need a coordinate: one used for both gives another law."""
    from scipy.stats import qmc

    check_power_of_two(points)
    square = qmc.Sobol(2, bits=_SOBOL_BITS, rng=rng).random_base2(points.bit_length() - 1)
    return from_uniforms(law, *(square.T + 0.5 ** (_SOBOL_BITS + 1)))  # cell centres, never an edge


def check_power_of_two(points: int) -> None:
    if points & (points - 1):
        below = 1 << (points.bit_length() - 1)
        raise InputError(
            f"rqmc needs a power of two for its points to be balanced, not {points}. "
            f"Use {below} or {2 * below}."
        )
