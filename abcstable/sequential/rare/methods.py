"""Ways to sample the event, each as a problem for the SMC engine."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.sequential.engine import Filtered, smc
from abcstable.sequential.rare.event import Event
from abcstable.sequential.rare.guide import Guide
from abcstable.sequential.smoothing import quick_backward_paths
from abcstable.stable.cms import draw
from abcstable.stable.intervals import Intervals
from abcstable.stable.law import StableLaw

_UNGUIDED = 0.2  # the share of the particles that a guide leaves alone in each step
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


class PathBatch(NamedTuple):
    """Replicates that advance together: a law for each."""

    event: Event
    laws: Sequence[StableLaw]
    method: Method
    particles: int
    paths: int  # to draw from each replicate
    seeds: np.random.SeedSequence
    scales: Floats  # (replicates or 1, steps): of the noise about its location, under a season
    guide: Guide | None = None


class Replicates(NamedTuple):
    log_probabilities: Floats  # (replicates, steps): of lasting so far
    ess: Floats  # (replicates, steps)
    paths: Floats  # (replicates, paths, steps), given the whole event; NaN if the replicate died out
    seconds: Floats  # (replicates,): without the paths


def run_batch(batch: PathBatch) -> Replicates:
    rng, count = np.random.Generator(np.random.SFC64(batch.seeds)), len(batch.laws)
    problem = (_Truncated if batch.method.truncated else _Blind)(batch.event, batch.laws, batch.scales)
    problem = _Guided(batch.event, batch.laws, batch.scales, batch.guide) if batch.guide else problem
    started = time.perf_counter()
    filtered = smc(
        problem,
        batch.particles,
        rng,
        systems=count,
        threshold=batch.method.threshold,
        history=batch.paths > 0 or bool(batch.guide),
    )
    filtered = problem.untwisted(filtered) if isinstance(problem, _Guided) else filtered
    seconds = np.full(count, (time.perf_counter() - started) / count)
    paths: Floats = np.empty((count, 0, problem.steps))
    if batch.paths:
        transitions = [partial(problem.log_transition, step) for step in range(1, problem.steps)]
        paths = quick_backward_paths(filtered, transitions, batch.paths, rng)
    return Replicates(filtered.log_totals.T, filtered.ess.T, paths, seconds)


@dataclass
class _Blind:
    """The noise as it comes. A path that leaves its interval ends."""

    event: Event
    laws: Sequence[StableLaw]
    scales: Floats

    @property
    def steps(self) -> int:
        return self.event.steps

    @cached_property
    def noise(self) -> Intervals:
        return Intervals(self.laws if len(set(self.laws)) > 1 else self.laws[:1])

    def start(self, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        return np.full(shape, float(self.event.start))

    def move(self, step: int, particles: Floats, rng: np.random.Generator) -> Floats:
        return self._reached(
            step, particles, np.array([draw(law, particles.shape[1], rng) for law in self.laws])
        )

    def log_weight(self, step: int, before: Floats, after: Floats) -> Floats:
        return np.where((after > self.event.low[step]) & (after < self.event.high[step]), 0, -np.inf)

    def log_transition(self, step: int, earlier: Floats, later: Floats) -> Floats:
        return self.noise.log_density(self._needed(step, earlier, later))

    def _needed(self, step: int, particles: Floats, x: Reals) -> Floats:
        """The noise that takes the particles there."""
        return self._stretched(x - self._carried(particles), 1 / self.scales[:, [step]])

    def _reached(self, step: int, particles: Floats, noise: Floats) -> Floats:
        return self._carried(particles) + self._stretched(noise, self.scales[:, [step]])

    def _stretched(self, noise: Floats, factors: Floats) -> Floats:
        if np.all(factors == 1):
            return noise
        locations = np.array([[law.location] for law in self.laws])
        return locations + factors * (noise - locations)

    def _carried(self, particles: Floats) -> Floats:
        return self.event.phi * np.minimum(np.maximum(particles, -_FARTHEST), _FARTHEST)


class _Truncated(_Blind):
    def move(self, step: int, particles: Floats, rng: np.random.Generator) -> Floats:
        ends = self.event.low[step], self.event.high[step]
        moved, self._log_weights = self._within(step, particles, *ends, rng)
        return moved

    def log_weight(self, step: int, before: Floats, after: Floats) -> Floats:
        return self._log_weights

    def _within(
        self, step: int, particles: Floats, low: Reals, high: Reals, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Where the particles go, given that it is between these ends; and the log chance of that."""
        ends = (self._needed(step, particles, end) for end in (low, high))
        noise, log_chances = self.noise.truncated(next(ends), next(ends), rng.random(particles.shape))
        return np.minimum(np.maximum(self._reached(step, particles, noise), low), high), log_chances


@dataclass
class _Guided(_Truncated):
    """Most particles move within a cell that the guide picks. The rest keep the weights bounded."""

    guide: Guide

    def move(self, step: int, particles: Floats, rng: np.random.Generator) -> Floats:
        guide, shape = self.guide, particles.shape
        edges, chances, origins = (
            guide.edges[step].clip(-_FARTHEST, _FARTHEST),
            guide.proposal(step),
            guide.cells(step - 1, particles),
        )
        # Each row's running sum is lifted by its number, so that one search serves all the particles.
        lifted = (np.cumsum(chances, axis=1) + np.arange(len(chances))[:, None]).ravel()
        cells = np.searchsorted(lifted, origins + rng.random(shape)) - origins * chances.shape[1]
        cells = cells.clip(0, chances.shape[1] - 1)

        free, is_free = super().move(step, particles, rng), rng.random(shape) < _UNGUIDED
        cells = np.where(is_free, guide.cells(step, free), cells)
        steered, log_cell = self._within(step, particles, edges[cells], edges[cells + 1], rng)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_guided = np.log((1 - _UNGUIDED) * chances[origins, cells]) - log_cell
            log_ratio = np.logaddexp(log_guided, np.log(_UNGUIDED) - self._log_weights)
        moved = np.where(is_free, free, steered)
        self._log_weights = self._log_twist(step, moved) - self._log_twist(step - 1, particles) - log_ratio
        return moved

    def untwisted(self, filtered: Filtered) -> Filtered:
        """With the weights and the chances of the paths as they are.

        A chance near 1 is found from that of leaving, which is summed over the steps with all its digits.
        """
        lasting, weights, exits = (
            filtered.log_totals.copy(),
            filtered.weights.copy(),
            np.empty_like(filtered.log_totals),
        )
        particles, logs = self.start(weights.shape[1:], np.random.default_rng(0)), -np.log(weights.shape[2])
        for step in range(self.steps):
            ends = (self._needed(step, particles, end[step]) for end in (self.event.low, self.event.high))
            exits[step] = np.exp(logs + self.noise.log_outside(*ends)).sum(axis=1)
            particles = filtered.particles[step]
            weights[step] *= np.exp(-self._log_twist(step, particles))
            total = weights[step].sum(axis=1)
            weights[step] /= np.maximum(total, 1e-300)[:, None]
            with np.errstate(divide="ignore"):
                lasting[step] += np.log(total)
                logs = lasting[step][:, None] + np.log(weights[step])
        if self.guide.log_leaving < np.log(0.5):
            lasting = np.log1p(-np.minimum(np.cumsum(exits, axis=0), 1 - 1e-12))
        return filtered._replace(log_totals=lasting, weights=weights)

    def _log_twist(self, step: int, particles: Floats) -> Reals:
        return self.guide.log_twists[step][self.guide.cells(step, particles)] if step >= 0 else 0.0
