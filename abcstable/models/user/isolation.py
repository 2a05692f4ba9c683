"""Sending calls to the workers that have loaded a user's model. Each thread gets a worker to itself.

`model.timeout` does not blame a function for what only a first call does.
A first call may import SciPy or compile the function, and every timeout brings a new worker. So a worker's
first call gets time to warm up. If it needed that time, it is made again under the timeout itself, and so
no result depends on which worker happened to be new.
"""

import atexit
import math
import os
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property, partial, wraps
from typing import Any, ParamSpec

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Mask
from abcstable.errors import InputError, ModelError
from abcstable.execution.budget import BudgetSpent
from abcstable.execution.executor import Result
from abcstable.execution.worker import Crashed, Pool, TimedOut, Worker, started_ahead
from abcstable.models.user.calls import USER_FUNCTIONS, Calls
from abcstable.models.user.files import ModelFiles
from abcstable.models.user.loading import load
from abcstable.summaries.features import Features, Named

# In seconds. Importing scipy.stats on a busy machine takes about 3. The allowance halves with each timeout,
# so that a function that always hangs is given up after about half a minute.
_FIRST_ALLOWANCE, _LEAST_ALLOWANCE = 10.0, 2.5
_MARGIN = 3.0  # once a first call has been seen to end, later ones get this many times as long
_HOPELESS = 10  # rows that timed out alone, before any call has ended in time

Arguments = ParamSpec("Arguments")

_MOST_POOLS = 4  # a Dask worker outlives many runs
_MOST_AHEAD = 8  # a small run would never use more
_STUCK_SECONDS = 1.0


class Record:
    """How the calls of one function have fared, over all the workers that make them."""

    def __init__(self) -> None:
        self._first_call: float | None = None  # the longest that ended, in seconds
        self._has_succeeded = False
        self._timeouts = self._lone_timeouts = 0

    @property
    def is_hopeless(self) -> bool:
        return not self._has_succeeded and self._lone_timeouts >= _HOPELESS

    def call(self, worker: Worker, function: Callable[[], Any], timeout: float, *, is_batch: bool) -> Any:
        """A batch that times out proves little, since its halves may not."""
        try:
            result = self._warmly(worker, function, timeout)
        except TimedOut:
            self._timeouts += 1
            self._lone_timeouts += not is_batch
            raise
        self._has_succeeded = True
        return result

    def _warmly(self, worker: Worker, function: Callable[[], Any], timeout: float) -> Any:
        if self not in worker.warm:
            started = time.monotonic()
            result = worker.call(function, timeout + self._allowance)
            seconds = time.monotonic() - started
            self._first_call = max(self._first_call or 0, seconds)
            worker.warm.add(self)
            if seconds <= timeout:
                return result
        return worker.call(function, timeout)

    @property
    def _allowance(self) -> float:
        if self._first_call is None:
            return max(_FIRST_ALLOWANCE * 0.5**self._timeouts, _LEAST_ALLOWANCE)
        # That call may have returned early, before any import.
        return min(max(_MARGIN * self._first_call, _LEAST_ALLOWANCE), _FIRST_ALLOWANCE)


class _Workers(Pool):
    """Those that have loaded one model, and the record of each of its functions."""

    def __init__(self, files: ModelFiles) -> None:
        super().__init__(partial(load, files))
        self.records: dict[str, Record] = defaultdict(Record)


