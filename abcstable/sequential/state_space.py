"""The bootstrap particle filter (Gordon et al. 1993), and smoothing by backward sampling."""

from collections.abc import Callable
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


def backward_paths(
    filtered: Filtered,
    log_transition: Callable[[np.ndarray, np.ndarray], Floats],
    count: int,
    rng: np.random.Generator,
    system: int = 0,
) -> np.ndarray:
    """(count, steps, ...): equally weighted paths given all the data (Godsill, Doucet and West 2004).

    Tracing ancestors instead would collapse onto one path early in the series. `filtered` needs its
    history. `log_transition` takes earlier states (1, particles, ...) and later ones (count, 1, ...).
    """
    if len(filtered.particles) < len(filtered.log_totals):
        raise ValueError("smoothing needs a filter that was run with history=True")
    path: list[np.ndarray] = []
    for states, weights in zip(filtered.particles[::-1, system], filtered.weights[::-1, system], strict=True):
        with np.errstate(divide="ignore"):
            logs = np.log(weights) + (
                log_transition(states[None], path[-1][:, None]) if path else np.zeros((count, 1))
            )
        cumulative = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
        path.append(states[np.sum(cumulative <= rng.random((count, 1)) * cumulative[:, -1:], axis=1)])
    return np.stack(path[::-1], axis=1)
