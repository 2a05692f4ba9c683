"""A second process that takes every other one of a few long calls, while this one makes the rest."""

import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from importlib import import_module

from abcstable.execution.executor import TICK_SECONDS, Result, Ticking, go_on
from abcstable.execution.processes import Processes
from abcstable.execution.worker import started_ahead


class Helper:
    """The calls are pure. So if the process cannot be started, or ends, they are simply made here."""

    def __init__(self) -> None:
        with started_ahead(0, __name__):  # Workers that were started ahead are left for the user's model.
            self._process = Processes(1)

    def side_by_side(self, calls: Sequence[Ticking[Result]], tick: Callable[[], None]) -> list[Result]:
        sent: dict[int, Future[Result]] = {}
        with contextlib.suppress(RuntimeError):  # No thread could be started to wait for the process.
            # A lone call is a sign of more to come, and the process can start while it is made.
            self._process.warm_up(partial(_load, calls[-1].__module__))
            sent = {at: self._process.submit(calls[at], go_on) for at in range(1, len(calls), 2)}
        results = {at: call(tick) for at, call in enumerate(calls) if at not in sent}
        for at, future in sent.items():
            is_taken_back = future.cancel()  # The process has not come to it yet, and this one is free.
            while not (is_taken_back or wait([future], TICK_SECONDS).done):
                tick()
            results[at] = calls[at](tick) if is_taken_back or future.exception() else future.result()
        return [results[at] for at in range(len(calls))]

    def close(self) -> None:
        self._process.close()


def _load(module: str) -> None:
    import_module(module)
