"""Executors on this machine: threads, and processes for tasks that hold the GIL."""

import contextlib
import operator
import pickle
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from importlib import import_module
from typing import Any

from abcstable.errors import ModelError
from abcstable.execution.executor import (
    TICK_SECONDS,
    Executor,
    Result,
    Task,
    Ticking,
    go_on,
    in_order,
    keep_freed_memory,
)
from abcstable.execution.resources import room_for_workers
from abcstable.execution.worker import Crashed, Pool, started_ahead, supervised


class Processes(Executor):
    """A thread waits on each process."""

    remote = True

    def __init__(self, workers: int) -> None:
        self.workers, self._threads = workers, ThreadPoolExecutor(workers, "abcstable")
        self._pool, self._is_closed = Pool(), False
        self._is_warm = False

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        while_waiting: Callable[[], None] = go_on,
    ) -> Generator[Result, None, None]:
        if len(tasks) > 1:
            with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):  # such as a lambda
                pickle.dumps(function)
                return in_order(partial(self.submit, function), tasks, 4 * self.workers)
        return super().map(function, tasks)

    def submit(self, function: Callable[[Task], Result], task: Task) -> Future[Result]:
        return self._threads.submit(self._call, function, task)

    def warm_up(self, call: Callable[[], object]) -> None:
        if not self._is_warm:
            self._is_warm = True
            for _ in range(self.workers):
                self.submit(operator.call, call)

    def close(self) -> None:
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._pool.close()

    def _call(self, function: Callable[[Any], Any], task: Any) -> Any:
        try:
            with supervised(self._stop_if_closed), self._pool.borrowed() as worker:
                return worker.call(partial(function, task))
        except Crashed as crash:
            raise ModelError(
                f"A worker process ended ({crash}) while it ran the model. Check that the model neither "
                "crashes nor runs out of memory; --workers 1 may show why."
            ) from None

    def _stop_if_closed(self) -> None:
        if self._is_closed:
            raise KeyboardInterrupt


# A second process that takes every other one of a few long calls, while this one makes the rest.


class Helper:
    """The calls are pure. So if the process cannot be started, or ends, they are simply made here."""

    def __init__(self) -> None:
        with started_ahead(0, __name__):  # Workers that were started ahead are left for the user's model.
            self._process = Processes(1)

    def side_by_side(self, calls: Sequence[Ticking[Result]], tick: Callable[[], None]) -> list[Result]:
        sent: dict[int, Future[Result]] = {}
        with contextlib.suppress(RuntimeError):  # No thread could be started to wait for the process.
            # A lone call is a sign of more to come, and the process can start while it is made.
            self._process.warm_up(partial(_load, calls[-1].__module__))
            sent = {at: self._process.submit(calls[at], go_on) for at in range(1, len(calls), 2)}
        results = {at: call(tick) for at, call in enumerate(calls) if at not in sent}
        for at, future in sent.items():
            is_taken_back = future.cancel()  # The process has not come to it yet, and this one is free.
            while not (is_taken_back or wait([future], TICK_SECONDS).done):
                tick()
            results[at] = calls[at](tick) if is_taken_back or future.exception() else future.result()
        return [results[at] for at in range(len(calls))]

    def close(self) -> None:
        self._process.close()


def _load(module: str) -> None:
    import_module(module)


class Threads(Executor):
    """Threads suffice: numpy releases the GIL where the time goes."""

    def __init__(self, workers: int) -> None:
        keep_freed_memory()
        self.workers = workers
        self._pool = ThreadPoolExecutor(workers, "abcstable")
        self._processes: Executor | None = None
        self._helper = Helper()

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        while_waiting: Callable[[], None] = go_on,
    ) -> Generator[Result, None, None]:
        if len(tasks) == 1 or self.workers == 1:
            return super().map(function, tasks)
        return in_order(lambda task: self._pool.submit(function, task), tasks, ahead=4 * self.workers)

    def side_by_side(self, calls: Sequence[Ticking[Result]], tick: Callable[[], None]) -> list[Result]:
        has_room = 1 < self.workers < room_for_workers() - 1  # The report's process needs room too.
        return self._helper.side_by_side(calls, tick) if has_room else super().side_by_side(calls, tick)

    def in_processes(self) -> Executor:
        if self.workers > 1 and self._processes is None:
            self._processes = Processes(self.workers)
        return self._processes or self

    def close(self) -> None:
        if self._processes:
            self._processes.close()
        self._helper.close()
        self._pool.shutdown(wait=False, cancel_futures=True)
