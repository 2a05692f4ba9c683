"""What a volatility model says of the values to come."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from abcstable.arrays import Floats
from abcstable.models.noise import Noise
from abcstable.models.predictive import Mixture, OneStepPredictive, Onward
from abcstable.models.volatility.dynamics import Dynamics, Series, of_noise
from abcstable.models.volatility.filters import grids
from abcstable.models.volatility.lattice import Lattice
from abcstable.models.volatility.scores import NormalScores
from abcstable.sequential.grid import Move, grid_forecast
from abcstable.sequential.resampling import ancestors
from abcstable.stable.blocks import float32_normals

_PATHS, _PATH_STEPS = (1000, 8000), 80_000  # for each draw; a long sum varies less, and gets fewer
_MOST_ROWS = 50
_WILDEST = 200.0  # asinh of a shock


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
