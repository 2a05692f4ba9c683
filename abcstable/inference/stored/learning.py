"""The learners of `auto` on a fixed table. No new row can be simulated, so a round only picks nearer ones.

It picks those whose θ are likeliest under the last fit. They are a sample from the prior cut to that region,
which has the same posterior as long as the region holds it (Deistler, Gonçalves and Macke 2022).
"""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.inference.earlier import Earlier
from abcstable.inference.estimators.fitting import Fit
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled import settings as pooled
from abcstable.inference.pooled.answer import Answer, exact_matches, learned_answer
from abcstable.inference.pooled.selection import Selected, Selection, Validation
from abcstable.inference.pooled.settings import LearnerName
from abcstable.inference.priors.prior import Prior, topped_up
from abcstable.inference.sampling import NormalMixture, Parameters, Space
from abcstable.inference.simulations import Simulations
from abcstable.inference.stored.settings import SETTINGS
from abcstable.inference.weights import Weights


class TableFit(NamedTuple):
    answer: Answer
    is_shared: bool = False  # the training was the one for all the data sets


class Region(Space):
    """The prior where a fit's log likelihood of the data is at least some level."""

    def __init__(
        self, fit: Fit, observed: Floats, theta: Parameters, log_weights: Floats, share: float
    ) -> None:
        """It holds that `share` of the rows `theta`, or more if the posterior is wider.

        Under their `log_weights`, those rows follow the prior.
        """
        super().__init__(fit.training.space.prior)
        self._fit, self._observed = fit, observed
        logs = self._log_likelihood(theta)
        self._rim = float(Weights(log_weights + logs).quantile(logs, SETTINGS.left_out))
        self._level = min(float(np.quantile(logs, 1 - share)), self._rim - SETTINGS.margin)
        self.share = float(Weights(log_weights).values @ (logs >= self._level))  # of the prior

    def __call__(self, reals: Floats) -> Parameters:
        theta = super().__call__(reals)
        logs = theta.log_prior - np.log(self.share)
        return theta._replace(log_prior=np.where(self.holds(theta), logs, -np.inf))

    def holds(self, theta: Parameters, margin: float = 0.0) -> Mask:
        return self._log_likelihood(theta) >= self._level + margin

    def draw(self, proposal: NormalMixture, count: int, rng: np.random.Generator) -> tuple[Floats, float]:
        def draw(size: int) -> Floats:
            reals = self.reals(self.prior.sample(size, rng))
            return reals[np.isfinite(self(reals).log_prior)]

        return topped_up(draw, count), 1.0

    def _log_likelihood(self, theta: Parameters) -> Floats:
        with np.errstate(all="ignore"):
            logs = self._fit.estimator.log_likelihood(theta, self._observed)
        return np.nan_to_num(logs, nan=-1e30, neginf=-1e30, posinf=-1e30)


class TableLearner:
    def __init__(
        self,
        table: Earlier,
        prior: Prior,
        learner: LearnerName | None,
        rng: np.random.Generator,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        """The table's rows must be in random order, so that its first ones are a fair sample."""
        self.space, self._learner, self._rng, self._tick = Space(prior), learner, rng, tick
        self._table, log_intensity = table.placed(self.space)
        assert log_intensity
        self._log_intensity, self._theta = log_intensity, self.space(self._table.reals)
        self._some = self._theta.at(np.arange(min(self._table.size, SETTINGS.most_pilot_rows)))
        self._log_weights = self._some.log_prior - log_intensity(self._some)

    def alone(self, observed: Floats, rng: np.random.Generator, pilot: Fit | None = None) -> TableFit:
        """With a training of its own, around what the `pilot` fit says."""
        if not pilot:
            training = self._training(self.space, observed, rng, SETTINGS.pilot_rows)
            pilot = self._selection(training, observed).for_pilot(SETTINGS.pilot_steps, is_wide=True)
        training = self._training(space := self._around(pilot, observed), observed, rng, SETTINGS.most_rows)
        if self._learner != "network" and (matches := exact_matches(training, observed)):
            return TableFit(matches)
        choice = self._selection(training, observed).final(pooled.SETTINGS.trial_steps[1], thorough=True)
        answer = learned_answer(choice, observed)
        if isinstance(space, Region):
            answer = answer._replace(
                outside=float(answer.weights @ ~space.holds(self.space(answer.reals), 1))
            )
        return TableFit(answer)

    def among_others(self, observed: Floats, rng: np.random.Generator) -> TableFit:
        """From the training that all data sets share, unless these data would do better with their own."""
        shared = self._shared
        training = self._training(self._around(shared.fit, observed), observed, rng, SETTINGS.pilot_rows)
        selection = self._selection(training, observed)
        local = selection.for_pilot(0, is_wide=False)
        summaries = shared.fit.estimator.summarise(training.table.features[training.rows])
        rival = Fit(shared.fit.estimator, training, summaries, training.weights)
        (gain,) = (validation := Validation(local, observed)).gains(rival, local)
        power, overconfidence = validation.tempering(rival)
        bar = max(SETTINGS.own_errors * gain.error, pooled.SETTINGS.trifling_gain)
        if selection.is_beyond_prior or gain.value > bar:
            return self.alone(observed, rng, shared.fit)
        choice = shared._replace(power=power, overconfidence=overconfidence)
        answer = learned_answer(choice, observed)
        # A network for the whole table takes least care where the rows are fewest. A line has no such fault.
        below = np.mean(self._some.reals < answer.weights @ answer.reals, axis=0)
        if not shared.fit.is_linear and np.minimum(below, 1 - below).min() < SETTINGS.outer_share:
            return self.alone(observed, rng, shared.fit)
        return TableFit(answer, is_shared=True)

    @cached_property
    def _shared(self) -> Selected:
        training = self._training(self.space, None, self._rng, 2 * SETTINGS.most_rows)
        return self._selection(training, None).final(pooled.SETTINGS.trial_steps[1], thorough=True)

    def _around(self, fit: Fit, observed: Floats) -> Space:
        share = np.clip(SETTINGS.near_share * self._table.size, *SETTINGS.near_rows) / self._table.size
        return Region(fit, observed, self._some, self._log_weights, share) if share < 1 else self.space

    def _training(
        self, space: Space, observed: Floats | None, rng: np.random.Generator, most: int
    ) -> TrainingSet:
        """On the first rows that the space holds, up to about `most`."""
        part = space.share if isinstance(space, Region) else 1.0
        count = int(min(most / part, self._table.size))
        rows = np.flatnonzero(np.isfinite(space(self._table.reals[:count]).log_prior))
        # The intensity scales with the space's density of the prior, which a region has divided by its share.
        shift = np.log(part * count / self._table.size)
        return TrainingSet(
            Simulations(self._table.reals[rows], self._table.features[rows]),
            space,
            NormalMixture(),
            rng,
            near=observed,
            stepwise=True,
            earlier=lambda theta: self._log_intensity(theta) + shift,
            tick=self._tick,
        )

    def _selection(self, training: TrainingSet, observed: Floats | None) -> Selection:
        return Selection(training, observed, np.arange(self._table.features.shape[1]), self._learner)
