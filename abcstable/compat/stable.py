"""Released functions for the stable model that no built-in algorithm needs. Plugins may import them."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.inference.distance import inverse_root, length
from abcstable.inference.local.linear import SecondOrder
from abcstable.inference.local.samplers import SolveScaleAndLocation
from abcstable.inference.priors.distributions import Distribution
from abcstable.inference.priors.prior import Prior, model_priors
from abcstable.inference.problem import Problem
from abcstable.models.base import Model, default_model
from abcstable.stable.law import ALPHA, BETA, DELTA, GAMMA, skew_offset
from abcstable.summaries.base import Summary
from abcstable.summaries.regression import least_squares, shifted
from abcstable.summaries.shape import Shape

_STEEP = 3.0  # |tan(πα/2)| exceeds it within 0.2 of α = 1
_FIRST_FIT_ROWS, _ROWS_PER_REGRESSOR, _FULL_TRUST_ROWS = 8000, 15, 16_000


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
    has_pole = prior.stated_in == "S1" and prior.free[ALPHA] and not unskewed
    return np.cos(np.pi / 2 * alpha) if has_pole else np.ones_like(alpha)


def onto_constraint(problem: Problem, values: Floats, pivots: Floats, drawn: Mask) -> Floats:
    """Near α = 1, move β (or else α) so that a drawn S1 location gives the pivots' S0 location.

    The S0 location is δ + βγ tan(πα/2). There the tangent would magnify the least error of the
    adjustment into a law that is nowhere near the data.
    """
    prior, values = problem.prior, values.copy()
    if not (drawn[DELTA] and prior.stated_in == "S1"):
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


class Learned(NamedTuple):
    deviations: Floats  # (rows, targets): fitted values less the observed data's
    distance: Floats  # (rows,), in posterior sds
    neighbours: Ints  # the nearest third of the rows


def learn_statistic(regressors: Floats, observed: Floats, targets: Floats, matched: int) -> Learned:
    """Regress targets (rows, t) on regressors (rows, r); measure distance in the first `matched` fits.

    The second fit uses the rows that the first put nearest, where a straight line fits better.
    """
    rows = np.arange(min(len(targets), _FIRST_FIT_ROWS))
    for _ in range(2):
        fit = least_squares(regressors[rows], targets[rows])
        fitted = fit(regressors)
        deviations = fitted - fit(observed[None])
        residuals = (targets - fitted)[rows, :matched]
        spread = residuals.std(axis=0) + 1e-300
        whitening = inverse_root(np.atleast_2d(np.cov(residuals / spread, rowvar=False)), 1e-6)
        distance = length(deviations[:, :matched] / spread @ whitening)
        rows = np.argsort(distance)[: max(len(targets) // 3, _ROWS_PER_REGRESSOR * regressors.shape[1])]
    return Learned(deviations, distance, rows)


def spread_ratio(
    regressors: Floats, observed: Floats, targets: Floats, learned: Learned, kept: Ints
) -> Floats:
    """Each target's posterior sd for the observed data, over that for the kept simulations.

    Data sets with equal estimates differ in how much they say: five moderate outliers pin α down
    better than one huge one. Regressing squared residuals recovers that (Blum and François 2010).
    The regression is noisy, so at most half of its effect is taken, and less from few rows.
    """
    rows = learned.neighbours
    residuals = shifted(targets[rows], learned.deviations[rows], np.ones(len(rows)))
    squares = (residuals - residuals.mean(axis=0)) ** 2
    variance = least_squares(regressors[rows], squares / squares.mean(axis=0))
    at_observed, at_kept = (
        np.clip(variance(x), 1 / 3, 3).mean(axis=0) for x in (observed[None], regressors[kept])
    )
    trust = 0.5 * min(len(rows) / _FULL_TRUST_ROWS, 1)
    return np.sqrt(at_observed / at_kept) ** trust


def with_log_gamma(theta: Floats) -> Floats:
    points = theta.copy()
    with np.errstate(divide="ignore"):
        points[..., GAMMA] = np.log(points[..., GAMMA])
    return points


def default_priors(data: Floats, min_alpha: float) -> dict[str, Distribution]:
    """Those of the default model."""
    return model_priors(default_model(), data, {"alpha": min_alpha})


def simulate_solved(problem: Problem, theta: Floats) -> tuple[Floats, Floats, Floats]:
    return SolveScaleAndLocation(problem).simulate(theta)


infer = SecondOrder()


def summaries_of(
    model: Model, summary: Summary, theta: Floats, n: int, bits: np.random.BitGenerator
) -> Floats:
    return model.summaries(theta, n, bits, summary)
