"""The rounds: simulate, let the learners compete on all that is useful so far, and propose from the winner.

The constants here and in the rest of this package were tuned on the benchmarks `public` and `simulators`.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.pooled.contest import Contest, Mean
from abcstable.inference.pooled.drawing import Sample, Target, covering
from abcstable.inference.pooled.laws import Law, Pair
from abcstable.inference.pooled.learners import LearnerName, Linear, best_linear, beyond_the_prior, networks
from abcstable.inference.pooled.lesson import Lesson
from abcstable.inference.pooled.mixture import Mixture
from abcstable.inference.pooled.pool import Pool
from abcstable.inference.pooled.space import Space
from abcstable.inference.pooled.verdict import Answer
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights, tempered

_DRAWS, _PILOT_DRAWS, _ENOUGH_MATCHES = 10_000, 2000, 800
_TRIALS = (1, 4, 8, 16)  # the rounds in which a network is tried, though it does not lead
_LEAST_GAIN, _FAIR_GAIN, _CLEAR_GAIN = 0.002, 0.06, 0.15  # in the log score; the first for each parameter
_REMEMBERED = 0.1  # the share of a network's proposal that is as wide as the one before
_MANY, _SURE_POWER = 2500, 0.7  # after a round of so many, a line needs less room for its errors
_NETWORK_NOISE = 2.0  # between seeds, a network's means vary up to this much more than a regression's
_MOSTLY_RELEVANT = 0.85  # with more of the pool near the proposal, the other rows have little to add


class Course(NamedTuple):
    """How far the rounds have come. It is all that a checkpoint needs."""

    pool: Pool = Pool()
    proposal: Mixture = Mixture()  # of the next round; empty for the prior
    rounds: int = 0
    settled: bool = False  # whether the latest round left the proposal where it was
    leads: bool = False  # whether the proposal has a shape that only a network could give
    answer: Answer = Answer()


def first(problem: Problem, rng: np.random.Generator) -> Course:
    """From the prior; or from around an earlier posterior or the model's guesses, if there are any."""
    space = Space(problem.prior)
    if problem.start is not None:
        reals, widening = space.reals(problem.start), 2.0
    elif problem.model.provides("guesses"):
        reals, widening = space.reals(problem.plausible_draws(_PILOT_DRAWS, rng)), 1.0
    else:
        return Course()
    return Course(proposal=Mixture.normal(reals, Weights.equal(len(reals))).widened(widening))


def pilot(
    problem: Problem, course: Course, count: int, learner: LearnerName | None, rng: np.random.Generator
) -> Course:
    lesson = Lesson(problem, course.pool.grown(problem, course.proposal, count, rng), course.proposal, rng)
    blunt = beyond_the_prior(lesson)
    linear = blunt or (best_linear(lesson) if course.settled else best_linear(lesson, {"ranked": True}))
    law: Law = linear
    if (
        not blunt
        and learner != "linear"
        and (course.answer.learner != "linear" or course.rounds + 1 in _TRIALS)
    ):
        steps = 200 if not course.leads else 500 if count <= _MANY else 1000
        network, gain = _challenger(lesson, linear, steps, every=False)
        law = network if learner or gain.value > _CLEAR_GAIN + gain.error else linear

    components, size = 1 if law is linear else 8, lesson.space.size
    power = float(np.interp(size, [2, 5], [0.4, 0.55]))
    if law is linear and count > _MANY:
        power = _SURE_POWER
    wide = Target(law, power).explored(components)
    sharp = wide._replace(log_weights=wide.log_weights + (1 - power) * wide.log_likelihood)
    proposal, reals, weights = covering(wide, components, rng), wide.reals, tempered(wide.log_weights, 0.05)
    if law is linear:  # a line is right where it was fitted, and flattening has pulled that towards the prior
        move = tempered(sharp.log_weights, 0.05).mean(reals) - weights.mean(reals)
        proposal, reals = proposal._replace(centres=proposal.centres + move), reals + move

    def gain_over(other: Mixture) -> float:
        logs = proposal.log_density(reals) - lesson.space.log_density(other, reals)
        return float(weights.mean(np.minimum(logs, 100)))  # a moved draw may have left the prior

    settled = gain_over(course.proposal) < 0.2 + 0.08 * size
    leads = law is not linear and gain_over(Mixture.normal(reals, weights)) > _CLEAR_GAIN
    if law is not linear:  # a mode that this network has missed gets a second chance
        before = Mixture.normal(lesson.reals, Weights.of(lesson.weights))
        proposal = proposal.times(1 - _REMEMBERED).plus(before.times(_REMEMBERED))
    sharp = sharp.thinned(_PILOT_DRAWS, rng)
    answer = Answer(sharp.reals, sharp.weights.values, _name(law))
    return Course(lesson.pool, proposal, course.rounds + 1, settled, leads, answer)


def last(
    problem: Problem, course: Course, count: int, learner: LearnerName | None, rng: np.random.Generator
) -> Course:
    lesson = Lesson(problem, course.pool.grown(problem, course.proposal, count, rng), course.proposal, rng)
    matched = None if learner == "network" else _exact_matches(lesson)
    return course._replace(pool=Pool(), answer=matched or _learned(lesson, learner, course.answer.learner))


