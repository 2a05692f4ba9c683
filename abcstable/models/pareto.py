"""The generalised Pareto law, which peaks over a high threshold follow (Pickands 1975)."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.base import Priors
from abcstable.models.law import Law
from abcstable.models.parameter import Parameter
from abcstable.models.stable import LOCATION, SCALE, scale_and_location_priors
from abcstable.summaries.features import Features, Invariant, Named
from abcstable.summaries.order import median_and_half_iqr

_GUESS_ERRORS = 4.0  # Guesses are scattered by about so many standard errors.
_FIRST_GAP = 12  # median excesses, over n; the least value lies farther above δ about once in 4,000
# The likelihood holds the mean of log(1 + excess / bend), with a bend of γ / ξ. These bends are in median
# excesses, and span ξ from about 0.1 to 2.
_BENDS = (0.25, 2, 16)


class Pareto(Law):
    """Independent values above delta, with the generalised Pareto law; the tail's power is 1 / xi."""

    costly_calls: ClassVar[bool] = False

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return Parameter("xi", -1.0, 10.0, default=0.25), SCALE, LOCATION

    @property
    def exact_by_default(self) -> bool:
        return True

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator) -> Floats:
        xi = _shape(theta)
        return theta[:, 2:] + theta[:, 1:2] * np.expm1(xi * rng.standard_exponential((len(theta), n))) / xi

    def features(self, observed: Floats, *, invariant: bool) -> Features:
        return Invariant(Excesses, observed) if invariant else Excesses(observed)

    def default_priors(self, data: Floats) -> Priors:
        """δ's is as wide as every model's, so that evidences compare. It ends where the data begin."""
        priors, least = scale_and_location_priors(data), float(data.min())
        delta = {"dist": "uniform", "low": least - 60 * median_and_half_iqr(data)[1], "high": least}
        return {"xi": {"dist": "uniform", "low": -0.9, "high": 3}, "gamma": priors["gamma"], "delta": delta}

    def priors_above(self, data: Floats, limit: float) -> Priors:
        """Above any limit the law is Pareto again, with a larger γ. So one that begins lower cannot be told
        from one that begins at the limit, and δ is fixed there, unless the data plainly begin higher."""
        priors, least = self.default_priors(data), float(data.min())
        delta = priors["delta"]
        assert isinstance(delta, dict)
        if least - limit <= _FIRST_GAP * np.median(data - least) / data.size:
            return priors | {"delta": float(limit)}
        return priors | {"delta": delta | {"low": max(float(limit), delta["low"])}}

    def guesses(self, observed: Floats, bounds: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Around Pickands's estimate, from the median and the upper quartile of the excesses."""
        least, median, upper = np.quantile(observed, [0, 0.5, 0.75]) + np.array([0, 1e-12, 3e-12])
        error = min(2 * _GUESS_ERRORS / math.sqrt(observed.size), 0.7)
        xi = rng.normal(np.clip(np.log2((upper - median) / (median - least)), -0.5, 3), error, count)
        gamma = (median - least) * xi / np.expm1(xi * math.log(2)) * rng.lognormal(0, error / 2, count)
        return np.column_stack([xi, gamma, least - gamma * rng.exponential(2 / observed.size, count)])

    def standard_logpdf(self, z: Floats, theta: Floats) -> Floats:
        xi = _shape(theta)
        return np.where((z >= 0) & (xi * z > -1), (1 + xi) * _log_survival(z, xi), -np.inf)

    def log_tail(self, theta: Floats, side: int) -> Callable[[Floats], Floats]:
        if side > 0:
            return lambda z: _log_survival(z, _shape(theta))
        return lambda z: np.log(-np.expm1(_log_survival(-z, _shape(theta))) + 1e-300)


class Excesses(Features):
    """The least value, which is all that tells δ, and the excesses over it, which tell ξ and γ.

    The general features mix the two, and the edge of δ's posterior is then learned up to twice too wide.
    """

    def __init__(self, observed: Floats) -> None:
        self._least = observed.min()
        self._unit = np.median(observed - self._least) or median_and_half_iqr(observed)[1]

    def __call__(self, datasets: Floats) -> Floats:
        return np.column_stack([*self.named(datasets).values()])

    def named(self, datasets: Floats) -> Named:
        least = datasets.min(axis=1, keepdims=True)
        z = (datasets - least) / self._unit
        means = [np.log(np.log1p(z / bend).mean(axis=1)) for bend in _BENDS]
        return {
            "the scaled least value": (least - self._least) / self._unit,
            "the log of a robust mean of the scaled excesses": np.column_stack(means),
            # Where ξ is negative, the excesses have an upper end.
            "the log of the largest scaled excess": np.log(z.max(axis=1)),
        }


def _shape(theta: Floats) -> Floats:
    """ξ, nudged off zero: the formulas then give the exponential law with no branch."""
    return np.where(theta[:, :1] == 0, 1e-30, theta[:, :1])


def _log_survival(z: Floats, xi: Floats) -> Floats:
    return -np.log1p(np.maximum(xi * np.maximum(z, 0), -1 + 1e-16)) / xi
