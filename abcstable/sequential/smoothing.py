"""Whole paths given all the data. Tracing ancestors alone would collapse onto one path early on."""

from collections.abc import Callable, Sequence

import numpy as np

from abcstable.arrays import Floats
from abcstable.sequential.engine import Filtered, ancestors

_TRIES = 2


def backward_paths(
    filtered: Filtered,
    log_transition: Callable[[np.ndarray, np.ndarray], Floats],
    count: int,
    rng: np.random.Generator,
    system: int = 0,
) -> np.ndarray:
    """(count, steps, ...): equally weighted paths given all the data (Godsill, Doucet and West 2004).

    `log_transition` takes earlier states (1, particles, ...) and later ones (count, 1, ...).
    """
    _check_history(filtered)
    path: list[np.ndarray] = []
    for states, weights in zip(filtered.particles[::-1, system], filtered.weights[::-1, system], strict=True):
        with np.errstate(divide="ignore"):
            logs = np.log(weights) + (
                log_transition(states[None], path[-1][:, None]) if path else np.zeros((count, 1))
            )
        cumulative = np.cumsum(np.exp(logs - logs.max(axis=1, keepdims=True)), axis=1)
        path.append(states[np.sum(cumulative <= rng.random((count, 1)) * cumulative[:, -1:], axis=1)])
    return np.stack(path[::-1], axis=1)


def quick_backward_paths(
    filtered: Filtered,
    log_transition: Callable[[Floats, Floats], Floats] | Sequence[Callable[[Floats, Floats], Floats]],
    count: int,
    rng: np.random.Generator,
) -> Floats:
    """(systems, count, steps), for states of one number, at a cost that is linear in the particles.

    Each step back starts at the parent, and Metropolis moves try others (Bunch and Godsill 2013).
    `log_transition` takes earlier and later states (systems, count); if it changes, give one for each move.
    A system that died gives NaN.
    """
    _check_history(filtered)
    steps, systems, _ = filtered.particles.shape
    alive, rows = np.isfinite(filtered.log_total)[:, None], np.arange(systems)[:, None]
    paths = np.empty((steps, systems, count))
    chosen = ancestors(np.where(alive, filtered.weights[-1], 1), count, "systematic", rng)
    paths[-1] = filtered.particles[-1][rows, chosen]
    for step in range(steps - 2, -1, -1):
        states, chosen = filtered.particles[step], filtered.parents[step + 1][rows, chosen]
        others = ancestors(np.where(alive, filtered.weights[step], 1), _TRIES * count, "systematic", rng)
        density = log_transition if callable(log_transition) else log_transition[step]
        current = density(states[rows, chosen], paths[step + 1])
        for other in np.hsplit(rng.permuted(others, axis=1), _TRIES):
            proposed = density(states[rows, other], paths[step + 1])
            accepted = proposed + rng.standard_exponential(other.shape) > current
            chosen, current = np.where(accepted, other, chosen), np.where(accepted, proposed, current)
        paths[step] = states[rows, chosen]
    return np.where(alive, paths, np.nan).transpose(1, 2, 0)


def _check_history(filtered: Filtered) -> None:
    if len(filtered.particles) < len(filtered.log_totals):
        raise ValueError("smoothing needs a filter that was run with history=True")
