"""Sampling paths that stay within bounds, and the estimates and checks that come from them."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.checks import Check, judge
from abcstable.sequential.engine import Filtered, smc
from abcstable.sequential.rare.event import Event, Guide
from abcstable.sequential.smoothing import quick_backward_paths
from abcstable.stable.cms import draw
from abcstable.stable.intervals import ERROR, ERROR_PER_LOG, Intervals
from abcstable.stable.law import StableLaw

_UNGUIDED = 0.2  # the share of the particles that a guide leaves alone in each step
_FARTHEST = 1e150  # an explosive path stays here

LEVELS = {"q025": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "q975": 0.975}

_ERROR_WARN, _ERROR_FAIL = 0.1, 0.4
_FEW_REPLICATES = 8
_ESS_WARN, _ESS_FAIL = 20, 3
_IMBALANCE, _IMBALANCE_Z = 0.05, 6.0
_BALANCED_REPLICATES, _RESOLVED = 32, 1e12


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


class ChanceEstimate(NamedTuple):
    log_lasting: Floats  # (steps,)
    sampling_error: float  # relative; NaN if no replicate lasted
    shares: Floats  # (replicates,): of the total, summing to 1 or to 0
    table_error: float = 0.0

    @classmethod
    def of(cls, replicates: Replicates, *, tabulated: bool) -> "ChanceEstimate":
        """Each replicate is unbiased, so it is their probabilities that are averaged, not their logs."""
        logs, (count, steps) = replicates.log_probabilities, replicates.log_probabilities.shape
        totals = np.logaddexp.reduce(logs, axis=0)
        log_lasting = np.minimum(totals - math.log(count), 0)
        if totals[-1] == -np.inf:
            return cls(log_lasting, math.nan, np.zeros(count))
        shares = np.exp(logs[:, -1] - totals[-1])
        error = shares.std(ddof=1) * count**0.5
        if (leaving := -np.expm1(logs)).mean(axis=0)[-1] < 0.5:  # Then it is these that have the digits.
            log_lasting = np.minimum(np.log1p(-leaving.mean(axis=0)), 0)
            error = leaving[:, -1].std(ddof=1) / count**0.5 / math.exp(log_lasting[-1])
        table_error = ERROR * steps * -math.expm1(log_lasting[-1]) - ERROR_PER_LOG * log_lasting[-1]
        return cls(log_lasting, error, shares, tabulated * table_error)

    @property
    def relative_error(self) -> float:
        return math.hypot(self.sampling_error, self.table_error)

    @property
    def probability(self) -> float:
        return math.exp(self.log_lasting[-1])

    @property
    def complement(self) -> float:
        """The chance of leaving, with its digits kept."""
        return 0.0 - math.expm1(self.log_lasting[-1])

    @property
    def log10_probability(self) -> float:
        return float(self.log_lasting[-1]) / math.log(10)

    @property
    def standard_error(self) -> float:
        return self.probability * self.relative_error if self.probability else 0.0


def weighted_paths(replicates: Replicates, estimate: ChanceEstimate) -> tuple[Floats, Floats]:
    """(paths, steps), and weights that sum to 1. A replicate counts by its probability."""
    lasted, (_, count, steps) = estimate.shares > 0, replicates.paths.shape
    return replicates.paths[lasted].reshape(-1, steps), np.repeat(estimate.shares[lasted] / count, count)


def conditional_law(replicates: Replicates, estimate: ChanceEstimate) -> dict[str, Floats]:
    """Columns (steps,) for X given the whole event: its mean, that mean's error, and quantiles."""
    paths, weights = weighted_paths(replicates, estimate)
    if not len(paths):
        return dict.fromkeys(("mean", "mean_error", *LEVELS), np.full(paths.shape[1], np.nan))
    lasted = estimate.shares > 0
    shares, means = estimate.shares[lasted], replicates.paths[lasted].mean(axis=1)
    error = np.sqrt(shares**2 @ (means - shares @ means) ** 2) if shares.size > 1 else means[0] * np.nan
    quantiles = np.quantile(paths, list(LEVELS.values()), axis=0, weights=weights, method="inverted_cdf")
    return {"mean": shares @ means, "mean_error": error} | dict(zip(LEVELS, quantiles, strict=True))


# Can the estimate and its error be trusted? Replicates that all miss the same paths agree, and are wrong.


