"""Quantiles and shortfalls of what follows: from a model's predictive law, or from its bare simulator."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.errors import InputError
from abcstable.forecast.levels import Level
from abcstable.inference.chains import midranks
from abcstable.models.base import Model
from abcstable.models.measured import Measured
from abcstable.models.predictive import Mixture, OneStepPredictive
from abcstable.models.tails import StandardTail
from abcstable.sequential.engine import ancestors

LEAST_POWER = 1.05  # of a tail: at 1 its mean is infinite, and just above that one draw would swamp the rest

_PATHS, _PATH_STEPS = (200, 1000), 50_000  # for each draw; a long sum varies less, and gets fewer


# One tail of a mixture, for each row of parameters: its probability, quantile and mean.

_TAIL_VALUES, _FEWEST_TAIL_VALUES = 400, 20  # beyond the farthest quantile, for each draw
_MOST_VALUES = 200_000  # for each draw
_TRIAL_VALUES, _LAGS, _NEGLIGIBLE = 100_000, 30, 0.02
_LEAST_POWER = 2.5  # of a tail whose simulated mean settles


class Tail:
    """Of side · value, so that the tail in question is always the upper one."""

    def __init__(self, mixture: Mixture, side: int) -> None:
        self._standard = StandardTail(mixture.noise, mixture.theta, side)
        self._weights, self._locations, self._scales = (
            mixture.weights,
            side * mixture.locations,
            mixture.scales,
        )
        self._rows = np.arange(len(mixture.theta))

    def beyond(self, x: Floats | float, rows: Ints | None = None) -> Floats:
        """(rows,), for one x or for one in each row."""
        rows = self._rows if rows is None else rows
        z = (np.reshape(x, (-1, 1)) - self._locations[rows]) / self._scales[rows]
        return np.vecdot(self._weights[rows], self._standard.beyond(z, rows))

    def parts_beyond(self, x: Floats) -> Floats:
        """(rows · parts, points), for each part alone."""
        z = (x - self._locations[:, :, None]) / self._scales[:, :, None]
        return self._standard.beyond(z.reshape(len(z), -1), self._rows).reshape(-1, x.size)

    def part_quantiles(self, p: float) -> Floats:
        """(rows, parts). A mixture's quantile lies between those of its parts."""
        return self._locations + self._scales * self._standard.quantile(p)

    def quantile(self, p: float) -> Floats:
        parts = self.part_quantiles(p)
        if parts.shape[1] == 1:
            return parts[:, 0]
        centre, unit = np.median(self._locations, axis=1), np.median(self._scales, axis=1)
        return solved(self.beyond, p, parts.min(axis=1), parts.max(axis=1), centre, unit)

    def mean_beyond(self, x: Floats, p: float) -> Floats:
        """For each row's quantile x at p."""
        return x + self.excess(x) / p

    def excess(self, x: Floats | float) -> Floats:
        """(rows,): E max(X − x, 0), for one x or for one in each row."""
        z = (np.reshape(x, (-1, 1)) - self._locations) / self._scales
        return np.vecdot(self._weights * self._scales, self._standard.excess(z, self._rows))


def solved(
    beyond: Callable[[Floats, Ints], Floats],
    p: float,
    low: Floats,
    high: Floats,
    centre: Floats,
    unit: Floats,
) -> Floats:
    """For each row, the x from low to high with beyond(x, row) = p. It is sought in asinh x and log p."""
    from scipy.optimize.elementwise import find_root

    def gap(y: Floats, rows: Floats) -> Floats:
        at = rows.astype(np.intp)
        return np.log(beyond(centre[at] + unit[at] * np.sinh(y), at) + 1e-300) - np.log(p)

    ends = np.arcsinh((low - centre) / unit) - 1e-3, np.arcsinh((high - centre) / unit) + 1e-3
    root = find_root(gap, ends, args=(np.arange(low.size),), tolerances={"xatol": 1e-6})
    return centre + unit * np.sinh(root.x)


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


