"""Adam (Kingma and Ba 2015) with a falling rate. It keeps the weights that did best on held-out rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.network.layers import Network

# Tuned on the benchmark `public`.
_BATCH, _RATE, _LONGEST_GRADIENT = 256, 6e-3, 3.0
_WARM_UP = 40  # steps over which the rate rises from zero
_MOMENTUM, _MEMORY = 0.9, 0.99  # Adam's β₁ and β₂
_AVERAGING, _FIRST_AVERAGED = 0.98, 10  # the decay of the weights' running mean, which is shorter at first
_LOOKS, _PATIENCE = 16, 5  # at the validation rows: in all, and in a row without a gain
_STEPS_A_LOOK, _STEPS_A_TICK = 25, 16  # the fewest between two looks, and those between two calls of `tick`


class Examples(NamedTuple):
    inputs: Floats  # (rows, inputs), float32
    targets: Floats  # (rows, size), float32
    weights: Floats  # (rows,)

    def loss(self, network: Network) -> float:
        return -float(np.average(network(self.inputs.T).log_density(self.targets.T), weights=self.weights))


def train(
    network: Network,
    examples: Examples,
    validation: Examples,
    steps: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
    batch: int = _BATCH,
) -> None:
    """`tick` is called every few steps, and may raise to cancel."""
    weights, gradient = network.weights, network.gradient
    mean, square, averaged = np.zeros_like(weights), np.zeros_like(weights), weights.copy()
    best, least, fruitless = weights.copy(), validation.loss(network), 0
    cumulative = np.cumsum(examples.weights) / examples.weights.sum()
    for look in np.array_split(np.arange(1, steps + 1), min(_LOOKS, steps // _STEPS_A_LOOK)):
        levels = (np.arange(look.size * batch) + rng.random()) / (look.size * batch)
        batches = rng.permutation(np.searchsorted(cumulative[:-1], levels)).reshape(-1, batch)
        for step, rows in zip(look.tolist(), batches, strict=True):
            if step % _STEPS_A_TICK == 0:
                tick()
            network.loss(examples.inputs[rows].T, examples.targets[rows].T.copy())
            if not np.isfinite(norm := float(np.sqrt(gradient @ gradient))):
                continue
            gradient *= min(1, _LONGEST_GRADIENT / (norm + 1e-12))
            mean += (1 - _MOMENTUM) * (gradient - mean)
            square += (1 - _MEMORY) * (gradient * gradient + 1e-16 - square)
            rate = _RATE * min(1, step / _WARM_UP) * (1 - step / (steps + 1)) * (1 - _MEMORY**step) ** 0.5
            weights -= rate * mean / np.sqrt(square)
            averaged += max(1 - _AVERAGING, _FIRST_AVERAGED / (step + _FIRST_AVERAGED)) * (weights - averaged)
        current, weights[:] = weights.copy(), averaged
        if (loss := validation.loss(network)) < least:
            best, least, fruitless = averaged.copy(), loss, 0
        elif (fruitless := fruitless + 1) == _PATIENCE:
            break
        weights[:] = current
    weights[:] = best


@dataclass(frozen=True)
class Training:
    """One network's whole training. It has a seed of its own, so any process gives the same weights."""

    network: Network
    examples: Examples
    validation: Examples
    steps: int
    seed: int

    def __call__(self, tick: Callable[[], None]) -> Floats:
        with np.errstate(all="ignore"):
            train(
                self.network,
                self.examples,
                self.validation,
                self.steps,
                np.random.default_rng(self.seed),
                tick,
            )
        return self.network.weights
