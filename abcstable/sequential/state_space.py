"""The bootstrap particle filter (Gordon et al. 1993)."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from abcstable.arrays import Floats
from abcstable.sequential.engine import Filtered, smc


class StateSpace(Protocol):
    """A hidden Markov chain. States are an array (systems, count, ...)."""

    def initial(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """The states at the first observation."""

    def transition(self, states: np.ndarray, rng: np.random.Generator) -> np.ndarray: ...

    def log_observation(self, value: Any, states: np.ndarray) -> Floats: ...


@dataclass
class _Bootstrap:
    model: StateSpace
    data: np.ndarray

    @property
    def steps(self) -> int:
        return len(self.data)

    def start(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        return self.model.initial(shape, rng)

    def move(self, step: int, particles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.model.transition(particles, rng) if step else particles

    def log_weight(self, step: int, before: np.ndarray, after: np.ndarray) -> Floats:
        return self.model.log_observation(self.data[step], after)


def particle_filter(
    model: StateSpace, data: np.ndarray, particles: int, rng: np.random.Generator, **options: Any
) -> Filtered:
    """exp(log_total) is an unbiased estimate of the likelihood. The options are those of `smc`."""
    return smc(_Bootstrap(model, data), particles, rng, **options)
