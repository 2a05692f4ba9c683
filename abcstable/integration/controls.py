"""Control variates: cos tZ and sin tZ, whose means the characteristic function gives."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.integration.integrands import Integrand
from abcstable.stable.cms import draw
from abcstable.stable.law import StableLaw
from abcstable.summaries.regression import least_squares

_FREQUENCIES = np.array([0.6, 1.3, 2.2])  # per unit of γ
_DRAWS_PER_UPDATE = 64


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
