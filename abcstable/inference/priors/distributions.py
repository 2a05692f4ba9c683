"""The prior distributions a config can name. Each works on any interval, and is not normalised."""

import math
from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, field_validator, model_validator

from abcstable.arrays import Floats, Reals
from abcstable.errors import suggest
from abcstable.options import Options, key_error


def _log(x: Reals) -> Reals:
    """A distribution's keys are numbers; or, for a population, arrays with a value for each draw."""
    return np.log(x) if isinstance(x, np.ndarray) else math.log(x)


def _log_gamma(x: Reals) -> Reals:
    if not isinstance(x, np.ndarray):
        return math.lgamma(x)
    from scipy.special import gammaln

    return gammaln(x)


class Distribution(Options):
    dist: str
    parameterization: Literal["S0", "S1"] | None = None  # for a location: the one that this prior is about
    squared: bool | None = None  # it is about the square of a positive parameter
    shared: bool | None = None  # one value serves all the groups
    natural: bool | None = None  # its bounds are the parameter's own limits, and cannot be widened
    at: dict[str, float] | None = None  # for a location: it is about that plus these multiples of slopes
    low: float | None = None  # Any prior may be cut.
    high: float | None = None

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise ValueError("low must be below high; to fix a parameter, give one number")
        if self.support[0] >= self.support[1]:
            raise ValueError("low and high leave nothing of this distribution; move them")
        return self

    @property
    def uncut(self) -> tuple[float, float]:
        """Where the law has weight, before any cut."""
        return -math.inf, math.inf

    @property
    def support(self) -> tuple[float, float]:
        low, high = self.uncut
        return low if self.low is None else max(low, self.low), high if self.high is None else min(
            high, self.high
        )

    @property
    def chosen_ends(self) -> tuple[float, ...]:
        """The bounds that the user set, and could widen."""
        return tuple(end for end, own in zip(self.support, self.uncut, strict=True) if end != own)

    def is_natural(self, bound: float, slack: float = 0.0) -> bool:
        """Shares, rates and correlations end at 0, 1 or −1, or within the `slack` of that.

        A beta prior is given for what has both its ends.
        """
        if self.natural is not None:
            return self.natural
        return self.dist == "beta" or any(abs(bound - end) <= slack for end in (-1, 0, 1))

    @property
    def suits_logs(self) -> bool:
        """Whether it is the prior of something like a scale."""
        return self.dist == "log-uniform" or (0, math.inf) in (self.uncut, self.support)

    def log_density(self, x: Floats) -> Floats:
        raise NotImplementedError

    def log_mass(self, low: Reals, high: Reals) -> Floats:
        raise NotImplementedError

    def quantile(self, level: Floats, low: Reals, high: Reals) -> Floats:
        """Of the distribution truncated to (low, high)."""
        raise NotImplementedError


class _Between(Distribution):
    low: float
    high: float


class Uniform(_Between):
    dist: Literal["uniform", "log-uniform"] = "uniform"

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


class Integer(Uniform):
    """Whole numbers, both ends included. Inference spreads each over its unit interval; the model rounds."""

    dist: Literal["integer"] = "integer"  # type: ignore[assignment]
    low: int = Field(ge=-(10**12))
    high: int = Field(le=10**12)

    @property
    def support(self) -> tuple[float, float]:
        return self.low - 0.5, self.high + 0.5

    @property
    def chosen_ends(self) -> tuple[float, ...]:
        """A few values are a choice among cases, and a count begins at 0 or 1."""
        return () if self.high - self.low < 4 else self.support[self.low in (0, 1) :]


class FixedWhole(float):
    """An integer prior of one value: the parameter is fixed, and the model still gets an int."""


class Normal(Distribution):
    dist: Literal["normal"] = "normal"
    mean: float
    sd: PositiveFloat

    def log_density(self, x: Floats) -> Floats:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - _log(self.sd * math.sqrt(2 * math.pi))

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


