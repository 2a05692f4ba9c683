"""The two learners, and the choice between them."""

from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.inference.pooled.contest import Contest
from abcstable.inference.pooled.laws import Law, LikelihoodLaw, PosteriorLaw, standardiser, whitening
from abcstable.inference.pooled.lesson import Lesson
from abcstable.inference.pooled.statistic import Statistic, linear_statistic
from abcstable.inference.weights import Weights
from abcstable.summaries.regression import BLUNT_RIDGE, least_squares

LearnerName: TypeAlias = Literal["linear", "network"]

_MOSTLY_ALIKE = 0.85  # with more of the rows like the data, a statistic of those alone is no better
_VALUES_FOCUS = 0.4  # a network can use rows from farther off than a line can
_FAR_BEYOND = 3.0  # standard errors; tuned on counts under priors cut 5 sds short
_LOCAL = 0.6  # the share of the rows that are nearer
_CONTINUOUS = 0.8  # the least share of a value's draws that are distinct


class Recipe(NamedTuple):
    """How the linear learner looks at a lesson."""

    ranked: bool = False  # ranks against unbounded coordinates, not features against the parameters
    focus: float = 1
    plain: bool = False  # the values alone, where other features might bend a straight relation
    local: bool = False  # fitted again on the nearer rows: at a prior's bound, the mean of θ levels off
    ridge: float = 1e-7  # as a share of each feature's variance


class Linear(LikelihoodLaw):
    """A normal likelihood for the linear statistic, with its mean linear in θ."""

    def __init__(self, lesson: Lesson, recipe: Recipe, rows: Mask, *, shared: bool = False) -> None:
        """A `shared` statistic is fitted on all rows. Each row's own is that of a fit without it."""
        lesson.tick()
        self.recipe, self.features = recipe, lesson.ranked if recipe.ranked else lesson.tamed
        self.coordinates = np.asarray if recipe.ranked else lesson.points
        self.targets = standardiser(self.coordinates, lesson.reals[lesson.typical])(lesson.reals)
        weights = lesson.weights**recipe.focus * (rows | shared)
        groups = [lesson.few_values] if recipe.plain else lesson.kind.groups(self.features.shape[1])
        self.statistic: Statistic = linear_statistic(
            self.features, self.targets, weights, groups, recipe.ridge
        )
        if recipe.local:
            distance = np.sum((self.statistic.values[:-1] - self.statistic.values[-1]) ** 2, axis=1)
            near = distance <= Weights.of(weights).quantile(distance, _LOCAL)
            self.statistic = linear_statistic(self.features, self.targets, weights * near, groups)
        super().__init__(lesson, self.statistic.values, self.coordinates, recipe.focus, rows)


def best_linear(lesson: Lesson, *changes: dict[str, Any]) -> Linear:
    """The plainest recipe, with each of the changes that is clearly for the better."""
    best = Linear(lesson, Recipe(plain=bool(lesson.few_values.size)), ~lesson.held_out, shared=True)
    contest, earned = Contest(lesson, best.statistic.values, 600, 400), None
    for change in ({"plain": False}, *changes):
        if (recipe := best.recipe._replace(**change)) == best.recipe:
            continue
        other = Linear(lesson, recipe, ~lesson.held_out, shared=True)
        earned, theirs = contest.marks(best).earned if earned is None else earned, contest.marks(other).earned
        gain = contest.mean(theirs - earned)
        if gain.value > gain.error:
            best, earned = other, theirs
    return best


def beyond_the_prior(lesson: Lesson) -> Linear | None:
    """A learner for data that lie beyond a bound of the prior, where no simulation can follow them.

    Out there a network invents modes, and an ordinary regression leans on small differences between features
    that hold only among the simulations. A heavily shrunk one still points the right way. It is returned only
    if the least-squares estimate of θ from its statistic lies well beyond a bound.
    """
    rows = np.unique(lesson.typical)
    points, features = lesson.space.points(lesson.reals[rows]), lesson.tamed[np.append(rows, -1)]
    centre, spread = points.mean(axis=0), points.std(axis=0) + 1e-300
    standard = (points - centre) / spread
    statistic = least_squares(features[:-1], standard, ridge=BLUNT_RIDGE)(features)
    line = least_squares(standard, statistic[:-1])
    white = whitening(np.atleast_2d(np.cov(statistic[:-1] - line(standard), rowvar=False)))
    solver = np.linalg.pinv(line.slope @ white) * spread
    estimate = centre + (statistic[-1] - line.intercept) @ white @ solver
    low, high = lesson.space.bounds
    if np.all(np.maximum(estimate - high, low - estimate) <= _FAR_BEYOND * np.linalg.norm(solver, axis=0)):
        return None
    return Linear(lesson, Recipe(ridge=BLUNT_RIDGE), ~lesson.held_out, shared=True)


def networks(lesson: Lesson, linear: Linear, *, every: bool) -> list[Law]:
    """Not yet trained. The one that suits such data as a rule, or one for each direction."""
    taught, statistic = ~lesson.held_out, linear.statistic.values
    laws: list[Law] = []
    # Sums of many counts are continuous enough, but a statistic of one count is not.
    used = lesson.tamed[np.ix_(some := np.unique(lesson.typical), linear.statistic.columns)]
    if lesson.few_values.size and _are_continuous(lesson.tamed[np.ix_(some, lesson.few_values)]):
        values = lesson.tamed[:, lesson.few_values].astype(float)
        laws.append(LikelihoodLaw(lesson, values, lesson.points, _VALUES_FOCUS, taught))
    elif every and _are_continuous(used @ lesson.rng.random((used.shape[1], 1))):
        laws.append(LikelihoodLaw(lesson, statistic, linear.coordinates, linear.focus, taught))
    if every or not laws:
        features = linear.features if linear.recipe.ranked else np.arcsinh(3 * linear.features) * 1.5
        if lesson.weights @ lesson.likeness < _MOSTLY_ALIKE * lesson.weights.sum():
            weights, groups = lesson.weights * lesson.likeness, lesson.kind.groups(features.shape[1])
            statistic = linear_statistic(linear.features, linear.targets, weights, groups).values.clip(-8, 8)
        laws.append(PosteriorLaw(lesson, statistic, features, taught))
    return laws


def _are_continuous(values: Floats) -> bool:
    """A network's density of values that repeat would be a row of spikes."""
    return bool(np.all(np.mean(np.diff(np.sort(values, axis=0), axis=0) > 0, axis=0) > _CONTINUOUS))
