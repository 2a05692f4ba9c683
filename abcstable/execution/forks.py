"""Work done aside in a copy of this process, which shares everything that is built so far."""

import os
import sys
from collections.abc import Callable
from contextvars import ContextVar

_ALLOWED = ContextVar("forks", default=False)


def allow() -> None:
    """Only for a process of our own that has no other thread. macOS's libraries do not survive a fork."""
    _ALLOWED.set(sys.platform == "linux")


def aside(call: Callable[[], None]) -> Callable[[], None]:
    """Start a call that only writes files, and give the function that waits for it.

    If the copy fails, the call is made again here, so that its error is raised as usual.
    """
    try:
        child = os.fork() if _ALLOWED.get() else None
    except OSError:
        child = None
    if child is None:
        call()
        return lambda: None
    if not child:
        try:
            call()
            os._exit(0)
        finally:
            os._exit(1)
    return lambda: call() if os.waitpid(child, 0)[1] else None
