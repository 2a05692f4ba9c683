"""A child process that runs calls, and whose crash, hang or output cannot harm its parent.

multiprocessing would either fork a threaded parent, or run the user's unguarded script again in every
child. A worker starts from this module alone. It ends with its parent, even a killed one, and takes along
any programs that it started.
"""

import contextlib
import math
import mmap
import os
import pickle
import queue
import select
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from abcstable.execution.executor import keep_freed_memory

_READY = b"abcstable worker ready\n"
_TICK_SECONDS = 0.05
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

SUPERVISORS: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("supervisors", default=())
position = [0]  # in a worker: how far its call has come. The parent can read it even after a crash


class Crashed(Exception):
    """The message says how the worker ended."""


class TimedOut(Exception):
    pass


@contextlib.contextmanager
def supervised(*checks: Callable[[], None]) -> Iterator[None]:
    """While this thread waits for a worker, it calls these. If one raises, the worker is killed."""
    token = SUPERVISORS.set((*SUPERVISORS.get(), *checks))
    try:
        yield
    finally:
        SUPERVISORS.reset(token)


class Worker:
    def __init__(self) -> None:
        with tempfile.NamedTemporaryFile(prefix="abcstable-", delete=False) as file:
            file.truncate(8)
            self._position = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
        self._position_file = Path(file.name)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", f"from {__name__} import serve; serve({file.name!r})"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ
            | _ONE_THREAD
            | {"PYTHONPATH": os.pathsep.join(str(path) or "." for path in sys.path)},
            start_new_session=True,  # Ctrl-C is for the parent, which saves and then ends them
        )
        self._replies: queue.SimpleQueue[tuple[bool, Any] | None] = queue.SimpleQueue()
        self.is_alive = True
        threading.Thread(target=self._listen, name="abcstable-worker", daemon=True).start()

    @property
    def position(self) -> int:
        return self._position[0]

    def call(self, function: Callable[[], Any], timeout: float = math.inf) -> Any:
        assert self._process.stdin
        request, deadline = pickle.dumps(function), time.monotonic() + timeout
        try:
            with contextlib.suppress(OSError):  # its end shows in the reply
                pickle.dump(request, self._process.stdin)
                self._process.stdin.flush()
            failed, result = self._reply(deadline)
        except BaseException:
            self.close()
            raise
        if failed:
            raise result
        return result

    def close(self) -> None:
        if self.is_alive:
            self.is_alive = False
            with contextlib.suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL) if os.name == "posix" else self._process.kill()
            self._process.wait()
            for release in (self._position_file.unlink, self._process.stdin.close):  # type: ignore[union-attr]
                with contextlib.suppress(OSError):
                    release()

    def _reply(self, deadline: float) -> tuple[bool, Any]:
        while True:
            with contextlib.suppress(queue.Empty):
                if reply := self._replies.get(
                    timeout=max(min(deadline - time.monotonic(), _TICK_SECONDS), 0)
                ):
                    return reply
            if (code := self._process.poll()) is not None:
                raise Crashed(signal.strsignal(-code) if code < 0 else f"exit code {code}")
            for check in SUPERVISORS.get():
                check()
            if time.monotonic() > deadline:
                raise TimedOut

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as stream, contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            for line in stream:  # Python may print as it starts
                os.write(2, line.removesuffix(_READY))
                if line.endswith(_READY):
                    break
            while True:
                content = pickle.load(stream)
                try:
                    self._replies.put(pickle.loads(content))
                except Exception as error:  # such as an exception that cannot be rebuilt
                    self._replies.put((True, error))


class Pool:
    """Workers that are started when none is idle. Each first makes the call `set_up`."""

    def __init__(self, set_up: Callable[[], Any] = int) -> None:
        self._set_up, self._is_closed = set_up, False
        self._idle: list[Worker] = []

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Worker]:
        try:
            worker, is_ready = self._idle.pop(), True
        except IndexError:
            worker, is_ready = Worker(), False
        try:
            if not is_ready:
                worker.call(self._set_up)
                is_ready = True
            yield worker
        finally:
            if is_ready and worker.is_alive and not self._is_closed:
                self._idle.append(worker)
            else:
                worker.close()

    def close(self) -> None:
        self._is_closed = True
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().close()


def serve(position_file: str) -> None:
    global position
    with Path(position_file).open("r+b") as file:
        position = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")  # type: ignore[assignment]
    with contextlib.suppress(OSError):
        Path(position_file).unlink()
    _end_with_parent()
    keep_freed_memory()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), replies:
        replies.write(_READY)
        while True:
            request = pickle.load(requests)
            try:
                reply = pickle.dumps((False, pickle.loads(request)()))
            except Exception as error:
                reply = pickle.dumps((True, error))
            pickle.dump(reply, replies)
            replies.flush()


def _end_with_parent() -> None:
    """A forked watcher kills the whole group once the parent's pipe closes."""
    if hasattr(os, "fork") and not os.fork():
        os.close(1)
        hang_up = select.poll()
        hang_up.register(0, select.POLLHUP)
        hang_up.poll()
        os.killpg(0, signal.SIGKILL)
