"""Importance weights, and summaries of weighted draws."""

import numpy as np

from abcstable.arrays import Floats, Ints, Reals
from abcstable.sequential.engine import ancestors


class Weights:
    """Built from logs, so that no size under- or overflows. NaN counts as zero weight."""

    def __init__(self, log_weights: Floats) -> None:
        logs = np.where(np.isnan(log_weights), -np.inf, log_weights)
        peak = logs.max(initial=-np.inf)
        if not np.isfinite(peak):
            raise ValueError("weights need at least one that is positive, and none infinite")
        relative = np.exp(logs - peak)
        self.values: Floats = relative / relative.sum()
        self.log_total = float(peak + np.log(relative.sum()))

    @classmethod
    def of(cls, weights: Floats) -> "Weights":
        with np.errstate(divide="ignore"):
            return cls(np.log(weights))

    @classmethod
    def equal(cls, count: int) -> "Weights":
        return cls(np.zeros(count))

    @property
    def ess(self) -> float:
        """Kish's effective sample size."""
        return float(1 / np.sum(self.values**2))

    def resample(self, count: int, rng: np.random.Generator) -> Ints:
        """Systematic resampling, shuffled so that any part of the result is a fair sample."""
        return rng.permutation(ancestors(self.values[None], count, "systematic", rng)[0])

    def mean(self, x: Floats) -> Floats:
        """Of (rows,) or (rows, columns). Summing offsets keeps a constant exact, and 1e9 + x accurate."""
        origin = x[np.argmax(self.values)]
        return origin + self.values @ (x - origin)

    def sd(self, x: Floats) -> Floats:
        return np.sqrt(self.values @ (x - self.mean(x)) ** 2)

    def covariance(self, x: Floats) -> Floats:
        centred = x - self.mean(x)
        return (self.values * centred.T) @ centred

    def quantile(self, x: Floats, levels: Reals | list[float]) -> Floats:
        """Of (rows,): the inverse of the weighted ECDF."""
        return np.asarray(np.quantile(x, levels, weights=self.values, method="inverted_cdf"))


def ess_share(log_weights: Floats) -> float:
    """The effective sample size for each draw; zero if no draw has any weight."""
    return Weights(log_weights).ess / len(log_weights) if np.isfinite(log_weights).any() else 0.0


def tempered(log_weights: Floats, least_share: float = 0.2) -> Weights:
    """The weights, flattened just enough that their moments can be trusted to point the way."""
    wanted, power = least_share * np.isfinite(log_weights).mean(), 1.0
    while ess_share(power * log_weights) < wanted:
        power *= 0.7
    return Weights(power * log_weights)


def open_uniform(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Never zero, which an unbounded quantile function would turn into an infinity."""
    return rng.uniform(2.0**-53, 1, shape)