_pools: dict[tuple[str, int], _Workers] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Isolated:
    files: ModelFiles
    calls: Calls
    timeout: float = math.inf  # for one call of any of the user's functions

    def run(self, method: Callable[..., Any], *arguments: Any, rows: Floats | None = None) -> Any:
        """A method of `Calls` whose result is needed, so that a timeout is an error.

        `rows` are the parameters that it goes through, which an error then names.
        """
        try:
            return self._attempt(method, *arguments, rows=rows)
        except TimedOut as stuck:
            raise ModelError(
                f"{self.files.path} took longer than model.timeout ({self.timeout:g} s) "
                f"{self._place(method, rows, stuck.position)}. Correct it, or raise model.timeout."
            ) from None

    def simulate(self, theta: Floats, n: int, rng: np.random.Generator, summary: Any = None) -> Floats:
        """`rng` moves on as if the calls had been made here. A summary needs there to be no timeout."""
        if self.timeout == math.inf:
            result, used = self.run(Calls.simulate, theta, n, rng, summary, rows=theta)
        else:
            used, result = rng, np.full((len(theta), (self.calls.any_length or (0, n))[1]), np.nan)
            waiting = [np.arange(len(theta))] if self.calls.batched else [*np.arange(len(theta))[::-1, None]]
            while waiting:
                rows = waiting.pop()
                try:
                    result[rows], used = self._attempt(Calls.simulate, theta[rows], n, used, rows=theta[rows])
                except TimedOut:  # the same random numbers might hang again
                    used = np.random.Generator(type(rng.bit_generator)(used.integers(2**63)))
                    waiting += np.array_split(rows, 2)[::-1] if rows.size > 1 else []
        rng.bit_generator.state = used.bit_generator.state
        return result

    def log_likelihood(self, observed: Floats, theta: Floats) -> Floats:
        return _without_stuck_rows(
            lambda rows: self._attempt(Calls.log_likelihood, rows, observed, rows=rows), theta, ()
        )

    def summarise(self, datasets: Floats, size: int) -> Floats:
        return _without_stuck_rows(lambda rows: self._attempt(Calls.summarise, rows, size), datasets, (size,))

    def allowed(self, theta: Floats) -> Mask:
        return self.run(Calls.allowed, theta, rows=theta)

    def _attempt(self, method: Callable[..., Any], *arguments: Any, rows: Floats | None = None) -> Any:
        pool, call, name = _pool(self.files), partial(method, self.calls, *arguments), _user_name(method)
        if (record := pool.records[name]).is_hopeless:
            raise ModelError(
                f"{self.files.path}: every call of {name} so far has timed out, though a worker's first gets "
                f"time to warm up. Raise model.timeout from {self.timeout:g} seconds, or narrow the priors."
            )
        worker, started = None, time.monotonic()
        try:
            with pool.borrowed() as worker:
                if self.timeout == math.inf or name not in USER_FUNCTIONS:
                    return worker.call(call)
                return record.call(worker, call, self.timeout, is_batch=self._is_batch(method, rows))
        except (Crashed, BudgetSpent) as cause:
            place = self._place(method, rows, worker.position) if worker else "as it was loaded"
            if isinstance(cause, Crashed):
                raise ModelError(
                    f"{self.files.path} crashed ({cause}) {place}. Correct it, narrow the priors, or "
                    "return NaN to reject such values."
                ) from None
            if time.monotonic() < started + _STUCK_SECONDS:
                raise
            raise BudgetSpent(f"{cause} ({self.files.name} was {place})") from None

    def _is_batch(self, method: Callable[..., Any], rows: Floats | None) -> bool:
        return self.calls.batched and method is Calls.simulate and rows is not None and len(rows) > 1

    def _place(self, method: Callable[..., Any], rows: Floats | None, position: int) -> str:
        if rows is None or position < 0:
            return f"in {_user_name(method)}"
        suspects = rows if self._is_batch(method, rows) else rows[position % len(rows), None]
        return f"in {_user_name(method)}, {self.calls.in_words(suspects)}"


def _user_name(method: Callable[..., Any]) -> str:
    """The user's function that a method of `Calls` calls."""
    return method.__name__.replace("table", "simulate")


def _without_stuck_rows(call: Callable[[Floats], Floats], rows: Floats, shape: tuple[int, ...]) -> Floats:
    """The call's result for each row, or NaN for a row that timed out. The others are then done again."""
    results, waiting = np.full((len(rows), *shape), np.nan), [(0, len(rows))]
    while waiting:
        first, end = waiting.pop()
        try:
            if first < end:
                results[first:end] = call(rows[first:end])
        except TimedOut as stuck:
            waiting += [(first + stuck.position + 1, end), (first, first + stuck.position)]
    return results


class Summarised(Features):
    """The numbers that the user's summarise gives."""

    def __init__(self, model: Isolated, observed: Floats) -> None:
        self._model, self._observed = model, observed

    @cached_property
    def size(self) -> int:
        size = max(self._model.run(Calls.summarise, self._observed[None]).size, 1)
        if size > limits.FEATURES:
            raise InputError(
                f"{self._model.files.path}: summarise gives {size:,} numbers, and the limit is "
                f"{limits.FEATURES:,}. Average them in groups; a few dozen usually serve best."
            )
        return size

    def __call__(self, datasets: Floats) -> Floats:
        return self._model.summarise(datasets, self.size)

    def named(self, datasets: Floats) -> Named:
        return dict(zip(self.names, self(datasets).T, strict=True))

    @property
    def names(self) -> list[str]:
        return [f"summary {at + 1} (index {at} of what summarise gives)" for at in range(self.size)]

    @property
    def in_worker(self) -> Callable[[Floats], Floats]:
        return partial(self._model.calls.summarise, size=self.size, alone=False)


def workers_ahead(count: int) -> AbstractContextManager[None]:
    """One takes as long to start as a quick model's first round, so all start while the config is read."""
    return started_ahead(min(count, _MOST_AHEAD), Calls.__module__)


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


def _pool(files: ModelFiles) -> _Workers:
    key = files.key, os.getpid()
    with _lock:
        if key not in _pools:
            if len(own := [each for each in _pools if each[1] == key[1]]) >= _MOST_POOLS:
                _pools.pop(own[0]).close()
            _pools[key] = _Workers(files)
        return _pools[key]
