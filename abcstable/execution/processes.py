"""Worker processes, for tasks that hold the GIL."""

import contextlib
import operator
import pickle
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from abcstable.errors import ModelError
from abcstable.execution.executor import Executor, Result, Task, go_on, in_order
from abcstable.execution.worker import Crashed, Pool, supervised


class Processes(Executor):
    """A thread waits on each process."""

    remote = True

    def __init__(self, workers: int) -> None:
        self._workers, self._threads = workers, ThreadPoolExecutor(workers, "abcstable")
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
                return in_order(partial(self.submit, function), tasks, 4 * self._workers)
        return super().map(function, tasks)

    def submit(self, function: Callable[[Task], Result], task: Task) -> Future[Result]:
        return self._threads.submit(self._call, function, task)

    def warm_up(self, call: Callable[[], object]) -> None:
        if not self._is_warm:
            self._is_warm = True
            for _ in range(self._workers):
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
