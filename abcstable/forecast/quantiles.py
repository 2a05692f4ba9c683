"""Quantiles and shortfalls of the sum of the next values, over equally weighted posterior draws."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.forecast.levels import Level
from abcstable.forecast.tails import Tail, solved
from abcstable.models.predictive import Mixture, OneStepPredictive
from abcstable.sequential.resampling import ancestors

LEAST_POWER = 1.05  # of a tail: at 1 its mean is infinite, and just above that one draw would swamp the rest

_PATHS, _PATH_STEPS = (200, 1000), 50_000  # for each draw; a long sum varies less, and gets fewer


class Quantile(NamedTuple):
    value: float  # of the posterior predictive law
    low: float  # and high: the central 95% of that quantile over the draws
    high: float
    expected_shortfall: float  # that law's mean beyond the value; NaN if there is none
    expected_shortfall_low: float  # and high: the central 95% of the draws' own shortfalls
    expected_shortfall_high: float

    @classmethod
    def of(cls, level: Level, value: float, mean: float, quantiles: Floats, shortfalls: Floats) -> "Quantile":
        """From the predictive figures for side · value, and each draw's."""
        low, high = np.quantile(level.side * quantiles, [0.025, 0.975]).tolist()
        band = np.quantile(level.side * shortfalls, [0.025, 0.975], method="inverted_cdf")
        return cls(*(float(x) + 0.0 for x in (level.side * value, low, high, level.side * mean, *band)))

    def without_shortfall(self) -> "Quantile":
        return Quantile(*self[:3], np.nan, np.nan, np.nan)


class Part(NamedTuple):
    """What some of the draws say, of side · value."""

    tails: dict[int, Tail]  # by side
    quantiles: dict[Level, Floats]
    shortfalls: dict[Level, Floats]
    has_mean: Mask

    @classmethod
    def of(
        cls,
        predictive: OneStepPredictive,
        levels: Sequence[Level],
        horizon: int,
        rng: np.random.Generator,
        on_step: Callable[[], None] = lambda: None,
    ) -> "Part":
        mixture = predictive.next_value if horizon == 1 else _summed(predictive, horizon, rng, on_step)
        tails = {side: Tail(mixture, side) for side in {level.side for level in levels}}
        quantiles = {level: tails[level.side].quantile(level.tail) for level in levels}
        shortfalls = {
            level: np.where(predictive.theta[:, 0] > 1, tails[level.side].mean_beyond(x, level.tail), np.inf)
            for level, x in quantiles.items()
        }
        return cls(tails, quantiles, dict(shortfalls), predictive.theta[:, 0] >= LEAST_POWER)


def predictive_quantile(parts: Sequence[Part], level: Level) -> Quantile:
    each = np.concatenate([part.quantiles[level] for part in parts])
    value = _pooled([part.tails[level.side] for part in parts], level.tail, each)
    own = np.concatenate([part.shortfalls[level] for part in parts])
    return Quantile.of(level, value, _mean_beyond(parts, level.side, value), each, own)


def _mean_beyond(parts: Sequence[Part], side: int, x: float) -> float:
    """x + Σ E max(X − x, 0) / Σ P(X > x), over the draws that have a mean."""
    excess = sum(part.tails[side].excess(x)[part.has_mean].sum() for part in parts)
    chance = sum(part.tails[side].beyond(x)[part.has_mean].sum() for part in parts)
    return x + excess / chance if chance else np.inf


def _pooled(tails: Sequence[Tail], p: float, quantiles: Floats) -> float:
    """Where the mean of the draws' tails is p. That is not the mean of their quantiles."""

    def beyond(x: Floats, rows: Ints) -> Floats:
        return np.full(x.shape, np.concatenate([tail.beyond(x) for tail in tails]).mean())

    low, first, centre, third, high = np.quantile(quantiles, [[0], [0.25], [0.5], [0.75], [1]])
    if third - first <= 1e-9 * np.abs(centre):
        return float(centre[0])
    return float(solved(beyond, p, low, high, centre, third - first)[0])


def _summed(
    predictive: OneStepPredictive, horizon: int, rng: np.random.Generator, on_step: Callable[[], None]
) -> Mixture:
    location, factors = predictive.ahead(horizon)
    if predictive.summed:
        return predictive.summed(location, factors, rng, on_step)
    exact = predictive.noise.exact_sums and not predictive.move
    paths = 1 if exact else int(np.clip(_PATH_STEPS / horizon, *_PATHS)) // 2 * 2

    def scales() -> Iterator[Floats]:
        logs = np.take_along_axis(
            predictive.log_scales, ancestors(predictive.weights, paths, "systematic", rng), 1
        )
        for factor in factors.T:
            on_step()
            yield factor[:, None] * np.exp(logs)
            logs = predictive.move(logs, rng) if predictive.move else logs

    mixture = predictive.noise.summed(predictive.theta, scales(), horizon, rng)
    return mixture._replace(locations=mixture.locations + location)
