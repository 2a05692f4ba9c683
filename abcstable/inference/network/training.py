"""Adam (Kingma and Ba 2015) with a falling rate. It keeps the weights that did best on held-out rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.network.layers import Network

# Tuned on the benchmark `public`.
_BATCH, _RATE, _LONGEST_GRADIENT = 256, 6e-3, 3.0
_MOMENTUM, _MEMORY, _AVERAGING = 0.9, 0.99, 0.98
_LOOKS, _PATIENCE = 16, 5  # at the held-out rows: in all, and in a row without a gain


class Examples(NamedTuple):
    inputs: Floats  # (rows, inputs), float32
    targets: Floats  # (rows, size), float32
    weights: Floats  # (rows,)

    def loss(self, network: Network) -> float:
        return -float(np.average(network(self.inputs.T).log_density(self.targets.T), weights=self.weights))


def train(
    network: Network,
    taught: Examples,
    held_out: Examples,
    steps: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> None:
    """`tick` is called every few steps, and may raise to cancel."""
    weights, gradient = network.weights, network.gradient
    mean, square, averaged = np.zeros_like(weights), np.zeros_like(weights), weights.copy()
    best, least, fruitless = weights.copy(), held_out.loss(network), 0
    cumulative = np.cumsum(taught.weights) / taught.weights.sum()
    for look in np.array_split(np.arange(1, steps + 1), min(_LOOKS, steps // 25)):
        levels = (np.arange(look.size * _BATCH) + rng.random()) / (look.size * _BATCH)
        batches = rng.permutation(np.searchsorted(cumulative[:-1], levels)).reshape(-1, _BATCH)
        for step, rows in zip(look.tolist(), batches, strict=True):
            if step % 16 == 0:
                tick()
            network.loss(taught.inputs[rows].T, taught.targets[rows].T.copy())
            if not np.isfinite(norm := float(np.sqrt(gradient @ gradient))):
                continue
            gradient *= min(1, _LONGEST_GRADIENT / (norm + 1e-12))
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _MEMORY) * (gradient * gradient + 1e-16 - square)
            rate = _RATE * min(1, step / 40) * (1 - step / (steps + 1)) * (1 - _MEMORY**step) ** 0.5
            weights -= rate * mean / np.sqrt(square)
            averaged += max(1 - _AVERAGING, 10 / (step + 10)) * (weights - averaged)
        current, weights[:] = weights.copy(), averaged
        if (loss := held_out.loss(network)) < least:
            best, least, fruitless = averaged.copy(), loss, 0
        elif (fruitless := fruitless + 1) == _PATIENCE:
            break
        weights[:] = current
    weights[:] = best
