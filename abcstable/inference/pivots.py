"""Solving for γ and δ instead of searching for them.

S0 is a location-scale family. For a standard sample z with median m(z) and spread s(z), the values
γ = s_obs / s(z) and δ = m_obs − γ m(z) reproduce the observed median and spread exactly. The pivots
are log γ and δ on the scale of the standardised data.
"""

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.inference.priors import Prior
from abcstable.inference.problem import Problem
from abcstable.stable.law import ALPHA, BETA, DELTA, GAMMA, skew_offset
from abcstable.summaries.shape import Shape

_STEEP = 3.0  # |tan(πα/2)| exceeds it within 0.2 of α = 1


def simulate_pivots(problem: Problem, values: Floats, drawn: Mask) -> tuple[Floats, Floats, Floats, Floats]:
    """One standard data set for each row of values (rows, 4), in the prior's own coordinates.

    Gives the rows whose results are finite, their pivots (rows, 2) and regressors (rows, r), and the
    observed regressors (r,). Where γ or δ is `drawn`, its gap from the solved value is a regressor.
    """
    shape = Shape(problem.standardised)
    described = problem.simulator(values * [1, 1, 0, 0] + [0, 0, 1, 0], shape)
    observed = shape(problem.standardised[None])[0].astype(float)
    with np.errstate(all="ignore"):
        gamma = observed[1] / described[:, 1].astype(float)
        pivots = np.column_stack([np.log(gamma), observed[0] - gamma * described[:, 0]])
        solved = problem.prior.own(with_pivots(problem, values, pivots, np.zeros(4, bool)))
        gamma_gap = np.log(solved[:, GAMMA] / values[:, GAMMA])
        damping = pole_damping(problem.prior, values[:, ALPHA])
        delta_gap = np.arcsinh((solved[:, DELTA] - values[:, DELTA]) / problem.scale * damping)
    gaps = np.column_stack([gamma_gap, delta_gap])[:, drawn[GAMMA:]]

    regressors = np.hstack([described[:, 2:], gaps], dtype=np.float32)
    finite = np.isfinite(regressors).all(axis=1) & np.isfinite(pivots).all(axis=1)
    return (
        values[finite],
        pivots[finite],
        regressors[finite],
        np.append(observed[2:], np.zeros(gaps.shape[1])),
    )


def with_pivots(problem: Problem, values: Floats, pivots: Floats, drawn: Mask) -> Floats:
    """S0 rows, with whichever of γ and δ is not `drawn` taken from the pivots."""
    values = values.copy()
    if not drawn[GAMMA]:
        values[:, GAMMA] = problem.scale * np.exp(pivots[:, 0])
    theta = problem.prior.from_own(values)
    if not drawn[DELTA]:
        theta[:, DELTA] = problem.median + problem.scale * pivots[:, 1]
    return theta


def pole_damping(prior: Prior, alpha: Floats) -> Floats:
    """A factor that takes the pole at α = 1 out of a gap in the S1 location, leaving it nearly linear.

    Conditioning on the damped gap being zero, not on the gap itself, costs a weight of |factor|.
    """
    unskewed = not prior.free[BETA] and prior.marginals[BETA].low == 0
    has_pole = prior.frame == "S1" and prior.free[ALPHA] and not unskewed
    return np.cos(np.pi / 2 * alpha) if has_pole else np.ones_like(alpha)


def onto_constraint(problem: Problem, values: Floats, pivots: Floats, drawn: Mask) -> Floats:
    """Near α = 1, move β (or else α) so that a drawn S1 location gives the pivots' S0 location.

    The S0 location is δ + βγ tan(πα/2). There the tangent would magnify the least error of the
    adjustment into a law that is nowhere near the data.
    """
    prior, values = problem.prior, values.copy()
    if not (drawn[DELTA] and prior.frame == "S1"):
        return values
    gamma = with_pivots(problem, values, pivots, drawn)[:, GAMMA]
    zeta = (problem.median + problem.scale * pivots[:, 1] - values[:, DELTA]) / gamma
    tangent = skew_offset(values[:, ALPHA], 1.0)
    steep = (np.abs(tangent) > _STEEP) & (values[:, ALPHA] != 1)
    if prior.free[BETA]:
        values[steep, BETA] = prior.marginals[BETA].clip(zeta / tangent)[steep]
    elif prior.free[ALPHA] and values[0, BETA]:
        values[steep, ALPHA] = prior.marginals[ALPHA].clip(1 - 2 / np.pi * np.arctan(values[:, BETA] / zeta))[
            steep
        ]
    return values
