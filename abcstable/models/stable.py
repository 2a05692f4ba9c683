"""Independent draws from a stable law; and what every model with stable noise shares."""

from collections.abc import Iterable, Iterator
from typing import Any, ClassVar

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.models.base import Estimate, Model, Priors
from abcstable.models.noise import Noise
from abcstable.models.parameter import WORKING, Parameter, Parameterizations
from abcstable.models.predictive import Mixture
from abcstable.stable import density, law
from abcstable.stable.blocks import draw_blocks
from abcstable.stable.cms import draw
from abcstable.stable.estimate import point_estimate, rough_errors
from abcstable.stable.law import ALPHA, BETA, GAMMA, MIN_ALPHA, StableLaw
from abcstable.stable.order_statistics import draw_order_statistics, tabulated
from abcstable.stable.tables import standard_logpdfs
from abcstable.summaries.order import median_and_half_iqr

SCALE = Parameter("gamma", 0.0, role="scale", pole=0.0, default=1.0)
LOCATION = Parameter("delta", role="location", default=0.0)
STABLE = (
    Parameter("alpha", MIN_ALPHA, 2.0, default=1.7),
    Parameter("beta", -1.0, 1.0, default=0.0),
    SCALE,
    LOCATION,
)

NORMAL = {"alpha": 2, "beta": 0}  # as priors

LOCATION_REACH = 30  # half-IQRs, on each side of the median, for the default prior
_NEAR_ONE = 0.1  # within this of α = 1, |tan(πα/2)| exceeds 6
_NEAR_NORMAL = 1.85


def scale_and_location_priors(data: Floats) -> Priors:
    """The same for every model, or their evidences could not be compared.

    δ's is on the S0 location, which is always near the median. The S1 location is unbounded near
    α = 1, so any finite range for it would quietly push α away from 1.
    """
    median, spread = median_and_half_iqr(data)
    reach = LOCATION_REACH * spread
    return {
        "gamma": {"dist": "log-uniform", "low": 1e-6 * spread, "high": reach},  # at α = 0.1, spread ≈ 1e5 γ
        "delta": {
            "dist": "uniform",
            "low": median - reach,
            "high": median + reach,
            "parameterization": WORKING,
        },
    }


class StableParameterizations(Parameterizations):
    """S0 and S1, for rows that begin with α, β, γ and δ."""

    several = True
    stand_ins = (ALPHA, BETA)
    caution = (
        "alpha is near 1, where delta in S1 loses its meaning: it runs off to infinity while the law barely "
        "changes. Read the S0 location instead, or set parameterization to S0."
    )

    def shift(self, theta: Floats, parameterization: str) -> Floats:
        if parameterization == WORKING:
            return super().shift(theta, parameterization)
        return law.location_shift(theta[..., ALPHA], theta[..., BETA], theta[..., GAMMA])

    def solve(self, stated: Floats, column: int, location: Floats) -> Floats:
        return law.giving_location(stated, column, location)

    def log_slope(self, theta: Floats, column: int) -> Floats:
        return law.log_location_slope(theta, column)

    def misleads(self, intervals: Floats, parameterization: str) -> bool:
        low, high = intervals[:, ALPHA]
        skewed = intervals[:, BETA].any() and (low, high) != (1, 1)
        return bool(parameterization != WORKING and skewed and low < 1 + _NEAR_ONE and high > 1 - _NEAR_ONE)


class StableNoise(Model):
    continuous: ClassVar[bool] = True
    parameterizations: ClassVar[Parameterizations] = StableParameterizations()

    def floors(self, algorithm: Any) -> dict[str, float]:
        """The density does not reach as far as the sampler."""
        return {"alpha": MIN_ALPHA if algorithm.simulates else density.MIN_DENSITY_ALPHA}

    def idle(self, means: Floats) -> dict[str, str]:
        reason = (
            "As alpha nears 2 the law becomes normal and beta has no effect, so no method can learn it. "
            "Ignore it, or set priors.beta to 0."
        )
        return {"beta": reason} if means[ALPHA] > _NEAR_NORMAL else {}


class Stable(StableNoise, Noise):
    """Independent draws from a stable law; alpha 2 and beta 0 give the normal law."""

    default_statistic: ClassVar[str] = "mcculloch"
    exact_sums: ClassVar[bool] = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return STABLE

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        datasets = [draw(_law(row), n, rng) for row in theta]
        return datasets[0][None] if len(datasets) == 1 else np.array(datasets)  # one may fill the memory

    def default_priors(self, data: Floats) -> Priors:
        shape: Priors = {p.name: {"dist": "uniform", "low": p.low, "high": p.high} for p in STABLE[:GAMMA]}
        return shape | scale_and_location_priors(data)

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats:
        return standard_logpdfs(z, theta[:, ALPHA], theta[:, BETA])

    def wider_laws(self) -> list[str]:
        return ["tempered", "stable-plus-normal"]

    def summed(
        self, theta: Floats, scales: Iterable[Floats], steps: int, rng: np.random.Generator
    ) -> Mixture:
        """Stable again, with scale (Σ scaleᵅ)^(1/α). It is the S1 locations that add."""
        alpha = np.where(np.abs(theta[:, [ALPHA]] - 1) < 1e-7, 1 + 1e-7, theta[:, [ALPHA]])  # off the pole
        powers, signed, total = sum(  # type: ignore[misc]
            np.array([np.abs(each) ** alpha, np.copysign(np.abs(each) ** alpha, each), each])
            for each in scales
        )
        scale, skew = powers ** (1 / alpha), signed[:, :1] / powers[:, :1]
        shift = law.skew_offset(alpha, theta[:, [BETA]]) * (skew * scale - total)
        theta = np.where(np.arange(theta.shape[1]) == BETA, skew * theta, theta)
        return Mixture(self, theta, np.full(scale.shape, 1 / scale.shape[1]), shift, scale)

    def over(self, theta: Floats, durations: Floats) -> tuple[Floats, Floats]:
        """It is the S1 location that grows with the time, so the S0 location gains ζ (Δ^(1/α) − Δ)."""
        alpha, logs = theta[:, [ALPHA]], np.log(durations)
        gain = durations * np.expm1(law.one_minus(alpha) / alpha * logs)
        return np.exp(logs / alpha), law.skew_offset(alpha, theta[:, [BETA]]) * gain

    def peak(self, theta: Floats) -> tuple[Floats, Floats]:
        return density.peak(theta[:, ALPHA], theta[:, BETA])

    def blocks(self, theta: Floats, n: int, bits: np.random.BitGenerator) -> Iterator[Floats]:
        return draw_blocks(theta, n, bits)

    def order_statistics(self, theta: Floats, ranks: Ints, n: int, bits: np.random.BitGenerator) -> Floats:
        return draw_order_statistics(theta, ranks, n, bits)

    def drawn_directly(self, theta: Floats, n: int) -> Mask:
        return tabulated(theta[:, ALPHA], n)

    def simulations(self, n: int, *, by_rank: bool = False) -> int:
        # Long data give a nearly normal posterior, for which the adjustment is nearly exact.
        if by_rank:
            return int(np.clip(72_000 * (1000 / n) ** 0.5, 72_000, 140_000))
        return int(np.clip(48_000 * (1000 / n) ** 0.6, 12_000, 120_000))

    def estimate(self, data: Floats) -> Estimate:
        theta = point_estimate(data)
        return Estimate(theta, rough_errors(theta, data.size))


def _law(row: Floats) -> StableLaw:
    alpha, beta, gamma, delta = row.tolist()
    return StableLaw(alpha, beta, gamma, delta, "S0")
