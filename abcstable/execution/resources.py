"""The system's limits on processes and open files, which shared servers and CI machines set low."""

import errno
import sys
import traceback

from abcstable.errors import LimitReached

_FILES_A_WORKER = 5  # three pipes, the lifeline, and the memory that it shares with us
_OTHER_FILES = 12  # the standard streams, a lock, an import, and the pipes' other ends while a worker starts


def room_for_workers() -> int:
    """How many worker processes the limit on open files allows. It is always worth trying one."""
    files = _limit("NOFILE")
    return sys.maxsize if files is None else max((files - _OTHER_FILES) // _FILES_A_WORKER, 1)


def limit_behind(error: BaseException | None) -> LimitReached | None:
    """The limit that caused this error, if one did.

    Any import, read or fork may be the one that meets a limit, and the code around it will blame a file or
    the model. So the whole chain of causes is searched.
    """
    while error is not None and not isinstance(error, LimitReached):
        number = error.errno if isinstance(error, OSError) else None
        if number in (errno.EMFILE, errno.ENFILE):
            return _reached("open files", "n", _limit("NOFILE"))
        is_threads = isinstance(error, RuntimeError) and "start new thread" in str(error)
        if is_threads or (number == errno.EAGAIN and _was_starting_a_process(error)):
            return _reached("processes and threads", "u", _limit("NPROC"))
        error = error.__cause__ or error.__context__
    return error


def _was_starting_a_process(error: BaseException) -> bool:
    """A busy lock or socket gives the same error number as a fork that was refused."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return bool(frames) and any(
        word in name for name in frames[-1].f_code.co_names for word in ("fork", "spawn")
    )


def _reached(things: str, flag: str, limit: int | None) -> LimitReached:
    setting = f"ulimit -{flag}" + ("" if limit is None else f" is {limit:,}")
    return LimitReached(
        f"The system's limit on {things} is reached ({setting}). Raise it, or use --workers 1."
    )


def _limit(name: str) -> int | None:
    if sys.platform == "win32":
        return None
    import resource

    soft = resource.getrlimit(getattr(resource, f"RLIMIT_{name}"))[0]
    return None if soft == resource.RLIM_INFINITY else soft
