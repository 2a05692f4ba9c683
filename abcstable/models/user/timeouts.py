"""Holding a user's function to `model.timeout`, without blaming it for what only a first call costs.

A first call may import SciPy or compile the function, and every timeout brings a new worker. So a worker's
first call gets time to warm up. If it needed that time, it is made again under the timeout itself, and so
no result depends on which worker happened to be new.
"""

import time
from collections.abc import Callable
from typing import Any

from abcstable.execution.worker import TimedOut, Worker

# In seconds. Importing scipy.stats on a busy machine takes about 3. The allowance halves with each timeout,
# so that a function that always hangs is given up after about half a minute.
_FIRST_ALLOWANCE, _LEAST_ALLOWANCE = 10.0, 2.5
_MARGIN = 3.0  # once a first call has been seen to end, later ones get this many times as long
_HOPELESS = 10  # rows that timed out alone, before any call has ended in time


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
