"""Forecasts from a bare simulator. It cannot be told the past, so its values must be independent."""

from collections.abc import Callable, Sequence

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.forecast.levels import Level
from abcstable.forecast.quantiles import Quantile
from abcstable.inference.chains.rhat import midranks
from abcstable.models.base import Model
from abcstable.models.measured import Measured

_TAIL_VALUES, _FEWEST_TAIL_VALUES = 400, 20  # beyond the farthest quantile, for each draw
_MOST_VALUES = 200_000  # for each draw
_TRIAL_VALUES, _LAGS, _NEGLIGIBLE = 100_000, 30, 0.02
_LEAST_POWER = 2.5  # of a tail whose simulated mean settles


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
