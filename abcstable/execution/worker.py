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
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from typing import IO, Any

from abcstable.execution import groups
from abcstable.execution.executor import TICK_SECONDS, keep_freed_memory
from abcstable.execution.resources import limit_behind

_READY = b"abcstable worker ready\n"
_LAST_WORDS_SECONDS = 1.0  # for a worker that has ended to be seen to have, and for its output to arrive
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

SUPERVISORS: ContextVar[tuple[Callable[[], None], ...]] = ContextVar("supervisors", default=())
_TIMEOUTS: ContextVar[list[int] | None] = ContextVar("timeouts", default=None)
_SPARES: ContextVar[list["Worker"] | None] = ContextVar("spares", default=None)
position = [0]  # in a worker: how far its call has come. The parent can read it even after a crash
_scratch: Path | None = None


class Crashed(Exception):
    """The message says how the worker ended."""


class TimedOut(Exception):
    def __init__(self, position: int) -> None:
        self.position = position  # where the call was stuck


@contextlib.contextmanager
def supervised(*checks: Callable[[], None]) -> Iterator[None]:
    """While this thread waits for a worker, it calls these. If one raises, the worker is killed."""
    token = SUPERVISORS.set((*SUPERVISORS.get(), *checks))
    try:
        yield
    finally:
        SUPERVISORS.reset(token)


def counting_timeouts(function: Callable[[Any], Any], task: Any) -> tuple[Any, int]:
    """The task's result, and how many calls timed out on the way. It may run on another machine."""
    positions: list[int] = []
    token = _TIMEOUTS.set(positions)
    try:
        return function(task), len(positions)
    finally:
        _TIMEOUTS.reset(token)


class Worker:
    def __init__(self, module: str = __name__) -> None:
        """It imports the `module` at once, so that its first call need not wait for that."""
        self._replies: queue.SimpleQueue[tuple[bool, Any] | None] = queue.SimpleQueue()
        with contextlib.ExitStack() as resources:  # whatever was made is undone if the rest cannot be
            # A worker may be killed before it has ended its own workers, so their files go where its own do.
            folder = scratch() if _scratch else None
            with tempfile.NamedTemporaryFile(prefix="abcstable-", dir=folder, delete=False) as file:
                resources.callback(Path(file.name).unlink, missing_ok=True)
                resources.callback(shutil.rmtree, _scratch_beside(file.name), ignore_errors=True)
                file.truncate(8)
                self._position = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")
            self._process = process = _started(file.name, module, resources)
            relay = threading.Thread(target=_relay, args=[process.stderr], daemon=True)
            resources.callback(lambda: relay.join(_LAST_WORDS_SECONDS) if relay.is_alive() else None)
            resources.callback(groups.end_group, process)
            relay.start()
            threading.Thread(target=self._listen, name="abcstable-worker", daemon=True).start()
            self._resources = resources.pop_all()
        self.is_alive = True
        self.warm: set[object] = set()  # for its borrowers to note what it has done before

    @property
    def position(self) -> int:
        return self._position[0]

    def call(self, function: Callable[[], Any], timeout: float = math.inf) -> Any:
        """The timeout starts again whenever the call moves its `position`, so it holds for each row."""
        assert self._process.stdin
        request, self._position[0] = pickle.dumps(function), 0
        try:
            with contextlib.suppress(OSError):  # its end shows in the reply
                pickle.dump(request, self._process.stdin)
                self._process.stdin.flush()
            failed, result = self._reply(timeout)
        except BaseException:
            self.close()
            raise
        if failed:
            raise result
        return result

    def close(self) -> None:
        if self.is_alive:
            self.is_alive = False
            with contextlib.suppress(OSError):  # such as a request that could not be sent
                self._resources.close()

    def _reply(self, timeout: float) -> tuple[bool, Any]:
        reached, deadline = 0, time.monotonic() + timeout
        while True:
            with contextlib.suppress(queue.Empty):
                wait = max(min(deadline - time.monotonic(), TICK_SECONDS), 0)
                if reply := self._replies.get(timeout=wait):
                    return reply
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(_LAST_WORDS_SECONDS)
                raise self._crash()
            if self._process.poll() is not None:  # a program that it started may keep its pipes open
                raise self._crash()
            for check in SUPERVISORS.get():
                check()
            if (latest := self.position) != reached:
                reached, deadline = latest, time.monotonic() + timeout
            elif time.monotonic() > deadline:
                if (timeouts := _TIMEOUTS.get()) is not None:
                    timeouts.append(reached)
                raise TimedOut(reached)

    def _crash(self) -> Crashed:
        if (code := self._process.returncode) is None:
            return Crashed("its replies cannot be read")
        return Crashed(signal.strsignal(-code) if code < 0 else f"exit code {code}")

    def _listen(self) -> None:
        """However this thread ends, its last act is to wake whoever waits for a reply."""
        assert self._process.stdout
        try:
            with self._process.stdout as stream, contextlib.suppress(Exception):
                for line in stream:  # Python may print as it starts
                    _show(line.removesuffix(_READY))
                    if line.endswith(_READY):
                        break
                while True:
                    content = pickle.load(stream)
                    try:
                        self._replies.put(pickle.loads(content))
                    except Exception as error:  # such as an exception that cannot be rebuilt
                        self._replies.put((True, error))
        finally:
            self._replies.put(None)


