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
from abcstable.inference.pooled.twins import Twins, twins_of
from abcstable.inference.posterior import Posterior
from abcstable.inference.sampling import Space
from abcstable.inference.weights import Weights

# Each pair is to warn and to fail. They were set on the benchmarks `public`, `hard` and `false-alarms`.
_OVERCONFIDENT, _FORGONE = (0.2, 0.5), (0.15, 0.4)  # in the log score
_ERRORS = 1.5  # A log score counts only by what is beyond so many of its own errors.
_DISAGREEMENT = (0.4, 0.65)  # in sds
_AIM = 0.28  # A run that is free to go on does so until the learners agree within so many sds.
_OUTSIDE = (0.03, 0.15)  # shares of the weight
_LEAST_SUPPORT = 5  # A line that was still closing in from a prior of ±1e12 had 1.
_DISPLACED = 0.4  # A shift of one sd puts this share of a normal law's weight out of place.
_MORE = "Raise budget.simulations or algorithm.simulations, or remove them, so that it goes on by itself"


class Answer(NamedTuple):
    reals: Floats = np.empty((0, 0))
    weights: Floats = np.empty(0)
    learner: str = ""
    # The rest is measured in a last round alone.
    error: Floats = np.empty(0)  # the estimator's own, in the free parameters' sds
    disagreement: float = 0.0  # the largest of those, or the shift that would move as much weight as they do
    forgone: Mean = Mean()  # what a network gained on the linear estimator, if that one answers
    overconfidence: Mean = Mean()
    outside: float = 0.0  # the share that lies where few simulations were made
    failing: float = 0.0  # the share of the simulations around the posterior that failed
    is_beyond_prior: bool = False  # the data lie beyond the prior, so a heavily shrunk regression answered
    twins: Twins = Twins()
    support: float = np.inf  # the effective simulations that lie in it, if the rounds were closing in on it
    unusual: str = ""  # the features that set the data apart from the simulations, if that sways the learners

    @property
    def is_stuck(self) -> bool:
        return self.twins.is_stuck and not self.is_beyond_prior

    @property
    def excess(self) -> float:
        """By how much the learner surely earns a lower log score than it claims."""
        return self.overconfidence.value - _ERRORS * self.overconfidence.error

    @property
    def doubt(self) -> str:
        """Why more simulations would change it, in a few words; empty if it has settled."""
        if self.is_beyond_prior:  # No simulation can come nearer to the data.
            return ""
        if self.is_stuck:
            return "too wide"
        if self.support < _LEAST_SUPPORT:
            return "still closing in"
        if self.outside > _OUTSIDE[0]:
            return "tails not reached"
        return "learners disagree" if self.disagreement > _AIM or self.excess > _OVERCONFIDENT[0] else ""

    def beside(self, other: "Answer") -> "Answer":
        """The even mixture with an independent answer. Half their difference joins the error."""
        own, theirs = Weights.of(self.weights), Weights.of(other.weights)
        half = np.abs(own.mean(self.reals) - theirs.mean(other.reals)) / own.sd(self.reals) / 2
        return self._replace(
            reals=np.vstack([self.reals[::2], other.reals[::2]]),
            weights=np.concatenate([Weights.of(each.weights[::2]).values / 2 for each in (self, other)]),
            error=np.hypot(np.maximum(self.error, other.error), half) / np.hypot(1, half),
        )

    def posterior(self, space: Space, more: str = _MORE, *, has_gone_on: bool = False) -> Posterior:
        """`more` says how to get more simulations. If the run `has_gone_on`, any doubt is a failure."""
        error = np.zeros(space.prior.free.size)
        error[space.prior.free] = self.error if self.error.size else 0
        return Posterior(
            space.theta(self.reals),
            Weights.of(self.weights),
            checks=tuple(_checks_of(self, more, has_gone_on=has_gone_on)),
            shared_error=error,
            learner=self.learner,
        )


def exact_matches(training: TrainingSet, observed: Floats) -> Answer | None:
    """Discrete data may be met exactly, and with enough such simulations there is nothing to learn."""
    rows = np.flatnonzero((training.table.features == observed).all(axis=1))
    if not rows.size or (weights := Weights(training.log_prior_weights[rows])).ess < SETTINGS.enough_matches:
        return None
    error = np.zeros(training.space.size)
    return Answer(training.table.reals[rows], weights.values, "linear", error, failing=training.failing)