class _Mapped(Distribution):
    """The law of an increasing function of another distribution's variable."""

    def _inner(self) -> Distribution:
        raise NotImplementedError

    def _inward(self, x: Reals) -> Floats:
        return np.asarray(x)

    def _outward(self, y: Floats) -> Floats:
        return y

    def _log_slope(self, x: Floats) -> Reals:
        """Of the inward map."""
        return 0.0

    @property
    def uncut(self) -> tuple[float, float]:
        return 0.0, math.inf

    def log_density(self, x: Floats) -> Floats:
        return self._inner().log_density(self._inward(x)) + self._log_slope(x)

    def log_mass(self, low: Reals, high: Reals) -> Floats:
        return self._inner().log_mass(self._inward(low), self._inward(high))

    def quantile(self, level: Floats, low: Reals, high: Reals) -> Floats:
        return self._outward(self._inner().quantile(level, self._inward(low), self._inward(high)))


class HalfNormal(_Mapped):
    dist: Literal["half-normal"] = "half-normal"
    sd: PositiveFloat

    def _inner(self) -> Distribution:
        return Normal.model_construct(mean=0, sd=self.sd)


class LogNormal(_Mapped):
    dist: Literal["log-normal"] = "log-normal"
    mu: float
    sigma: PositiveFloat

    def _inner(self) -> Distribution:
        return Normal.model_construct(mean=self.mu, sd=self.sigma)

    def _inward(self, x: Reals) -> Floats:
        return np.log(x)

    def _outward(self, y: Floats) -> Floats:
        return np.exp(y)

    def _log_slope(self, x: Floats) -> Reals:
        return -np.log(x)


