"""Choosing an executor: local threads, or a Dask cluster."""

import contextlib
import logging
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from abcstable import __version__, limits
from abcstable.errors import ClusterError, InputError
from abcstable.inference.executor import Executor, Result, Task, Threads, available_cores, in_order

_CONNECT_SECONDS = 5
_WORKER_SECONDS = 20
_MAX_LOCAL_TASKS = 2  # so few are quicker done here than sent


@dataclass(frozen=True)
class Machines:
    workers: int | None = None  # by default, every core
    scheduler: str | None = None  # a Dask scheduler's address, or "local"

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= limits.WORKERS:
            raise InputError(f"--workers must be between 1 and {limits.WORKERS:,}, not {self.workers}.")

    @contextlib.contextmanager
    def executor(self) -> Iterator[Executor]:
        workers = self.workers or available_cores()
        with (
            _one_blas_thread(),
            Dask(self.scheduler, workers) if self.scheduler else Threads(workers) as executor,
        ):
            yield executor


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
            target: Any = address
            if address == "local":
                quiet = {
                    "dashboard_address": "127.0.0.1:0",
                    "scheduler_kwargs": {"dashboard": False},
                    "silence_logs": logging.CRITICAL,
                }
                target = stack.enter_context(
                    LocalCluster(n_workers=local_workers, threads_per_worker=1, host="127.0.0.1", **quiet)
                )
            try:
                self._client = Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {address} ({error}). Start one, or use --scheduler local."
                ) from None
            stack.callback(self._client.close)
            self._check_workers()
            self._resources = stack.pop_all()

    def map(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> Generator[Result, None, None]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        if len(tasks) <= _MAX_LOCAL_TASKS:
            yield from super().map(function, tasks)
            return
        try:
            ahead = 4 * max(sum(self._client.nthreads().values()), 1)
            yield from in_order(
                lambda task: self._client.submit(_Call(function, task), pure=False), tasks, ahead
            )
        except (OSError, CancelledError, KilledWorker, ClosedClientError) as error:
            raise ClusterError(
                f"The cluster at {self._address} failed ({error}). Mend it, or go on without --scheduler."
            ) from None

    def close(self) -> None:
        self._resources.close()

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                f"The scheduler at {self._address} has no workers. Start some with `dask worker`."
            ) from None
        try:
            versions = set(self._client.run(version, "abcstable").values())
        except ImportError:
            versions = set()
        if versions != {__version__}:
            raise InputError(
                f"Every worker needs abcstable {__version__}, and some lack it. Install it there."
            )


@dataclass
class _Call:
    """Hides a task from Dask, which would rebuild its tuples and take its strings for keys."""

    function: Callable[[Any], Any]
    task: Any

    def __call__(self) -> Any:
        with _one_blas_thread():
            return self.function(self.task)


def _one_blas_thread() -> contextlib.AbstractContextManager[Any]:
    """BLAS threads fight the workers for cores, and their number can change a sum's rounding."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1, "blas")
