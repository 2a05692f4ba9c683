"""An executor on a Dask cluster. Dask waits for ever for a silent peer, so nothing here waits for Dask."""

import ast
import contextlib
import logging
import platform
import sys
import threading
import time
import traceback
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, wait
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from abcstable.errors import ClusterError, InputError
from abcstable.execution.budget import BudgetSpent
from abcstable.execution.executor import (
    TICK_SECONDS,
    Executor,
    Result,
    Task,
    go_on,
    in_order,
    one_blas_thread,
)
from abcstable.version import __version__

# A task on its way to a worker, which opens it only if it runs the same version.


def dask_task(function: Callable[[Any], Any], task: Any) -> Callable[[], tuple[str, str, Any]]:
    """A call that gives the worker's address, what is wrong with it if anything, and the result.

    As bytes, the task is hidden from Dask, which would rebuild its tuples and take its strings for keys.
    """
    import cloudpickle

    content, wanted = cloudpickle.dumps((_call, function, task)), __version__

    # A nested function travels with its code, so it runs on a worker that has another abcstable, or none.
    def simulate() -> tuple[str, str, Any]:
        import pickle
        from importlib import import_module

        from distributed import get_worker

        address = get_worker().address
        try:
            if (found := import_module("abcstable").__version__) != wanted:
                return address, f"abcstable {found}", None
            call, *arguments = pickle.loads(content)
        except (ImportError, AttributeError) as error:
            return address, f"other code ({error})", None
        return address, "", call(*arguments)

    return simulate


def _call(function: Callable[[Any], Any], task: Any) -> Any:
    with one_blas_thread():
        return function(task)


# Keeping an eye on a cluster. Dask waits for ever for a silent peer, so nothing here waits for Dask.


_POLL_SECONDS = 0.5
_ANSWER_SECONDS = 5  # for a worker to give its versions
_ATTEMPTS = 3


def in_background(call: Callable[[], Result]) -> Future[Result]:
    """On a thread that can be abandoned: unlike a pool's, it does not hold up the exit."""
    outcome: Future[Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="abcstable-cluster", daemon=True).start()
    return outcome