class Quantiles(_Mapped):
    """Any smooth law, given by its `values` at normal scores evenly spaced from −`reach` to `reach`.

    It describes the draws in a table of simulations. The first value and the last are its bounds.
    """

    dist: Literal["quantiles"] = "quantiles"
    values: tuple[float, ...] = Field(min_length=2)
    reach: float = Field(gt=0, lt=8)
    whole: bool | None = None  # as for `Integer`

    @field_validator("values")
    @classmethod
    def _rising(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if np.any(np.diff(values) <= 0):
            raise ValueError("each must be above the one before")
        return values

    @property
    def uncut(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    @property
    def chosen_ends(self) -> tuple[float, ...]:
        return () if self.whole else self.support

    @property
    def suits_logs(self) -> bool:
        """If it is positive and skewed, with its upper tail half as long again as its lower."""
        lower, middle, upper = self._outward(np.array([-2.0, 0, 2]))
        return bool(self.values[0] > 0 and not self.whole and upper - middle > 1.5 * (middle - lower))

    def _inner(self) -> Distribution:
        return Normal.model_construct(mean=0, sd=1)

    def _inward(self, x: Reals) -> Floats:
        return np.asarray(np.interp(x, *_smooth_curve(self.values, self.reach)))

    def _outward(self, y: Floats) -> Floats:
        return np.interp(y, *_smooth_curve(self.values, self.reach)[::-1])

    def _log_slope(self, x: Floats) -> Reals:
        values, scores = _smooth_curve(self.values, self.reach)
        steps = np.diff(values)[np.clip(np.searchsorted(values, x) - 1, 0, values.size - 2)]
        return np.log((scores[1] - scores[0]) / steps)


@lru_cache(64)
def _smooth_curve(values: tuple[float, ...], reach: float) -> tuple[Floats, Floats]:
    """The values and their normal scores on a fine grid, between whose points a straight line will do."""
    from scipy.interpolate import PchipInterpolator

    scores = np.linspace(-reach, reach, 50 * (len(values) - 1) + 1)
    if values[0] <= 0:
        return PchipInterpolator(scores[::50], values)(scores), scores
    # Positive values may span many orders of magnitude, and then their logs are the smoother.
    return np.exp(PchipInterpolator(scores[::50], np.log(values))(scores)), scores


class Root(_Mapped):
    """The positive variable whose square has the given distribution."""

    of: Distribution

    @property
    def uncut(self) -> tuple[float, float]:
        low, high = self.of.support
        return math.sqrt(max(low, 0)), math.sqrt(max(high, 0))

    @property
    def chosen_ends(self) -> tuple[float, ...]:
        return tuple(math.sqrt(max(end, 0)) for end in self.of.chosen_ends)

    def is_natural(self, bound: float, slack: float = 0.0) -> bool:
        return self.of.is_natural(bound, slack)

    def _inner(self) -> Distribution:
        return self.of

    def _inward(self, x: Reals) -> Floats:
        return np.clip(np.square(x), *self.of.support)

    def _outward(self, y: Floats) -> Floats:
        return np.sqrt(y)

    def _log_slope(self, x: Floats) -> Reals:
        return np.log(2 * x)


class _Tailed(Distribution):
    """Given by its two tails. An interval is measured in the nearer one, where nothing cancels."""

    @property
    def uncut(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _tail(self, x: Reals, upper: bool) -> Floats:
        raise NotImplementedError

    def _inverse(self, p: Floats, upper: bool) -> Floats:
        raise NotImplementedError

    def log_mass(self, low: Reals, high: Reals) -> Floats:
        below = self._tail(low, False)
        return np.log(
            np.where(
                below < 0.5, self._tail(high, False) - below, self._tail(low, True) - self._tail(high, True)
            )
        )

    def quantile(self, level: Floats, low: Reals, high: Reals) -> Floats:
        mass = np.exp(self.log_mass(low, high))
        below, above = self._tail(low, False) + level * mass, self._tail(high, True) + (1 - level) * mass
        return np.where(below < 0.5, self._inverse(below, False), self._inverse(above, True))


class Beta(_Between, _Tailed):
    dist: Literal["beta"] = "beta"
    a: PositiveFloat
    b: PositiveFloat
    low: float = 0.0
    high: float = 1.0

    @property
    def uncut(self) -> tuple[float, float]:
        """Its own `low` and `high` stretch it, and do not cut it."""
        return -math.inf, math.inf

    def log_density(self, x: Floats) -> Floats:
        width = self.high - self.low
        constant = _log_gamma(self.a + self.b) - _log_gamma(self.a) - _log_gamma(self.b) - math.log(width)
        return (
            constant
            + (self.a - 1) * np.log((x - self.low) / width)
            + (self.b - 1) * np.log((self.high - x) / width)
        )

    def _tail(self, x: Reals, upper: bool) -> Floats:
        from scipy.special import betainc

        a, b, gap = (self.b, self.a, self.high - x) if upper else (self.a, self.b, x - self.low)
        return betainc(a, b, gap / (self.high - self.low))

    def _inverse(self, p: Floats, upper: bool) -> Floats:
        from scipy.special import betaincinv

        width = self.high - self.low
        return (
            self.high - width * betaincinv(self.b, self.a, p)
            if upper
            else self.low + width * betaincinv(self.a, self.b, p)
        )


class Gamma(_Tailed):
    dist: Literal["gamma"] = "gamma"
    shape: PositiveFloat
    scale: PositiveFloat

    def log_density(self, x: Floats) -> Floats:
        return self.shape * np.log(x / self.scale) - x / self.scale - np.log(x) - _log_gamma(self.shape)

    def _tail(self, x: Reals, upper: bool) -> Floats:
        from scipy.special import gammainc, gammaincc

        return (gammaincc if upper else gammainc)(self.shape, np.divide(x, self.scale))

    def _inverse(self, p: Floats, upper: bool) -> Floats:
        from scipy.special import gammainccinv, gammaincinv

        return self.scale * (gammainccinv if upper else gammaincinv)(self.shape, p)


class InverseGamma(_Tailed):
    dist: Literal["inverse-gamma"] = "inverse-gamma"
    shape: PositiveFloat
    scale: PositiveFloat

    @property
    def _reciprocal(self) -> Gamma:
        return Gamma.model_construct(shape=self.shape, scale=1 / self.scale)

    def log_density(self, x: Floats) -> Floats:
        return self._reciprocal.log_density(1 / x) - 2 * np.log(x)

    def _tail(self, x: Reals, upper: bool) -> Floats:
        return self._reciprocal._tail(np.divide(1.0, x), not upper)

    def _inverse(self, p: Floats, upper: bool) -> Floats:
        return 1 / self._reciprocal._inverse(p, not upper)


class Exponential(_Mapped):
    dist: Literal["exponential"] = "exponential"
    scale: PositiveFloat

    def _inner(self) -> Distribution:
        return Gamma.model_construct(shape=1, scale=self.scale)


class Student(_Tailed):
    dist: Literal["student-t"] = "student-t"
    nu: PositiveFloat
    location: float
    scale: PositiveFloat

    @property
    def uncut(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def log_density(self, x: Floats) -> Floats:
        constant = _log_gamma((self.nu + 1) / 2) - _log_gamma(self.nu / 2) - _log(self.nu * math.pi) / 2
        squares = ((x - self.location) / self.scale) ** 2
        return constant - _log(self.scale) - (self.nu + 1) / 2 * np.log1p(squares / self.nu)

    def _tail(self, x: Reals, upper: bool) -> Floats:
        from scipy.special import stdtr

        return stdtr(self.nu, np.subtract(x, self.location) / (-self.scale if upper else self.scale))

    def _inverse(self, p: Floats, upper: bool) -> Floats:
        from scipy.special import stdtrit

        z = np.where(p > 0, stdtrit(self.nu, np.minimum(p, 1)), -np.inf)
        return self.location + (-self.scale if upper else self.scale) * z


class Cauchy(_Mapped):
    dist: Literal["cauchy"] = "cauchy"
    location: float
    scale: PositiveFloat

    @property
    def uncut(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _inner(self) -> Distribution:
        return Student.model_construct(nu=1, location=self.location, scale=self.scale)


class HalfCauchy(_Mapped):
    dist: Literal["half-cauchy"] = "half-cauchy"
    scale: PositiveFloat

    def _inner(self) -> Distribution:
        return Student.model_construct(nu=1, location=0, scale=self.scale)


DISTRIBUTIONS: dict[str, type[Distribution]] = {
    "uniform": Uniform,
    "log-uniform": LogUniform,
    "integer": Integer,
    "normal": Normal,
    "half-normal": HalfNormal,
    "log-normal": LogNormal,
    "beta": Beta,
    "gamma": Gamma,
    "inverse-gamma": InverseGamma,
    "exponential": Exponential,
    "student-t": Student,
    "cauchy": Cauchy,
    "half-cauchy": HalfCauchy,
    "quantiles": Quantiles,
}


def prior_from(given: Any) -> Distribution | float | None:
    """From a config's value: a mapping with `dist`, or a number that fixes the parameter."""
    if given is None or isinstance(given, Distribution | FixedWhole):
        return given
    if isinstance(given, dict):
        kind = str(given.get("dist", "")).lower().replace("_", "-")
        if kind not in DISTRIBUTIONS:
            fault = f"unknown distribution {kind!r}" if kind else "missing"
            raise key_error("dist", f"{fault}. {suggest(kind, DISTRIBUTIONS)}")
        if kind == "integer" and type(given.get("low")) is int and given["low"] == given.get("high"):
            return FixedWhole(given["low"])
        return DISTRIBUTIONS[kind].model_validate(given | {"dist": kind})
    try:
        return float(given)
    except (TypeError, ValueError):
        raise ValueError("give a number, or a mapping such as {dist: uniform, low: 1, high: 2}") from None
