"""Features: many numbers that describe a data set, for a regression to choose among."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Ints, Reals
from abcstable.summaries.order import quantiles

Named: TypeAlias = dict[str, Floats]  # each (datasets,) or (datasets, k)

FEW = 120  # Up to so many values can be features themselves. It was tuned on the benchmark `simulators`.

_LINEAR_SDS = 6.0
# The bulk reaches at most this many times as far as the nearest 30% of the rows; for a normal law it is 16.
_NEAR, _MOST_REACH = 0.3, 100
_TAMING_ROWS, _ENOUGH_VALUES = 2000, 800


class Features:
    """Invariant features begin with each data set's median and spread; the rest are free of those two."""

    # How θ depends on them, which decides how `auto` learns. Regular: nearly linearly, with no outliers.
    # Sharp: so too near the data, but some are wild far from it. Unknown: in any way at all.
    behaviour: Literal["regular", "sharp", "unknown"] = "unknown"
    # Whether they are a general list, which `auto` may extend. Features written for one model are left alone.
    may_grow: bool = False

    def __call__(self, datasets: Floats) -> Floats:
        """(datasets, n) -> (datasets, features). Leave the input as it is."""
        raise NotImplementedError

    def named(self, datasets: Floats) -> Named:
        """The same in blocks, each under the words by which a check calls it."""
        return {"a feature of the model": self(datasets)}

    def groups(self, count: int) -> list[Ints]:
        """Sets of the `count` features that may serve alone. With few simulations, a small set does best."""
        return [np.arange(count)]

    def whole_data(self, count: int) -> Ints:
        """The features from which all the others follow."""
        return np.arange(count)

    def value_columns(self) -> list[Ints]:
        """If the data's values are features: those of each column, or else their logs."""
        return []

    def unlike(self, features: Floats, observed: Floats) -> Reals:
        """Unless they are regular: above 1 for each row too unlike the data to teach anything."""
        return 0.0

    def coordinates(self, theta: Floats) -> Floats | None:
        """(rows, parameters): any terms in which the features are more nearly linear than in θ."""
        return None

    def log_remainder(self, theta: Floats) -> Reals:
        """The log likelihood of any part of the observed data that the features leave out."""
        return 0.0


def finite_summaries(summary: Callable[[Floats], Floats], datasets: Floats) -> Floats:
    """NaN for a data set that is not finite, even if the summary would overlook it."""
    with np.errstate(all="ignore"):
        # The copy matters: a summary may return a view of a block that is about to be overwritten.
        result, spoiled = np.array(summary(datasets)), ~np.isfinite(np.einsum("ij->i", datasets))
    return np.where(spoiled[:, None], np.nan, result) if spoiled.any() else result


class Invariant(Features):
    """Any features, taken of each data set less its own median and over its own half-IQR."""

    def __init__(self, kind: Callable[[Floats], Features], observed: Floats) -> None:
        self._inner = kind(self._standardised(observed[None])[2][0])
        self.behaviour = self._inner.behaviour

    def log_remainder(self, theta: Floats) -> Reals:
        return self._inner.log_remainder(theta)

    def __call__(self, datasets: Floats) -> Floats:
        median, spread, standard = self._standardised(datasets)
        return np.hstack([median, spread, self._inner(standard)])

    def _standardised(self, datasets: Floats) -> tuple[Floats, Floats, Floats]:
        some = datasets[:, :: 1 + datasets.shape[1] // _ENOUGH_VALUES]  # any equivariant estimate will do
        lower, median, upper = (
            quantiles(np.sort(some, axis=1), [0.25, 0.5, 0.75]).T[:, :, None].astype(datasets.dtype)
        )
        spread = (upper - lower) / 2
        return median, spread, (datasets - median) / spread


class Taming:
    """Linear in each feature's bulk and logarithmic beyond, so that a few wild rows cannot steer a fit."""

    def __init__(self, features: Floats, observed: Reals | None = None) -> None:
        """Given the `observed` features, the bulk is never much wider than the rows that lie near them.

        Otherwise a distant cluster, such as −9999 for a failure, would squeeze the rest to a point.
        """
        some = features[:_TAMING_ROWS].astype(float)
        lower, self.centre, upper = np.quantile(some, [0.16, 0.5, 0.84], axis=0)
        rare = np.abs(some - self.centre).max(axis=0)  # for a feature that is mostly at one value
        self.reach = np.where(upper > lower, _LINEAR_SDS * (upper - lower) / 2, np.where(rare > 0, rare, 1))
        if observed is not None:
            near = _MOST_REACH * np.quantile(np.abs(some - observed), _NEAR, axis=0)
            is_squeezed = (near > 0) & (near < self.reach)
            self.reach = np.where(is_squeezed, near, self.reach)
            self.centre = np.where(is_squeezed, observed, self.centre)

    def __call__(self, features: Floats) -> Floats:
        return tamed(features, self.centre, self.reach)


def tamed(features: Floats, centre: Floats, reach: Floats) -> Floats:
    scaled = (features - centre) / reach
    wild = np.abs(scaled) > 1
    scaled[wild] = np.copysign(1 + np.log(np.abs(scaled[wild])), scaled[wild])
    return scaled.astype(np.float32)
