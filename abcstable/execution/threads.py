"""Worker threads."""

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor

from abcstable.execution.executor import Executor, Result, Task, go_on, in_order, keep_freed_memory
from abcstable.execution.processes import Processes


class Threads(Executor):
    """Threads suffice: numpy releases the GIL where the time goes."""

    def __init__(self, workers: int) -> None:
        keep_freed_memory()
        self._workers = workers
        self._pool = ThreadPoolExecutor(workers, "abcstable")
        self._processes: Executor | None = None

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        while_waiting: Callable[[], None] = go_on,
    ) -> Generator[Result, None, None]:
        if len(tasks) == 1 or self._workers == 1:
            return super().map(function, tasks)
        return in_order(lambda task: self._pool.submit(function, task), tasks, ahead=4 * self._workers)

    def in_processes(self) -> Executor:
        if self._workers > 1 and self._processes is None:
            self._processes = Processes(self._workers)
        return self._processes or self

    def close(self) -> None:
        if self._processes:
            self._processes.close()
        self._pool.shutdown(wait=False, cancel_futures=True)
