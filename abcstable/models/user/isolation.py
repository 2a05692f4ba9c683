"""Sending calls to the workers that have loaded a user's model. Each thread gets a worker to itself."""

import atexit
import contextlib
import math
import os
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, ParamSpec

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Mask
from abcstable.errors import InputError, ModelError
from abcstable.execution.budget import BudgetSpent
from abcstable.execution.executor import Result
from abcstable.execution.worker import Crashed, Pool, TimedOut
from abcstable.models.user.calls import Calls
from abcstable.models.user.files import ModelFiles
from abcstable.models.user.loading import load
from abcstable.summaries.features import Features

Arguments = ParamSpec("Arguments")

_MOST_POOLS = 4  # a Dask worker outlives many runs
_STUCK_SECONDS = 1.0

_pools: dict[tuple[str, int], Pool] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Isolated:
    files: ModelFiles
    calls: Calls
    timeout: float = math.inf  # for one call of simulate or log_likelihood

    def run(
        self,
        method: Callable[..., Any],
        *arguments: Any,
        rows: Floats | None = None,
        timeout: float = math.inf,
    ) -> Any:
        """A method of `Calls`. `rows` are the parameters that it goes through, which a crash then names."""
        worker, started = None, time.monotonic()
        try:
            with _pool(self.files).borrowed() as worker:
                return worker.call(partial(method, self.calls, *arguments), timeout)
        except (Crashed, BudgetSpent) as cause:
            place = (
                "as it was loaded" if worker is None else f"in {method.__name__.replace('table', 'simulate')}"
            )
            if worker and rows is not None and worker.position >= 0:
                is_batch = self.calls.batched and method is Calls.simulate
                place += (
                    f", {self.calls.in_words(rows if is_batch else rows[worker.position % len(rows), None])}"
                )
            if isinstance(cause, Crashed):
                raise ModelError(
                    f"{self.files.path} crashed ({cause}) {place}. Correct it, narrow the priors, or "
                    "return NaN "
                    "to reject such values."
                ) from None
            if time.monotonic() < started + _STUCK_SECONDS:
                raise
            raise BudgetSpent(f"{cause} ({self.files.name} was {place})") from None

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator, summary: Any = None) -> Floats:
        """`rng` moves on as if the calls had been made here. A summary needs there to be no timeout."""
        if self.timeout == math.inf:
            result, used = self.run(Calls.simulate, theta, n, rng, summary, rows=theta)
        else:
            used, result = rng, np.full((len(theta), n), np.nan)
            waiting = [np.arange(len(theta))] if self.calls.batched else [*np.arange(len(theta))[::-1, None]]
            while waiting:
                rows = waiting.pop()
                try:
                    result[rows], used = self._timed(Calls.simulate, theta[rows], n, used)
                except TimedOut:  # the same random numbers might hang again
                    used = np.random.Generator(type(rng.bit_generator)(used.integers(2**63)))
                    waiting += np.array_split(rows, 2)[::-1] if rows.size > 1 else []
        rng.bit_generator.state = used.bit_generator.state
        return result

    def log_likelihood(self, observed: Floats, theta: Floats) -> Floats:
        if self.timeout == math.inf:
            return self.run(Calls.log_likelihood, theta, observed, rows=theta)
        totals = np.full(len(theta), np.nan)
        for at, row in enumerate(theta[:, None]):
            with contextlib.suppress(TimedOut):
                (totals[at],) = self._timed(Calls.log_likelihood, row, observed)
        return totals

    def allowed(self, theta: Floats) -> Mask:
        return self.run(Calls.allowed, theta, rows=theta)

    def _timed(self, method: Callable[..., Any], theta: Floats, *arguments: Any) -> Any:
        return self.run(method, theta, *arguments, rows=theta, timeout=self.timeout)


class Summarised(Features):
    """The numbers that the user's summarise gives."""

    def __init__(self, model: Isolated, observed: Floats) -> None:
        self._model, self._size = model, max(model.run(Calls.summarise, observed[None]).size, 1)
        if self._size > limits.FEATURES:
            raise InputError(
                f"{model.files.path}: summarise gives {self._size:,} numbers, and the limit is "
                f"{limits.FEATURES:,}. Average them in groups; a few dozen usually serve best."
            )

    def __call__(self, datasets: Floats) -> Floats:
        return self._model.run(Calls.summarise, datasets, self._size)

    @property
    def in_worker(self) -> Callable[[Floats], Floats]:
        return partial(self._model.calls.summarise, size=self._size)


def releasing_workers(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """So that nothing is left running, and the next call loads the model afresh."""

    @wraps(function)
    def released(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        try:
            return function(*arguments, **keywords)
        finally:
            _release()

    return released


@atexit.register
def _release() -> None:
    with _lock:
        for key in [key for key in _pools if key[1] == os.getpid()]:
            _pools.pop(key).close()


def _pool(files: ModelFiles) -> Pool:
    key = files.key, os.getpid()
    with _lock:
        if key not in _pools:
            if len(own := [each for each in _pools if each[1] == key[1]]) >= _MOST_POOLS:
                _pools.pop(own[0]).close()
            _pools[key] = Pool(partial(load, files))
        return _pools[key]
