"""The event that a path stays within its bounds, and a guide that looks ahead to them."""

import math
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.stable.density import standard_support
from abcstable.stable.intervals import Intervals
from abcstable.stable.law import StableLaw

_AROUND = np.sinh(np.linspace(-9, 9, 25)) / 2  # edges around a place that matters, in units of γ
_BETWEEN = np.linspace(0, 1, 100)  # and from where the paths go by themselves to where they must
_SIMPSON = np.log([1 / 6, 2 / 3, 1 / 6])  # the weights of a cell's two ends and its middle
_FARTHEST, _NEVER = 1e140, -1e250


class Event(NamedTuple):
    phi: float
    start: float
    low: Floats  # (steps,)
    high: Floats

    @property
    def steps(self) -> int:
        return self.low.size

    def impossible_step(self, law: StableLaw) -> int:
        """The first, from 1, whose interval cannot be reached; or 0. Only one-sided noise has such."""
        down, up = (law.location + law.gamma * end for end in standard_support(law.alpha, law.beta))
        if math.isinf(down) and math.isinf(up):
            return 0
        reach = self.start, self.start
        for step, (low, high) in enumerate(zip(self.low.tolist(), self.high.tolist(), strict=True), start=1):
            least, most = sorted(self.phi * end if self.phi else 0 for end in reach)
            reach = max(least + down, low), min(most + up, high)
            if reach[0] >= reach[1]:
                return step
        return 0

    def noise(self, paths: Floats) -> Floats:
        """The ε of paths (..., steps)."""
        return paths - self.phi * np.insert(paths[..., :-1], 0, self.start, axis=-1)


# A look ahead for the particles, which by themselves do not see later bounds coming. Each step's interval is
# cut into cells. A backward pass over them gives, roughly, each cell's chance of lasting to the end, and of
# leaving on the way. Particles are then drawn to where either is high, and are weighted for it, so the
# roughness costs only efficiency (a twisted particle filter; Whiteley and Lee 2014).


class Guide(NamedTuple):
    event: Event
    law: StableLaw
    noise: Intervals
    scales: Floats  # (steps,)
    edges: list[Floats]  # for each step; the first and the last are its bounds
    log_twists: list[Floats]  # for each step's cells
    log_leaving: float  # roughly, of the whole event

    @classmethod
    def of(cls, event: Event, law: StableLaw, scales: Floats) -> "Guide":
        """Half the particles go on as they are, and half towards lasting; or, if that is likely, leaving."""
        guide = cls(event, law, Intervals([law]), scales, _edges(event, law), [], 0.0)
        lasting: list[Floats] = [np.zeros(guide.edges[-1].size - 1)]
        leaving: list[Floats] = [lasting[0] + _NEVER]
        for step in range(event.steps - 1, -1, -1):
            moves, outside = guide.log_moves(step)
            lasting.insert(0, _log_sum(moves + lasting[0]))
            leaving.insert(0, np.logaddexp(outside, _log_sum(moves + leaving[0])))
        is_likely, twists = leaving[0][0] < np.log(0.5), []
        filtered: Floats = np.zeros(1)
        for step in range(event.steps):
            filtered = _log_sum(guide.log_moves(step)[0].T + filtered)
            filtered -= _log_sum(filtered)
            ahead = (leaving if is_likely else lasting)[step + 1]
            mean = _log_sum(filtered + ahead)
            twists.append(np.logaddexp(0, ahead - mean) if mean > _NEVER / 2 else np.zeros(ahead.size))
        return guide._replace(log_twists=twists, log_leaving=float(leaving[0][0]))

    def cells(self, step: int, x: Floats) -> Ints:
        """Before the first step there is one, the start."""
        return np.searchsorted(self.edges[step][1:-1], x) if step >= 0 else np.zeros(x.shape, int)

    def log_moves(self, step: int) -> tuple[Floats, Floats]:
        """From each cell of the step before: the log chances (from, to) of this step's, and of leaving."""
        points = np.full((3, 1), self.event.start)
        if step:
            ends = self.edges[step - 1].copy()
            is_open = np.isinf(ends[[0, -1]])
            ends[[0, -1]] = np.where(is_open, 2 * ends[[1, -2]] - ends[[2, -3]], ends[[0, -1]])
            points = np.array([ends[:-1], (ends[:-1] + ends[1:]) / 2, ends[1:]])
        location, carried = self.law.location, self.event.phi * points.reshape(-1, 1)
        needed = (
            location + (self.edges[step].clip(-_FARTHEST, _FARTHEST) - carried - location) / self.scales[step]
        )
        inside, outside = (
            self.noise.log_between(needed),
            self.noise.log_outside(needed[:, :1], needed[:, -1:]),
        )
        return (
            _log_sum(np.moveaxis(inside.reshape(3, points.shape[1], -1), 0, -1) + _SIMPSON),
            _log_sum(outside.reshape(3, -1).T + _SIMPSON),
        )

    def proposal(self, step: int) -> Floats:
        """The chances (from, to) with which a particle is sent to each cell."""
        logs = self.log_moves(step)[0] + self.log_twists[step]
        return np.exp(logs - _log_sum(logs)[:, None])


def _edges(event: Event, law: StableLaw) -> list[Floats]:
    """They are dense where the paths go by themselves, where later bounds need them, and beside a bound."""
    free, needed = np.empty((2, event.steps))
    for step in range(event.steps):
        drifted = event.phi * (free[step - 1] if step else event.start) + law.location
        free[step] = np.clip(np.clip(drifted, event.low[step], event.high[step]), -_FARTHEST, _FARTHEST)
    needed[-1] = free[-1]
    for step in range(event.steps - 2, -1, -1):
        before = (needed[step + 1] - law.location) / event.phi if abs(event.phi) > 1e-6 else free[step]
        needed[step] = np.clip(np.clip(before, event.low[step], event.high[step]), -_FARTHEST, _FARTHEST)
    edges = []
    for low, high, *places in zip(event.low, event.high, free, needed, strict=True):
        places += [end for end in (low, high) if np.isfinite(end)]
        inner = [np.add.outer(places, law.gamma * _AROUND).ravel(), min(places) + np.ptp(places) * _BETWEEN]
        found = np.unique(np.concatenate(inner))
        edges.append(np.array([low, *found[(found > low) & (found < high)], high]))
    return edges


def _log_sum(logs: Floats) -> Floats:
    """Along the last axis. A sum of zeros gives a huge negative number, so that sums stay finite."""
    logs = np.maximum(logs, _NEVER)
    peak = logs.max(axis=-1)
    return peak + np.log(np.exp(logs - peak[..., None]).sum(axis=-1))
