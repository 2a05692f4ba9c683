"""Did the data move the prior, and did the prior hold the data back, or cut the posterior off?

A posterior may touch a bound, and its shape there says little: a rate with no events gives the very
shape that a badly placed bound does. So where it touches, data sets are simulated at the bound and a
little inside it. Fisher's discriminant between the two stands in for the score, and the observed data
are ranked among those from the bound: a score test of the bound, by simulation.

Data far beyond the bound are unlike both groups, and the sharpest discriminant may then put them anywhere.
So a heavily shrunk one, which holds far from where it was fitted, is asked too.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.inference.priors.prior import Marginal, Prior
from abcstable.inference.problem import Problem
from abcstable.inference.weights import Weights
from abcstable.normal import normal_quantile, normal_quantile_of_log
from abcstable.summaries.features import Taming
from abcstable.summaries.regression import HEAVY_RIDGE, least_squares

# Of the distance from the bound, the mean over the sd: 1.7 if flat, 1.3 if half a normal, 1 if cut far out.
_TOUCHING, _STEEP = 2.0, 1.2
_CLEAR = 0.7  # of the distances from the bound, the 1% point over the 10% point; 0.2 at most if it is reached
_LEANING = 0.4  # the prior's mean mass between a draw and the bound; it is 0.5 if the data say nothing
# In sds. Tuned on the `false-alarms` benchmark, and on the same fits with a prior cut 3 sds short.
_WARN, _FAIL = 1.4, 1.8
_WARN_IF_NATURAL = 3  # A truth that lies on the bound passes this about once in 700 data sets.
_SLACK, _MOST_SLACK = 0.5, 0.05  # in posterior sds, and in the parameter's own units
_SHRUNK_SDS = 2.5  # The shrunk discriminant is heeded only from here, so it adds next to no false alarms.
_INSIDE, _SPREAD, _RIDGE = 11, 2, 0.001  # in mean distances from the bound; in posterior sds; on features
_FEWEST = 100  # in each of the three groups
_SHARE = 1 / 6  # for each bound that is touched, of the simulations that the model asks of `auto`
_OF_UNKNOWN_FEATURES = 6000  # their rounds are pooled and so smaller, but they are no fewer to weigh

_LEVELS = (np.arange(20) + 0.5) / 20
_MIN_SHIFT, _SAME_WIDTH = 0.15, 0.85  # halving a normal prior's variance moves its CDF by only 0.08
_IDLE_WIDTH = 0.7
_CONFLICT, _LEAST_LEARNED = 3.0, 0.1
_FALSE_CONFLICTS = 0.01  # Among many priors, the limit rises to keep the chance of a false alarm at this.


# Do the data want a parameter to lie beyond a bound of its prior?


class Touch(NamedTuple):
    parameter: str
    bound: float
    steepness: float
    beyond: float | None = None  # how far past it the data point, in sds; None if it was not measured


def touches(theta: Floats, weights: Weights, prior: Prior) -> list[Touch]:
    """The bounds that the user could move and the posterior leans on, the steepest first."""
    found = [
        Touch(marginal.name, bound, _steepness(marginal, x, bound, weights))
        for marginal, x in zip(prior.marginals, prior.own(theta).T, strict=True)
        for bound in _movable_bounds(marginal)
    ]
    return sorted(
        (touch for touch in found if touch.steepness < _TOUCHING), key=lambda touch: touch.steepness
    )


def measured(
    touch: Touch, problem: Problem, theta: Floats, weights: Weights, rng: np.random.Generator
) -> Touch:
    count = problem.model.simulations(problem.observed.size, by_rank=problem.simulator.by_rank)
    kind, observed = problem.features(invariant=False)
    wanted = _OF_UNKNOWN_FEATURES if kind.behaviour == "unknown" else _SHARE * count
    if (third := int(min(wanted, problem.simulator.meter.simulations_left) / 3)) < _FEWEST:
        return touch
    part = np.arange(3 * third) // third  # inside; at the bound; and at the bound, held out for the ranking
    rows = _moved(touch, problem.prior, theta, weights, part, rng)
    allowed = np.isfinite(problem.prior.log_density(rows))
    if allowed.mean() < 0.5:
        return touch
    features = problem.summaries(rows[allowed], kind)
    finite = np.isfinite(features).all(axis=1)
    features, part = features[finite], part[allowed][finite]
    is_inside, held_out = part == 0, part == 2
    if min(is_inside.sum(), held_out.sum()) < third / 4:
        return touch
    taming = Taming(features)
    training = taming(features[~held_out]), 1.0 * is_inside[~held_out, None]
    ranked = taming(np.vstack([observed.astype(features.dtype), features[held_out]]))
    sharp, shrunk = (least_squares(*training, ridge=ridge)(ranked)[:, 0] for ridge in (_RIDGE, HEAVY_RIDGE))
    by_sharp, by_shrunk = _sds_below(sharp[0], sharp[1:]), _sds_below(shrunk[0], shrunk[1:])
    return touch._replace(beyond=max(by_sharp, by_shrunk) if by_shrunk > _SHRUNK_SDS else by_sharp)


def bound_check(found: Sequence[Touch], theta: Floats, weights: Weights, prior: Prior) -> Check:
    """The truth may well lie at a natural bound, so there only data that point far beyond it are heeded."""
    natural = [touch for touch in found if _is_natural(touch, theta, weights, prior)]
    chosen = [t for t in found if t not in natural]
    limits = f"(warns above {_WARN} sds, fails above {_FAIL})"
    if doubtful := [t for t in chosen if (t.steepness < _STEEP if t.beyond is None else t.beyond > _WARN)]:
        doubtful.sort(key=lambda touch: -(touch.beyond or 0))
        return judge(
            "prior-bound",
            f"{_piles(doubtful, theta, weights, prior)} {limits}.",
            f"So the prior is deciding the result. Widen priors.{doubtful[0].parameter}; or, if nothing can "
            "lie beyond that bound, give it natural: true.",
            fail=(doubtful[0].beyond or 0) > _FAIL,
            warn=True,
        )
    if doubtful := [t for t in natural if (t.beyond or 0) > _WARN_IF_NATURAL]:
        return judge(
            "prior-bound",
            f"{_piles(doubtful, theta, weights, prior)} (warns above {_WARN_IF_NATURAL} sds, at a natural "
            "bound).",
            f"If that is the limit of {doubtful[0].parameter} itself, the model misses something in these "
            "data. If you chose the bound, give its prior natural: false.",
            warn=True,
        )
    return Check("prior-bound", "pass", f"The data do not point beyond a bound of any prior {limits}.")


def _is_natural(touch: Touch, theta: Floats, weights: Weights, prior: Prior) -> bool:
    """A bound of 0.01 that stands in for 0 is natural too, since moving it there would change nothing."""
    marginal = prior.marginals[at := prior.names.index(touch.parameter)]
    assert marginal.distribution
    x = prior.own(theta)[:, at]
    slack = 0.0 if marginal.is_whole else min(_SLACK * float(weights.sd(x)), _MOST_SLACK)
    return marginal.distribution.is_natural(touch.bound, slack)


def _piles(doubtful: Sequence[Touch], theta: Floats, weights: Weights, prior: Prior) -> str:
    own, listed = dict(zip(prior.names, prior.own(theta).T, strict=True)), []
    for name, bound, _, beyond in doubtful:
        share = weights.values @ (np.abs(own[name] - bound) <= weights.sd(own[name]))
        reach = "" if beyond is None else f", and the data point {beyond:.1f} sds beyond it"
        place = f"within an sd of its bound {bound:g}"
        if prior.whole[prior.names.index(name)]:
            end = bound + np.sign(weights.mean(own[name]) - bound) / 2
            share, place = weights.values @ (own[name].round() == end), f"at its bound {end:g}"
        listed.append(f"{name} has {share:.0%} of its weight {place}{reach}")
    return f"The posterior piles up: {'; '.join(listed)}"


def _movable_bounds(marginal: Marginal) -> Iterator[float]:
    parameter = marginal.parameter
    for bound in (marginal.low, marginal.high):
        is_limit = bound in (parameter.low, parameter.high) or abs(bound) >= parameter.plateau
        if marginal.distribution and bound in marginal.distribution.chosen_ends and not is_limit:
            yield bound


def _steepness(marginal: Marginal, x: Floats, bound: float, weights: Weights) -> float:
    """By the plain distance and by the prior's mass, since a prior may itself pile up there."""
    mass = marginal.log_mass(-np.inf, x) if bound == marginal.low else marginal.log_mass(x, np.inf)
    nearest, near = weights.quantile(np.abs(x - bound), [0.01, 0.1])
    # Several modes give a large sd, and so seem steep, though the nearest may stand well clear of the bound.
    if weights.mean(np.exp(mass)) > _LEANING or nearest > _CLEAR * near:
        return np.inf
    return max(
        float(weights.mean(gap) / (weights.sd(gap) + 1e-300)) for gap in (np.abs(x - bound), np.exp(mass))
    )


