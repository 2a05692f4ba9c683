"""How the hidden log scale moves, and the normal score of the noise through which a value moves it."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.measured.record import Measurement, places_of
from abcstable.models.noise import Noise
from abcstable.normal import normal_quantile
from abcstable.stable.tables import asinh

_HALF, _BEND = 128, 3.0  # nodes on each side; and the asinh z beyond which they spread out
_LOG_TAIL, _LARGEST = 35.0, 8.0  # the table ends near a chance of exp(−35), whose score is about 8

_LEAST_SIGMA = 0.003  # less would change no likelihood, and need a huge table

_PIECE = 16


class NormalScores:
    """The density is integrated from each end, so that both tails keep their digits."""

    def __init__(self, noise: Noise, theta: Floats) -> None:
        self._origin, self._width = (each[:, None] for each in noise.peak(theta))
        reach = np.maximum(_LOG_TAIL / theta[:, :1], 4) - np.log(self._width)
        self._step = np.arcsinh(reach / _BEND) / _HALF
        y = _BEND * np.sinh(self._step * np.arange(-_HALF, _HALF + 1))
        logs = noise.standard_logpdf(self._origin + self._width * np.sinh(y), theta)
        logs = np.maximum(logs + np.log(np.cosh(y)), -600)
        drops = np.maximum(np.abs(np.diff(logs)), 1e-9)  # within a cell it is taken as exponential
        cells = np.exp(np.maximum(logs[:, 1:], logs[:, :-1])) * -np.expm1(-drops) / drops * np.diff(y)
        cells = np.pad(cells / cells.sum(axis=1, keepdims=True), ((0, 0), (1, 1)))
        below, above = cells.cumsum(axis=1)[:, :-1], cells[:, ::-1].cumsum(axis=1)[:, -2::-1]
        scores = np.copysign(np.maximum(normal_quantile(np.minimum(below, above)), -_LARGEST), below - above)
        self._scores, self._slopes = scores.ravel(), np.diff(scores, append=scores[:, -1:]).ravel()

    def __call__(self, z: Floats) -> Floats:
        """For points (rows, points)."""
        position = asinh(asinh((z - self._origin) / self._width) / _BEND) / self._step + _HALF
        position = np.fmin(np.fmax(position, 0), 2 * _HALF)
        node = position.astype(np.intp)
        position -= node
        node += (2 * _HALF + 1) * np.arange(len(z))[:, None]
        return self._scores.take(node) + position * self._slopes.take(node)


class Dynamics(NamedTuple):
    """Each is (rows, 1)."""

    gamma: Floats
    delta: Floats
    phi: Floats
    sigma: Floats
    rho: Floats | None = None

    @classmethod
    def of(cls, noise: Noise, theta: Floats) -> "Dynamics":
        return cls(*theta.T[len(noise.parameters) - 2 :, :, None])

    @classmethod
    def for_grid(cls, noise: Noise, theta: Floats) -> "Dynamics":
        found = cls.of(noise, theta)
        return found._replace(sigma=np.maximum(found.sigma, _LEAST_SIGMA))

    @property
    def stationary_sd(self) -> Floats:
        return self.sigma / np.sqrt(1 - self.phi**2)

    @property
    def own_sd(self) -> Floats:
        """Of the part of a move that the value does not foretell."""
        return self.sigma if self.rho is None else self.sigma * np.sqrt(1 - self.rho**2)

    @property
    def push(self) -> Floats:
        """The move of h for each unit of the value's normal score."""
        assert self.rho is not None
        return self.sigma * self.rho


def of_noise(noise: Noise, theta: Floats) -> Floats:
    return theta[:, : len(noise.parameters)]


def autoregression(shocks: Floats, phi: Floats, sigma: Floats) -> Floats:
    """Stationary paths (rows, n) of h = φ h + σ · shock, without a loop over time.

    Within a short piece the recursion is a matrix product. What each piece hands on to the next obeys
    the same recursion with φ to a power, which is summed by doubling.
    """
    (rows, n), kind = shocks.shape, shocks.dtype
    pieces = np.zeros((rows, -(-n // _PIECE), _PIECE), kind)
    pieces.reshape(rows, -1)[:, :n] = shocks
    pieces[:, 0, 0] /= np.sqrt(1 - phi**2)

    powers = phi[:, None] ** np.arange(_PIECE + 1)
    powers[np.abs(powers) < 1e-12] = 0
    lags = np.arange(_PIECE) - np.arange(_PIECE)[:, None]
    within = (sigma[:, None] * powers).astype(kind)[:, lags] * (lags >= 0)
    ends, factor, reach = (pieces @ within[:, :, -1:])[:, :, 0].astype(float), powers[:, -1:], 1
    while reach < ends.shape[1]:
        ends[:, reach:] += factor * ends[:, :-reach]
        factor, reach = factor * factor, 2 * reach
    pieces[:, 1:, 0] += (phi / sigma)[:, None] * ends[:, :-1]
    return (pieces @ within).reshape(rows, -1)[:, :n]


# A series on the steps of its hidden scale, which moves on through the rows that are missing.


def over_durations(noise: Noise, theta: Floats, durations: Floats) -> tuple[Floats, Floats]:
    """The offsets and factors (rows, n) that turn values of the usual step into changes over these lengths.

    The scale is taken to stay the same through one change.
    """
    gamma, delta, *_ = Dynamics.of(noise, theta)
    growth, shift = noise.over(of_noise(noise, theta), durations)
    return delta * (durations - growth) + gamma * shift, growth


class Series(NamedTuple):
    values: Floats  # out of season, with NaN at each step that was not seen
    durations: Floats = np.empty(0)  # of each value, if they differ

    @classmethod
    def of(cls, observed: Floats, measurement: Measurement | None = None) -> "Series":
        if not measurement:
            return cls(observed)
        places, profile = places_of(measurement, observed.size), measurement.season.profile
        values, durations = np.full(places[-1] + 1, np.nan), np.ones(places[-1] + 1)
        values[places] = observed / profile if profile.size else observed
        if not measurement.durations.size:
            return cls(values)
        durations[places] = measurement.durations
        return cls(values, durations)

    @property
    def seen(self) -> np.ndarray:
        return ~np.isnan(self.values)

    def usual(self, noise: Noise, theta: Floats) -> tuple[Floats, Floats]:
        """The values (rows, steps) as they would be over the usual step, and the log Jacobians (rows,)."""
        if not self.durations.size:
            return self.values[None], np.zeros(len(theta))
        offsets, factors = over_durations(noise, theta, self.durations)
        return (self.values - offsets) / factors, -np.log(factors).sum(axis=1)
