"""Independent draws of δ + γ·t(ν)."""

import math
from collections.abc import Iterable, Iterator
from typing import ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.base import Priors, in_blocks
from abcstable.models.noise import Noise
from abcstable.models.parameter import Parameter
from abcstable.models.predictive import Mixture
from abcstable.models.stable import LOCATION, SCALE, Stable, scale_and_location_priors
from abcstable.stable.blocks import float32_uniforms

DEGREES = Parameter("nu", 0.3, pole=0.0, plateau=50, default=4.0)


def standard_t(nu: Floats, n: int, bits: np.random.BitGenerator) -> Floats:
    """(rows,) -> float32 (rows, n), as √(ν (U^(−2/ν) − 1)) cos 2πV (Bailey 1994)."""
    nu = nu[:, None].astype(np.float32)
    radius, angle = float32_uniforms(bits, (len(nu), n))
    np.log(radius, out=radius)
    radius *= -2 / nu
    np.minimum(radius, 80, out=radius)
    # float32 expm1 has no vector form, and exp less one loses the small radii: so use its series there.
    radius = np.where(radius < 0.01, radius * (1 + radius / 2), np.exp(radius) - 1) * nu
    angle *= np.float32(2 * np.pi)
    return np.sqrt(radius, out=radius) * np.cos(angle, out=angle)


class StudentT(Noise):
    """Independent draws of delta + gamma * t, with nu degrees of freedom."""

    costly_calls: ClassVar[bool] = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return DEGREES, SCALE, LOCATION

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        nu, gamma, delta = theta.T[:, :, None]
        return delta + gamma * rng.standard_t(nu, (len(theta), n))

    def default_priors(self, data: Floats) -> Priors:
        return {"nu": {"dist": "log-uniform", "low": 0.5, "high": 100}} | scale_and_location_priors(data)

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats:
        nu = theta[:, :1]
        constants = [
            math.lgamma((v + 1) / 2) - math.lgamma(v / 2) - math.log(v * math.pi) / 2 for v in nu[:, 0]
        ]
        with np.errstate(over="ignore"):
            return np.array(constants)[:, None] - (nu + 1) / 2 * np.log1p(z * z / nu)

    def summed(
        self, theta: Floats, scales: Iterable[Floats], steps: int, rng: np.random.Generator
    ) -> Mixture:
        """Normal, given each value's gamma variable G: t = N √(k/G), with k = ν/2.

        A far tail comes from one tiny G. So in every other path one G is drawn as k·U^(1/c), for a small
        c, and the paths are weighted.
        """
        k = theta[:, :1] / 2
        c = np.clip(np.abs(k - 0.5), 0.05, 0.25)
        constant = np.log(c) + np.vectorize(math.lgamma)(k) - c * np.log(k)
        variance, ratio, wild_step = np.zeros(1), np.zeros(1), np.zeros((0, 0), int)
        for step, scale in enumerate(scales):
            if not step:
                wild_step = np.where(np.arange(scale.shape[1]) % 2, rng.integers(steps, size=scale.shape), -1)
            g = rng.standard_gamma(k, scale.shape)
            rows, paths = np.nonzero(wild_step == step)
            g[rows, paths] = k[rows, 0] * rng.random(rows.size) ** (1 / c[rows, 0])
            np.maximum(g, 1e-100, out=g)
            variance = variance + scale**2 * k / g
            ratio = ratio + np.exp(np.minimum(constant + (c - k) * np.log(g) + g, 600)) * (g < k)
        weights, normal = 1 / (1 + ratio / steps), np.tile([2.0, 0, 1, 0], (len(theta), 1))
        weights /= weights.sum(axis=1, keepdims=True)
        return Mixture(Stable(name="stable"), normal, weights, np.zeros_like(weights), np.sqrt(variance / 2))

    def blocks(self, theta: Floats, n: int, bits: np.random.BitGenerator) -> Iterator[Floats]:
        for rows in in_blocks(theta, n):
            gamma, delta = rows.T[1:, :, None].astype(np.float32)
            yield delta + gamma * standard_t(rows[:, 0], n, bits)

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        return int(np.clip(48_000 * (1000 / n) ** 0.6, 12_000, 60_000))
