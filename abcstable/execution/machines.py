"""Choosing an executor: local threads, or a Dask cluster."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

from abcstable import limits
from abcstable.errors import InputError
from abcstable.execution.dask import Dask
from abcstable.execution.executor import Executor, available_cores, one_blas_thread
from abcstable.execution.local import Threads
from abcstable.execution.resources import room_for_workers


@dataclass(frozen=True)
class Machines:
    workers: int | None = None  # by default, every core
    scheduler: str | None = None  # a Dask scheduler's address, or "local"

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= limits.WORKERS:
            raise InputError(f"--workers must be between 1 and {limits.WORKERS:,}, not {self.workers}.")

    @property
    def count(self) -> int:
        """Of the workers on this machine."""
        return min(self.workers or available_cores(), room_for_workers())

    @contextlib.contextmanager
    def executor(self) -> Iterator[Executor]:
        with (
            one_blas_thread(),
            Dask(self.scheduler, self.count) if self.scheduler else Threads(self.count) as executor,
        ):
            yield executor
