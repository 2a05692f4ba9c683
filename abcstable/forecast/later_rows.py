"""The law of a simulator's later rows given its earlier ones, by regression on simulations of both.

A simulator cannot be started from the observed state. So longer data sets are drawn at posterior draws of θ,
and each later value is regressed on θ and on a description of the rows before it (Frazier, Maneesoonthorn,
Martin and McCabe 2019). The errors of the simulations whose pasts are most like the data's are then put
around the value that the data's own past predicts. If the past tells nothing, the simulations stand as drawn.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.design import Design
from abcstable.inference.estimators.scaling import Scale, Scaling
from abcstable.summaries.regression import LinearFit, Regression, least_squares


class Settings(NamedTuple):
    """They were tuned on the benchmark `ahead`."""

    lags: int = 120  # So many of the last values, over all columns, may be regressors. That covers a season.
    least_lags: int = 6  # Each column has at least so many.
    entry: float = 16.0  # A regressor must gain this χ², which one in 16,000 does by chance.
    near_share: float = 0.3  # The errors come from this share of the simulations.
    huber: float = 3.0  # An error counts less beyond so many typical ones, since it may have no variance.
    reweightings: int = 4
    marks: int = 2000  # Values are ranked among so many.


SETTINGS = Settings()


class Past:
    """Of each column: its last values, their running means over doubling spans, and those of their sizes."""

    def __init__(self, design: Design, places: Ints) -> None:
        """`places` are those of the design's values in a simulated data set."""
        self._places = [places[design.cells[1] == at] for at in range(len(design.columns))]
        self._lags = max(SETTINGS.lags // len(design.columns), SETTINGS.least_lags)
        self._means = [_running_means(each.size) for each in self._places]
        # For each number, the column in whose units it is, or −1 for the log of a size.
        self.columns = np.concatenate(
            [
                np.repeat([at, -1], [min(self._lags, each.size) + means.shape[1], 2 * means.shape[1]])
                for at, (each, means) in enumerate(zip(self._places, self._means, strict=True))
            ]
        )

    def __call__(self, datasets: Floats) -> Floats:
        parts = []
        for places, means in zip(self._places, self._means, strict=True):
            x = datasets[:, places].astype(float)
            sizes = x - x.mean(axis=1, keepdims=True), np.diff(x, prepend=x[:, :1])
            parts += [x[:, -self._lags :], x @ means, *(np.log(each**2 @ means + 1e-300) for each in sizes)]
        return np.hstack(parts)


def _running_means(n: int) -> Floats:
    """(n, spans): weights that halve every 1, 2, 4, … rows back, and then equal ones."""
    spans = np.append(2.0 ** np.arange(int(np.log2(n)) + 1), np.inf)
    weights = 0.5 ** (np.arange(n)[::-1, None] / spans)
    return weights / weights.sum(axis=0)


class Later(NamedTuple):
    values: Floats  # (simulations, rows, columns), given the data
    uses_past: bool
    beyond: float  # how far the data's past lies beyond the simulated ones, in the range of those


def given_the_past(
    theta: Floats,
    pasts: Floats,
    later: Floats,
    observed: Floats,
    columns: Ints,
    rng: np.random.Generator,
    advance: Callable[[float], None] = lambda cells: None,
) -> Later:
    """A `Past` with these `columns` gave the simulations' `pasts`, and the `observed` one."""
    count, _, width = later.shape
    every = np.vstack([pasts, observed])
    scales = [Scale.of(np.hstack([later[:, :, at], pasts[:, columns == at][:, :1]])) for at in range(width)]
    for at, scale in enumerate(scales):
        every[:, columns == at] = scale.to(every[:, columns == at])
    # The data's past is paired with each θ in a new order, so that θ keeps its posterior law.
    x = np.hstack([theta, every[:-1]])
    wanted = np.hstack([theta[rng.permutation(count)], np.broadcast_to(every[-1], pasts.shape)])
    regressors = _Regressors(x, wanted, theta.shape[1])

    values, uses_past, beyond = later.copy(), False, 0.0
    for at, scale in enumerate(scales):
        targets = scale.to(later[:, :, at] + scale.is_whole * rng.uniform(-0.5, 0.5, later.shape[:2]))
        for row, y in enumerate(targets.T):
            if found := regressors.conditioned(y, rng):
                values[:, row, at], uses_past, beyond = scale.back(found[0]), True, max(beyond, found[1])
            advance(1)
    return Later(values, uses_past, beyond)


class _Regressors:
    """Regressors are chosen by their ranks, which no wild value can sway, and are then used as they are."""

    def __init__(self, x: Floats, wanted: Floats, parameters: int) -> None:
        ranking = Scaling.ranking(x[: SETTINGS.marks])
        self._x, self._wanted, self._parameters = x, wanted, parameters
        self._ranks, self._wanted_ranks = ranking(x).astype(float), ranking(wanted).astype(float)
        self._moments = Regression(self._ranks, self._ranks[:, :1])

    def conditioned(self, y: Floats, rng: np.random.Generator) -> tuple[Floats, float] | None:
        """Draws given the data's past, and how far it lies beyond the others; None if it is no help."""
        chosen = self._chosen(y)
        x, wanted, of_past = self._x[:, chosen], self._wanted[:, chosen], chosen >= self._parameters
        line = _robust(x, y, np.ones(y.size))
        sized = self._chosen(np.abs(y - line(x)[:, 0]))
        if not (of_past.any() or np.any(sized >= self._parameters)):
            return None
        # Two numbers say how like the data's a past is: what it adds to the value, and to its error's size.
        level, own_level = (each[:, of_past] @ line.slope[of_past, 0] for each in (x, wanted[:1]))
        size, own_size = self._sizes(sized, y - line(x)[:, 0], np.ones(y.size))
        distance = (_rank(level) - _rank(level, own_level)) ** 2
        distance += min(size.std(), 1) * (_rank(size) - _rank(size, np.median(own_size, keepdims=True))) ** 2
        weights = np.maximum(1 - distance / (np.quantile(distance, SETTINGS.near_share) + 1e-12), 0) + 1e-12

        def bent(x: Floats, level: Floats) -> Floats:
            """How far the past carries on depends on θ, as an autoregression's does on its coefficient."""
            theta = x[:, ~of_past] - self._x[:, chosen[~of_past]].mean(axis=0)
            return np.hstack([x, theta * (level - own_level)[:, None]])

        x, wanted = bent(x, level), bent(wanted, own_level)
        line = _robust(x, y, weights)
        errors = y - line(x)[:, 0]
        size, own_size = self._sizes(sized, errors, weights)
        picked = rng.choice(y.size, y.size, p=weights / weights.sum())
        beyond = max(own_level[0] - level.max(), level.min() - own_level[0], 0) / (np.ptp(level) + 1e-300)
        return line(wanted)[:, 0] + errors[picked] * np.exp(own_size - size[picked]), float(beyond)

    def _chosen(self, y: Floats) -> Ints:
        """All of θ that varies, and any part of the past that helps."""
        scores = Scaling.ranking(y[: SETTINGS.marks, None])(y[:, None]).astype(float)
        scores -= scores.mean()
        self._moments.cross = self._ranks.T @ scores / y.size
        varying = np.flatnonzero(np.isfinite(self._moments.spread[:, 0]))
        found = self._moments.stepwise(scores.var().reshape(1, 1) + 1e-9, SETTINGS.entry / y.size, varying)
        return np.union1d(found, varying[varying < self._parameters])

    def _sizes(self, chosen: Ints, errors: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The log size to be expected of each simulation's error, and of the data's under each θ."""
        sizes = np.abs(errors)
        logs = np.log(sizes + np.median(sizes) / 10 + 1e-300)
        line = least_squares(self._ranks[:, chosen], logs[:, None], weights)
        return line(self._ranks[:, chosen])[:, 0], line(self._wanted_ranks[:, chosen])[:, 0]


def _rank(values: Floats, of: Floats | None = None) -> Floats:
    """The share of the values that are smaller than each of them, or than each `of` some others."""
    return np.searchsorted(np.sort(values), values if of is None else of) / values.size


def _robust(x: Floats, y: Floats, weights: Floats) -> LinearFit:
    """Huber's regression, by least squares with new weights each time."""
    line = least_squares(x, y[:, None], weights)
    for _ in range(SETTINGS.reweightings):
        sizes = np.abs(y - line(x)[:, 0]) + 1e-300
        typical = np.median(sizes[weights >= np.mean(weights) / 2])
        line = least_squares(x, y[:, None], weights * np.minimum(SETTINGS.huber * typical / sizes, 1))
    return line