def error_check(estimate: ChanceEstimate, remedy: str) -> Check:
    error, count = estimate.sampling_error, estimate.shares.size
    if not estimate.shares.any():
        step = int(np.argmin(np.isfinite(estimate.log_lasting))) + 1
        seen = f"No path lasted past step {step:,}, so the estimate is 0 although the event is possible."
        return judge("error", seen, remedy, fail=True)
    return judge(
        "error",
        f"The sampling error is {error:.2%}, from {count:,} replicates (warns above {_ERROR_WARN:.0%} or "
        f"with fewer than {_FEW_REPLICATES}, fails above {_ERROR_FAIL:.0%}).",
        f"A few replicates carry the estimate, so its true error may be far larger. {remedy}",
        fail=error > _ERROR_FAIL,
        warn=error > _ERROR_WARN or count < _FEW_REPLICATES,
    )


def leaving_check(estimate: ChanceEstimate, *, is_guided: bool) -> Check:
    """For a likely event. Without a guide, the particles are not steered towards the ways out."""
    error = (
        estimate.sampling_error / estimate.complement
        if estimate.complement > (0 if is_guided else 1e-13)
        else 1.0
    )
    return judge(
        "leaving",
        f"The chance of leaving the bounds, {estimate.complement:.3g}, has a sampling error of {error:.0%} "
        f"(warns above {_ERROR_WARN:.0%}).",
        "The paths that leave are too rare to be sampled, so that chance may be many times larger, beyond "
        "its error. Read the result only as close to 1.",
        warn=error > _ERROR_WARN,
    )


def ess_check(replicates: Replicates, remedy: str) -> Check:
    typical = np.median(replicates.ess, axis=0)
    return judge(
        "ess",
        f"A typical replicate's ESS falls to {typical.min():,.0f}, at step {typical.argmin() + 1:,} (warns "
        f"below {_ESS_WARN}, fails below {_ESS_FAIL}).",
        f"So few paths meet that step that the estimate is likely too low, beyond its error. {remedy}",
        fail=typical.min() < _ESS_FAIL,
        warn=typical.min() < _ESS_WARN,
    )


def balance_check(
    event: Event, laws: Sequence[StableLaw], replicates: Replicates, estimate: ChanceEstimate
) -> Check:
    """Particles do not see later bounds coming, so they can miss paths that jump towards them early.

    Exchanging φ ε_k with ε_{k+1} moves X_k alone, and keeps volume. Under the right law, Metropolis would
    take as many exchanges that bring the larger of the two forward as that put it back.
    """
    flows = np.array(
        [
            _flows(event, laws[at], replicates.paths[at])
            for at in np.flatnonzero(estimate.shares)[:_BALANCED_REPLICATES]
        ]
    )
    if len(flows) < 2:
        return Check("balance", "warn", "Fewer than two replicates lasted, so their paths cannot be checked.")
    mean, count = flows.mean(axis=0), flows.shape[0] * replicates.paths.shape[1]
    error = np.maximum(flows.std(axis=0, ddof=1) / len(flows) ** 0.5, count**-0.5)
    excess = np.where(np.abs(mean) > _IMBALANCE_Z * error, np.abs(mean), 0)
    return judge(
        "balance",
        f"Jumps come too late in {excess.max():.0%} of the paths, at step {excess.argmax() + 2:,} (fails "
        f"above {_IMBALANCE:.0%})."
        if excess.any()
        else "The paths' jumps are spread over time as the law requires.",
        "Paths that move towards that step's interval earlier were missed, so the probability is too low, "
        "perhaps many times. Raise --particles until it settles.",
        fail=excess.max() > _IMBALANCE,
    )


def _flows(event: Event, law: StableLaw, paths: Floats) -> Floats:
    """(steps − 1,): the mean chance of an exchange, signed by which of the two was the larger."""
    noise, table = event.noise(paths), Intervals([law])
    earlier, later = noise[:, :-1], noise[:, 1:]
    # About the location, or a drift would hide the sizes.
    centre = law.location
    first, second = centre + (later - centre) / event.phi, centre + event.phi * (earlier - centre)
    moved = paths[:, :-1] - earlier + first
    logs = table.log_density(noise)
    gain = table.log_density(first) + table.log_density(second) - logs[:, :-1] - logs[:, 1:]
    chance = np.exp(np.minimum(gain, 0)) * (moved > event.low[:-1]) * (moved < event.high[:-1])
    chance *= np.abs(paths[:, :-1]) < _RESOLVED * law.gamma  # beyond, rounding hides the noise
    return np.mean(chance * np.sign(np.abs(later - centre) - np.abs(second - centre)), axis=0)
