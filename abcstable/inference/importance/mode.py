"""Newton's method by finite differences, with each iteration's points evaluated as one batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats

_STEP = 0.5  # in sds: long enough that a filter's rounding does not show in the differences
_STRIDES = np.array([0, 0.1, 0.3, 0.6, 1, 1.8])  # along the Newton step
_MOST_GROWTH = 3.0  # of an sd in one iteration
_MOST_ITERATIONS, _LEAST_GAIN = 25, 0.5
_HOPELESS = 12.0  # below a higher peak
_CLIFF = 3.0  # the drop that stands for an impossible point


class Peak(NamedTuple):
    """A normal approximation of a density."""

    centre: Floats
    root: Floats  # of the covariance
    height: float = -np.inf  # the log density at the centre

    @property
    def log_mass(self) -> float:
        return self.height + float(np.linalg.slogdet(self.root)[1])

    def distance(self, point: Floats) -> float:
        return float(np.linalg.norm(np.linalg.solve(self.root, point - self.centre)))


def climbed(log_density: Callable[[Floats], Floats], starts: list[Peak]) -> list[Peak]:
    """The peak above each start. A start that comes near a higher one, or stays far below it, is dropped."""
    reached: list[Peak] = []
    climbing, stencil = starts, _stencil(starts[0].centre.size)
    for _ in range(_MOST_ITERATIONS):
        around = log_density(np.vstack([peak.centre + stencil @ peak.root.T for peak in climbing]))
        around = around.reshape(len(climbing), -1)
        steps = [_newton(peak, values) for peak, values in zip(climbing, around, strict=True)]
        tried = np.array([peak.centre + _STRIDES[1:, None] * step for peak, step in steps])
        heights = np.hstack([around[:, :1], log_density(np.vstack([*tried])).reshape(len(steps), -1)])
        earlier, climbing = climbing, []
        for at in np.argsort(-heights.max(axis=1)):
            (peak, step), best = steps[at], heights[at].argmax()
            peak = peak._replace(centre=peak.centre + _STRIDES[best] * step, height=heights[at, best])
            gain, higher = (
                peak.height - heights[at, 0],
                [p for p in (*reached, *climbing) if p.height > peak.height],
            )
            if any(
                p.distance(peak.centre) < 4 or p.height > peak.height + _HOPELESS + 3 * gain for p in higher
            ):
                continue
            rescaling = np.linalg.svd(np.linalg.solve(earlier[at].root, peak.root), compute_uv=False)
            is_there = gain < _LEAST_GAIN and rescaling.min() > 1 / _MOST_GROWTH
            (reached if is_there else climbing).append(peak)
        if not climbing:
            break
    return [*reached, *climbing]


def _stencil(size: int) -> Floats:
    """The centre, a step each way along each axis, and a step along each pair of axes."""
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    return _STEP * np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]])


def _newton(peak: Peak, values: Floats) -> tuple[Peak, Floats]:
    """The peak with the curvature just seen, and the step. Where it bends upwards, the sign is turned."""
    size = peak.centre.size
    rises = np.where(np.isfinite(values), values - values[0], -_CLIFF)
    ahead, behind, paired = np.split(rises[1:], [size, 2 * size])
    first, second = np.triu_indices(size, 1)
    curvature = np.diag(ahead + behind)
    curvature[first, second] = curvature[second, first] = paired - ahead[first] - ahead[second]
    bends, axes = np.linalg.eigh(curvature / _STEP**2)
    scaling = axes / np.sqrt(np.maximum(np.abs(bends), _MOST_GROWTH**-2))
    root = peak.root @ scaling
    return peak._replace(root=root), root @ (scaling.T @ (ahead - behind) / (2 * _STEP))