def learned_answer(
    choice: Selected,
    observed: Floats,
    log_remainder: Callable[[Floats], Reals] = lambda theta: 0.0,
    count: int = SETTINGS.draws,
) -> Answer:
    """The chosen estimator's draws. Weighting them again by its twin shows how much of them is chance.

    The two share their rows, and may agree by luck. So no error is put below that of a regression with the
    data's leverage, which is a shift of √leverage sds in each direction.
    """
    fit, space = choice.fit, choice.fit.training.space
    target = Target(fit, observed, choice.power, log_remainder)
    is_shaped = choice.gain.value > SETTINGS.clear_gain or fit.training.modes.masses.size
    sample = target.draws(SETTINGS.components[-1 if is_shaped else 0], count)
    theta, points, weights = space(sample.points), space.bounded(sample.points), sample.weights
    other = target.reweighted(sample, choice.twin, choice.power)
    moves = other.weights.mean(space.bounded(other.points)) - weights.mean(points)
    shifts = np.abs(moves) / (weights.sd(points) + 1e-300)
    linear = choice.linear.single
    least_shift = np.sqrt(linear.statistic.leverage(linear.scaling(observed[None]))[0])
    error = np.maximum(shifts, least_shift * (1 if fit.is_linear else SETTINGS.network_noise))
    if space.is_vast:  # The largest of so many shifts is mostly chance.
        disagreement = np.sqrt(2 * np.mean(error**2))
    else:
        moved = np.abs(other.weights.values - weights.values).sum() / 2 / np.sqrt(space.size)
        disagreement = max(moved / _DISPLACED, error.max())
    return Answer(
        sample.points,
        weights.values,
        fit.learner,
        error=error,
        disagreement=float(disagreement),
        forgone=choice.gain if fit.is_linear else Mean(),
        overconfidence=choice.overconfidence,
        outside=float(weights.values @ (target.log_fading(theta) < 0)),
        failing=fit.training.failing,
        is_beyond_prior=choice.is_beyond_prior,
        twins=twins_of(target),
    )


def _checks_of(answer: Answer, more: str, *, has_gone_on: bool) -> list[Check]:
    if not answer.error.size:
        seen = "The search had not come to its last round, so no learner was put to the test."
        return [judge("settled", seen, "The draws are only a rough guide.", fail=True)]
    forgone = answer.forgone.value - _ERRORS * answer.forgone.error
    return [
        *_extrapolation_checks(answer),
        _judged(
            "search-box",
            f"{answer.outside:.1%} of the weight lies where few simulations were made",
            "The posterior may go on beyond the region searched. Check that the priors and fixed values "
            "suit the data.",
            answer.outside,
            _OUTSIDE,
            ".0%",
        ),
        _judged(
            "linearity",
            f"On held-out simulations, a network does {_by(forgone)} better in log score than the learner "
            "that answered",
            "The posterior may have several modes or a curved ridge, and is then too wide. "
            "Set algorithm.learner to network, or leave it out.",
            forgone,
            (_FORGONE[0], _FORGONE[0] if answer.is_stuck else _FORGONE[1]),  # Twins confirm a smaller gain.
        ),
        _settled_check(answer, more, has_gone_on=has_gone_on),
    ]


def _settled_check(answer: Answer, more: str, *, has_gone_on: bool) -> Check:
    if answer.is_stuck:
        seen = (
            f"Twin simulations from the posterior have features with a correlation of "
            f"{answer.twins.correlation:.2f}, where an exact one allows about 0.5 (fails above "
            f"{SETTINGS.stuck_correlation})."
        )
        return judge("settled", seen, f"The posterior is far wider than the data allow. {more}.", fail=True)
    if answer.support < _LEAST_SUPPORT and not answer.is_beyond_prior:
        seen = f"Fewer than {_LEAST_SUPPORT} simulations lie in the posterior, so its width is untested."
        return judge("settled", seen, f"It may be far too wide. {more}.", warn=True, fail=has_gone_on)
    level = 0 if has_gone_on else 1
    seen = (
        f"With other simulations, the learner would move by about {answer.disagreement:.2f} sds (warns above "
        f"{_DISAGREEMENT[0]}, fails above {_DISAGREEMENT[level]}). On held-out ones it earns "
        f"{_by(answer.excess)} less in log score than it claims (warns above {_OVERCONFIDENT[0]}, fails "
        f"above {_OVERCONFIDENT[level]})."
    )
    warn, fail = (
        answer.disagreement > _DISAGREEMENT[at] or answer.excess > _OVERCONFIDENT[at] for at in (0, level)
    )
    return judge("settled", seen, f"The answer has not settled. {more}.", warn=warn, fail=fail)


def _extrapolation_checks(answer: Answer) -> list[Check]:
    if answer.is_beyond_prior:
        message = (
            "The data lie beyond what the model gives under these priors, so only a rough regression could "
            "be used, and every interval is a rough guide. Widen the priors, or check the model."
        )
    elif answer.unusual:
        message = (
            f"The data are unlike nearly every simulation, most of all in: {answer.unusual}. Learners that "
            "agree on simulations differ on such data, so read the MC error. Look for rows that the model "
            "cannot follow."
        )
    else:
        return []
    return [Check("extrapolation", "warn", message)]


def _by(margin: float) -> str:
    return f"at least {margin:.2f}" if round(margin, 2) > 0 else "no"


def _judged(
    name: str, seen: str, advice: str, value: float, limits: tuple[float, float], form: str = "g"
) -> Check:
    warn, fail = limits
    seen = f"{seen} (warns above {warn:{form}}, fails above {fail:{form}})."
    return judge(name, seen, advice, warn=value > warn, fail=value > fail)
