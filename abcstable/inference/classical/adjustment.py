"""Local-linear regression adjustment (Beaumont, Zhang and Balding 2002)."""

from dataclasses import replace

import numpy as np

from abcstable.inference.posterior import Posterior
from abcstable.inference.priors.prior import Prior
from abcstable.inference.priors.transform import HYSTERESIS, OWN, Transform
from abcstable.summaries.regression import shifted

MIN_DRAWS_PER_COMPONENT = 5  # with fewer, the regression fits noise and the draws collapse


def can_adjust(posterior: Posterior) -> bool:
    if posterior.deviations is None:
        return False
    distinct = len(np.unique(posterior.deviations, axis=0))
    return min(posterior.weights.ess, distinct) >= MIN_DRAWS_PER_COMPONENT * (
        posterior.deviations.shape[1] + 1
    )


def adjust(posterior: Posterior, prior: Prior) -> Posterior:
    """Adjust on the real line and map back, in whichever transform gives the most compact result."""
    deviations, weights = posterior.deviations, posterior.weights
    assert deviations is not None
    results = []
    for transform in Transform.candidates(prior):
        points = transform.constrained(
            shifted(transform.unconstrained(transform.points(posterior.theta)), deviations, weights.values)
        )
        theta = transform.theta(points)
        inside = np.isfinite(transform.log_prior(theta))
        if transform.replaced == OWN or weights.values @ inside > 0.95:
            volume = transform.log_volume(points, weights) - HYSTERESIS * (transform.replaced == OWN)
            results.append((volume, np.where(inside[:, None], theta, posterior.theta)))
    _, theta = min(results, key=lambda result: result[0])

    # The slope's error moves all draws alike, the more so the farther they slide.
    centre = weights.mean(deviations)
    leverage = centre @ np.linalg.lstsq(weights.covariance(deviations), centre, rcond=1e-12)[0]
    return replace(posterior, theta=theta, deviations=None, error_factor=float(np.sqrt(1 + leverage)))