def _moved(
    touch: Touch, prior: Prior, theta: Floats, weights: Weights, part: np.ndarray, rng: np.random.Generator
) -> Floats:
    """Posterior draws taken to the bound or inside it. The other parameters follow by their regression.

    For training they are also spread out, so that the discriminant learns to ignore them.
    """
    at, own = prior.names.index(touch.parameter), prior.own(theta)
    marginal, centre = prior.marginals[at], weights.mean(own)
    gap = centre[at] - touch.bound
    reach = min(_INSIDE, 0.9 * (marginal.high - marginal.low) / abs(gap))
    covariance, rows = weights.covariance(own)[at], own[weights.resample(part.size, rng)]
    spread = centre + (rows - centre) * np.where(part == 2, 1, _SPREAD)[:, None]
    steps = touch.bound + gap * np.where(part == 0, reach, 1e-3) - spread[:, at]
    moved = spread + steps[:, None] * covariance / covariance[at]
    outside = [np.isinf(m.log_density(x)) for m, x in zip(prior.marginals, moved.T, strict=True)]
    return prior.from_own(np.where(np.column_stack(outside), rows, moved))


def _sds_below(value: float, others: Floats) -> float:
    """By its rank, since the score of a rare event is far from normal; beyond them all, by their sd."""
    below = np.sum(others <= value + 1e-6)
    by_rank = -float(normal_quantile((below + 0.5) / (others.size + 1)))
    return by_rank if below else max(by_rank, min(float((others.mean() - value) / (others.std() + 1e-9)), 99))


