"""All that an algorithm may see. The true θ is not part of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError, NoPosterior
from abcstable.inference.distance import DistanceName, length, whitening
from abcstable.inference.kernels import Kernel
from abcstable.inference.priors import Prior, median_and_half_iqr
from abcstable.inference.schedules import Schedule
from abcstable.inference.simulator import Simulator
from abcstable.stable.blocks import LARGEST
from abcstable.stable.estimate import point_estimate, rough_errors
from abcstable.stable.law import ALPHA, BETA, DELTA, GAMMA, MIN_ALPHA
from abcstable.summaries.base import Context, Statistic, Summary

_SCALING_DATASETS = 1000
_REACH = 10  # half-IQRs
_TRAINING_REACH = 5.0  # in standard errors


class _Comparison(NamedTuple):
    summary: Summary
    observed: Floats
    whitening: Floats
    distances: Floats  # of the simulations at the point estimate


@dataclass
class Problem:
    observed: Floats
    prior: Prior
    simulator: Simulator
    statistics: Sequence[Statistic]
    distance: DistanceName
    kernel: Kernel
    schedule: Schedule

    def __post_init__(self) -> None:
        self.median, self.scale = median_and_half_iqr(self.observed)
        self._comparison: _Comparison | None = None
        self.training_errors: list[float] = []  # in posterior sds

    @cached_property
    def standardised(self) -> Floats:
        """The observed data less their median, over their half-IQR."""
        return np.clip((self.observed - self.median) / self.scale, -LARGEST, LARGEST)

    @cached_property
    def estimate(self) -> Floats:
        return point_estimate(self.observed)

    def simulate(self, theta: Floats) -> Floats:
        """Simulated less observed statistic (rows, k), scaled so that its `length` is the distance."""
        assert self._comparison is not None, "the runner calls prepare for algorithms that read a statistic"
        summary, observed, scaling, _ = self._comparison
        if not len(theta):
            return np.empty((0, observed.size))
        with np.errstate(all="ignore"):
            return (self.summaries(theta, summary) - observed) @ scaling

    def prepare(self, rng: np.random.Generator) -> None:
        """Train the statistics, and learn their covariance at a point estimate from the data."""
        data = self.standardised.astype(np.float32)
        context = Context(data, partial(self._train, rng), self.training_errors.append)
        summary = partial(_concatenate, [statistic.bind(context) for statistic in self.statistics])
        names = ", ".join(statistic.name for statistic in self.statistics)
        with np.errstate(all="ignore"):
            observed = summary(data[None])[0]
        if not np.isfinite(observed).all():
            raise NoPosterior(f"The statistic ({names}) is not finite for the observed data. Choose another.")

        simulated = self.summaries(np.tile(self.estimate, (_SCALING_DATASETS, 1)), summary)
        simulated = simulated[np.isfinite(simulated).all(axis=1)]
        if len(simulated) < 10:
            raise NoPosterior(
                f"The statistic ({names}) is not finite for {_SCALING_DATASETS - len(simulated):,} of "
                f"{_SCALING_DATASETS:,} simulations near the data. Choose another."
            )
        scaling = whitening(self.distance, simulated)
        self._comparison = _Comparison(summary, observed, scaling, length((simulated - observed) @ scaling))

    def is_loose(self, epsilon: float) -> bool:
        """Whether nearly every simulation at the point estimate would be accepted."""
        assert self._comparison is not None
        return bool(np.exp(self.kernel.log_height(self._comparison.distances, epsilon)).mean() > 0.9)

    def plausible_draws(self, count: int, rng: np.random.Generator) -> Floats:
        """Rows from the prior, less any vast reaches of scale and location that lie far from the data."""
        low, high = np.full(4, -np.inf), np.full(4, np.inf)
        low[DELTA], high[DELTA] = self.median - _REACH * self.scale, self.median + _REACH * self.scale
        if self.prior.marginals[GAMMA].low < _REACH * self.scale / 2:
            high[GAMMA] = _REACH * self.scale
        theta, log_weight = self.prior.sample_between(low, high, count, rng)
        near = np.isfinite(log_weight) & (np.abs(theta[:, DELTA] - self.median) <= _REACH * self.scale)
        if near.mean() > 0.3:
            return theta[near]
        low[DELTA], high[DELTA] = -np.inf, np.inf
        return self.prior.sample_between(low, high, count, rng)[0]

    def summaries(self, theta: Floats, summary: Summary) -> Floats:
        """Of one standardised data set for each row."""
        return self.simulator(self._standardise(theta), summary)

    def _standardise(self, theta: Floats) -> Floats:
        return (theta - [0, 0, 0, self.median]) / [1, 1, self.scale, self.scale]

    def _train(self, rng: np.random.Generator, summary: Summary, count: int) -> tuple[Floats, Floats]:
        centre = self._standardise(self.estimate)
        reach = _TRAINING_REACH * rough_errors(centre, self.observed.size)
        theta = centre + reach * rng.uniform(-1, 1, (count, 4))
        theta[:, GAMMA] = centre[GAMMA] * np.exp(theta[:, GAMMA] / centre[GAMMA] - 1)
        for column, ends in ((ALPHA, (MIN_ALPHA, 2)), (BETA, (-1, 1))):
            low, high = np.clip([centre[column] - reach[column], centre[column] + reach[column]], *ends)
            theta[:, column] = rng.uniform(low, high, count)
        summaries = self.simulator(theta, summary)
        finite = np.isfinite(summaries).all(axis=1)
        return theta[finite], summaries[finite]


def _concatenate(summaries: Sequence[Summary], datasets: Floats) -> Floats:
    parts = [np.asarray(summary(datasets), dtype=float) for summary in summaries]
    for part in parts:
        if part.ndim != 2 or len(part) != len(datasets):
            raise InputError(f"A statistic must return shape ({len(datasets)}, k), not {part.shape}.")
    return np.hstack(parts)
