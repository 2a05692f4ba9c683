"""Which features describe the simulations: the model's fixed ones, and any that are fitted beside them."""

from functools import cached_property, partial

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.inference.estimators.fitting import Fit
from abcstable.inference.estimators.statistic import LinearStatistic
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.features.auxiliary import AuxiliaryModel
from abcstable.inference.features.extended import Binned, Extended, Extension, WithValues, telling_components
from abcstable.inference.pooled.settings import SETTINGS, FeaturesName
from abcstable.inference.problem import Problem
from abcstable.inference.sampling import NormalMixture, Space
from abcstable.inference.simulations import Simulations
from abcstable.inference.weights import Weights
from abcstable.summaries.features import FEW, Features
from abcstable.summaries.regression import least_squares


class Describer:
    def __init__(
        self, problem: Problem, space: Space, wanted: FeaturesName | None, *, with_twins: bool = False
    ) -> None:
        self._with_twins = with_twins
        self._problem, self._space, self._fixed = problem, space, problem.plain_features
        self._design = design = problem.model.design or Design.plain(problem.observed.size)
        self.is_long = self._fixed.may_grow and design.size > FEW
        suits = design.rows >= SETTINGS.fewest_rows and len(design.columns) <= SETTINGS.most_columns
        self._learns = wanted == "learned" or (wanted is None and self._fixed.may_grow and suits)

    def features(self, extension: Extension) -> tuple[Features, Floats]:
        """The features, and their values for the observed data."""
        fixed, observed = self._problem.features(invariant=False)
        if not (len(extension.components) or extension.is_learned):
            return fixed, observed
        kind = Extended(fixed, observed.size, self._design, self._binned, extension)
        with np.errstate(all="ignore"):
            return kind, kind(self._problem.as_simulated[None])[0].astype(float)

    def simulated(
        self,
        table: Simulations,
        extension: Extension,
        proposal: NormalMixture,
        count: int,
        rng: np.random.Generator,
    ) -> tuple[Simulations, Extension]:
        """The table with more rows. The very first also decide the features that are fitted."""
        is_first = not (table.size or self._problem.earlier)
        if is_first and self._learns and not extension.is_learned:
            extension = self._fitted_to(self._problem.as_simulated[None], with_estimates=True)
        takes_values = (
            self._space.is_vast and self._binned.size <= SETTINGS.values_a_parameter * self._space.size
        )
        if is_first and self.is_long and takes_values:  # Hardly fewer components could hold so much.
            extension = extension._replace(components=np.eye(self._binned.size, dtype=np.float32))
        kind = self.features(extension)[0]
        if takes_values or not (is_first and self.is_long):
            return self._extended(table, kind, proposal, count, rng), extension
        table = self._extended(table, WithValues(kind, self._binned), proposal, count, rng)
        others, values = np.split(table.features, [-self._binned.size], axis=1)
        components = telling_components(values[table.succeeded], table.reals[table.succeeded], rng)
        features = np.hstack([others, values @ components.T.astype(values.dtype)])
        return table._replace(features=features), extension._replace(components=components)

    def _extended(
        self,
        table: Simulations,
        kind: Features,
        proposal: NormalMixture,
        count: int,
        rng: np.random.Generator,
    ) -> Simulations:
        return table.extended(
            self._space,
            partial(self._problem.summaries, summary=kind),
            proposal,
            count,
            rng,
            with_twins=self._with_twins,
        )

    def refitted(self, reals: Floats, *, with_estimates: bool) -> Extension:
        """With an auxiliary model of simulations at these draws, which owes nothing to the data's quirks."""
        datasets = self._problem.summaries(self._space.theta(reals), np.array)
        finite = datasets[np.isfinite(datasets).all(axis=1)]
        return self._fitted_to(
            finite if len(finite) else self._problem.as_simulated[None], with_estimates=with_estimates
        )

    def unusual(self, extension: Extension, linear: Fit, observed: Floats) -> str:
        """In words, the features that set the data apart, if they are farther out than nearly every row."""
        (scaling, statistic, *_), training = linear.single, linear.training
        scaled, typical = (
            scaling(observed[None]),
            scaling(training.table.features[training.rows[training.typical]]),
        )
        if statistic.leverage(scaled)[0] < np.quantile(statistic.leverage(typical), SETTINGS.usual_share):
            return ""
        offsets = scaled[0, statistic.columns] - statistic.centre
        sds = np.abs(statistic.precision @ offsets) / np.sqrt(np.diag(statistic.precision))
        named = self.features(extension)[0].named(self._problem.as_simulated[None])
        names = dict(enumerate(name for name, x in named.items() for _ in range(x.size)))
        worst = (names.get(at, "the size of the noise") for at in statistic.columns[np.argsort(-sds)])
        return "; ".join([*dict.fromkeys(worst)][:2])

    def _fitted_to(self, datasets: Floats, *, with_estimates: bool) -> Extension:
        with np.errstate(all="ignore"):
            return Extension(
                auxiliary=AuxiliaryModel.fit(self._design, datasets, with_estimates=with_estimates)
            )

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
