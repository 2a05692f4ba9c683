"""Keeping an eye on a cluster. Dask waits for ever for a silent peer, so nothing here waits for Dask."""

import contextlib
import platform
import threading
from collections.abc import Callable
from concurrent.futures import Future
from importlib.metadata import version
from typing import Any, TypeVar

from abcstable.version import __version__

Result = TypeVar("Result")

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
