"""The useful rows of a pool, made ready for the learners. An eighth of them is held out to judge by."""

from functools import cached_property

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.errors import NoPosterior
from abcstable.inference.pooled.mixture import Mixture
from abcstable.inference.pooled.pool import Pool
from abcstable.inference.pooled.space import Space
from abcstable.inference.problem import Problem
from abcstable.inference.survivors import HARMLESS
from abcstable.inference.weights import Weights
from abcstable.normal import normal_quantile
from abcstable.summaries.features import Taming

_NEGLIGIBLE = -9.0  # a log weight, against the largest
_FEWEST_ROWS = 30
_FEW_VALUES = 12  # whose own likelihood can be learned
_ALIKE = 1.5  # times the squared distance within which 30% of the rows lie
_HELD_OUT, _HELD_OUT_OF_FEW, _FEW = 8, 5, 2500
_NEIGHBOURS = 12  # among which failures are counted


class Lesson:
    def __init__(self, problem: Problem, pool: Pool, proposal: Mixture, rng: np.random.Generator) -> None:
        self.space, self.pool, self.proposal, self.rng = Space(problem.prior), pool, proposal, rng
        self.kind = problem.features(invariant=False)[0]
        whole = self.kind.whole_data(pool.features.shape[1])
        self.few_values: Ints = whole[: whole.size * (whole.size <= _FEW_VALUES)]  # their columns, or none
        self.tick = lambda: problem.simulator.meter.record(0)
        self.pool_log_prior = self.space.log_prior(pool.reals)
        self.pool_log_intensity = pool.log_intensity(pool.reals, self.pool_log_prior)
        log_weights = self.space.log_density(proposal, pool.reals) - self.pool_log_intensity
        self._top = np.nanmax(log_weights)
        useful, succeeded = log_weights > self._top + _NEGLIGIBLE, pool.succeeded
        self._tried, self._worked = pool.reals[useful], succeeded[useful]
        self.failing = float(Weights(log_weights).values @ ~succeeded)
        self._rows = np.flatnonzero(useful & succeeded)
        if self._rows.size < _FEWEST_ROWS:
            raise NoPosterior("Almost no simulation gave a finite statistic. Choose priors nearer the data.")
        self.reals = pool.reals[self._rows]
        self.weights = np.exp(log_weights[self._rows] - self._top)  # with these the rows follow the proposal
        self.ess = Weights.of(self.weights).ess
        self.held_out: Mask = self._rows % (_HELD_OUT if self.ess > _FEW else _HELD_OUT_OF_FEW) == 0
        self.typical: Ints = Weights.of(self.weights).resample(2000, rng)

    def points(self, reals: Floats) -> Floats:
        """What the features are taken to be linear in."""
        better = self.kind.coordinates(self.space.theta(reals)) if self.space.prior.free.all() else None
        return self.space.points(reals) if better is None else better

    def raw(self, rows: Ints) -> Floats:
        return self.pool.features[self._rows[rows]]

    @cached_property
    def tamed(self) -> Floats:
        """The features, with the observed ones for a last row."""
        taming, features = Taming(self.raw(self.typical), observed=0.0), self._with_observed()
        for first in range(0, len(features), 4096):
            features[first : first + 4096] = taming(features[first : first + 4096])
        return features

    @cached_property
    def ranked(self) -> Floats:
        """The same as normal scores. Under a wide prior, features can span many orders of magnitude."""
        features, marks = self._with_observed(), np.sort(self.raw(self.typical[:500]), axis=0).T
        scores = normal_quantile((np.arange(2 * marks.shape[1] + 1) + 1) / (2 * marks.shape[1] + 2))
        for x, sample in zip(features.T, marks, strict=True):
            x[:] = scores[np.searchsorted(sample, x) + np.searchsorted(sample, x, "right")]
        return features

    @cached_property
    def likeness(self) -> Floats:
        """1 for rows whose features are much like the data's, and falling to 0 for others."""
        offsets = self.tamed[:-1] - self.tamed[-1]
        distances = np.minimum(offsets * offsets, 0.5, out=offsets).sum(axis=1) + 1e-9
        return (
            np.minimum(_ALIKE * np.quantile(distances[self.typical], 0.3) / distances, 1).astype(float) ** 4
        )

    def log_success(self, reals: Floats) -> Floats:
        """The log chance that a simulation does not fail, from the nearest that were tried."""
        if self.failing < HARMLESS:
            return np.zeros(len(reals))
        from scipy.spatial import KDTree

        spread = self.reals[self.typical].std(axis=0)
        nearest = KDTree(self._tried / spread).query(reals / spread, _NEIGHBOURS, eps=0.5)[1]
        return np.log(self._worked[nearest].mean(axis=1) + 1e-9)

    def log_taught(self, reals: Floats, log_prior: Floats, focus: float) -> Floats:
        """The log density of rows that are weighted by `weights ** focus`, up to a constant."""
        log_proposal = self.proposal.log_density(reals) if self.proposal.masses.size else log_prior
        if focus == 1:
            return log_proposal
        with np.errstate(invalid="ignore"):
            logs = focus * log_proposal + (1 - focus) * self.pool.log_intensity(reals, log_prior)
        return np.nan_to_num(logs, nan=-np.inf, neginf=-np.inf)

    def _with_observed(self) -> Floats:
        features = self.pool.features[np.append(self._rows, 0)]
        features[-1] = 0
        return features
