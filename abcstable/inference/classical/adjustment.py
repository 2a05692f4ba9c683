"""Local-linear regression adjustment (Beaumont, Zhang and Balding 2002)."""

from dataclasses import replace

import numpy as np

from abcstable.inference.posterior import Posterior
from abcstable.inference.priors.prior import Prior
from abcstable.inference.priors.transform import LOYALTY, OWN, Chart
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
    """Adjust on the real line and map back, in whichever chart gives the most compact result."""
    deviations, weights = posterior.deviations, posterior.weights
    assert deviations is not None
    results = []
    for chart in Chart.candidates(prior):
        points = chart.from_lines(
            shifted(chart.to_lines(chart.points(posterior.theta)), deviations, weights.values)
        )
        theta = chart.theta(points)
        inside = np.isfinite(chart.log_prior(theta))
        if chart.replaced == OWN or weights.values @ inside > 0.95:
            volume = chart.log_volume(points, weights) - LOYALTY * (chart.replaced == OWN)
            results.append((volume, np.where(inside[:, None], theta, posterior.theta)))
    _, theta = min(results, key=lambda result: result[0])

    # The slope's error moves all draws alike, the more so the farther they slide.
    centre = weights.mean(deviations)
    leverage = centre @ np.linalg.lstsq(weights.covariance(deviations), centre, rcond=1e-12)[0]
    return replace(posterior, theta=theta, deviations=None, error_factor=float(np.sqrt(1 + leverage)))