class Watch:
    """Polls the scheduler for its workers, and checks the versions of each one that joins.

    Silence is counted by whoever waits, not by the clock, so a suspended command does not blame the cluster.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._closed = client, threading.Event()
        self._heartbeats: dict[str, float] = {}
        self._checked: set[str] = set()
        self._attempts: dict[str, int] = {}
        self.threads = 0  # of all workers
        self.ready = False  # there are workers, and each has the right versions
        self.misfit = ""  # what is wrong with a worker
        self.scheduler_silence = self.worker_silence = 0.0  # seconds
        in_background(self._poll)

    def waited(self, seconds: float) -> None:
        self.scheduler_silence += seconds
        self.worker_silence += seconds

    def close(self) -> None:
        self._closed.set()

    def _poll(self) -> None:
        while not self._closed.is_set():
            with contextlib.suppress(Exception):  # it shows as silence
                self._look()
            self._closed.wait(_POLL_SECONDS)

    def _look(self) -> None:
        workers = self._client.sync(self._client.scheduler.identity)["workers"]
        self.scheduler_silence = 0.0
        self.threads = sum(worker["nthreads"] for worker in workers.values())
        # The scheduler goes on listing a worker whose machine has gone, for minutes.
        heartbeats = {address: worker["last_seen"] for address, worker in workers.items()}
        if heartbeats.items() - self._heartbeats.items():
            self.worker_silence = 0.0
        self._heartbeats = heartbeats
        if joined := sorted(workers.keys() - self._checked):
            self._check(joined)
        self.ready = bool(workers) and workers.keys() <= self._checked

    def _check(self, workers: list[str]) -> None:
        wanted = {"abcstable": __version__, "distributed": version("distributed")}
        wanted["Python"] = ".".join(platform.python_version_tuple()[:2])
        answers: dict[str, dict[str, Any]] = {}
        with contextlib.suppress(Exception):  # they are asked again
            for name in wanted:
                question = (platform.python_version,) if name == "Python" else (version, name)
                answers[name] = self._client.run(
                    *question, workers=workers, on_error="return", callback_timeout=_ANSWER_SECONDS
                )
        for worker in workers:
            found = {name: answers.get(name, {}).get(worker) for name in wanted}
            for name, answer in found.items():
                if isinstance(answer, ImportError):
                    self.misfit = misfit(worker, f"no {name}", f"{name} {wanted[name]}")
                elif isinstance(answer, str) and not f"{answer}.".startswith(f"{wanted[name]}."):
                    self.misfit = misfit(worker, f"{name} {answer}", f"{name} {wanted[name]}")
            self._attempts[worker] = self._attempts.get(worker, 0) + 1
            if all(isinstance(answer, str) for answer in found.values()):
                self._checked.add(worker)
            elif self._attempts[worker] >= _ATTEMPTS and not self.misfit:
                self.misfit = f"the worker at {worker} does not answer. Restart it with Dask's version here"


def misfit(worker: str, has: str, needs: str) -> str:
    return f"the worker at {worker} has {has}, and every worker needs {needs}. Install that there"


# An executor on a Dask cluster.


_CONNECT_SECONDS = 5
_WORKER_SECONDS = 20  # for the first worker, and later for any sign of one or of the scheduler
_SUSPECT_SECONDS = 2  # of silence, after which a spent budget is the cluster's doing
_CLOSE_SECONDS = 2
_MAX_LOCAL_TASKS = 2  # so few are quicker done here than sent


# Dask's local workers import the calling script, which must not start a cluster again.


def refuse_unguarded_script() -> None:
    """It is unguarded if nothing up to the running line tests `__name__`."""
    main = sys.modules["__main__"]
    if getattr(main.__spec__, "name", "").endswith("__main__"):  # a package's is not imported again
        return
    lines = [line for frame, line in traceback.walk_stack(None) if frame.f_globals is vars(main)]
    try:
        script = Path(main.__file__ or "")
        tree, line = ast.parse(script.read_bytes()), lines[-1]
    except (AttributeError, IndexError, OSError, SyntaxError, ValueError):  # no script, as in a notebook
        return
    tests = (node for node in ast.walk(tree) if isinstance(node, ast.Compare) and node.lineno <= line)
    if not any("__name__" in ast.unparse(test) for test in tests):
        raise InputError(
            f'{script}, line {line}: scheduler="local" runs the script again in each worker. Put this line '
            'under if __name__ == "__main__":, or use workers= in place of the scheduler.'
        )


class Dask(Executor):
    """Tasks are pure, so Dask may repeat one whose worker died, and the results do not change."""

    remote = True

    def __init__(self, address: str, local_workers: int) -> None:
        try:
            import dask.config
            from distributed import Client, LocalCluster
        except ImportError:
            raise InputError("--scheduler needs Dask. In a checkout, run: pip install '.[dask]'") from None

        self._address = address
        with contextlib.ExitStack() as stack:
            stack.enter_context(
                dask.config.set({"distributed.comm.timeouts.connect": f"{_CONNECT_SECONDS}s"})
            )
            stack.enter_context(_without_logs())
            target: Any = address
            if address == "local":
                refuse_unguarded_script()
                quiet = {
                    "dashboard_address": "127.0.0.1:0",
                    "scheduler_kwargs": {"dashboard": False},
                    "silence_logs": logging.CRITICAL,
                }
                target = stack.enter_context(
                    LocalCluster(n_workers=local_workers, threads_per_worker=1, host="127.0.0.1", **quiet)
                )
            self._client = self._connect(
                partial(Client, target, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
            stack.callback(lambda: wait([in_background(self._client.close)], _CLOSE_SECONDS))
            self._watch = stack.enter_context(contextlib.closing(Watch(self._client)))
            self._await_workers()
            self._resources = stack.pop_all()

    def map(
        self,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        while_waiting: Callable[[], None] = go_on,
    ) -> Generator[Result, None, None]:
        if len(tasks) <= _MAX_LOCAL_TASKS:
            return super().map(function, tasks)

        def submit(task: Task) -> _Pending:
            call = dask_task(function, task)
            try:
                future = self._client.submit(call, pure=False)
            except Exception:  # a closed client raises the base class
                raise self._failure("its scheduler was lost. Start it again") from None
            # Unlike cancel, release does not wait for the scheduler.
            return _Pending(partial(self._result, future, while_waiting), future.release)

        return in_order(submit, tasks, ahead=4 * max(self._watch.threads, 1))

    def close(self) -> None:
        self._resources.close()

    def _connect(self, new_client: Callable[[], Any]) -> Any:
        try:
            return in_background(new_client).result(_CONNECT_SECONDS + 1)
        except Exception as error:  # a port that speaks another protocol fails in many ways
            cause = str(error) or f"nothing came in {_CONNECT_SECONDS} seconds"
            raise InputError(
                f"No Dask scheduler answers at {self._address} ({cause}). Give the scheduler's port, which "
                "is not the dashboard's; or start one, or use --scheduler local."
            ) from None

    def _await_workers(self) -> None:
        deadline = time.monotonic() + _WORKER_SECONDS
        while not (self._watch.ready or self._watch.misfit) and time.monotonic() < deadline:
            time.sleep(TICK_SECONDS / 10)
        if self._watch.misfit:
            raise InputError(f"The cluster at {self._address} cannot be used: {self._watch.misfit}.")
        if not self._watch.ready:
            raise InputError(
                f"The scheduler at {self._address} has no workers that answer. Start some with `dask worker`."
            )

    def _result(self, future: Any, while_waiting: Callable[[], None]) -> Any:
        from distributed import KilledWorker

        fetched = in_background(future.result)
        while not wait([fetched], TICK_SECONDS).done:
            self._watch.waited(TICK_SECONDS)
            self._check(_WORKER_SECONDS)
            try:
                while_waiting()
            except BudgetSpent:
                self._check(_SUSPECT_SECONDS if self._watch.threads else 0)
                raise
        self._check(_WORKER_SECONDS)

        error = fetched.exception()
        if isinstance(error, KilledWorker):
            raise self._failure("one task killed each worker that tried it. Give them more memory")
        if error and future.status != "error":  # else the task itself raised it, as it would have here
            raise self._failure("its scheduler was lost. Start it again")
        worker, has, result = fetched.result()
        if has:
            raise self._failure(misfit(worker, has, f"abcstable {__version__} and the same plugins"))
        return result

    def _check(self, patience: float) -> None:
        watch = self._watch
        if watch.misfit:
            raise self._failure(watch.misfit)
        if watch.worker_silence <= patience:
            return
        if watch.scheduler_silence > max(patience / 2, 1):
            raise self._failure("its scheduler has stopped answering. Start it again")
        raise self._failure("it has no workers left. Start some with `dask worker`")

    def _failure(self, cause_and_remedy: str) -> ClusterError:
        return ClusterError(
            f"The cluster at {self._address} failed: {cause_and_remedy}, or go on without --scheduler."
        )


class _Pending(NamedTuple):
    result: Callable[[], Any]
    cancel: Callable[[], None]


@contextlib.contextmanager
def _without_logs() -> Iterator[None]:
    """Dask's client logs tracebacks of the failures that are reported here in a sentence."""
    names = ("distributed", "distributed.client", "tornado.application")
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
