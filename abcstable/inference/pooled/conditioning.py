"""The posterior of one data set under a fitted estimator. Its draws cost no simulation."""

from collections.abc import Callable

import numpy as np

from abcstable.arrays import Floats, Ints, Reals
from abcstable.errors import NoPosterior
from abcstable.inference.estimators.densities import LikelihoodEstimator
from abcstable.inference.estimators.fitting import Fit
from abcstable.inference.pooled.propagation import propagated
from abcstable.inference.pooled.settings import SETTINGS
from abcstable.inference.sampling import SETTINGS as SAMPLING
from abcstable.inference.sampling import ImportanceSampler, Parameters, Sample
from abcstable.inference.weights import Weights, tempered
from abcstable.summaries.regression import LinearFit


class Target:
    """The prior times the fitted likelihood of the observed features, raised to a power.

    An estimator is not trusted where nothing was simulated, so the target fades where its rows thin out.
    """

    def __init__(
        self,
        fit: Fit,
        observed: Floats,
        power: float = 1.0,
        log_remainder: Callable[[Floats], Reals] = lambda theta: 0.0,
    ) -> None:
        """`log_remainder` is the log likelihood of what the features leave out, such as an outlier."""
        self.fit, self.observed, self.power, self._log_remainder = fit, observed, power, log_remainder
        self._training = training = fit.training
        typical = training.theta.at(Weights.of(fit.weights).resample(training.typical.size, training.rng))
        from_prior = not training.proposal.masses.size
        self._edge = -1e300 if from_prior else np.quantile(self._log_coverage(typical), SETTINGS.edge_share)
        self._most_remainder = np.inf
        self._start = None if training.space.is_vast else self._first_sample()

    def explored(self, components: int) -> Sample:
        """Unevenly weighted points that cover it."""
        if self._start is None:
            return self._propagated(SETTINGS.draws)
        return ImportanceSampler(self._weighed, components, self._training.rng).explored(self._start)

    def draws(self, components: int = SETTINGS.components[0], count: int = SETTINGS.draws) -> Sample:
        """Distinct and evenly weighted draws, as reals."""
        if self._start is None:
            return self._propagated(count)
        sample = ImportanceSampler(self._weighed, components, self._training.rng).draws(self._start, count)
        if self.fit.is_linear:
            return sample
        # A network keeps a faint, wide component, which costs it no score and can double an sd. Cutting that
        # back takes under 1% from the sd of a normal posterior, and about 5% from one with very heavy tails.
        floor = sample.weights.quantile(sample.log_likelihood, SETTINGS.floor_share) - SETTINGS.floor_margin
        lowered = SETTINGS.floor_slope * np.minimum(sample.log_likelihood - floor, 0)
        return sample._replace(log_weights=sample.log_weights + lowered)

    def reweighted(self, sample: Sample, fit: Fit, power: float) -> Sample:
        """Its own `sample`, as one under another fit or power."""
        if self._start is None:
            return Target(fit, self.observed, power).draws(count=len(sample.points))
        change = (power - self.power) * sample.log_likelihood
        if fit is not self.fit:
            theta = self._training.space(sample.points)
            theirs, own = (each.estimator.log_likelihood(theta, self.observed) for each in (fit, self.fit))
            change = change + power * (theirs - own)
        return sample._replace(log_weights=sample.log_weights + change)

    def log_likelihood(self, theta: Parameters) -> Floats:
        """Raised to the power, and faded."""
        return self.power * self._log_likelihood(theta) + self.log_fading(theta)

    def log_fading(self, theta: Parameters) -> Floats:
        return SETTINGS.fading * np.minimum(self._log_coverage(theta) - self._edge, 0)

    def _propagated(self, count: int) -> Sample:
        estimator, training = self.fit.estimator, self._training
        assert isinstance(estimator, LikelihoodEstimator)
        line = LinearFit._make(self.power**0.5 * each for each in estimator.residual_line(self.observed))
        start, of_reals = training.theta.at(training.typical), estimator.scaling.is_ranking
        theta = training.space(
            propagated(training.space, start, line, count, training.rng, of_reals=of_reals)
        )
        if not (possible := np.flatnonzero(np.isfinite(theta.log_prior))).size:
            raise NoPosterior("The data point to values that the model does not allow. Check its allowed.")
        reals = theta.reals[possible]
        return Sample(reals, training.survival.log_chance(reals), np.zeros(len(reals)))

    def _first_sample(self) -> Sample:
        """The simulated θ themselves, which cover every mode that was ever in reach, and some fresh ones."""
        training, batch = self._training, SAMPLING.batch
        fresh, tries = training.space.draw(training.proposal, batch, training.rng)
        step = 1 + training.table.size // batch
        theta = training.space(np.vstack([training.table.reals[::step], fresh]))
        log_intensity = np.logaddexp(
            training.log_intensity(theta) - np.log(step),
            theta.log_density(training.proposal) + np.log(tries * len(fresh)),
        )
        remainder = self._log_remainder(training.space.theta(theta.reals))
        if np.ndim(
            remainder
        ):  # an outlier must not lift a faint tail of the estimator, which is only a guess
            without = theta.log_prior + self._log_likelihood(theta) - log_intensity
            weights = tempered(without, SETTINGS.least_outlier_share)
            self._most_remainder = float(weights.quantile(np.asarray(remainder), SETTINGS.trusted_share))
        return self._weighed(theta.reals, log_intensity)

    def _weighed(self, reals: Floats, log_proposal: Floats) -> Sample:
        self._training.tick()
        theta = self._training.space(reals)
        theta = theta.at(possible := np.flatnonzero(np.isfinite(theta.log_prior)))
        remainder = np.minimum(
            self._log_remainder(self._training.space.theta(theta.reals)), self._most_remainder
        )
        fitted, fading = self._likelihood_and_fading(theta)
        log_likelihood = fitted + remainder
        log_target = theta.log_prior + self.power * log_likelihood + fading
        return Sample(theta.reals, log_target - log_proposal[possible], log_likelihood)

    def _likelihood_and_fading(self, theta: Parameters) -> Floats:
        """Their logs, as two rows. The parts are the same on any number of cores, and so is the rounding."""

        def of_part(rows: Ints) -> Floats:
            part = theta.at(rows)
            return np.array([self._log_likelihood(part), self.log_fading(part)])

        rows = np.arange(len(theta.reals))
        parts = np.split(rows, rows[SETTINGS.rows_a_task :: SETTINGS.rows_a_task])
        return np.hstack([*self._training.executor.in_this_process().map(of_part, parts)])

    def _log_likelihood(self, theta: Parameters) -> Floats:
        with np.errstate(all="ignore"):
            logs = self.fit.estimator.log_likelihood(theta, self.observed)
        return np.nan_to_num(logs, nan=-1e30, neginf=-1e30)

    def _log_coverage(self, theta: Parameters) -> Floats:
        """The log density of the rows as the estimator weighted them, up to a constant."""
        focus, logs = self.fit.estimator.focus, theta.log_density(self._training.proposal)
        return logs if focus == 1 else focus * logs + (1 - focus) * self._training.log_intensity(theta)
