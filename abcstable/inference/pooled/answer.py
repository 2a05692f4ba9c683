"""The last round's draws, what was measured of the estimator that gave them, and the checks on that."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Reals
from abcstable.checks import Check, judge
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.conditioning import Target
from abcstable.inference.pooled.selection import Mean, Selected
from abcstable.inference.pooled.settings import SETTINGS
from abcstable.inference.weights import Weights

# Each pair is to warn and to fail. They were set on the benchmarks `public` and `false-alarms`.
_OVERCONFIDENT, _FORGONE = (0.2, 0.5), (0.15, 0.4)  # in the log score
_ERRORS = 1.5  # a log score counts only by what is beyond so many of its own errors
_MISPLACED, _OUTSIDE = (0.18, 0.3), (0.03, 0.15)  # shares of the weight
_MORE = "Start a new run with a larger budget.simulations or algorithm.simulations"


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


def checks_of(answer: Answer, more: str = _MORE) -> tuple[Check, ...]:
    """`more` says how to get more simulations."""
    if not answer.error.size:
        seen = "The search had not come to its last round, so no learner was put to the test."
        return (judge("search-box", seen, "The draws are only a rough guide.", fail=True),)
    excess, forgone = (mean.value - _ERRORS * mean.error for mean in (answer.overconfidence, answer.forgone))
    beyond = (
        "The data lie beyond what the model gives under these priors, so only a rough regression could "
        "be used, and every interval is a rough guide. Widen the priors, or check the model."
    )
    return (
        *[Check("extrapolation", "warn", beyond)] * answer.is_blunt,
        _judged(
            "search-box",
            f"{answer.outside:.1%} of the weight lies where few simulations were made",
            "The posterior may go on beyond the region searched. Check that the priors and fixed values "
            "suit the data, or raise algorithm.pilots.",
            answer.outside,
            _OUTSIDE,
            ".0%",
        ),
        _judged(
            "held-out",
            f"On held-out simulations near the data, the log chance of the true parameters is "
            f"{_by(excess)} less than the learner claims",
            f"It has learned noise, and may put its weight in the wrong places. {more}.",
            excess,
            _OVERCONFIDENT,
        ),
        _judged(
            "linearity",
            f"On held-out simulations, a network does {_by(forgone)} better in log score than the learner "
            "that answered",
            "The posterior may have several modes or a curved ridge, and is then too wide. "
            "Set algorithm.learner to network, or leave it out.",
            forgone,
            _FORGONE,
        ),
        _judged(
            "regression-size",
            f"With other simulations, the learner would put about {answer.misplaced:.0%} of the weight "
            f"elsewhere",
            f"The simulations are too few, or the data unlike them. {more}, and check the model against "
            f"the report's plots.",
            answer.misplaced,
            _MISPLACED,
            ".0%",
        ),
    )


def _by(margin: float) -> str:
    return f"at least {margin:.2f}" if round(margin, 2) > 0 else "no"


def _judged(
    name: str, seen: str, advice: str, value: float, limits: tuple[float, float], form: str = "g"
) -> Check:
    warn, fail = limits
    seen = f"{seen} (warns above {warn:{form}}, fails above {fail:{form}})."
    return judge(name, seen, advice, warn=value > warn, fail=value > fail)