def simulated_quantiles(
    model: Model,
    theta: Floats,
    n: int,
    levels: Sequence[Level],
    horizon: int,
    rng: np.random.Generator,
    advance: Callable[[float], None] = lambda draws: None,
) -> dict[Level, Quantile]:
    """The simulator is always asked for n values, as in the fit."""
    least = min(level.tail for level in levels)
    count = int(min(_TAIL_VALUES / least, _MOST_VALUES / horizon))
    if count * least < _FEWEST_TAIL_VALUES:
        raise InputError(
            f"The model {model.name} can be forecast only by simulation, which does not reach a tail of "
            f"{least:g} at horizon {horizon:,}. Keep the tail above "
            f"{_FEWEST_TAIL_VALUES / _MOST_VALUES:g} times the horizon."
        )
    if not model.independent:
        for row in theta[:3]:
            _refuse_dependence(model, _datasets(model, row, n, max(_TRIAL_VALUES // n, 4), rng))

    sums = np.empty((len(theta), count))
    for at, row in enumerate(theta):
        if isinstance(model, Measured):
            sums[at] = model.onward_sums(row, count, horizon, rng)
        else:
            values = _datasets(model, row, n, -(-count * horizon // n), rng).ravel()
            sums[at] = values[: count * horizon].reshape(count, horizon).sum(axis=1)
        advance(1)
    return {level: _quantile(level, sums) for level in levels}


def _datasets(model: Model, row: Floats, n: int, count: int, rng: np.random.Generator) -> Floats:
    datasets = model.simulate(np.tile(row, (count, 1)), n, rng)
    if not np.isfinite(datasets).all():
        raise InputError(
            f"The model {model.name} gives values that are not finite at a posterior draw, so its tails are "
            "unknown. Mend it, and fit again."
        )
    return datasets


def _refuse_dependence(model: Model, datasets: Floats) -> None:
    """Ranks are taken over all the data sets, so a trend or an effect that a data set shares shows too."""
    ranks = midranks(datasets.ravel()).reshape(datasets.shape)
    ranks = ranks - ranks.mean()
    for what, x in (("values", ranks), ("sizes", np.abs(ranks) - np.abs(ranks).mean())):
        for lag in range(1, min(_LAGS, x.shape[1] // 2) + 1):
            products = x[:, lag:] * x[:, :-lag]
            correlation = products.mean() / (x.var() + 1e-9)
            if abs(correlation) > max(5 / products.size**0.5, _NEGLIGIBLE):
                raise InputError(
                    f"The model {model.name} has memory: its {what} have rank correlation "
                    f"{correlation:.2f} at lag {lag}. So its next value depends on the observed past. "
                    "Use --ahead, which allows for that."
                )


def _quantile(level: Level, sums: Floats) -> Quantile:
    ordered = np.sort(level.side * sums, axis=1)
    share = level.tail * ordered.shape[1]
    weights = np.clip(share - np.arange(ordered.shape[1])[::-1], 0, 1) / share
    value = np.quantile(ordered, 1 - level.tail, method="inverted_cdf")
    each = np.quantile(ordered, 1 - level.tail, axis=1, method="inverted_cdf")
    mean = value + np.maximum(ordered - value, 0).mean() / level.tail
    found = Quantile.of(level, float(value), float(mean), each, ordered @ weights)
    return found if tail_power(ordered) > _LEAST_POWER else found.without_shortfall()


def tail_power(ordered: Floats, count: int = 10) -> float:
    """Hill's estimate, from so many of the largest values of each sorted row."""
    excess = ordered[:, -count - 1 :] - ordered[:, ordered.shape[1] // 2, None]
    excess = excess[excess[:, 0] > 0]
    return 1 / (np.log(excess[:, 1:] / excess[:, :1]).mean() + 1e-9) if excess.size else np.inf
