"""Did the data move the prior, and did the prior hold the data back?"""

from collections.abc import Sequence

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.diagnostics.prior_bounds import Touch, bound_check, touches
from abcstable.inference.priors.prior import Marginal, Prior
from abcstable.inference.weights import Weights
from abcstable.normal import normal_quantile_of_log

_LEVELS = (np.arange(20) + 0.5) / 20
_MIN_SHIFT, _SAME_WIDTH = 0.15, 0.85  # halving a normal prior's variance moves its CDF by only 0.08
_IDLE_WIDTH = 0.7
_CONFLICT, _LEAST_LEARNED = 3.0, 0.1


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
    return judge(
        "prior-conflict",
        f"The prior and the data {'disagree' if gap > _CONFLICT else 'differ most'} about {name}, "
        f"by {gap:.1f} of their combined sds (warns above {_CONFLICT:g}).",
        "The posterior is a compromise that neither supports. "
        f"Check the units and the source of priors.{name}, or widen it and compare.",
        warn=gap > _CONFLICT,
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
