"""Ending a worker together with every program that it started, which form its process group."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator

_SET_SUBREAPER, _GET_SUBREAPER = 36, 37  # options of Linux's prctl
_DYING_SECONDS = 2.0  # a program that cannot be killed is waited for no longer than this
_adoption = threading.Lock()


def end_with_parent(lifeline: int) -> None:
    """In a worker: have its group killed once the parent's end of this pipe closes, however the parent ends.

    On Linux the kernel sends the signal itself, so it works even while compiled code holds the GIL.
    """
    if sys.platform == "linux":
        import fcntl

        fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
        fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpgrp())
        fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC)
        return

    def watch() -> None:
        os.read(lifeline, 1)
        os.killpg(0, signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def end_group(worker: subprocess.Popen[bytes]) -> None:
    """In the parent: kill the group and collect its members, since in a container nobody else may."""
    if os.name != "posix":
        worker.kill()
        worker.wait()
        return
    with _adopting_orphans():
        with contextlib.suppress(OSError):
            os.killpg(worker.pid, signal.SIGKILL)
        worker.wait()
        deadline = time.monotonic() + _DYING_SECONDS
        with contextlib.suppress(ChildProcessError):  # raised once no member is left
            while time.monotonic() < deadline:
                if not os.waitpid(-worker.pid, os.WNOHANG)[0]:
                    time.sleep(0.001)


def notice_children() -> None:
    """A parent that ignores SIGCHLD passes that on, and our own children's exit codes would be lost."""
    if hasattr(signal, "SIGCHLD"):
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)


@contextlib.contextmanager
def _adopting_orphans() -> Iterator[None]:
    """For this long, the children of a child that dies become ours, and not those of process 1."""
    if sys.platform != "linux":
        yield
        return
    prctl, before = ctypes.CDLL(None).prctl, ctypes.c_int()
    with _adoption:
        prctl(_GET_SUBREAPER, ctypes.byref(before), 0, 0, 0)
        prctl(_SET_SUBREAPER, 1, 0, 0, 0)
        try:
            yield
        finally:
            prctl(_SET_SUBREAPER, before.value, 0, 0, 0)
