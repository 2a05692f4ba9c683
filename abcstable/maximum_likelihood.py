"""Maximum likelihood for a few parameters and independent values, in a few dozen evaluations."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask

RUNS = 300  # Long data are condensed to so many runs, unless a rough answer will do.

_DIFFERENCE = 1e-4  # for the scores, in a parameter's own unit
_STRIDES = np.array([[1.6], [1.0], [0.45], [0.12]])  # along each step
_MOST_STEPS = 40
_FLOOR = -1e4  # An impossible value counts as this, so that the search can still tell which way to go.
_RUN_GROWTH = 1.15  # Towards the ends of the sorted values, each run is so much shorter than the last.


class Points(NamedTuple):
    """Weighted points, over which a smooth function has the sum that it has over the data."""

    x: Floats
    weights: Floats

    @classmethod
    def of(cls, values: Floats, runs: int) -> "Points":
        """Each of about so many `runs` of the sorted values becomes two points, with three moments kept."""
        if values.size <= 4 * runs:
            return cls(values, np.ones(values.size))
        n, ordered = values.size, np.sort(values)
        near_ends = (_RUN_GROWTH ** np.arange(np.log(n / 2) / np.log(_RUN_GROWTH))).astype(int)
        starts = np.unique([*range(0, n, n // runs), *near_ends, *(n - near_ends)])
        counts = np.diff(starts, append=n)
        means = np.add.reduceat(ordered, starts) / counts
        offsets = ordered - np.repeat(means, counts)
        sds = np.sqrt(np.add.reduceat(offsets**2, starts) / counts)
        half_skews = np.add.reduceat((offsets / np.repeat(sds + 1e-300, counts)) ** 3, starts) / counts / 2
        steps = half_skews + np.outer([-1, 1], np.hypot(1, half_skews))
        return cls((means + sds * steps).ravel(), (counts / (1 + steps**2)).ravel())


class Maximum(NamedTuple):
    theta: Floats
    log_likelihood: float
    is_inside: Mask  # for each parameter: it is free, and has not ended on a bound
    root: Floats  # of the estimate's covariance. No sd is above its parameter's unit.


def maximised(
    log_densities: Callable[[Floats], Floats],
    weights: Floats,
    starts: Floats,
    bounds: Floats,
    units: Floats,
    tolerance: float = 0.01,
) -> Maximum:
    """From the best of the `starts`, by the scores' outer product (Berndt, Hall, Hall and Hausman 1974).

    `log_densities` gives (rows, points) for rows of θ. Equal `bounds` (2, parameters) fix a parameter.
    It ends once a step gains less than the `tolerance`.
    """

    def best_of(rows: Floats) -> tuple[Floats, Floats]:
        logs = evaluated(rows := rows.clip(low, high))
        return rows[best := np.argmax(logs @ weights)], logs[best]

    def evaluated(rows: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.nan_to_num(log_densities(rows), nan=_FLOOR, posinf=_FLOOR).clip(_FLOOR)

    low, high = bounds
    free = np.flatnonzero(low < high)
    theta, logs = best_of(starts)
    information = np.eye(free.size)
    for _ in range(_MOST_STEPS if free.size else 0):
        signs = np.where(theta + _DIFFERENCE * units > high, -1, 1)
        scores = (evaluated(theta + np.diag(_DIFFERENCE * signs * units)[free]) - logs) / _DIFFERENCE
        scores *= signs[free, None]
        slopes = scores @ weights
        moves = np.where(slopes > 0, (theta < high)[free], (theta > low)[free])
        information = (scores * weights) @ scores.T + np.eye(free.size)
        step = np.zeros(theta.size)
        step[free[moves]] = np.linalg.solve(information[np.ix_(moves, moves)], slopes[moves])
        better, better_logs = best_of(theta + _STRIDES * step * units)
        if (gain := (better_logs - logs) @ weights) > 0:
            theta, logs = better, better_logs
        if gain < tolerance:
            break
    sizes, axes = np.linalg.eigh(information)
    root = np.diag(units)[:, free] @ axes / np.sqrt(sizes.clip(1))
    return Maximum(theta, float(logs @ weights), (low < theta) & (theta < high), root)
