"""Choosing an estimator by its log score on held-out rows, and tempering it."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.distance import whitener
from abcstable.inference.estimators.fitting import (
    Fit,
    consensus,
    fit_likelihood_of,
    fit_linear,
    fit_posterior,
    trained_together,
)
from abcstable.inference.estimators.informativeness import Informativeness
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.network import log_sum_and_shares
from abcstable.inference.pooled.settings import SETTINGS, LearnerName
from abcstable.inference.weights import Weights
from abcstable.summaries.features import FEW
from abcstable.summaries.regression import HEAVY_RIDGE, least_squares

# Scoring estimators on held-out simulations that are near the data. Each such simulation's own θ is hidden
# among many other draws from the proposal, and an estimator gives each candidate a chance in proportion to
# its likelihood. The mean log chance of the true θ is a proper score, on one scale for all estimators (van
# den Oord, Li and Vinyals 2018). An estimator that is right also knows how well it does: the mean log chance
# of the true θ equals that of a candidate which the estimator itself picks.


class Mean(NamedTuple):
    value: float = 0.0
    error: float = 0.0


class LogScores(NamedTuple):
    earned: Floats  # for each row, the log chance of its own θ
    expected: Floats  # what the estimator expects that to be
    variance: Floats  # and by how much it expects it to vary


class Validation:
    def __init__(
        self,
        linear: Fit,
        observed: Floats | None,
        rows: int = SETTINGS.validation[0],
        candidates: int = SETTINGS.validation[1],
    ) -> None:
        """Nearness to the `observed` features is measured by the statistic of the `linear` fit."""
        self._training = training = linear.training
        near, weights = np.flatnonzero(training.held_out), training.weights * training.nearness
        if observed is not None:
            offsets = linear.summaries[near] - linear.estimator.summarise(observed[None])
            distance = np.sum(offsets**2, axis=1)
            near = near[distance <= Weights.of(weights[near]).quantile(distance, SETTINGS.near_share)]
        picks = near[Weights.of(weights[near]).resample(rows, training.rng)]
        self.rows, counts = np.unique(picks, return_counts=True)
        self._weights = Weights.of(weights[self.rows] if near.size < rows / 2 else counts.astype(float))
        others, _ = training.space.draw(training.proposal, candidates, training.rng)
        self._others = training.space(others)

    def scores(self, fit: Fit) -> LogScores:
        self._training.tick()
        summaries = fit.summaries[self.rows]
        own = fit.estimator.paired(self._training.theta.at(self.rows), summaries)
        logs = np.vstack([own, fit.estimator.table(self._others, summaries).T])
        total, chances = log_sum_and_shares(
            logs := np.nan_to_num(logs, nan=-1e30).clip(-1e30, 1e30).astype(np.float32)
        )
        logs = np.maximum(logs - total, SETTINGS.worst_score)
        expected, square = (np.sum(chances * logs**power, axis=0, dtype=float) for power in (1, 2))
        return LogScores(logs[0].astype(float), expected, square - expected**2)

    def gains(self, base: Fit, *others: Fit) -> list[Mean]:
        """What each of the others gains on the first, in log score."""
        earned = self.scores(base).earned
        return [self._mean(self.scores(other).earned - earned) for other in others]

    def tempering(self, fit: Fit) -> tuple[float, Mean]:
        """The power of the likelihood at which it expects no more than it earns, and the excess without it.

        The power is one Newton step on the score, for the part of the excess that is beyond its own error.
        """
        scores = self.scores(fit)
        excess, curvature = self._mean(scores.expected - scores.earned), self._mean(scores.variance).value
        power = 1 - (excess.value - excess.error) / (curvature + 1e-9)
        return float(np.clip(power, SETTINGS.least_power, 1)), excess

    def _mean(self, values: Floats) -> Mean:
        weights = self._weights
        return Mean(float(weights.mean(values)), float(weights.sd(values) / np.sqrt(max(weights.ess - 1, 1))))


class Selected(NamedTuple):
    """The estimator that answers, and what was measured in choosing it."""

    fit: Fit
    twin: Fit  # a fit to half the rows, half the networks, or the fit itself; it shows what is chance
    power: float  # of its likelihood
    overconfidence: Mean
    gain: Mean  # of the better network on the linear estimator
    linear: Fit  # the best linear one, whether or not it answers
    is_beyond_prior: bool


class Selection:
    def __init__(
        self,
        training: TrainingSet,
        observed: Floats | None,
        values: Ints,
        learner: LearnerName | None,
        robust: Ints | None = None,
    ) -> None:
        """`values` are the features from which all the others follow.

        Only the `robust` ones, by default all, are trusted with data that lie beyond the prior.

        A `learner` overrides the choice, unless the data lie far beyond the prior. With no `observed`
        features, the choice is for any data.
        """
        self.training, self.observed, self._learner = training, observed, learner
        if training.space.size <= SETTINGS.few_values < values.size <= FEW:
            first = np.flatnonzero(training.table.succeeded)[: SETTINGS.screened_rows]
            features, reals = training.table.features[first][:, values], training.table.reals[first]
            values = values[Informativeness.of(features, reals).useful]
        self._few_values = values if 0 < values.size <= SETTINGS.few_values else None
        self.is_beyond_prior = observed is not None and _is_beyond_the_prior(training, observed, robust)
        self._robust = robust

    def for_pilot(self, steps: int, *, is_wide: bool) -> Fit:
        """With no steps, no network is tried. While the proposal `is_wide`, the features' ranks are."""
        if self.training.space.is_vast:
            return fit_linear(self.training, ranked=is_wide)
        linear, _ = self._linear([{"ranked": True}] if is_wide else [])
        if not steps or self._learner == "linear" or self.is_beyond_prior:
            return linear
        # Few values have their likelihood tried first. With a sharp edge, only the posterior can be learned.
        kinds = self._kinds(linear)
        for kind in kinds[-1:] if self._few_values is None else kinds:
            (network,), gain = self._best(linear, [kind()], steps)
            if self._learner or gain.value > SETTINGS.clear_gain + gain.error:
                return network
        return linear

    def final(self, trial_steps: int, *, thorough: bool = False) -> Selected:
        """If `thorough`, a network that wins is trained in full however little it has gained."""
        training, rows = self.training, len(self.training.weights)
        if training.space.is_vast:  # Any fit then picks the true θ from its rivals, so no score can choose.
            shares = training.rng.random(rows)
            fit, twin = fit_linear(training, shares < 1), fit_linear(training, shares < 1 / 2)
            return Selected(fit, twin, 1.0, Mean(), Mean(), fit, self.is_beyond_prior)
        has_distant_rows = Weights.of(training.weights).ess < SETTINGS.mostly_relevant * training.table.size
        has_wild_rows = bool(np.mean(~training.in_bulk[training.typical]) > SETTINGS.wild_share)
        changes: list[dict[str, Any]] = [{"in_bulk": False}] if has_wild_rows else []
        if has_distant_rows:
            changes.append({"focus": SETTINGS.wider_focus})
        if self.observed is not None:
            changes.append({"around": self.observed})
        linear, refit = self._linear(changes, in_bulk=has_wild_rows)
        trial_steps = max(trial_steps, min(rows // SETTINGS.rows_a_trial_step, SETTINGS.final_steps[0]))
        fits, gain = (
            ([linear], Mean())
            if self.is_beyond_prior
            else self._best(linear, [kind() for kind in self._kinds(linear)], trial_steps)
        )
        validation = Validation(linear, self.observed, *SETTINGS.last_validation)
        needed = max(
            SETTINGS.trifling_gain,
            SETTINGS.least_gain * training.space.size,
            SETTINGS.least_errors * gain.error,
        )
        if self.is_beyond_prior or self._learner == "linear" or not (self._learner or gain.value > needed):
            tempering, shares = validation.tempering(linear), training.rng.random(rows)
            # A slight curve costs a line too little score to lose by, and yet shifts its mean. So a network
            # that did as well shows the line's error.
            fit = refit(shares < 1)
            twin = consensus(fits) if gain.value > 0 and not self._learner else refit(shares < 1 / 2)
        else:
            is_worth_more = thorough or self._learner or gain.value >= SETTINGS.fair_gain
            effort = np.clip(gain.value / SETTINGS.full_effort_gain + thorough, SETTINGS.least_effort, 1)
            fit, twin = _ensemble(fits, effort, trial_steps) if is_worth_more else (consensus(fits),) * 2
            tempering = validation.tempering(fit)
        return Selected(fit, twin, *tempering, gain, linear, self.is_beyond_prior)

    def _linear(
        self, changes: list[dict[str, Any]], *, in_bulk: bool = False
    ) -> tuple[Fit, Callable[..., Fit]]:
        """The plainest linear fit, with each change that clearly helps; and the way to fit it again."""
        if self.is_beyond_prior:
            return (way := partial(fit_linear, self.training, only=self._robust, ridge=HEAVY_RIDGE))(), way
        by_mode = bool(self.training.modes.masses.size) and self._learner != "linear"
        way = partial(fit_linear, self.training, only=self._few_values, in_bulk=in_bulk, by_mode=by_mode)
        validation = Validation(best := way(), self.observed, *SETTINGS.quick_validation)
        if self._few_values is not None:
            changes = [{"only": None}, *changes]
        if by_mode:
            changes = [{"by_mode": False}, *changes]
        for change in changes:
            (gain,) = validation.gains(best, other := way(**change))
            if gain.value > gain.error:
                best, way = other, partial(way, **change)
        return best, way

    def _kinds(self, linear: Fit) -> list[Callable[[], Fit]]:
        """What a network could learn: a likelihood, if there is a continuous one, and the posterior."""
        training, few = self.training, self._few_values
        typical, used = training.tamed[1][np.unique(training.typical)], linear.single.statistic.columns
        kinds: list[Callable[[], Fit]] = []
        if few is not None and _are_continuous(typical[:, few]):
            kinds.append(partial(fit_likelihood_of, training, few))
        elif _are_continuous(typical[:, used] @ training.rng.random((used.size, 1))):
            kinds.append(lambda: linear)
        return [*kinds, partial(fit_posterior, linear)]

    def _best(self, linear: Fit, fits: list[Fit], steps: int) -> tuple[list[Fit], Mean]:
        """The networks that should answer once they are trained, and what they gain."""
        validation = Validation(linear, self.observed)
        fits = trained_together(*((fit, steps) for fit in fits))
        # The scores cannot see weight that leaks outside the proposal, so what leaks least is favoured. With
        # few values that is their own likelihood. With many it is the consensus, since an unusual statistic
        # falls in the widest component of any one network whatever θ is. For any data at all it is the
        # posterior's, since one linear statistic is sharp only in one place.
        rivals = [[fit] for fit in fits]
        if len(fits) > 1 and self._few_values is None:
            rivals.insert(0, fits[1:] if self.observed is None else fits)
        gains = validation.gains(linear, *map(consensus, rivals))
        best = int(np.argmax([gain.value for gain in gains]))
        most = gains[best].value
        enough = most - SETTINGS.fair_gain if len(rivals[0]) > 1 else SETTINGS.favoured_share * most
        at = 0 if gains[0].value > enough else best
        return rivals[at], gains[at]


def _ensemble(fits: list[Fit], effort: float, steps_done: int) -> tuple[Fit, Fit]:
    """The mean of several well-trained networks, and that of half of them. The `effort` scales the steps."""
    least, most = SETTINGS.final_steps
    steps = int(min(effort * max(len(fits[0].weights) / SETTINGS.rows_a_step, least), most))
    rest, blank = steps - min(steps_done, steps // 2), [fit.with_networks() for fit in fits]
    if len(fits) == 1:
        further, fresh = ([each] for each in trained_together((fits[0], rest), (blank[0], steps)))
    else:  # If longer training does not improve a network, its error is noise, and a short one will do.
        further = trained_together(*((fit, rest) for fit in fits))
        are_same = map(np.array_equal, *([fit.single.density.networks for fit in x] for x in (fits, further)))
        lengths = [min(steps, steps_done) if is_same else steps for is_same in are_same]
        fresh = trained_together(*zip(blank, lengths, strict=True))
    both = [
        first.with_networks(*first.single.density.networks, *second.single.density.networks)
        for first, second in zip(further, fresh, strict=True)
    ]
    return consensus(both), consensus(fresh)


def _are_continuous(values: Floats) -> bool:
    """A network's density of values that repeat would be a row of spikes. Sums of many counts do not."""
    return bool(np.all(np.mean(np.diff(np.sort(values, axis=0), axis=0) > 0, axis=0) > SETTINGS.continuous))


def _is_beyond_the_prior(training: TrainingSet, observed: Floats, robust: Ints | None) -> bool:
    """Whether the data lie well beyond a bound of the prior, where no simulation can follow them.

    Out there a network invents modes, and an ordinary regression leans on small differences between features
    that hold only among the simulations. A heavily shrunk regression still points the right way.
    So θ is estimated from its statistic, by generalised least squares, and compared with the bounds.
    That estimate may have heavy tails, so the data's must also lie beyond nearly every simulation's.
    """
    rows, (scaling, features) = np.unique(training.typical), training.tamed
    kept = np.arange(observed.size) if robust is None else robust
    features, points = features[rows][:, kept], training.space.bounded(training.theta.reals[rows])
    centre, spread = points.mean(axis=0), points.std(axis=0) + 1e-300
    standard = (points - centre) / spread
    shrunk = least_squares(features, standard, ridge=HEAVY_RIDGE)
    line = least_squares(standard, statistic := shrunk(features))
    white = whitener(np.cov(statistic - line(standard), rowvar=False))
    solver = np.linalg.pinv(line.slope @ white) * spread
    every = np.vstack([shrunk(scaling(observed[None])[:, kept]), statistic])
    estimates = centre + (every - line.intercept) @ white @ solver
    (low, high), errors = training.space.bounds, np.linalg.norm(solver, axis=0)
    beyond = (np.maximum(estimates - high, low - estimates) / (errors + 1e-300)).max(axis=1, initial=0)
    return bool(beyond[0] > max(SETTINGS.far_beyond, np.quantile(beyond[1:], SETTINGS.beyond_share)))
