"""Which features describe the simulations, and whether learning more of them pays.

The first pilots take the model's fixed features. Then a row model is trained briefly, and one pilot tries
its scores. If they pay, the pilots go on with them, and it is trained at length once those have settled.
"""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check
from abcstable.data.design import Design
from abcstable.inference.estimators.statistic import LinearStatistic
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.features.extended import Binned, Extended, Extension, WithValues, with_new_components
from abcstable.inference.features.row_model import RowModel
from abcstable.inference.pooled.settings import SETTINGS, FeaturesName
from abcstable.inference.problem import Problem
from abcstable.inference.sampling import NormalMixture, Space
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights
from abcstable.summaries.features import FEW, Features
from abcstable.summaries.regression import least_squares


class Description(NamedTuple):
    extension: Extension = Extension()
    trainings: int = 0  # how many row models have been trained
    gain: float = np.nan  # what the first gained on the fixed features, in log score
    values_suffice: bool = False  # the latest fit did best with the few values alone

    @property
    def name(self) -> FeaturesName:
        return "learned" if self.extension.is_learned else "fixed"


class Describer:
    def __init__(self, problem: Problem, space: Space, wanted: FeaturesName | None) -> None:
        self._problem, self._space, self.wanted, self._fixed = problem, space, wanted, problem.plain_features
        self._design = design = problem.model.design or Design.plain(problem.observed.size)
        self.is_long = self._fixed.may_grow and design.size > FEW
        suits = design.rows >= SETTINGS.fewest_rows and len(design.columns) <= SETTINGS.most_columns
        is_wanted = wanted == "learned" or (wanted is None and self._fixed.may_grow and suits)
        self.may_learn = is_wanted and not problem.earlier  # whose rows could not get the new features

    def features(self, description: Description) -> tuple[Features, Floats]:
        """The features, and their values for the observed data."""
        (fixed, observed), extension = self._problem.features(invariant=False), description.extension
        if not (len(extension.components) or extension.is_learned):
            return fixed, observed
        kind = Extended(fixed, observed.size, self._design, self._binned, extension)
        with np.errstate(all="ignore"):
            return kind, kind(self._problem.as_simulated[None])[0].astype(float)

    def simulated(
        self,
        table: Simulations,
        description: Description,
        proposal: NormalMixture,
        count: int,
        rng: np.random.Generator,
    ) -> tuple[Simulations, Description]:
        """The table with more rows. The very first also give the values' principal components."""
        is_first = self.is_long and not (table.size or description.trainings or self._problem.earlier)
        kind = WithValues(self._fixed, self._binned) if is_first else self.features(description)[0]
        table = table.extended(
            self._space, partial(self._problem.summaries, summary=kind), proposal, count, rng
        )
        if not is_first:
            return table, description
        fixed, values = np.split(table.features, [-self._binned.size], axis=1)
        components = self._components(Extension(), values[table.succeeded], table.reals[table.succeeded], rng)
        features = np.hstack([fixed, values @ components.T.astype(values.dtype)])
        return table._replace(features=features), Description(Extension(components))

    def after(self, description: Description, used: Ints) -> Description:
        """Given the features that the latest fit has `used`."""
        values_suffice = not self.is_long and np.isin(used, self._fixed.values()).all()
        return description._replace(values_suffice=bool(values_suffice))

    def checks(self, description: Description) -> list[Check]:
        """A warning, if the data are long and the run had no room to try learned features."""
        if not (self.is_long and self.may_learn) or description.trainings:
            return []
        message = (
            "The pilots had no room to try learned features, so the data were seen through a fixed list "
            "alone. The posterior may be far wider than it need be. Raise the budget, or set "
            "algorithm.features."
        )
        return [Check("features", "warn", message)]

    def examples(self, most: int) -> int:
        """How many data sets a row model is trained on. They are held whole, so long ones are few."""
        return min(max(SETTINGS.example_values // self._design.size, SETTINGS.fewest_examples), most)

    def learned(
        self, description: Description, proposal: NormalMixture, count: int, rng: np.random.Generator
    ) -> Description:
        """With a new row model, and any new components, from data sets around the proposal.

        One row of a long data set says little of θ, so for those the proposal is widened more.
        """
        widening = np.clip(np.sqrt(self._design.rows / SETTINGS.unwidened_rows), 1, SETTINGS.most_widening)
        reals, _ = self._space.draw(proposal.widened(widening), count, rng)
        datasets = self._problem.summaries(self._space.theta(reals), np.array)
        finite = np.isfinite(datasets).all(axis=1)
        reals, datasets = reals[finite], datasets[finite]
        (components, row_model), trainings = description.extension, description.trainings
        if len(reals) >= SETTINGS.fewest_examples // 2:  # With fewer, nearly all have failed.
            if self.is_long:
                components = self._components(description.extension, self._binned(datasets), reals, rng)
            observed, steps = self._problem.as_simulated, SETTINGS.row_steps[trainings > 0]
            row_model = RowModel.fit(self._design, observed, datasets, reals, steps, rng, self._problem.tick)
        return description._replace(extension=Extension(components, row_model), trainings=trainings + 1)

    def _components(
        self, extension: Extension, values: Floats, reals: Floats, rng: np.random.Generator
    ) -> Floats:
        if len(reals) <= 2 * self._space.size + 2:
            return extension.components.reshape(-1, self._binned.size)
        return with_new_components(extension.components, values, reals, rng)

    @cached_property
    def _binned(self) -> Binned:
        return Binned(self._design, self._problem.reference)


def gain_of_learning(training: TrainingSet, earlier: int) -> float:
    """What the features gain on the `earlier` ones among them, in log score, given many more rows.

    Each row is predicted by a regression on the others. Each feature adds noise to that, which the last
    and larger round will not have, and so it is taken out. The prediction may bend, since a feature that
    merely straightens it gives nothing that a network would not find.
    """
    features, theta, weights = training.tamed[1], training.theta.points, Weights.of(training.weights)

    def loss(count: int) -> float:
        statistic, values = LinearStatistic.fit(
            features, theta, weights.values, [np.arange(count)], stepwise=training.stepwise
        )
        first, second = np.triu_indices(values.shape[1])
        curved = np.hstack([values, np.tanh(values[:, first] / 3) * np.tanh(values[:, second] / 3)])
        errors = theta - least_squares(curved, theta, weights.values)(curved)
        noise = np.log1p(statistic.columns.size / max(weights.ess - statistic.columns.size, 1))
        return (
            float(np.linalg.slogdet(np.atleast_2d(weights.covariance(errors)))[1] - theta.shape[1] * noise)
            / 2
        )

    return loss(earlier) - loss(features.shape[1])
