"""Features of a volatile series, for data of about unit spread.

A local scale is the weighted mean of g = log(|x| + 0.6) over a point's neighbours, leaving the point
itself out. The raw tails would confound the tail index with σ; the tails of the residuals, x over the
local scale, separate them. The local scale plus a bounded score of the residual is a nearly efficient
reading of the hidden log scale, and its power at each time scale tells φ and σ.
"""

import math

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.summaries.features import Features
from abcstable.summaries.order import median_and_half_iqr
from abcstable.summaries.shape import Shape

_OFFSET, _LARGEST = 0.6, 1e8
_REACH = 32  # neighbours on each side
_DEGREES = (1.5, 3.0, 5.0, 8.0)  # of the Student law whose score reads the scale
_DECAYS = (3, 4.5, 7, 10, 15)  # in steps, of the neighbours' weights
_MEMORIES = (2, 8, 30)  # likewise, of the earlier residuals' weights


class LocalScale(Features):
    may_grow = True
    _sigma_at = -1  # among the parameters

    def __init__(self, observed: Floats) -> None:
        x = observed[None].astype(np.float32)
        g = _sizes(x)
        self._ceiling = np.quantile(g, 0.98) + 0.7
        g = np.minimum(g, self._ceiling)
        self._smooth = min((_Smoother(x.size, decay) for decay in _DECAYS), key=lambda f: np.var(g - f(g)))
        self._degrees = _DEGREES[1]
        self._degrees = _fitted_degrees(self._parts(x)[2][0])
        self._bands = _low_passes(x.size // 2)
        self._shape = Shape(self._parts(x)[2][0].astype(float), least_slope=0.25)

    def log_remainder(self, theta: Floats) -> Reals:
        """A local scale errs, which leaves the residuals a heavy tail however light the noise's is.

        Its variance is about that of a Kalman smoother, and the power that it leaves is a saddle point's.
        """
        tail_index, sigma = theta[:, :1], theta[:, [self._sigma_at]]
        of_scale = 2.4 / np.sqrt(0.35 * sigma + sigma**2 / 2 + 0.02)
        return self._shape.log_remainder(1 / np.hypot(1 / tail_index, 1 / of_scale))

    def __call__(self, datasets: Floats) -> Floats:
        g, log_scale, residuals = self._parts(datasets.astype(np.float32, copy=False))
        reading, sharper = (
            _reading(log_scale, residuals, degrees) for degrees in (self._degrees, 4 * self._degrees)
        )
        described, precision = self._shape(residuals), np.exp(-log_scale)
        pull = residuals / (1 + np.float32(0.06) * residuals * residuals)
        centre = np.vecdot(pull, precision) / np.vecdot(precision, precision)
        levels = (
            g.mean(axis=1),
            np.log(g.var(axis=1)),
            reading.mean(axis=1),
            sharper.mean(axis=1),
            log_scale[:, 0] + log_scale[:, -1],
        )
        parts = [described[:, 0], np.log(described[:, 1]), described[:, 2:], centre, *levels]
        powers = self._powers(reading), self._powers(sharper)[:, ::2]
        return np.column_stack([*parts, *powers, *self._responses(pull, sharper)])

    def _responses(self, pull: Floats, reading: Floats) -> list[Floats]:
        return []

    def _parts(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """g, the local log scale, and the residuals."""
        x = np.clip(x, -_LARGEST, _LARGEST)
        g = np.minimum(_sizes(x), self._ceiling)
        # The offset flattens g, so its mean moves only part as far as the log scale does.
        first = np.float32(1.4) * (self._smooth(g) - np.float32(0.5))
        log_scale = self._smooth(_reading(first, x * np.exp(-first), self._degrees))
        return g, log_scale, x * np.exp(-log_scale)

    def _powers(self, series: Floats) -> Floats:
        """The log variance, and the log power below each of several frequencies."""
        centred = series - series.mean(axis=1, keepdims=True)
        spectrum = np.fft.rfft(centred[:, 1::2] + centred[:, :-1:2], _fast_length(series.shape[1] // 2))
        powers = (spectrum.real**2 + spectrum.imag**2) @ self._bands
        return np.log(np.column_stack([np.vecdot(centred, centred), powers]) + np.float32(1e-12))


class LeveredScale(LocalScale):
    """With features for ρ: how the reading of the scale follows the signed residuals before it."""

    _sigma_at = -2

    def __init__(self, observed: Floats) -> None:
        super().__init__(observed)
        self._pasts = [_Smoother(observed.size, decay, past_only=True) for decay in _MEMORIES]

    def _responses(self, pull: Floats, reading: Floats) -> list[Floats]:
        pull = pull - pull.mean(axis=1, keepdims=True)
        level = reading - reading.mean(axis=1, keepdims=True)
        surprise = level - self._pasts[1](level)
        pasts = [past(pull) for past in self._pasts]
        return [np.vecdot(past, each) / np.vecdot(past, past) for past in pasts for each in (surprise, level)]


class OutOfSeason(Features):
    """Those of the values over the season's profile, at about unit spread."""

    def __init__(self, kind: type[LocalScale], observed: Floats, profile: Reals) -> None:
        self._profile, (self._median, self._unit) = profile, median_and_half_iqr(observed / profile)
        self._inner = kind(self._standardised(observed))

    def log_remainder(self, theta: Floats) -> Reals:
        return self._inner.log_remainder(theta)

    def __call__(self, datasets: Floats) -> Floats:
        return self._inner(self._standardised(datasets))

    def _standardised(self, datasets: Floats) -> Floats:
        return (datasets / self._profile - self._median) / self._unit


def _sizes(x: Floats) -> Floats:
    return np.log(np.abs(x) + np.float32(_OFFSET))


def _reading(log_scale: Floats, residuals: Floats, degrees: float) -> Floats:
    """One scoring step from the local log scale, as if the residuals had a Student law of half-IQR 1."""
    squares, information = residuals * residuals, 2 * degrees / (degrees + 3)
    squares /= squares + np.float32(_width(degrees))
    return log_scale + (np.float32((degrees + 1) / information) * squares - np.float32(1 / information))


def _width(degrees: float) -> float:
    """ν over the square of the upper quartile."""
    return degrees / (0.675 + 0.28 / degrees) ** 2


def _fitted_degrees(residuals: Floats) -> float:
    def log_likelihood(nu: float) -> float:
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(_width(nu)) / 2
        return constant - (nu + 1) / 2 * float(np.log1p(residuals**2 / _width(nu)).mean())

    return max(_DEGREES, key=log_likelihood)


class _Smoother:
    """The weighted mean of each point's neighbours, as matrix products over pieces of the series."""

    def __init__(self, n: int, decay: float, *, past_only: bool = False) -> None:
        lags = np.arange(_REACH) - np.arange(-_REACH, 2 * _REACH)[:, None]
        lags = np.maximum(lags, 0) if past_only else np.abs(lags)
        weights = np.exp(-lags / decay) * (lags > 0) * (lags <= _REACH)
        self._before, self._own, self._after = np.split(weights.astype(np.float32), 3)
        self._totals: Reals = 1.0
        totals = self(np.ones((1, n), np.float32))
        self._totals = totals.max() if past_only else totals

    def __call__(self, series: Floats) -> Floats:
        rows, n = series.shape
        padded = np.zeros((rows, (-(-n // _REACH) + 1) * _REACH), np.float32)  # the zeros part the rows
        padded[:, :n] = series
        pieces = padded.reshape(-1, _REACH)
        sums = pieces @ self._own
        sums[1:] += pieces[:-1] @ self._before
        sums[:-1] += pieces[1:] @ self._after
        return sums.reshape(rows, -1)[:, :n] / self._totals


def _low_passes(n: int) -> Floats:
    """(frequencies, bands): weights shaped like the spectra of autoregressions of doubling memory."""
    length = _fast_length(n)
    frequencies = 2 * np.pi * np.arange(length // 2 + 1)[:, None] / length
    memories = 2.0 ** np.arange(-1, np.clip(np.log2(n / 6), 0, 8))
    return (1 / (1 + (frequencies * memories) ** 2) ** 2).astype(np.float32)


def _fast_length(n: int) -> int:
    return min(base << max(int(np.ceil(np.log2(n / base))), 0) for base in (4, 5, 6, 15))
