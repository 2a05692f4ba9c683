"""Solving for scale and location instead of searching for them.

In a location-scale family, for a standard sample z with median m(z) and spread s(z), the scale
s_obs / s(z) and the location m_obs − scale · m(z) reproduce the observed median and spread exactly.
They come out as if proposed from a flat law on the location and the log scale.
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.problem import Problem
from abcstable.stable.law import DELTA, GAMMA
from abcstable.summaries.shape import Shape


def simulate_pivots(problem: Problem, shape: Shape, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """The rows with their scale and location solved for, their features, and the observed features."""
    theta = theta.copy()
    theta[:, GAMMA], theta[:, DELTA] = 1, 0
    described = problem.simulator(theta, shape)
    observed = shape(problem.standardised[None])[0].astype(float)
    with np.errstate(all="ignore"):
        theta[:, GAMMA] = problem.scale * observed[1] / described[:, 1].astype(float)
        theta[:, DELTA] = problem.median + problem.scale * observed[0] - theta[:, GAMMA] * described[:, 0]
    return theta, described[:, 2:], observed[2:]
