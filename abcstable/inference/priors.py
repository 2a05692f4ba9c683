"""The joint prior. It holds in the user's parameterization, but takes and gives S0 rows."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.errors import InputError
from abcstable.inference.distributions import Distribution, LogUniform, Uniform
from abcstable.inference.uniforms import open_uniform
from abcstable.stable.law import (
    DELTA,
    PARAMETERS,
    RANGE_IN_WORDS,
    RANGES,
    Parameterization,
    check_parameter,
    convert,
    location_shift,
)


class Marginal:
    """One parameter's prior, truncated to the parameter's range; or its fixed value."""

    def __init__(self, name: str, spec: Distribution | float) -> None:
        self.name = name
        self.distribution = spec if isinstance(spec, Distribution) else None
        if isinstance(spec, Distribution):
            self.low = max(spec.support[0], RANGES[name][0])
            self.high = min(spec.support[1], RANGES[name][1])
            if self.low >= self.high:
                raise InputError(f"this prior leaves no room: {name} must be {RANGE_IN_WORDS[name]}.")
        else:
            check_parameter(name, spec)
            self.low = self.high = spec

    @property
    def fixed(self) -> bool:
        return self.distribution is None

    @property
    def flat(self) -> bool:
        """Whether the prior says no more than where the parameter cannot be."""
        return self.distribution is None or isinstance(self.distribution, Uniform)

    def quantile(self, level: Floats, low: Reals = -np.inf, high: Reals = np.inf) -> Floats:
        """Of the prior restricted to (low, high)."""
        if self.distribution is None:
            return np.full_like(level, self.low)
        low, high = self.clip(low), self.clip(high)
        with np.errstate(all="ignore"):
            return np.clip(self.distribution.quantile(level, low, high), low, high)

    def log_mass(self, low: Reals, high: Reals) -> Reals:
        if self.distribution is None:
            return 0.0
        low, high = self.clip(low), self.clip(high)
        with np.errstate(all="ignore"):
            return np.where(low < high, self.distribution.log_mass(low, high) - self._log_total, -np.inf)

    def log_density(self, x: Floats) -> Floats:
        if self.distribution is None:
            return np.zeros_like(x)
        inside = (x > self.low) & (x < self.high)
        with np.errstate(all="ignore"):
            return np.where(inside, self.distribution.log_density(x) - self._log_total, -np.inf)

    def clip(self, x: Reals) -> Floats:
        return np.clip(x, self.low, self.high)

    @cached_property
    def _log_total(self) -> float:
        assert self.distribution is not None
        return float(self.distribution.log_mass(self.low, self.high))


class Prior:
    """Independent marginals. Moving δ between S0 and S1 is a shear, so densities need no Jacobian."""

    def __init__(self, specs: Mapping[str, Distribution | float], parameterization: Parameterization) -> None:
        self.marginals = [Marginal(name, specs[name]) for name in PARAMETERS]
        self.free = np.array([not marginal.fixed for marginal in self.marginals])
        self.parameterization = parameterization
        delta = self.marginals[DELTA].distribution
        self.frame: Parameterization = (delta and delta.parameterization) or parameterization

    def own(self, theta: Floats) -> Floats:
        """S0 rows in the coordinates that the marginals are about."""
        return convert(theta, "S0", self.frame)

    def from_own(self, values: Floats) -> Floats:
        return convert(values, self.frame, "S0")

    def for_user(self, theta: Floats) -> Floats:
        """S0 rows in the user's parameterization, with fixed values free of rounding."""
        values = convert(theta, "S0", self.parameterization)
        values[:, ~self.free] = [marginal.low for marginal in self.marginals if marginal.fixed]
        return values

    def complete(self, points: Floats) -> Floats:
        """Full S0 rows from their free columns (rows, free)."""
        theta = np.tile(np.array([marginal.low for marginal in self.marginals], float), (len(points), 1))
        theta[:, self.free] = points
        return theta if self.free[DELTA] else self.from_own(theta)

    def log_density(self, theta: Floats) -> Floats:
        columns = self.own(theta).T
        return np.sum([m.log_density(x) for m, x in zip(self.marginals, columns, strict=True)], axis=0)

    def quantiles(self, levels: Floats, low: Floats, high: Floats) -> Floats:
        """Rows in the prior's own coordinates, at levels (4, rows) of each marginal restricted to a range."""
        return np.column_stack([m.quantile(levels[j], low[j], high[j]) for j, m in enumerate(self.marginals)])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        return self.sample_between(np.full(4, -np.inf), np.full(4, np.inf), count, rng)[0]

    def sample_between(
        self, low: Floats, high: Floats, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Rows from the prior restricted to a box in S0, and their log weights.

        Under S1 the box cuts a different slice of δ's prior for each (α, β, γ); its mass is the weight.
        """
        levels = open_uniform(rng, (4, count))
        alpha, beta, gamma = (self.marginals[j].quantile(levels[j], low[j], high[j]) for j in range(DELTA))
        shift = location_shift(alpha, beta, gamma) if self.frame == "S1" else np.zeros(count)
        ends = low[DELTA] - shift, high[DELTA] - shift
        delta = self.marginals[DELTA].quantile(levels[DELTA], *ends) + shift
        return np.column_stack([alpha, beta, gamma, delta]), np.zeros(count) + self.marginals[DELTA].log_mass(
            *ends
        )


def median_and_half_iqr(data: Floats) -> tuple[float, float]:
    lower, median, upper = np.quantile(data, [0.25, 0.5, 0.75]).tolist()
    return median, (upper - lower) / 2


def default_priors(data: Floats, min_alpha: float) -> dict[str, Distribution]:
    """Wide priors that follow the data's location and scale.

    δ's is on the S0 location, which is always near the median. The S1 location is unbounded near
    α = 1, so any finite range for it would quietly push α away from 1.
    """
    median, scale = median_and_half_iqr(data)
    return {
        "alpha": Uniform(low=min_alpha, high=2),
        "beta": Uniform(low=-1, high=1),
        "gamma": LogUniform(low=1e-6 * scale, high=30 * scale),  # at α = 0.1 the half-IQR can be 1e5 γ
        "delta": Uniform(low=median - 30 * scale, high=median + 30 * scale, parameterization="S0"),
    }
