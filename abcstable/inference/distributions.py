"""The prior distributions a config can name. Each works on any interval, and is not normalised."""

import math
from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from abcstable.arrays import Floats, Reals
from abcstable.options import Options
from abcstable.stable.law import Parameterization


class Distribution(Options):
    dist: str
    parameterization: Parameterization | None = None  # for δ: the location this prior is about

    @property
    def support(self) -> tuple[float, float]:
        raise NotImplementedError

    def log_density(self, x: Floats) -> Floats:
        raise NotImplementedError

    def log_mass(self, low: Reals, high: Reals) -> Floats:
        raise NotImplementedError

    def quantile(self, level: Floats, low: Reals, high: Reals) -> Floats:
        """Of the distribution truncated to (low, high)."""
        raise NotImplementedError


class Uniform(Distribution):
    dist: Literal["uniform", "log-uniform"] = "uniform"
    low: float
    high: float

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high; to fix a parameter, give one number")
        return self

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def log_density(self, x: Floats) -> Floats:
        return np.zeros_like(x)

    def log_mass(self, low: Reals, high: Reals) -> Floats:
        return np.log(np.subtract(high, low))

    def quantile(self, level: Floats, low: Reals, high: Reals) -> Floats:
        return low + level * (high - low)


class LogUniform(Uniform):
    dist: Literal["log-uniform"] = "log-uniform"
    low: PositiveFloat

    def log_density(self, x: Floats) -> Floats:
        return -np.log(x)

    def log_mass(self, low: Reals, high: Reals) -> Floats:
        return np.log(np.log(np.divide(high, low)))

    def quantile(self, level: Floats, low: Reals, high: Reals) -> Floats:
        return low * np.divide(high, low) ** level


class Normal(Distribution):
    dist: Literal["normal"] = "normal"
    mean: float
    sd: PositiveFloat

    @property
    def support(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def log_density(self, x: Floats) -> Floats:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - math.log(self.sd * math.sqrt(2 * math.pi))

    def log_mass(self, low: Reals, high: Reals) -> Floats:
        _, log_near, log_far = self._tails(low, high)
        return log_near + np.log(-np.expm1(log_far - log_near))

    def quantile(self, level: Floats, low: Reals, high: Reals) -> Floats:
        from scipy.special import ndtri_exp

        sign, log_near, log_far = self._tails(low, high)
        share = np.where(sign > 0, level, 1 - level)
        log_p = np.logaddexp(log_near + np.log(share), log_far + np.log1p(-share))
        return self.mean + self.sd * sign * ndtri_exp(log_p)

    def _tails(self, low: Reals, high: Reals) -> tuple[Floats, Floats, Floats]:
        """log Φ at both ends, mirrored into the lower tail, where it does not round to zero."""
        from scipy.special import log_ndtr

        sign = np.where(np.greater(low, self.mean), -1.0, 1.0)
        ends = [log_ndtr(sign * (end - self.mean) / self.sd) for end in (low, high)]
        return sign, np.maximum(*ends), np.minimum(*ends)


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "log-uniform": LogUniform,
    "normal": Normal,
}
