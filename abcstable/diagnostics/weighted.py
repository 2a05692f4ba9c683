"""Checks on a weighted sample, and on how much its ε costs."""

from collections.abc import Mapping, Sequence

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.checks import Check, judge
from abcstable.inference.weights import Weights
from abcstable.summaries.regression import shifted

_TOO_WIDE = (2, 10)
_LEAST_NEAR = 25  # effective draws for each component of the statistic
_MORE = (
    "Start a larger run: raise the budget, or algorithm.particles (smc-prc), .samples "
    "(rejection) or .simulations (auto)."
)


def weight_figures(theta: Floats, weights: Weights) -> dict[str, float]:
    distinct = len(np.unique(theta[weights.values > 0], axis=0))
    return {"ess": weights.ess, "largest_weight": float(weights.values.max()), "distinct": distinct}


def weight_checks(figures: Mapping[str, float]) -> list[Check]:
    ess, largest, distinct = figures["ess"], figures["largest_weight"], figures["distinct"]
    return [
        judge(
            "ess",
            f"The effective sample size is {int(ess + 1e-6):,} (warns below 200, fails below 50).",
            f"Means and interval ends are noisy. {_MORE}",
            fail=ess < 50,
            warn=ess + 1e-6 < 200,
        ),
        judge(
            "largest-weight",
            f"The heaviest draw holds {largest:.2%} of the weight (warns above 5%, fails above 20%).",
            f"One draw steers the result. {_MORE}",
            fail=largest > 0.2,
            warn=largest > 0.05,
        ),
        judge(
            "distinct-draws",
            f"{distinct:,} draws are distinct (warns below 100, fails below 20).",
            f"So few points cannot outline a posterior. {_MORE}",
            fail=distinct < 20,
            warn=distinct < 100,
        ),
    ]


def narrowing_check(spreads: Mapping[str, Sequence[float]]) -> Check:
    """From each free parameter's sd by generation; at least two generations."""
    ratio, name = min((sds[-1] / (sds[-2] or 1.0), name) for name, sds in spreads.items())
    return judge(
        "narrowing",
        f"In the last generation the sd of {name} changed by {ratio - 1:+.0%} (warns below -25%).",
        "The posterior was still narrowing, so the intervals are wider than they need be. "
        "Raise the budget, or lower epsilon or algorithm.min_acceptance.",
        warn=ratio < 0.75,
    )


def tolerance_check(
    theta: Floats, weights: Weights, deviations: Floats, free: Mask, names: Sequence[str]
) -> Check:
    """The share of the spread that the gap to the observed statistic explains would vanish at ε = 0.

    Over a wide ε that gap is not linear in θ, so the regression is also made on the nearest draws alone.
    """
    theta, order = theta[:, free], np.argsort(np.vecdot(deviations, deviations), kind="stable")
    order = order[weights.values[order] > 0]
    sds, ratios = weights.sd(theta), np.ones(theta.shape[1])
    for rows in (order, order[: order.size // 5], order[: order.size // 25]):
        near = Weights.of(weights.values[rows]) if rows.size else weights
        if (
            rows is order
            or min(near.ess, len(np.unique(theta[rows], axis=0))) >= _LEAST_NEAR * deviations.shape[1]
        ):
            at_zero = shifted(theta[rows], deviations[rows], near.values)
            ratios = np.maximum(ratios, sds / (near.sd(at_zero) + 1e-300))
    name = np.array(names)[free][ratios.argmax()]
    return judge(
        "tolerance",
        f"ε makes the sd of {name} at least {ratios.max():.1f} times what this statistic allows (warns above "
        f"{_TOO_WIDE[0]}, fails above {_TOO_WIDE[1]}).",
        "The intervals are wider than they need be. Set adjust to linear, lower "
        "epsilon, or raise the budget.",
        warn=ratios.max() > _TOO_WIDE[0],
        fail=ratios.max() > _TOO_WIDE[1],
    )
