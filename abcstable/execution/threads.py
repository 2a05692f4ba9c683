"""Worker threads."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor

from abcstable.execution.executor import Executor, Result, Task, Ticking, go_on, in_order, keep_freed_memory
from abcstable.execution.processes import Helper, Processes
from abcstable.execution.resources import room_for_workers


class Threads(Executor):
    """Threads suffice: numpy releases the GIL where the time goes."""

    def __init__(self, workers: int) -> None:
        keep_freed_memory()
        self._workers = workers
        self._pool = ThreadPoolExecutor(workers, "abcstable")
        self._processes: Executor | None = None
        self._helper = Helper()

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        while_waiting: Callable[[], None] = go_on,
    ) -> Generator[Result, None, None]:
        if len(tasks) == 1 or self._workers == 1:
            return super().map(function, tasks)
        return in_order(lambda task: self._pool.submit(function, task), tasks, ahead=4 * self._workers)

    def side_by_side(self, calls: Sequence[Ticking[Result]], tick: Callable[[], None]) -> list[Result]:
        has_room = 1 < self._workers < room_for_workers() - 1  # The report's process needs room too.
        return self._helper.side_by_side(calls, tick) if has_room else super().side_by_side(calls, tick)

    def in_processes(self) -> Executor:
        if self._workers > 1 and self._processes is None:
            self._processes = Processes(self._workers)
        return self._processes or self

    def close(self) -> None:
        if self._processes:
            self._processes.close()
        self._helper.close()
        self._pool.shutdown(wait=False, cancel_futures=True)
