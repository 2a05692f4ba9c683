"""The rows of a table of simulations that matter for one proposal, weighted, and split for validation."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.errors import NoPosterior
from abcstable.execution.executor import Executor
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.estimators.settings import SETTINGS
from abcstable.inference.sampling import NormalMixture, Space
from abcstable.inference.simulations import LogIntensity, Simulations
from abcstable.inference.weights import Weights
from abcstable.summaries.features import Taming
from abcstable.summaries.regression import in_parts

_NO_MODES = NormalMixture()


class Survival(NamedTuple):
    """Where simulations fail. No data come from there, so the chance of success is part of the likelihood."""

    tried: Floats = np.empty((0, 0))  # their reals; none, if failures are too rare to matter
    worked: Mask = np.empty(0, bool)
    spread: Floats = np.empty(0)  # the unit of distance along each axis

    def log_chance(self, reals: Floats) -> Floats:
        if not self.worked.size:
            return np.zeros(len(reals))
        from scipy.spatial import KDTree

        tree = KDTree(self.tried / self.spread)
        nearest = tree.query(reals / self.spread, SETTINGS.neighbours, eps=SETTINGS.neighbour_slack)[1]
        return np.log(self.worked[nearest].mean(axis=1) + 1e-9)


class TrainingSet:
    """Under `weights`, the rows are a sample from the proposal.

    `near` may give the features of one data set. They set no more than the features' scale and the weights
    `nearness`, so a fit is best for data like those, and still takes any.
    """

    def __init__(
        self,
        table: Simulations,
        space: Space,
        proposal: NormalMixture,
        rng: np.random.Generator,
        *,
        near: Floats | None = None,
        groups: list[Ints] | None = None,
        stepwise: bool = False,
        modes: NormalMixture = _NO_MODES,
        earlier: LogIntensity | None = None,
        tick: Callable[[], None] = lambda: None,
        executor: Executor | None = None,
    ) -> None:
        """`groups` and `stepwise` are as for `LinearStatistic`. Long work calls `tick`, which may cancel.

        `earlier` is the intensity of any rows that were made before this run. The `executor` trains networks.
        """
        self.stepwise, self.log_intensity = stepwise, partial(table.log_intensity, earlier=earlier)
        self.table, self.space, self.proposal, self.rng, self.tick = table, space, proposal, rng, tick
        self.executor, self.modes = executor or Executor(), modes
        self.groups, self._near = groups or [np.arange(table.features.shape[1])], near
        every, succeeded = space(table.reals), table.succeeded
        log_intensity = self.log_intensity(every)
        self.log_prior_weights = every.log_prior - log_intensity  # with these, the table follows the prior
        log_weights = every.log_density(proposal) - log_intensity
        log_weights -= np.nanmax(log_weights)
        useful = log_weights > SETTINGS.negligible
        self.rows = np.flatnonzero(useful & succeeded)
        if self.rows.size < SETTINGS.fewest_rows:
            raise NoPosterior("Almost no simulation gave a finite statistic. Choose priors nearer the data.")
        self.theta, self.weights = every.at(self.rows), np.exp(log_weights[self.rows])
        are_few = Weights.of(self.weights).ess <= SETTINGS.few_rows
        # Twins stay on one side, or a network could learn a held-out row's θ by heart from the other.
        draws = np.cumsum(np.append(0, np.diff(table.reals, axis=0).any(axis=1)))[self.rows]
        self.held_out: Mask = draws % (SETTINGS.held_out_of_few if are_few else SETTINGS.held_out_every) == 0
        self.typical: Ints = Weights.of(self.weights).resample(SETTINGS.typical_rows, rng)
        self.failing = float(
            Weights(log_weights).values @ ~succeeded
        )  # the share that fail under the proposal
        spread = self.theta.reals[self.typical].std(axis=0)
        is_harmless = self.failing < SETTINGS.harmless
        self.survival = (
            Survival() if is_harmless else Survival(table.reals[useful], succeeded[useful], spread)
        )

    @cached_property
    def tamed(self) -> tuple[Scaling, Floats]:
        """The scaling, and the rows' features under it."""
        return self._scaled(Scaling.taming(self.table.features[self.rows[self.typical]], self._near))

    @cached_property
    def ranked(self) -> tuple[Scaling, Floats]:
        return self._scaled(
            Scaling.ranking(self.table.features[self.rows[self.typical[: SETTINGS.rank_marks]]])
        )

    @cached_property
    def nearness(self) -> Floats:
        """It is 1 for rows whose features are much like those of `near`, and falls to 0 for others."""
        if self._near is None:
            return np.ones(self.rows.size)
        scaling, features = self.tamed
        near, most = scaling(self._near[None]), SETTINGS.most_unlikeness
        parts = (np.minimum(np.square(part - near), most).sum(axis=1) for part in in_parts(features))
        distances = np.concatenate([*parts]) + 1e-9
        reach = SETTINGS.near_reach * np.quantile(distances[self.typical], SETTINGS.near_share)
        return np.minimum(reach / distances, 1).astype(float) ** SETTINGS.nearness_power

    @cached_property
    def in_bulk(self) -> Mask:
        """The rows whose θ is not wild. A prior with heavy tails leaves a few that are, in any proposal."""
        points = self.theta.points
        return np.abs(Taming(points[self.typical])(points)).max(axis=1) <= 1

    @cached_property
    def is_ordinary(self) -> Mask:
        """False for rare rows with mostly wild features, as from a code for failure. They bend a line."""
        is_wild = (
            np.concatenate([np.mean(np.abs(part) > 1, axis=1) for part in in_parts(self.tamed[1])]) > 1 / 2
        )
        return ~is_wild | (np.average(is_wild, weights=self.weights) > SETTINGS.rare_share)

    def _scaled(self, scaling: Scaling) -> tuple[Scaling, Floats]:
        return scaling, np.concatenate([scaling(self.table.features[rows]) for rows in in_parts(self.rows)])