def _started(position_file: str, module: str, resources: contextlib.ExitStack) -> subprocess.Popen[bytes]:
    """Nothing is ever written to the lifeline. The worker only watches for our end of it to close."""
    lifeline, our_end = os.pipe()
    resources.callback(os.close, our_end)
    try:
        code = f"from {__name__} import serve; serve({position_file!r}, {lifeline}, {module!r})"
        process = subprocess.Popen(
            [sys.executable, "-P", "-u", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=[lifeline] if os.name == "posix" else [],
            env=os.environ
            | _ONE_THREAD
            | {"PYTHONPATH": os.pathsep.join(str(path) or "." for path in sys.path)},
            start_new_session=True,  # Ctrl-C is for the parent, which saves and then ends them
        )
    finally:
        os.close(lifeline)
    assert process.stdin
    resources.enter_context(process.stdin)
    return process


def _relay(output: IO[bytes]) -> None:
    """What a worker prints goes through us, so that a broken standard error is no fault of the model's."""
    with output:
        while text := os.read(output.fileno(), 2**16):
            _show(text)


def _show(text: bytes) -> None:
    # If standard error was closed when Python started, descriptor 2 now belongs to some other file.
    with contextlib.suppress(OSError):
        while text and sys.__stderr__ is not None:
            text = text[os.write(2, text) :]


@contextlib.contextmanager
def started_ahead(count: int, module: str) -> Iterator[None]:
    """So many workers start now, side by side, for the pools that are made within this block to take."""
    spares: list[Worker] = []
    token = _SPARES.set(spares)
    try:
        with contextlib.suppress(OSError, RuntimeError):  # a limit of the system is reported when it matters
            for _ in range(count):
                spares.append(Worker(module))
        yield
    finally:
        _SPARES.reset(token)
        while spares:
            spares.pop().close()


class Pool:
    """Workers that are started when none is idle. Each first makes the call `set_up`."""

    def __init__(self, set_up: Callable[[], Any] = int) -> None:
        self._set_up, self._is_closed = set_up, False
        self._idle: list[Worker] = []
        self._spares = _SPARES.get() or []

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[Worker]:
        try:
            worker, is_ready = self._idle.pop(), True
        except IndexError:
            worker, is_ready = self._new(), False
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

    def _new(self) -> Worker:
        try:
            return self._spares.pop(0)
        except IndexError:
            return Worker()


def scratch() -> Path:
    """In a worker: a folder of its own, which the parent removes when it ends the worker."""
    assert _scratch
    if not _scratch.is_dir() or (os.name == "posix" and _scratch.lstat().st_uid != os.getuid()):
        _scratch.mkdir(mode=0o700)
    return _scratch


def _scratch_beside(position_file: str) -> Path:
    return Path(f"{position_file}-scratch")


def serve(position_file: str, lifeline: int, module: str) -> None:
    global position, _scratch
    _scratch = _scratch_beside(position_file)
    with Path(position_file).open("r+b") as file:
        position = memoryview(mmap.mmap(file.fileno(), 8)).cast("q")  # type: ignore[assignment]
    with contextlib.suppress(OSError):
        Path(position_file).unlink()
    if os.name == "posix":
        groups.end_with_parent(lifeline)
    groups.notice_children()
    keep_freed_memory()
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError), replies:
        replies.write(_READY)
        with contextlib.suppress(Exception):  # any fault comes up again in the call that needs it
            import_module(module)
        while True:
            request = pickle.load(requests)
            try:
                reply = pickle.dumps((False, pickle.loads(request)()))
            except Exception as error:
                reply = pickle.dumps((True, limit_behind(error) or error))
            pickle.dump(reply, replies)
            replies.flush()
