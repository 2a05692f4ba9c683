"""The last round's draws, and what was measured of the estimator that gave them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.conditioning import Target
from abcstable.inference.pooled.selection import Selected
from abcstable.inference.pooled.settings import SETTINGS
from abcstable.inference.pooled.validation import Mean
from abcstable.inference.weights import Weights


class Answer(NamedTuple):
    reals: Floats = np.empty((0, 0))
    weights: Floats = np.empty(0)
    learner: str = ""
    # The rest is measured in the last round alone.
    error: Floats = np.empty(0)  # the estimator's own, in the free parameters' sds
    misplaced: float = 0.0  # the total variation distance that this error makes
    forgone: Mean = Mean()  # what a network gained on the linear estimator, if that one answers
    overconfidence: Mean = Mean()
    outside: float = 0.0  # the share that lies where few simulations were made
    failing: float = 0.0  # the share of the simulations around the posterior that failed
    is_blunt: bool = False  # the data lie beyond the prior, so a heavily shrunk regression answered


def exact_matches(training: TrainingSet, observed: Floats) -> Answer | None:
    """Discrete data may be met exactly, and with enough such simulations there is nothing to learn."""
    rows = np.flatnonzero((training.table.features == observed).all(axis=1))
    if not rows.size or (weights := Weights(training.log_prior_weights[rows])).ess < SETTINGS.enough_matches:
        return None
    error = np.zeros(training.space.size)
    return Answer(training.table.reals[rows], weights.values, "linear", error, failing=training.failing)


def learned_answer(
    choice: Selected, observed: Floats, log_remainder: Callable[[Floats], Reals], count: int = SETTINGS.draws
) -> Answer:
    """The chosen estimator's draws. Weighting them again by its twin shows how much of them is chance.

    The two share their rows, and may agree by luck. So no error is put below that of a regression with the
    data's leverage, which is a shift of √leverage sds in each direction.
    """
    fit, space = choice.fit, choice.fit.training.space
    target = Target(fit, observed, choice.power, log_remainder)
    sample = target.draws(SETTINGS.components[-1 if choice.gain.value > SETTINGS.clear_gain else 0], count)
    theta, points, weights = space(sample.points), space.bounded(sample.points), sample.weights
    change = choice.twin.estimator.log_likelihood(theta, observed) - fit.estimator.log_likelihood(
        theta, observed
    )
    other = Weights(sample.log_weights + choice.power * change)
    shifts = np.abs(other.mean(points) - weights.mean(points)) / (weights.sd(points) + 1e-300)
    linear = choice.linear.estimator
    least_shift = np.sqrt(linear.statistic.leverage(linear.scaling(observed[None]))[0])
    least_misplaced = min(SETTINGS.displaced * np.sqrt(space.size) * least_shift, 1)
    return Answer(
        sample.points,
        weights.values,
        fit.learner,
        error=np.maximum(shifts, least_shift * (1 if fit.is_linear else SETTINGS.network_noise)),
        misplaced=float(max(np.abs(other.values - weights.values).sum() / 2, least_misplaced)),
        forgone=choice.gain if fit.is_linear else Mean(),
        overconfidence=choice.overconfidence,
        outside=float(weights.values @ (target.log_fading(theta) < 0)),
        failing=fit.training.failing,
        is_blunt=choice.is_blunt,
    )
