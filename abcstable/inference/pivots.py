"""Solving for γ and δ instead of searching for them.

S0 is a location-scale family. For a standard sample z with median m(z) and spread s(z), the values
γ = s_obs / s(z) and δ = m_obs − γ m(z) reproduce the observed median and spread exactly. The pivots
are log γ and δ on the scale of the standardised data.
"""

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.inference.problem import Problem
from abcstable.stable.law import DELTA, GAMMA
from abcstable.summaries.shape import Shape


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
        delta_gap = np.arcsinh((solved[:, DELTA] - values[:, DELTA]) / problem.scale)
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
