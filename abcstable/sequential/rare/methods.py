"""Ways to sample the event, each as a problem for the SMC engine."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.sequential.engine import smc
from abcstable.sequential.rare.event import Event
from abcstable.sequential.smoothing import quick_backward_paths
from abcstable.stable.cms import draw
from abcstable.stable.intervals import Intervals
from abcstable.stable.law import StableLaw

_FARTHEST = 1e150  # an explosive path stays here


class Method(NamedTuple):
    truncated: bool  # the noise is drawn within the next interval, and weighted by that interval's chance
    threshold: float  # of the ESS, for resampling


METHODS = {
    "truncated": Method(True, 0.7),
    "importance": Method(True, 0),
    "bootstrap": Method(False, 0.7),
    "mc": Method(False, 0),
}


class Batch(NamedTuple):
    """Replicates that advance together: a law for each."""

    event: Event
    laws: Sequence[StableLaw]
    method: Method
    particles: int
    paths: int  # to draw from each replicate
    seeds: np.random.SeedSequence


class Replicates(NamedTuple):
    log_probabilities: Floats  # (replicates, steps): of lasting so far
    ess: Floats  # (replicates, steps)
    paths: Floats  # (replicates, paths, steps), given the whole event; NaN if the replicate died out
    seconds: Floats  # (replicates,): without the paths


def run_batch(batch: Batch) -> Replicates:
    rng, count = np.random.Generator(np.random.SFC64(batch.seeds)), len(batch.laws)
    problem = (_Truncated if batch.method.truncated else _Blind)(batch.event, batch.laws)
    started = time.perf_counter()
    filtered = smc(
        problem,
        batch.particles,
        rng,
        systems=count,
        threshold=batch.method.threshold,
        history=batch.paths > 0,
    )
    seconds = np.full(count, (time.perf_counter() - started) / count)
    paths: Floats = np.empty((count, 0, problem.steps))
    if batch.paths:
        paths = quick_backward_paths(filtered, problem.log_transition, batch.paths, rng)
    return Replicates(filtered.log_totals.T, filtered.ess.T, paths, seconds)


@dataclass
class _Blind:
    """The noise as it comes. A path that leaves its interval ends."""

    event: Event
    laws: Sequence[StableLaw]

    @property
    def steps(self) -> int:
        return self.event.steps

    @cached_property
    def noise(self) -> Intervals:
        return Intervals(self.laws if len(set(self.laws)) > 1 else self.laws[:1])

    def start(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        return np.full(shape, float(self.event.start))

    def move(self, step: int, particles: Floats, rng: np.random.Generator) -> Floats:
        return self._carried(particles) + np.array([draw(law, particles.shape[1], rng) for law in self.laws])

    def log_weight(self, step: int, before: Floats, after: Floats) -> Floats:
        return np.where((after > self.event.low[step]) & (after < self.event.high[step]), 0, -np.inf)

    def log_transition(self, earlier: Floats, later: Floats) -> Floats:
        return self.noise.log_density(later - self._carried(earlier))

    def _carried(self, particles: Floats) -> Floats:
        return self.event.phi * np.minimum(np.maximum(particles, -_FARTHEST), _FARTHEST)


class _Truncated(_Blind):
    def move(self, step: int, particles: Floats, rng: np.random.Generator) -> Floats:
        carried, low, high = self._carried(particles), self.event.low[step], self.event.high[step]
        noise, self._log_chances = self.noise.truncated(
            low - carried, high - carried, rng.random(carried.shape)
        )
        return np.minimum(np.maximum(carried + noise, low), high)

    def log_weight(self, step: int, before: Floats, after: Floats) -> Floats:
        return self._log_chances
