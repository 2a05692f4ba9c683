"""All that an algorithm may see. The true θ is not part of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.errors import InputError, NoPosterior
from abcstable.inference.distance import DistanceName
from abcstable.inference.earlier import Earlier
from abcstable.inference.kernels import Kernel, Schedule
from abcstable.inference.priors.prior import Prior
from abcstable.inference.simulator import Simulator
from abcstable.models.base import Estimate, LogLikelihood
from abcstable.summaries.base import Statistic, Summary
from abcstable.summaries.features import Features
from abcstable.summaries.order import median_and_half_iqr

_REACH = 10  # half-IQRs
_SHAPE_REACH = 5  # standard errors; later rounds can go farther, and each band of α costs a table
_CLOSE_SCALES, _CLOSE_LOCATIONS = np.array([0.25, 2.5]), np.array([-0.5, 0.5])  # in half-IQRs
_UNLIKELY = -8.0  # a log mass
_LONG = 800  # values; for more, a start from the whole prior costs more than a point estimate
LARGEST = 1e30  # sums and differences of such values stay finite in float32


class Discrepancy(NamedTuple):
    """How simulations are compared with the data; see `classical.comparison`."""

    summary: Summary
    observed: Floats
    whitening: Floats
    distances: Floats  # of the simulations at the point estimate


@dataclass
class Problem:
    """A model with scale and location is simulated standardised; any other in the data's units."""

    observed: Floats
    prior: Prior
    simulator: Simulator
    statistics: Sequence[Statistic]
    distance: DistanceName
    kernel: Kernel
    schedule: Schedule
    start: Floats | None = None  # draws from the posterior of nearly the same data
    earlier: Earlier | None = None
    sharing_seed: int | None = None  # Problems with the same one have one model, and may share simulations.

    def __post_init__(self) -> None:
        self.model = self.prior.model
        self.median, self.scale = median_and_half_iqr(self.observed)
        self.training_errors: list[float] = []  # in posterior sds
        self.training_checks: list[Check] = []
        self.comparison: Discrepancy | None = None
        self._features: dict[bool, tuple[Features, Floats]] = {}

    @cached_property
    def standardised(self) -> Floats:
        """The observed data less their median, over their half-IQR."""
        return np.clip((self.observed - self.median) / self.scale, -LARGEST, LARGEST)

    @cached_property
    def rough_estimate(self) -> Estimate | None:
        return self.model.estimate(self.observed)

    @property
    def estimate(self) -> Floats:
        """A point estimate, of a model that has one."""
        assert self.rough_estimate is not None
        return self.rough_estimate.theta

    def start_from(self, theta: Floats) -> None:
        """Unless too few of them lie inside this prior to show a shape."""
        inside = theta[np.isfinite(self.prior.log_density(theta))]
        self.start = inside if len(np.unique(inside, axis=0)) > 10 * self.prior.free.sum() else None

    def simulate(self, theta: Floats) -> Floats:
        """Simulated less observed statistic (rows, k), scaled so that its `length` is the distance."""
        assert self.comparison is not None, "the runner calls prepare for algorithms that read a statistic"
        summary, observed, scaling, _ = self.comparison
        if not len(theta):
            return np.empty((0, observed.size))
        with np.errstate(all="ignore"):
            return (self.summaries(theta, summary) - observed) @ scaling

    def summaries(self, theta: Floats, summary: Summary) -> Floats:
        """Of one simulated data set for each row."""
        return self.simulator(self.for_simulator(theta), summary)

    def log_likelihood(self, theta: Floats, particles: int = 0) -> Floats:
        """Exact, or estimated by a filter with so many particles."""
        if not len(theta):
            return np.empty(0)
        if particles and self.model.provides("particle_likelihood"):
            return self.simulator.evaluate(
                theta, self.model.particle_likelihood(self.observed, particles), noisy=True
            )
        return self.simulator.evaluate(theta, self._likelihood)

    def features(self, *, invariant: bool) -> tuple[Features, Floats]:
        """The model's features, and their values for the observed data."""
        if invariant not in self._features:
            kind = (
                self.model.features(self.as_simulated, invariant=True) if invariant else self.plain_features
            )
            with np.errstate(all="ignore"):
                observed = kind(self.as_simulated[None])[0].astype(float)
            if not np.isfinite(observed).all():
                raise NoPosterior("The model's features are not finite for the observed data. Correct them.")
            self._features[invariant] = kind, observed
        return self._features[invariant]

    @cached_property
    def plain_features(self) -> Features:
        """Those that see the data's own scale. Getting them takes no features of any data yet."""
        return self.model.features(self.reference, invariant=False)

    @property
    def reference(self) -> Floats:
        """The data that set the scale of the features: these, or those of the simulations that are reused."""
        return self.earlier.reference if self.earlier else self.as_simulated

    def tick(self) -> None:
        """Long work calls this now and then. It shows progress, and raises if the time is spent."""
        self.simulator.meter.record(0)

    def plausible_draws(self, count: int, rng: np.random.Generator, *, close: bool = False) -> Floats:
        """Rows from the prior, less any vast reaches of it that lie far from the data."""
        if self.model.provides("guesses"):
            bounds = np.array([(marginal.low, marginal.high) for marginal in self.prior.marginals], float).T
            theta = self.prior.brought_inside(self.model.guesses(self.observed, bounds, count, rng), rng)
            if len(theta) > 0.1 * count:
                return theta
        if not self.model.affine:
            return self.prior.sample(count, rng)
        (scale, location), reach = self.model.affine, _REACH * self.scale
        low, high = np.outer([-np.inf, np.inf], np.ones(self.prior.free.size))
        low[location], high[location] = self.median - reach, self.median + reach
        if self.prior.marginals[scale].low < reach / 2:
            high[scale] = reach
        for at, ends in ((scale, _CLOSE_SCALES), (location, self.median / self.scale + _CLOSE_LOCATIONS)):
            if close and self.prior.marginals[at].log_mass(*self.scale * ends) > _UNLIKELY:
                low[at], high[at] = self.scale * ends
        if self.observed.size > _LONG and (estimate := self.rough_estimate):
            for at, marginal in enumerate(self.prior.marginals):
                ends = estimate.theta[at] + np.array([-1, 1]) * (_SHAPE_REACH * estimate.errors[at] + 0.1)
                if marginal.parameter.role == "shape" and np.ptp(marginal.clip(ends)):
                    low[at], high[at] = ends
        theta, log_weight = self.prior.sample_between(low, high, count, rng)
        near = np.isfinite(log_weight) & (np.abs(theta[:, location] - self.median) <= reach)
        if near.mean() > 0.3:
            return theta[near]
        low[location], high[location] = -np.inf, np.inf
        return self.prior.sample_between(low, high, count, rng)[0]

    def is_loose(self, epsilon: float) -> bool:
        """Whether nearly every simulation at the point estimate would be accepted."""
        assert self.comparison is not None
        return bool(np.exp(self.kernel.log_height(self.comparison.distances, epsilon)).mean() > 0.9)

    @property
    def as_simulated(self) -> Floats:
        return self.standardised if self.model.is_equivariant else self.observed

    @cached_property
    def _likelihood(self) -> LogLikelihood:
        if not self.model.provides("likelihood"):
            raise InputError(
                f"The model {self.model.name} has no likelihood. Use an algorithm that simulates."
            )
        return self.model.likelihood(self.observed)

    def for_simulator(self, theta: Floats) -> Floats:
        return self.model.rescaled(theta, self.median, self.scale) if self.model.is_equivariant else theta
