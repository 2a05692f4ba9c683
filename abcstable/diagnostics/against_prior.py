"""Did the data move the prior, and did the prior hold the data back?"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.inference.priors import Marginal, Prior
from abcstable.inference.weights import Weights
from abcstable.stable.law import ALPHA, BETA, RANGES

_LEVELS = (np.arange(20) + 0.5) / 20
_MIN_SHIFT = 0.15
_NEAR_NORMAL, _IDLE_WIDTH = 1.85, 0.7
# The weight within one sd of a bound: 45% if the likelihood peaks at the bound, 63% if far beyond it.
_PILE_WARN, _PILE_FAIL = 0.25, 0.5
_CONFLICT, _LEAST_LEARNED = 3.0, 0.1


def prior_checks(theta: Floats, weights: Weights, prior: Prior) -> list[Check]:
    """For S0 rows theta (draws, 4)."""
    own = prior.own(theta)
    free = [
        (marginal, own[:, column]) for column, marginal in enumerate(prior.marginals) if not marginal.fixed
    ]
    shifts = {
        m.name: np.abs(weights.values @ (x[:, None] <= m.quantile(_LEVELS)) - _LEVELS).max() for m, x in free
    }
    unmoved = [name for name, shift in shifts.items() if shift < _MIN_SHIFT]
    moved = [(marginal, x) for marginal, x in free if marginal.name not in unmoved]

    # Near α = 2 chance alone tilts β's posterior a little, so there its width is the better witness.
    beta_width = weights.sd(theta[:, BETA]) / (prior.marginals[BETA].quantile(_LEVELS).std() or np.inf)
    beta_is_idle = (
        prior.free[BETA] and weights.mean(theta[:, ALPHA]) > _NEAR_NORMAL and beta_width > _IDLE_WIDTH
    )
    learning = (
        _idle_beta(float(beta_width))
        if beta_is_idle and set(unmoved) <= {"beta"}
        else _learning(shifts, unmoved)
    )
    informed = [(marginal, x) for marginal, x in free if not marginal.flat]
    return [learning, _piling(moved, weights), *([_conflict(informed, weights)] if informed else [])]


def _disagreement(marginal: Marginal, x: Floats, weights: Weights) -> float:
    """The gap between prior and likelihood in their combined sds, as the posterior reveals it.

    In the prior's normal scores, a posterior N(m, v) means a gap of m / √(1 − v). Under a very tight
    prior 1 − v is lost in noise, so it has a floor. Where the prior is dense there is no conflict,
    though it may leave little mass beyond, as a wide prior does beside a bound.
    """
    from scipy.special import ndtri_exp

    middles = np.array([weights.quantile(x, 0.5), marginal.quantile(np.array(0.5))])
    if np.diff(marginal.log_density(middles))[0] <= 0:
        return 0.0
    below, above = marginal.log_mass(-np.inf, x), marginal.log_mass(x, np.inf)
    scores = np.sign(np.subtract(below, above)) * -ndtri_exp(np.clip(np.minimum(below, above), -1e6, 0))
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
    least = min(shifts, key=lambda name: shifts[name])
    gap = f"the two CDFs differ by {shifts[least]:.2f} for {least}; the least expected is {_MIN_SHIFT}"
    if not unmoved:
        return Check("learning", "pass", f"Every posterior differs from its prior ({gap}).")
    return judge(
        "learning",
        f"The posterior of {' and '.join(unmoved)} is just the prior ({gap}).",
        "The data had little say there. Use more data or widen a tight prior; "
        "with classical ABC, lower epsilon or choose a sharper statistic.",
        fail=len(unmoved) == len(shifts),
        warn=True,
    )


def _idle_beta(width: float) -> Check:
    return Check(
        "learning",
        "warn",
        f"The posterior of beta is little more than its prior: {width:.0%} as wide "
        f"(warns above {_IDLE_WIDTH:.0%}). "
        "As alpha nears 2 the law becomes normal and beta has no effect, so no method can learn it. "
        "Ignore it, or set priors.beta to 0.",
    )


def _weight_near(name: str, x: Floats, bound: float, weights: Weights) -> float:
    """γ is judged by its logarithm: on short data its sd can exceed its distance from zero."""
    gaps = np.log(x / bound) if name == "gamma" else x - bound
    return float(weights.values @ (np.abs(gaps) <= weights.sd(gaps)))


def _piling(parameters: list[tuple[Marginal, Floats]], weights: Weights) -> Check:
    piles = [
        (_weight_near(marginal.name, x, bound, weights), marginal.name, bound)
        for marginal, x in parameters
        for bound in (marginal.low, marginal.high)
        if bound not in RANGES[marginal.name]
    ]
    piled = sorted((pile for pile in piles if pile[0] > _PILE_WARN), reverse=True)
    limits = f"(warns above {_PILE_WARN:.0%}, fails above {_PILE_FAIL:.0%})"
    if not piled:
        return Check(
            "prior-bound", "pass", f"No posterior has much weight against a bound of its prior {limits}."
        )
    listed = "; ".join(
        f"{name} has {share:.0%} of its weight within an sd of its bound {bound:g}"
        for share, name, bound in piled
    )
    advice = f"The data point beyond the prior, which is deciding the result. Widen priors.{piled[0][1]}."
    return judge(
        "prior-bound",
        f"The posterior piles up: {listed} {limits}.",
        advice,
        fail=piled[0][0] > _PILE_FAIL,
        warn=True,
    )
