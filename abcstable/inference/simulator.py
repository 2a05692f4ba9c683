"""Simulate and summarise, as a pure function of (seed, batch number, parameter rows)."""

import time
from contextlib import closing
from functools import partial

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.executor import Executor
from abcstable.inference.meter import Meter
from abcstable.stable.blocks import draw_blocks, rows_per_block
from abcstable.summaries.base import Summary

_MAX_BLOCKS_PER_TASK = 12  # about 40 ms: long beside a task's overhead, short beside a user's patience
_TASKS_PER_BATCH = 16
_SMALLEST_TASK = 0.25  # blocks


class Simulator:
    """Data sets never leave the block they were drawn in: memory holds their summaries alone."""

    def __init__(self, n: int, executor: Executor, meter: Meter) -> None:
        self.n, self.executor, self.meter = n, executor, meter
        self._seeds = np.random.SeedSequence(0)

    def reseed(self, seeds: np.random.SeedSequence) -> None:
        """Each step has seeds of its own, so a resumed run needs no generator's state."""
        self._seeds = seeds

    def __call__(self, theta: Floats, summary: Summary) -> Floats:
        """The summary (rows, k) of one data set for each S0 row of theta (rows, 4)."""
        self.meter.reserve(len(theta))
        started = time.perf_counter()
        pieces = np.array_split(theta, self._task_count(len(theta)))
        tasks = list(zip(pieces, self._seeds.spawn(len(pieces)), strict=True))
        results = []
        check_time = partial(self.meter.record, 0)
        with closing(self.executor.map(partial(_summarise, summary, self.n), tasks, check_time)) as finished:
            for result in finished:
                results.append(result)
                self.meter.record(len(result), int(np.sum(~np.isfinite(result).all(axis=1))))
        self.meter.simulating_seconds += time.perf_counter() - started
        return np.concatenate(results)

    def _task_count(self, rows: int) -> int:
        """It must not depend on the number of workers: each task has its own random stream."""
        blocks = rows / rows_per_block(self.n)
        wanted = max(blocks / _MAX_BLOCKS_PER_TASK, min(_TASKS_PER_BATCH, blocks / _SMALLEST_TASK))
        return min(rows, max(1, round(wanted)))


def _summarise(summary: Summary, n: int, task: tuple[Floats, np.random.SeedSequence]) -> Floats:
    theta, seeds = task
    with np.errstate(all="ignore"):  # a statistic that is not finite is rejected and counted
        # The copy matters: a summary may return a view of a block that is about to be overwritten.
        return np.concatenate(
            [np.array(summary(block)) for block in draw_blocks(theta, n, np.random.SFC64(seeds))]
        )
