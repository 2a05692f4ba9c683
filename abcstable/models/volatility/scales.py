"""The hidden scale over time, averaged over posterior draws."""

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.base import Hidden
from abcstable.models.noise import Noise
from abcstable.models.volatility.dynamics import Series
from abcstable.models.volatility.filters import GridFilter, grids
from abcstable.sequential import grid_filter, grid_smoother

_LEVELS = 96  # of the log scale, on which the draws' smoothed laws are pooled
_HELD_VALUES = 6_000_000  # times by rows by points


def hidden_scale(noise: Noise, series: Series, theta: Floats) -> Hidden:
    """For equally weighted rows. The scale is γ exp(h/2); its means are taken in logs."""
    steps, seen = series.values.size, series.seen
    filtered_mean, smoothed_mean, below = np.zeros((3, steps))
    levels, pooled = np.empty(0), np.zeros((steps, _LEVELS), np.float32)
    for _, grid in grids(noise, series, theta, most_values=_HELD_VALUES):
        predicted, filtered = np.empty((2, steps, *grid.h.shape), np.float32)
        beyond = np.empty((steps, len(grid.h)))
        for time, (step, tail) in enumerate(
            zip(grid_filter(grid.initial, grid.transition, grid.emissions()), grid.tails(), strict=True)
        ):
            predicted[time], filtered[time] = step.predicted, step.filtered
            beyond[time] = np.vecdot(step.predicted, tail)
        below += np.where(grid.negative.T, beyond, 1 - beyond).sum(axis=1)
        smoothed = grid_smoother(predicted, filtered, grid.transition).reshape(steps, -1)
        log_scales = grid.log_scales.ravel().astype(np.float32)
        filtered_mean += filtered.reshape(steps, -1) @ log_scales
        smoothed_mean += smoothed @ log_scales
        if not levels.size:
            course = smoothed_mean / len(grid.h)
            levels = np.linspace(course.min() - 1.5, course.max() + 1.5, _LEVELS)
        pooled += smoothed @ _shares_below(grid, levels)

    pooled /= len(theta)
    low, high = (_crossing(pooled, levels, level) for level in (0.025, 0.975))
    columns = {
        "filtered": filtered_mean / len(theta),
        "smoothed": smoothed_mean / len(theta),
        "low": low,
        "high": high,
    }
    return Hidden(
        "volatility", {name: np.exp(logs[seen]) for name, logs in columns.items()}, below[seen] / len(theta)
    )


def _shares_below(grid: GridFilter, levels: Floats) -> Floats:
    """(rows · points, levels): each point's mass is spread evenly over its cell."""
    cells = (grid.log_scales[:, :1] - grid.log_scales[:, 1:2])[:, :, None]
    shares = np.clip((levels - grid.log_scales[:, :, None]) / cells + 0.5, 0, 1)
    return shares.reshape(-1, levels.size).astype(np.float32)


def _crossing(cdfs: Floats, levels: Floats, p: float) -> Floats:
    after = np.clip(np.sum(cdfs < p, axis=1), 1, levels.size - 1)
    lower, upper = (cdfs[np.arange(len(cdfs)), at] for at in (after - 1, after))
    return levels[after - 1] + np.clip((p - lower) / (upper - lower + 1e-12), 0, 1) * (levels[1] - levels[0])
