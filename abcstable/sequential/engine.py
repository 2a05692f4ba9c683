"""Sequential Monte Carlo, and the bootstrap particle filter (Gordon et al. 1993) that is built on it.

The product over steps of the mean weights is an unbiased estimate of the problem's normalising constant
(Del Moral 2004): a likelihood, a probability or a count. It is kept in logs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.errors import InputError, suggest

SCHEMES: dict[str, Callable[[int, int, np.random.Generator], Floats]] = {
    "multinomial": lambda systems, count, rng: np.sort(rng.random((systems, count)), axis=1),
    "stratified": lambda systems, count, rng: (np.arange(count) + rng.random((systems, count))) / count,
    "systematic": lambda systems, count, rng: (np.arange(count) + rng.random((systems, 1))) / count,
}


def ancestors(weights: Floats, count: int, scheme: str, rng: np.random.Generator) -> Ints:
    """(systems, count) indices, for weights (systems, particles). One of zero weight is never chosen."""
    cumulative = np.cumsum(weights, axis=1, dtype=float)
    points = SCHEMES[scheme](len(weights), count, rng) * (cumulative[:, -1:] * (1 - 1e-15))
    return np.array([row.searchsorted(at, "right") for row, at in zip(cumulative, points, strict=True)])


class SequentialProblem(Protocol):
    """Particles are an array (systems, count, ...). Independent systems advance together, for speed."""

    @property
    def steps(self) -> int: ...

    def start(self, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
        """The particles before the first step."""

    def move(self, step: int, particles: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A new array: where they go in this step, counted from 0."""

    def log_weight(self, step: int, before: np.ndarray, after: np.ndarray) -> Floats:
        """(systems, count): the log of this step's factor. Minus infinity ends a particle."""


class Filtered(NamedTuple):
    log_totals: Floats  # (steps, systems): the log estimate after each step
    ess: Floats  # (steps, systems), before any resampling
    particles: np.ndarray  # (kept, systems, count, ...): of the last step, or with `history` of every step
    weights: Floats  # (kept, systems, count), each system's summing to 1, or to 0 if it died out
    parents: Ints  # (kept, systems, count): each one's place among the particles of the step before

    @property
    def log_total(self) -> Floats:
        return self.log_totals[-1]


def smc(
    problem: SequentialProblem,
    particles: int,
    rng: np.random.Generator,
    *,
    systems: int = 1,
    resampling: str = "systematic",
    threshold: float = 0.5,
    history: bool = False,
) -> Filtered:
    """A system is resampled when its ESS is below `threshold` times its size: 0 is never, and 1 always."""
    if resampling not in SCHEMES:
        raise InputError(f"Unknown resampling '{resampling}'. {suggest(resampling, SCHEMES)}")
    log_totals, ess = np.empty((2, problem.steps, systems))
    state, log_weights = problem.start((systems, particles), rng), np.zeros((systems, particles))
    own = np.tile(np.arange(particles, dtype=np.int32), (systems, 1))
    parents, kept = own, problem.steps if history else 1
    record: list[np.ndarray] = []
    for step in range(problem.steps):
        moved = problem.move(step, state, rng)
        log_weights += problem.log_weight(step, state, moved)
        weights, log_totals[step] = _normalised(log_weights)
        squares = np.vecdot(weights, weights)
        ess[step] = np.divide(1, squares, out=np.zeros(systems), where=squares > 0)
        if (place := step - problem.steps + kept) >= 0:
            latest = moved, weights, parents
            record = record or [np.empty((kept, *each.shape), each.dtype) for each in latest]
            for whole, each in zip(record, latest, strict=True):
                whole[place] = each

        state, parents = moved, own
        uneven = np.flatnonzero((ess[step] > 0) & (ess[step] < threshold * particles * (1 + 1e-9)))
        if uneven.size:
            state, parents = moved.copy(), own.copy()
            parents[uneven] = ancestors(weights[uneven], particles, resampling, rng)
            state[uneven] = moved[uneven[:, None], parents[uneven]]
            log_weights[uneven] = log_totals[step, uneven, None]
    return Filtered(log_totals, ess, *record)


def _normalised(log_weights: Floats) -> tuple[Floats, Floats]:
    """The weights over their sum, and the log of their mean. A NaN counts as zero weight."""
    np.fmax(log_weights, -np.inf, out=log_weights)
    peak = np.maximum(log_weights.max(axis=1), -1e300)
    weights = np.exp(log_weights - peak[:, None])
    total = weights.sum(axis=1)
    weights /= np.maximum(total, 1e-300)[:, None]
    with np.errstate(divide="ignore"):
        return weights, peak + np.log(total / weights.shape[1])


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
