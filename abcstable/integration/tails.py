"""Estimators of P(Y > x) that use the structure of the Chambers-Mallows-Stuck map."""

import math

import numpy as np

from abcstable.integration.integrands import Integrand
from abcstable.stable.cms import standard_s0
from abcstable.stable.law import StableLaw, one_minus, skew_offset

_UNPUSHED_SHARE = 0.1  # it bounds every weight by 10


def importance(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """For tails: pushes the angle U towards the end at which large values arise."""
    assert f.threshold is not None
    x = float(law.standardise(f.threshold))
    side = 1 if x >= 0 else -1  # a threshold left of the centre is the complement of a left tail

    # Exceedances come from a share of U's range of about the tail's mass, which its power law gives.
    constant = math.gamma(law.alpha) * math.sin(math.pi * law.alpha / 2) / math.pi
    reach = float(np.clip(constant * (1 + side * law.beta) * max(abs(x), 1) ** -law.alpha, 1e-14, 1))
    if law.alpha == 2 or side * law.beta == -1:
        reach = 0.1  # a light tail has no power law
    level = rng.random(points)
    gap = np.where(rng.random(points) < _UNPUSHED_SHARE, level, reach * level / (1 + reach - level))
    density = _UNPUSHED_SHARE + (1 - _UNPUSHED_SHARE) * reach * (1 + reach) / (reach + gap) ** 2

    values = standard_s0(law.alpha, law.beta, side * np.pi * (0.5 - gap), rng.standard_exponential(points))
    tail = float(np.mean((side * values > side * x) / density))
    return tail if side > 0 else 1 - tail


def conditional(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """For tails: integrates the exponential W out exactly (Rao-Blackwell)."""
    assert f.threshold is not None
    x = law.standardise(f.threshold)
    zeta, power = skew_offset(law.alpha, law.beta), -one_minus(law.alpha) / law.alpha

    # Given U, the S0 value is (z + ζ) W^power − ζ, where z is its value at W = 1: monotone in W.
    z = standard_s0(law.alpha, law.beta, rng.uniform(-np.pi / 2, np.pi / 2, points), 1.0)
    with np.errstate(all="ignore"):
        crossing = np.exp(np.log1p((x - z) / (z + zeta)) / power)  # NaN where no W reaches x
    probability = np.where((z + zeta) * power > 0, np.exp(-crossing), -np.expm1(-crossing))
    return float(np.where(np.isnan(crossing), z > x, probability).mean())
