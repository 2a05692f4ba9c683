"""Worker processes, for simulators that hold the GIL.

multiprocessing would either fork a threaded parent, or run the user's unguarded script again in every
child. These workers start from this module alone, and end when their pipe closes, even after a kill.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from abcstable.errors import ModelError
from abcstable.execution.executor import Executor, Result, Task, go_on, in_order, keep_freed_memory


class Processes(Executor):
    """A thread waits on each process."""

    remote = True

    def __init__(self, workers: int) -> None:
        self._workers, self._pool = workers, ThreadPoolExecutor(workers, "abcstable")
        self._started: list[subprocess.Popen[bytes]] = []
        self._idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        while_waiting: Callable[[], None] = go_on,
    ) -> Generator[Result, None, None]:
        if len(tasks) > 1:
            with contextlib.suppress(pickle.PicklingError, AttributeError, TypeError):  # such as a lambda
                call = partial(self._call, pickle.dumps(function))
                return in_order(lambda task: self._pool.submit(call, task), tasks, ahead=4 * self._workers)
        return super().map(function, tasks)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        for process in self._started:
            process.kill()
            with contextlib.suppress(OSError):
                process.__exit__(None, None, None)

    def _call(self, function: bytes, task: Any) -> Any:
        try:
            process = self._idle.get_nowait()
        except queue.Empty:
            process = _start()
            self._started.append(process)
        assert process.stdin and process.stdout
        try:
            pickle.dump((function, task), process.stdin)
            process.stdin.flush()
            failed, result = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            raise ModelError(
                f"A worker process ended with code {process.wait()} while it ran the model. "
                "Check that the model neither crashes nor runs out of memory; --workers 1 may show why."
            ) from None
        self._idle.put(process)
        if failed:
            raise result
        return result


def _start() -> subprocess.Popen[bytes]:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)}
    environment |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment,
        start_new_session=True,  # Ctrl-C is for the parent, which saves and then ends them
    )


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    keep_freed_memory()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), replies:
        while True:
            function, task = pickle.load(sys.stdin.buffer)
            try:
                reply = False, pickle.loads(function)(task)
            except Exception as error:
                reply = True, error
            pickle.dump(reply, replies)
            replies.flush()


if __name__ == "__main__":
    _serve()
