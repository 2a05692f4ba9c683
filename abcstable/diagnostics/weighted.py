"""A weighted sample: checks of its weights and of what its ε costs, and its modes."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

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

_MOST_SLICES, _DRAWS_A_SLICE = 50, 60  # with so many effective draws, a width is sure to 13%
_DEPTH = 3.0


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


# The modes of one parameter's posterior, which its mean and interval would hide. The draws are cut into
# slices of equal weight. A slice that is several times as wide as one on each side of it is a valley. Widths
# of slices need no bandwidth, so a narrow mode is found beside a wide one.


class Mode(NamedTuple):
    median: float
    weight: float


def modes(x: Floats, weights: Weights, ess: float) -> list[Mode]:
    """In ascending order; none if there is only one."""
    slices = int(np.clip(np.nan_to_num(ess) / _DRAWS_A_SLICE, 1, _MOST_SLICES))
    edges = weights.quantile(x, np.linspace(0.002, 0.998, slices + 1))
    cuts = [_widest_gap(x, weights, edges[at], edges[at + 1]) for at in _valleys(np.diff(edges), 0)]
    parts = [weights.values * ((low <= x) & (x < high)) for low, high in pairwise([-np.inf, *cuts, np.inf])]
    return [Mode(float(Weights.of(part).quantile(x, 0.5)), float(part.sum())) for part in parts if cuts]


def _valleys(widths: Floats, first: int) -> list[int]:
    if widths.size < 3:
        return []
    left, right = np.minimum.accumulate(widths), np.minimum.accumulate(widths[::-1])[::-1]
    depths = widths / (np.maximum(left, right) + 1e-300) * (np.minimum(left, right) > 0)
    if depths[at := int(depths.argmax())] < _DEPTH:
        return []
    return [*_valleys(widths[:at], first), first + at, *_valleys(widths[at + 1 :], first + at + 1)]


def _widest_gap(x: Floats, weights: Weights, low: float, high: float) -> float:
    inside = np.unique(x[(low <= x) & (x <= high) & (weights.values > 0)])
    at = np.diff(inside).argmax()
    return float(inside[at : at + 2].mean())