def _exact_matches(lesson: Lesson) -> Answer | None:
    """Discrete data may be met exactly, and then there is nothing to learn or adjust."""
    rows = np.flatnonzero(~lesson.pool.features.any(axis=1))
    if rows.size < _ENOUGH_MATCHES:
        return None
    weights = Weights(lesson.pool_log_prior[rows] - lesson.pool_log_intensity[rows])
    if weights.ess < _ENOUGH_MATCHES:
        return None
    error = np.zeros(lesson.space.size)
    return Answer(lesson.pool.reals[rows], weights.values, "linear", error=error, failing=lesson.failing)


def _learned(lesson: Lesson, learner: LearnerName | None, leader: str) -> Answer:
    """The winner's draws. A second fit of the same kind shows how much of them is chance."""
    rows, has_distant_rows = len(lesson.reals), lesson.ess < _MOSTLY_RELEVANT * lesson.pool.size
    wider = ({"focus": focus} for focus in (0.3, 0) if has_distant_rows)
    linear = best_linear(lesson, *wider, {"local": True})
    trial = int(np.clip(rows / 100, 900 if leader == "network" else 250, 1500))
    law, gain = _challenger(lesson, linear, trial, every=True)
    contest = Contest(lesson, linear.statistic.values, 1500, 500)
    second: Law
    is_beaten = gain.value > max(_LEAST_GAIN * lesson.space.size, 0.7 * gain.error)
    if blunt := beyond_the_prior(lesson):
        linear, learner = blunt, "linear"
    if learner == "linear" or not (learner or is_beaten):
        marks, shares = contest.marks(linear), lesson.rng.random(rows)
        law, second = (Linear(lesson, linear.recipe, shares < share) for share in (1, 0.5))
    elif not learner and gain.value < _FAIR_GAIN:  # it has little more to learn
        marks, second = contest.marks(law), law
    else:
        effort = np.clip(2 * gain.value, 0.25, 1)
        second, steps = law.untaught(), int(min(effort * max(rows / 4, 1000), 6000))
        law.teach(steps - min(trial, steps // 2))
        second.teach(steps)
        law = Pair(law, second)
        marks = contest.marks(law)
    power = contest.honest_power(marks)
    sample = Target(law, power).draws(16 if gain.value > _CLEAR_GAIN else 2, _DRAWS)
    if not isinstance(law, Linear):
        sample = sample.without_floor()
    change = second.log_likelihood(sample.reals) + sample.remainder - sample.log_likelihood
    other = Weights(sample.log_weights + power * change)
    error, misplaced = _chance_errors(sample, other, linear.statistic.leverage, law)
    return Answer(
        sample.reals,
        sample.weights.values,
        _name(law),
        error=error,
        misplaced=misplaced,
        forgone=gain if isinstance(law, Linear) and not blunt else Mean(),
        is_blunt=bool(blunt),
        overconfidence=contest.mean(marks.claimed - marks.earned),
        outside=float(sample.weights.values @ (sample.faded < 0)),
        failing=lesson.failing,
    )


def _chance_errors(sample: Sample, other: Weights, leverage: float, law: Law) -> tuple[Floats, float]:
    """Each mean's error in sds, and the share of the weight that is out of place.

    Two fits share their rows, and may agree by chance. So neither figure goes below what a regression with
    this leverage has: a shift of √leverage in each of d directions, which displaces 0.4 √(d · leverage).
    """
    space, weights = law.lesson.space, sample.weights
    points, noise = space.points(sample.reals), 1 if isinstance(law, Linear) else _NETWORK_NOISE
    shifts = np.abs(other.mean(points) - weights.mean(points)) / (weights.sd(points) + 1e-300)
    displaced = float(np.abs(other.values - weights.values).sum() / 2)
    least = min(0.4 * (space.size * leverage) ** 0.5, 1)
    return np.maximum(shifts, noise * leverage**0.5), max(displaced, least)


def _challenger(lesson: Lesson, linear: Linear, steps: int, *, every: bool) -> tuple[Law, Mean]:
    """The better network, and what it gains on the linear learner."""
    contest = Contest(lesson, linear.statistic.values, 800, 500)
    earned, tried = contest.marks(linear).earned, []
    for law in networks(lesson, linear, every=every):
        law.teach(steps)
        tried.append((law, contest.mean(contest.marks(law).earned - earned)))
    # The contest cannot see excess weight beyond the proposal. Of few values, the likelihood has the least;
    # but an unusual statistic falls in its likelihood's widest component, whatever θ is.
    best = max(tried, key=lambda pair: pair[1].value)
    favoured, least, share = (
        (tried[0], _CLEAR_GAIN, 0.5) if lesson.few_values.size else (tried[-1], _FAIR_GAIN, 0.7)
    )
    return favoured if favoured[1].value > max(least, share * best[1].value) else best


def _name(law: Law) -> LearnerName:
    return "linear" if isinstance(law, Linear) else "network"
