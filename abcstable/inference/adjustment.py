"""Local-linear regression adjustment (Beaumont, Zhang and Balding 2002)."""

from dataclasses import replace

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.posterior import Posterior
from abcstable.inference.priors import Marginal, Prior
from abcstable.inference.weights import Weights
from abcstable.stable.law import DELTA, convert
from abcstable.summaries.regression import least_squares

MIN_DRAWS_PER_COMPONENT = 5  # with fewer, the regression fits noise and the draws collapse


def shifted(values: Floats, deviations: Floats, weights: Floats) -> Floats:
    """Slide values (rows, columns) along their regression on the deviations, to deviation zero."""
    return values - deviations @ least_squares(deviations, values, weights).slope


def can_adjust(posterior: Posterior) -> bool:
    if posterior.deviations is None:
        return False
    distinct = len(np.unique(posterior.deviations, axis=0))
    return min(posterior.weights.ess, distinct) >= MIN_DRAWS_PER_COMPONENT * (
        posterior.deviations.shape[1] + 1
    )


def adjust(posterior: Posterior, prior: Prior) -> Posterior:
    """Adjust on the real line and map back, so that every draw stays inside the prior."""
    assert posterior.deviations is not None
    theta, weights = posterior.theta, posterior.weights.values
    own = prior.own(theta)
    free = [(column, marginal) for column, marginal in enumerate(prior.marginals) if not marginal.fixed]
    lines = shifted(np.column_stack([to_line(own[:, j], m) for j, m in free]), posterior.deviations, weights)
    for line, (column, marginal) in zip(lines.T, free, strict=True):
        own[:, column] = from_line(line, marginal)
    adjusted = prior.from_own(own)

    if prior.free[DELTA] and prior.frame == "S1":
        # The S0 location is the one that is linear in the statistic, above all near α = 1.
        in_s0 = adjusted.copy()
        in_s0[:, DELTA:] = shifted(theta[:, DELTA:], posterior.deviations, weights)
        inside = np.isfinite(prior.marginals[DELTA].log_density(convert(in_s0, "S0", "S1")[:, DELTA]))
        if inside.all():
            adjusted = in_s0
        elif weights @ inside > 0.95 and not posterior.chains:
            return replace(
                posterior, theta=in_s0[inside], weights=Weights.of(weights[inside]), deviations=None
            )
    return replace(posterior, theta=adjusted, deviations=None)


def to_line(x: Floats, marginal: Marginal) -> Floats:
    """Probit between two bounds, log above one, or nothing.

    The logit's long tails make draws near a bound too influential: β's sd came out a tenth too small.
    """
    from scipy.special import ndtri

    low, high = marginal.low, marginal.high
    if np.isfinite(high):
        return ndtri(np.clip((x - low) / (high - low), 1e-300, 1 - 1e-16))
    return np.log(np.maximum(x - low, 1e-300)) if np.isfinite(low) else x


def from_line(line: Floats, marginal: Marginal) -> Floats:
    from scipy.special import ndtr

    low, high = marginal.low, marginal.high
    if not np.isfinite(low):
        return line
    x = low + (high - low) * ndtr(line) if np.isfinite(high) else low + np.exp(np.minimum(line, 700))
    return np.clip(x, np.nextafter(low, high), np.nextafter(high, low))