# Did the data move the prior, and did the prior hold the data back?


def prior_checks(
    theta: Floats,
    weights: Weights,
    prior: Prior,
    touched: Sequence[Touch] | None = None,
    *,
    without_spells: str = "",
) -> list[Check]:
    """For rows theta (draws, parameters), as the simulator takes them, and the bounds that were measured.

    `without_spells` is the model's advice if its scale can move, and the data show no calm and wild spells.
    """
    own = prior.own(theta)
    free = [
        (marginal, own[:, column]) for column, marginal in enumerate(prior.marginals) if not marginal.fixed
    ]
    shifts = {
        m.name: np.abs(weights.values @ (x[:, None] <= m.quantile(_LEVELS)) - _LEVELS).max() for m, x in free
    }
    unmoved = [
        m.name for m, x in free if shifts[m.name] < _MIN_SHIFT and weights.sd(_scores(m, x)) > _SAME_WIDTH
    ]

    # Where a parameter has no effect, chance alone tilts its posterior, so its width is the better witness.
    learning = _learning(shifts, unmoved)
    reasons = prior.model.idle(weights.mean(theta))
    for marginal, x in free:
        width = float(weights.sd(x) / marginal.quantile(_LEVELS).std())
        if marginal.name in reasons and width > _IDLE_WIDTH and set(unmoved) <= reasons.keys():
            learning = _idle(marginal.name, width, reasons[marginal.name])
    if without_spells:  # a scale that forgets at once is just a heavier tail
        learning = Check("learning", "warn", f"The sizes of the values do not cluster. {without_spells}")
    informed = [(marginal, x) for marginal, x in free if not marginal.flat]
    bounds = bound_check(
        touches(theta, weights, prior) if touched is None else touched, theta, weights, prior
    )
    return [learning, bounds, *([_conflict(informed, weights)] if informed else [])]


def _scores(marginal: Marginal, x: Floats) -> Floats:
    """Φ⁻¹(F(x)), which is standard normal under the prior."""
    below, above = marginal.log_mass(-np.inf, x), marginal.log_mass(x, np.inf)
    log_tail = np.clip(np.minimum(below, above), -1e6, 0)
    return np.sign(np.subtract(below, above)) * -normal_quantile_of_log(log_tail)


def _disagreement(marginal: Marginal, x: Floats, weights: Weights) -> float:
    """The gap between prior and likelihood in their combined sds, as the posterior reveals it.

    In the prior's normal scores, a posterior N(m, v) means a gap of m / √(1 − v). Under a very tight
    prior 1 − v is lost in noise, so it has a floor. Where the prior is dense there is no conflict,
    though it may leave little mass beyond, as a wide prior does beside a bound.
    """
    middles = np.array([weights.quantile(x, 0.5), marginal.quantile(np.array(0.5))])
    if np.diff(marginal.log_density(middles))[0] <= 0:
        return 0.0
    scores = _scores(marginal, x)
    return float(abs(weights.mean(scores)) / max(1 - float(weights.sd(scores)) ** 2, _LEAST_LEARNED) ** 0.5)


def _conflict(parameters: list[tuple[Marginal, Floats]], weights: Weights) -> Check:
    gap, name = max((_disagreement(marginal, x, weights), marginal.name) for marginal, x in parameters)
    limit = max(_CONFLICT, round(-float(normal_quantile(_FALSE_CONFLICTS / 2 / len(parameters))), 1))
    return judge(
        "prior-conflict",
        f"The prior and the data {'disagree' if gap > limit else 'differ most'} about {name}, "
        f"by {gap:.1f} of their combined sds (warns above {limit:g}).",
        "The posterior is a compromise that neither supports. "
        f"Check the units and the source of priors.{name}, or widen it and compare.",
        warn=gap > limit,
    )


def _learning(shifts: dict[str, float], unmoved: list[str]) -> Check:
    limits = f"warns if the CDFs differ by under {_MIN_SHIFT} and the sds by under {1 - _SAME_WIDTH:.0%}"
    if not unmoved:
        return Check("learning", "pass", f"Every posterior differs from its prior ({limits}).")
    return judge(
        "learning",
        f"The posterior of {' and '.join(unmoved)} is just the prior ({limits}).",
        "The data had little say there. Use more data or widen a tight prior; "
        "with classical ABC, lower epsilon or choose a sharper statistic.",
        fail=len(unmoved) == len(shifts),
        warn=True,
    )


def _idle(name: str, width: float, reason: str) -> Check:
    seen = (
        f"The posterior of {name} is little more than its prior: "
        f"{width:.0%} as wide (warns above {_IDLE_WIDTH:.0%})."
    )
    return Check("learning", "warn", f"{seen} {reason}")
