"""Where independent tasks run. Results always come back in the order of the tasks."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from typing import Any, Self, TypeAlias, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")
Ticking: TypeAlias = Callable[[Callable[[], None]], Result]  # a call that is given a function to call often

TICK_SECONDS = 0.05  # No wait is longer, so that a Ctrl-C or a spent budget is noticed at once.


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """BLAS threads fight the workers for cores, and their number can change a sum's rounding."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")


def keep_freed_memory() -> None:
    """Once glibc has freed a block this large, it reuses numpy's temporaries instead of mapping them anew."""
    bytes(30 * 2**20)


def go_on() -> None:
    pass


@contextlib.contextmanager
def stopping(executor: "Executor") -> Iterator[Callable[[], None]]:
    """A thread cannot be killed. So a long task calls this now and then, and it raises after the block."""
    ended = threading.Event()

    def stop_if_ended() -> None:
        if ended.is_set():
            raise KeyboardInterrupt

    try:
        yield go_on if executor.remote else stop_if_ended
    finally:
        ended.set()


class Executor:
    """Runs tasks one after another, in the calling thread."""

    remote, workers = False, 1

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        while_waiting: Callable[[], None] = go_on,
    ) -> Generator[Result, None, None]:
        """`while_waiting` is called now and then if results may never come. It may raise to give up."""
        return (function(task) for task in tasks)

    def side_by_side(self, calls: Sequence[Ticking[Result]], tick: Callable[[], None]) -> list[Result]:
        """The results of a few long calls that hold the GIL. A second process may make some of them.

        A call made here is given `tick`, which may raise to cancel them all.
        """
        return [call(tick) for call in calls]

    def warm_up(self, call: Callable[[], object]) -> None:
        """A hint that calls like this one will follow: workers that are slow to start may start now."""

    def in_processes(self) -> "Executor":
        """The same workers, for tasks that hold the GIL or must not share a process."""
        return self

    def in_this_process(self) -> "Executor":
        """For short tasks on data that would cost more to send. Only threads can share those out."""
        return Executor() if self.remote else self

    def close(self) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def in_order(submit: Callable[[Task], Any], tasks: Sequence[Task], ahead: int) -> Generator[Any, None, None]:
    """Keep a bounded number of tasks in flight, and cancel them if the caller stops early."""
    pending: deque[Future[Any]] = deque()
    try:
        for task in tasks:
            pending.append(submit(task))
            if len(pending) >= ahead:
                yield _awaited(pending[0])
                pending.popleft()
        while pending:
            yield _awaited(pending[0])
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


def _awaited(future: Any) -> Any:
    """Some libraries, such as polars, make the system resume a wait that Ctrl-C broke. So each is short."""
    while isinstance(future, Future) and not future.done():
        wait([future], TICK_SECONDS)
    return future.result()
