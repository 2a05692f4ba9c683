"""The normal score Φ⁻¹(F(z)) of standard noise, through which a value moves the next scale."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.noise import Noise
from abcstable.normal import normal_quantile
from abcstable.stable.tables import asinh

_HALF, _BEND = 128, 3.0  # nodes on each side; and the asinh z beyond which they spread out
_LOG_TAIL, _LARGEST = 35.0, 8.0  # the table ends near a chance of exp(−35), whose score is about 8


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
