"""Estimators of E[f(Y)]: by how they cover the unit square, by control variates, and for tails."""

import math

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.integration.integrands import Integrand
from abcstable.stable.cms import draw, from_uniforms, standard_s0
from abcstable.stable.law import StableLaw, one_minus, skew_offset
from abcstable.summaries.regression import least_squares

_SOBOL_BITS = 30

_FREQUENCIES = np.array([0.6, 1.3, 2.2])  # per unit of γ
_DRAWS_PER_UPDATE = 64

_UNPUSHED_SHARE = 0.1  # it bounds every weight by 10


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


# Control variates: cos tZ and sin tZ, whose means the characteristic function gives.


def batch(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Control variates; each half takes its coefficients from the other, so there is no bias."""
    values, controls = _values_and_controls(law, f, points, rng)
    halves = slice(0, points // 2), slice(points // 2, None)
    correction = 0.0
    for fitted, used in (halves, halves[::-1]):
        slope = least_squares(controls[fitted], values[fitted, None]).slope[:, 0]
        correction += float(controls[used].sum(axis=0) @ slope)
    return float(values.mean() - correction / points)


def online(law: StableLaw, f: Integrand, points: int, rng: np.random.Generator) -> float:
    """Control variates whose coefficients come from earlier draws only."""
    return online_estimate(*_values_and_controls(law, f, points, rng))[0]


def online_estimate(values: Floats, controls: Floats) -> tuple[float, Floats]:
    """The mean of values (draws,) corrected by controls (draws, k) of mean zero; and the last coefficients.

    Each block of draws uses −V⁻¹C, with the covariances V and C taken over the blocks before it.
    """
    blocks = len(values) // _DRAWS_PER_UPDATE
    if not blocks:
        return float(values.mean()), np.zeros(controls.shape[1])
    joint = np.column_stack([controls, values - values[0]])[: blocks * _DRAWS_PER_UPDATE]
    joint = joint.reshape(blocks, _DRAWS_PER_UPDATE, -1)
    seen = _DRAWS_PER_UPDATE * np.arange(1, blocks + 1)[:, None, None]
    means = np.cumsum(joint.sum(axis=1, keepdims=True), axis=0) / seen
    covariance = np.cumsum(joint.mT @ joint, axis=0) / seen - means.mT @ means
    variance = covariance[:, :-1, :-1] + 1e-12 * np.eye(controls.shape[1])
    coefficients = -np.linalg.solve(variance, covariance[:, :-1, -1:])[..., 0]

    later = controls[_DRAWS_PER_UPDATE:]
    correction = np.sum(later * np.repeat(coefficients, _DRAWS_PER_UPDATE, axis=0)[: len(later)])
    return float(values.mean() + correction / len(values)), coefficients[-1]


def _values_and_controls(
    law: StableLaw, f: Integrand, points: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    y = draw(law, points, rng)
    # A control at f's own frequency would hand back the exact answer, not an estimate.
    t = _FREQUENCIES[~np.isclose(_FREQUENCIES / law.gamma, f.frequency, rtol=0.1)]
    phases = law.standardise(y)[:, None] * t
    means = StableLaw(law.alpha, law.beta, parameterization="S0").characteristic(t)
    return f(y), np.hstack([np.cos(phases) - means.real, np.sin(phases) - means.imag])


# Estimators of P(Y > x) that use the structure of the Chambers-Mallows-Stuck map.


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
