"""Solving for scale and location instead of searching for them.

In a location-scale family, for a standard sample z with median m(z) and spread s(z), the scale
s_obs / s(z) and the location m_obs − scale · m(z) reproduce the observed median and spread exactly.
They come out as if proposed from a flat law on the location and the log scale.
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.problem import Problem


def simulate_solved(problem: Problem, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """The rows with their scale and location solved for, their features, and the observed features."""
    assert problem.model.affine
    (scale, location), theta = problem.model.affine, theta.copy()
    features, observed = problem.features(invariant=True)
    theta[:, scale], theta[:, location] = 1, 0
    described = problem.simulator(theta, features)
    with np.errstate(all="ignore"):
        theta[:, scale] = problem.scale * observed[1] / described[:, 1].astype(float)
        theta[:, location] = problem.median + problem.scale * observed[0] - theta[:, scale] * described[:, 0]
    return theta, described[:, 2:], observed[2:]
