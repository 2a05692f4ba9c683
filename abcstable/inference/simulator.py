"""Simulate and summarise, as a pure function of (seed, batch number, parameter rows)."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError
from abcstable.execution.budget import BudgetMeter
from abcstable.execution.executor import Executor, stopping
from abcstable.execution.worker import SUPERVISORS, counting_timeouts, supervised
from abcstable.models.base import Model, NoisyLogLikelihood, in_blocks
from abcstable.summaries.base import Summary
from abcstable.summaries.order import OrderSummary

_TASKS_PER_BATCH = 16


class Simulator:
    """Data sets never leave the block they were drawn in: memory holds their summaries alone."""

    def __init__(
        self, n: int, executor: Executor, meter: BudgetMeter, model: Model, *, by_rank: bool = False
    ) -> None:
        """`by_rank`: draw only the order statistics that a summary reads."""
        self.by_rank = by_rank
        self.n, self.meter, self.model = n, meter, model
        self.executor = executor if self.model.thread_safe else executor.in_processes()
        self._seeds = np.random.SeedSequence(0)

    def reseed(self, seeds: np.random.SeedSequence) -> None:
        """Each step has seeds of its own, so a resumed run needs no generator's state."""
        self._seeds = seeds

    def __call__(self, theta: Floats, summary: Summary) -> Floats:
        """The summary (rows, k) of one data set for each row of theta (rows, parameters)."""
        self.meter.reserve(len(theta))
        if self.by_rank and not isinstance(summary, OrderSummary):
            raise InputError(
                "simulator: order-statistics needs a statistic made of order statistics: learned, "
                "quantiles-ks, or mcculloch with the median. Choose one, or set simulator to cms."
            )
        ranks = summary.ranks.size if self.by_rank and isinstance(summary, OrderSummary) else 0
        pieces = _pieces(theta, *self.model.task_rows(-(-ranks // 2) or self.n))
        tasks = list(zip(pieces, self._seeds.spawn(len(pieces)), strict=True))
        summarise = partial(summarise_ranks if ranks else _summarise, self.model, summary, self.n)
        return self._run(self.executor, summarise, tasks, lambda result: ~np.isfinite(result).all(axis=1))

    def evaluate(self, theta: Floats, log_likelihood: Any, *, noisy: bool = False) -> Floats:
        """The log likelihood of each row. Each counts as a simulation, and a NaN is rejected.

        A `noisy` one also takes a generator.
        """
        self.meter.reserve(len(theta))
        # A costly one has a cost for each call too, so it gets few and large pieces.
        fewest = 130 if self.model.costly_likelihood and not noisy else 32
        pieces = np.array_split(
            theta, 2 * round(len(theta) / (2 * fewest)) or 1 + (len(theta) >= 0.5 * fewest)
        )
        tasks = list(zip(pieces, self._seeds.spawn(len(pieces)), strict=True)) if noisy else pieces
        function = partial(_estimate, log_likelihood) if noisy else log_likelihood
        # A filter's many short numpy calls would fight for the GIL.
        executor = self.executor.in_processes() if self.model.costly_likelihood else self.executor
        if len(tasks) == 1 and self.model.costly_likelihood:
            executor.warm_up(partial(function, tasks[0] if noisy else theta[:1]))
        totals = self._run(executor, function, tasks, lambda result: ~(result < np.inf))
        return np.where(totals < np.inf, totals, -np.inf)

    def _run(
        self,
        executor: Executor,
        function: Callable[[Any], Floats],
        tasks: Sequence[Any],
        invalid: Callable[[Floats], Any],
    ) -> Floats:
        started, results = time.perf_counter(), []
        with stopping(executor) as stop_if_ended:
            if not executor.remote:
                function = partial(
                    _under, (*SUPERVISORS.get(), self.meter.check_time, stop_if_ended), function
                )
            counted = partial(counting_timeouts, function)
            with closing(executor.map(counted, tasks, partial(self.meter.record, 0))) as finished:
                for result, timeouts in finished:
                    results.append(result)
                    self.meter.timeouts += timeouts
                    self.meter.record(len(result), int(np.sum(invalid(result))))
        self.meter.simulating_seconds += time.perf_counter() - started
        return np.concatenate(results)


def _under(checks: Sequence[Callable[[], None]], function: Callable[[Any], Floats], task: Any) -> Floats:
    with supervised(*checks):
        return function(task)


def _pieces(theta: Floats, fewest: float, most: float) -> list[Floats]:
    """They must not depend on the number of workers: each task has its own random stream."""
    wanted = max(len(theta) / most, min(_TASKS_PER_BATCH, len(theta) / fewest))
    return np.array_split(theta, max(1, min(len(theta), round(wanted))))


def _estimate(log_likelihood: NoisyLogLikelihood, task: tuple[Floats, np.random.SeedSequence]) -> Floats:
    return log_likelihood(task[0], np.random.Generator(np.random.SFC64(task[1])))


def _summarise(model: Model, summary: Summary, n: int, task: tuple[Floats, np.random.SeedSequence]) -> Floats:
    theta, seeds = task
    return model.summaries(theta, n, np.random.SFC64(seeds), summary)


def summarise_ranks(model: Any, summary: Any, n: int, task: tuple[Floats, np.random.SeedSequence]) -> Floats:
    bits, ranks = np.random.SFC64(task[1]), summary.ranks
    with np.errstate(all="ignore"):
        parts = in_blocks(task[0], -(-ranks.size // 2))  # tall, since each takes many numpy calls
        blocks = (model.order_statistics(rows, ranks, n, bits) for rows in parts)
        return np.concatenate([summary.reduce(block.astype(np.float32, copy=False)) for block in blocks])
