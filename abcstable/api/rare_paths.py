"""The chance that a stable autoregression stays within bounds."""

import os
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from abcstable import limits
from abcstable.api.forecasting import opened
from abcstable.api.running import Execution, PathLike, means_of, reported, valid_seed
from abcstable.arrays import Floats
from abcstable.data.bounds import read_bounds
from abcstable.errors import InputError, suggest
from abcstable.experiment.run.plan import Stream
from abcstable.experiment.run.results import Run
from abcstable.experiment.studies.rare_paths import Question, RarePaths, estimate
from abcstable.experiment.studies.study import whole_number
from abcstable.models.base import DEFAULT_MODEL
from abcstable.sequential.rare.event import Event
from abcstable.sequential.rare.methods import METHODS
from abcstable.stable.law import PARAMETERS, Parameterization, StableLaw

_STEPS, _ALPHA = 100, 1.7
_EFFORT, _EFFORT_FROM_RUN = (2500, 32), (1000, 256)  # particles and replicates
_LARGEST, _MOST_RATIO = 1e100, 1e10


def rare(
    alpha: float | None = None,
    beta: float | None = None,
    gamma: float | None = None,
    delta: float | None = None,
    *,
    parameterization: Parameterization | None = None,
    from_run: PathLike | Run | None = None,
    phi: float = 1.0,
    start: float = 0.0,
    low: ArrayLike | None = None,
    high: ArrayLike | None = None,
    bounds: PathLike | ArrayLike | None = None,
    steps: int | None = None,
    method: str = "truncated",
    particles: int | None = None,
    replicates: int | None = None,
    out: PathLike = "runs",
    seed: int | None = None,
    **execution: Unpack[Execution],
) -> RarePaths:
    """P(low < X_k < high for k = 1 … steps), where X_k = phi X_{k−1} + stable noise and X_0 = start.

    `low` and `high` are numbers, or have one for each step; `bounds` is a file, or an array (steps, 2).
    The result's `paths` (paths, steps) and `weights` give any expectation given the event.
    """
    for name, value in (("phi", phi), ("start", start)):
        if not abs(value) < _LARGEST:
            raise InputError(f"--{name} must be a finite number below {_LARGEST:g} in size, not {value:g}.")
    event = Event(float(phi), float(start), *_intervals(low, high, bounds, steps))
    method = method.lower()
    if method not in (choices := [*METHODS, "all"]):
        raise InputError(f"--method: unknown method '{method}'. {suggest(method, choices)}")

    source, seed = None if from_run is None else opened(from_run), valid_seed(seed)
    usual_particles, usual_replicates = _EFFORT_FROM_RUN if source else _EFFORT
    most = min(limits.PATH_VALUES // event.steps, limits.PARTICLES)
    particles = whole_number(
        "particles", min(usual_particles, most) if particles is None else particles, 1, most
    )
    most = min(limits.PATH_VALUES // event.steps, limits.REPLICATES)
    replicates = whole_number("replicates", usual_replicates if replicates is None else replicates, 2, most)

    noise = dict(
        zip((*PARAMETERS, "parameterization"), (alpha, beta, gamma, delta, parameterization), strict=True)
    )
    given: Any = {name: value for name, value in noise.items() if value is not None}
    if source and given:
        raise InputError(
            f"--from gives the noise, so --{next(iter(given))} has no place. Remove one of them."
        )
    laws = (
        _posterior_laws(source, replicates, seed)
        if source
        else [StableLaw(**{"alpha": _ALPHA} | given)] * replicates
    )

    _check_resolution(event, laws[0].gamma)
    question = Question(event, laws, list(METHODS) if method == "all" else [method], particles, seed, source)
    machines, observer = means_of(execution)
    with machines.executor() as executor:
        return reported(estimate(question, Path(out), executor, observer), execution)


def _intervals(
    low: ArrayLike | None, high: ArrayLike | None, bounds: PathLike | ArrayLike | None, steps: int | None
) -> tuple[Floats, Floats]:
    if (bounds is None) == (low is None and high is None):
        raise InputError(
            "Give the interval by --low, --high or both; or else one for each step, by --bounds."
        )
    if isinstance(bounds, str | os.PathLike):
        low, high = read_bounds(os.fspath(bounds))
    elif bounds is not None:
        if np.ndim(bounds) != 2 or np.shape(bounds)[1] != 2:
            raise InputError(f"bounds must have the shape (steps, 2), not {np.shape(bounds)}.")
        low, high = np.asarray(bounds, float).T
    ends = [
        np.asarray(end if given is None else given, float) for given, end in ((low, -np.inf), (high, np.inf))
    ]
    lengths = {end.size for end in ends if end.ndim}
    steps = whole_number("steps", max(lengths, default=_STEPS) if steps is None else steps, 1, limits.HORIZON)
    if lengths - {steps} or max(end.ndim for end in ends) > 1:
        raise InputError(
            f"There are {steps:,} steps, but bounds for {min(lengths - {steps} or lengths):,}. Give one "
            "interval for each."
        )
    lows, highs = (np.broadcast_to(end, steps).copy() for end in ends)
    for at in np.flatnonzero(~(lows < highs))[:1]:
        fault = "is empty, so no path can last" if lows[at] >= highs[at] else "has an end that is no number"
        raise InputError(
            f"The interval at step {at + 1:,}, from {lows[at]:g} to {highs[at]:g}, {fault}. "
            "Give a low below its high; -inf and inf leave an end open."
        )
    return lows, highs


def _check_resolution(event: Event, gamma: float) -> None:
    """Refuse what rounding would answer wrongly."""
    if abs(event.start) > _MOST_RATIO * gamma:
        raise InputError(
            f"--start is over {_MOST_RATIO:g} times the noise's scale, so rounding would lose the noise. "
            "Shift it."
        )
    nearest = np.maximum(np.maximum(event.low, -event.high), gamma)
    for at in np.flatnonzero(
        (nearest > _LARGEST * min(gamma, 1)) | (event.high / 2 - event.low / 2 < nearest / _MOST_RATIO)
    )[:1]:
        raise InputError(
            f"The interval at step {at + 1:,}, from {event.low[at]:g} to {event.high[at]:g}, is too narrow "
            "or too far out for floating point. Widen it, or bring it nearer to 0."
        )


def _posterior_laws(run: Run, count: int, seed: int) -> list[StableLaw]:
    if run.config.data.inputs or run.config.data.lags:
        raise InputError(
            f"--from needs independent steps of one law, and the rows of {run.path} differ. Give --alpha "
            "and the rest."
        )
    if run.config.model.name != DEFAULT_MODEL:
        raise InputError(
            f"--from needs a run of the model {DEFAULT_MODEL}, and {run.path} fitted "
            f"{run.config.model.name}. Fit the data again without --model."
        )
    rows = run.draws(count, Stream.RARE.rng(seed))
    return [
        StableLaw(**dict(zip(PARAMETERS, row, strict=True)), parameterization="S0") for row in rows.tolist()
    ]
