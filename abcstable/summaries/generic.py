"""Features for a series of unknown kind: its law, its dependence, and its course over time.

Values are measured from the observed median in observed half-IQRs, and y = sign(z) log(1 + |z|) tames
their tails. Order statistics alone are blind to dependence, and would return the prior for MA(2).
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.summaries.features import FEW, Features, Named
from abcstable.summaries.order import median_and_half_iqr
from abcstable.summaries.series import Rhythm

_LOWER_EDGES = np.array([0.003, 0.008, 0.02, 0.04, 0.08, 0.14, 0.22, 0.31, 0.4, 0.5])
_VALUE_LAGS, _TAMED_LAGS = range(1, 13), (1, 2)
_SIZE_LAGS = (1, 2, 3, 4, 5)
_VALUE_SPANS, _SIZE_SPANS = (32,), (8, 16, 48)
_VALUE_WAVES, _SIZE_WAVES = 12, 3
_LARGEST = 1e15  # its square, summed, stays finite in float32


class Generic(Features):
    may_grow = True

    def __init__(self, observed: Floats) -> None:
        n = observed.size
        self._median, self._unit = median_and_half_iqr(observed)
        lower = np.append([0, 1], np.round(_LOWER_EDGES * n).astype(int))
        self._starts = np.union1d(lower, n - lower)[:-1]
        self._sizes = np.diff(self._starts, append=n)
        rhythm = Rhythm((observed - self._median) / self._unit, np.arange(n))
        self._rhythm = rhythm if rhythm.stands_out or n > FEW else None

    def __call__(self, datasets: Floats) -> Floats:
        return np.column_stack([*self.named(datasets).values()]).astype(np.float32)

    def named(self, datasets: Floats) -> Named:
        z = np.clip((datasets - self._median) / self._unit, -_LARGEST, _LARGEST).astype(np.float32)
        groups = np.add.reduceat(_tamed(np.sort(z, axis=1)), self._starts, axis=1) / self._sizes
        mean = z.mean(axis=1, keepdims=True)
        y, centred = _tamed(z), z - mean
        variance = _products(centred, centred, 0) + 1e-20
        sizes = _unit_variance(np.abs(y - y.mean(axis=1, keepdims=True)))
        unit_y, waves = _unit_variance(y), _cosines(z.shape[1])
        lags = [lag for lag in _VALUE_LAGS if lag <= z.shape[1] // 3]
        n = z.shape[1]
        return {
            "the scaled mean of a group of the sorted values, from the least up": groups,
            "the scaled mean": np.arcsinh(mean),
            "the log of the scaled variance": np.log(variance),
            **{f"the autocorrelation at lag {k}": _products(centred, centred, k) / variance for k in lags},
            **{f"the robust autocorrelation at lag {k}": _products(unit_y, unit_y, k) for k in _TAMED_LAGS},
            **{
                f"the autocorrelation of the sizes at lag {k}": _products(sizes, sizes, k)
                for k in _SIZE_LAGS
                if k in lags
            },
            **{
                f"the log variance of means over {k} rows": _persistence(unit_y, k)
                for k in _VALUE_SPANS
                if 8 * k <= n
            },
            **{
                f"the log variance of mean sizes over {k} rows": _persistence(sizes, k)
                for k in _SIZE_SPANS
                if 8 * k <= n
            },
            "the correlation of a value with the size of the next": _products(unit_y, sizes, 1),
            "the correlation of a value's size with the next value": _products(sizes, unit_y, 1),
            "a slow wave or trend in the level, from the slowest up": np.arcsinh(centred @ waves),
            "a slow wave or trend in the spread, from the slowest up": sizes @ waves[:, :_SIZE_WAVES],
            **(self._rhythm(z) if self._rhythm else {}),
        }


def _tamed(z: Floats) -> Floats:
    return np.copysign(np.log(1 + np.abs(z)), z)


def _products(earlier: Floats, later: Floats, lag: int) -> Floats:
    n = earlier.shape[1]
    return np.vecdot(earlier[:, : n - lag], later[:, lag:]) / n


def _persistence(x: Floats, span: int) -> Floats:
    """The log variance of overlapping means of `span` values, which sums many lags at once."""
    step = span // 4
    parts = x[:, : x.shape[1] // step * step].reshape(len(x), -1, step) @ np.ones(step, x.dtype)
    means = parts[:, 3:] + parts[:, 2:-1] + parts[:, 1:-2] + parts[:, :-3]
    return np.log(_products(means, means, 0) + 1e-20)


def _unit_variance(x: Floats) -> Floats:
    centred = x - x.mean(axis=1, keepdims=True)
    return centred / np.sqrt(_products(centred, centred, 0) + 1e-20)[:, None]


def _cosines(n: int) -> Floats:
    """(n, waves): the slowest cosines, which show a trend or a shift."""
    frequencies = np.arange(1, min(_VALUE_WAVES, n // 3) + 1, dtype=np.float32) * np.float32(np.pi / n)
    return np.cos((np.arange(n, dtype=np.float32)[:, None] + np.float32(0.5)) * frequencies) / n
