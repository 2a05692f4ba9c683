"""What a volatility model says of its hidden scale so far, and of the values to come."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.base import Hidden
from abcstable.models.noise import Noise
from abcstable.models.predictive import Mixture, OneStepPredictive, Onward
from abcstable.models.volatility.dynamics import Dynamics, NormalScores, Series, of_noise
from abcstable.models.volatility.filters import GridFilter, grids
from abcstable.models.volatility.lattice import Lattice
from abcstable.sequential import grid_filter, grid_smoother
from abcstable.sequential.engine import ancestors
from abcstable.sequential.grid import Move, grid_forecast
from abcstable.stable.blocks import float32_normals

_LEVELS = 96  # of the log scale, on which the draws' smoothed laws are pooled
_HELD_VALUES = 6_000_000  # times by rows by points

_PATHS, _PATH_STEPS = (1000, 8000), 80_000  # for each draw; a long sum varies less, and gets fewer
_MOST_ROWS = 50
_WILDEST = 200.0  # asinh of a shock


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


def predictives(noise: Noise, series: Series, theta: Floats) -> Iterator[OneStepPredictive]:
    for _, grid in grids(noise, series, theta, _MOST_ROWS):
        weights = grid_forecast(grid.initial, grid.transition, grid.emissions()).astype(float)
        weights /= weights.sum(axis=1, keepdims=True)
        dynamics = Dynamics.of(noise, grid.theta)
        predictive = OneStepPredictive(
            noise, of_noise(noise, grid.theta), grid.log_scales, weights, move=partial(_moved, dynamics)
        )
        yield predictive._replace(
            onward=partial(_onward, noise, grid.theta, grid.lattice, predictive),
            summed=None if dynamics.rho is None else partial(_levered_sum, noise, dynamics, predictive),
        )


def _onward(noise: Noise, theta: Floats, lattice: Lattice, predictive: OneStepPredictive) -> Onward:
    wide = lattice.widened(noise, theta)
    weights = np.pad(predictive.weights, ((0, 0), [(wide.h.shape[1] - lattice.h.shape[1]) // 2] * 2))

    def moves(z: Floats) -> Iterator[Move]:
        if wide.dynamics.rho is None:
            return wide.moves(None)
        pushes = wide.pushes(NormalScores(noise, theta)(z.reshape(len(z), -1)))
        return wide.moves(pushes.reshape(z.shape).swapaxes(0, 1))

    return Onward(predictive._replace(log_scales=wide.log_scales, weights=weights), moves)


def _moved(dynamics: Dynamics, log_scales: Floats, rng: np.random.Generator) -> Floats:
    """Apart from the push of the last value."""
    shocks = float32_normals(rng.bit_generator, log_scales.shape)
    return (
        (1 - dynamics.phi) * np.log(dynamics.gamma) + dynamics.phi * log_scales + dynamics.own_sd / 2 * shocks
    )


def _levered_sum(
    noise: Noise,
    dynamics: Dynamics,
    predictive: OneStepPredictive,
    location: Floats,
    factors: Floats,
    rng: np.random.Generator,
    on_step: Callable[[], None],
) -> Mixture:
    """Each shock moves the next scale, so all but the last are simulated.

    A far tail comes from one huge shock, too rare to simulate. So in every other path one shock is drawn
    from far heavier tails than the noise's, and the paths are weighted.
    """
    horizon = factors.shape[1]
    theta, paths = predictive.theta, int(np.clip(_PATH_STEPS / horizon, *_PATHS)) // 2 * 2
    logs = np.take_along_axis(
        predictive.log_scales, ancestors(predictive.weights, paths, "systematic", rng), 1
    )
    scores, power = NormalScores(noise, theta), np.clip(theta[:, :1] - 1, 0.05, 0.8)
    wild_step = np.where(np.arange(paths) % 2, rng.integers(horizon - 1, size=logs.shape), -1)
    total, ratio = np.zeros((2, *logs.shape))
    for step in range(horizon - 1):
        on_step()
        z = np.vstack(
            [each.astype(float) for each in noise.blocks(noise.standard(theta), paths, rng.bit_generator)]
        )
        rows, columns = np.nonzero(wild_step == step)
        z[rows, columns] = np.sinh(np.clip(rng.laplace(size=rows.size) / power[rows, 0], -_WILDEST, _WILDEST))
        root = np.sqrt(z * z + 1)
        log_wild = np.log(power / 2 / root) - power * np.log(np.abs(z) + root)
        ratio += np.exp(np.minimum(log_wild - noise.standard_logpdf(z, theta), 600))
        total += factors[:, [step]] * np.exp(logs) * z
        logs = _moved(dynamics, logs, rng) + dynamics.push / 2 * scores(z)
    weights = 1 / (1 + ratio / (horizon - 1))
    weights /= weights.sum(axis=1, keepdims=True)
    return Mixture(noise, theta, weights, total + location, factors[:, -1:] * np.exp(logs))
