"""From one round of simulations to weighted posterior draws, by regression.

The parameters are regressed on the features, and the fitted values t are the statistic. The draws
whose t is nearest an anchor are slid to it (Beaumont et al. 2002), and weighted by prior / proposal.

The anchor is the observed t if it can be. But if prior and data disagree, no simulation from the
posterior looks like the data. The anchor then stays among the simulations, and the weights carry the
rest of the way: for an exponential family, moving t by Δ multiplies the likelihood by exp(θᵀ Σ⁻¹ Δ),
where Σ is the covariance of the regression's residuals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.distance import inverse_root, length
from abcstable.inference.priors.transform import Transform
from abcstable.inference.weights import Weights, ess_share, tempered
from abcstable.summaries.regression import RIDGE, influences, least_squares, shifted

_FIRST_FIT_ROWS = 8000
_ROWS_PER_REGRESSOR = 15
_BEND_REACH, _MOST_BEND, _MOST_LOG_BEND = 3.0, 0.4, 1.0  # a quadratic is trusted only so far
_ENOUGH_ROWS = 24_000  # for the local fit; with more at hand, it is made more local
_ANCHOR_SHARE = 1 / 40  # of the kept draws: the nearest, whose mean is the anchor
_CAP_LEVEL, _CAP_MARGIN = 0.995, 2.0  # no log weight is more than this above that quantile
_MOST_CURVED_FEATURES = 36  # with more, the curvature is mostly noise
_OTHER_ERROR = 0.018  # in posterior sds: what the sandwich leaves out, as measured over seeds
_ANCHOR_MOVES = 6
_EVEN_ENOUGH = 0.6  # ESS per draw at which the anchor stays


class Round(NamedTuple):
    transform: Transform
    points: Floats  # (rows, free)
    searched: Ints  # the columns of the points that were drawn; the rest were solved for
    features: Floats  # (rows, r)
    observed: Floats  # (r,)
    log_weight: Callable[[Floats], Floats]  # of whole rows: log prior − log proposal
    rough: bool = False  # go no farther than the nearest simulations
    tame: bool = True  # if not, the features are too many and too wild to show the curvature
    ridge: float = RIDGE


class Draws(NamedTuple):
    transform: Transform
    points: Floats
    log_weight: Floats
    distance: float  # of the farthest from the anchor, in posterior sds
    shared_error: Floats  # (free,), in posterior sds: the regression's error, which moves all draws alike
    curved: float = 0.0  # the largest share of the variance of a residual's size that the features explain

    @property
    def theta(self) -> Floats:
        return self.transform.theta(self.points)

    def log_volume(self) -> float:
        possible = np.isfinite(self.log_weight).mean() > 0.1
        return self.transform.log_volume(self.points, tempered(self.log_weight)) if possible else np.inf


class _Statistic(NamedTuple):
    fitted: Floats  # (rows, free)
    observed: Floats  # (free,)
    covariance: Floats  # of the residuals


def infer(simulated: Round, keep: int, *, final: bool) -> Draws:
    """The second fit uses the rows that the first put nearest, where a straight line fits better."""
    total, regressors = simulated.features.shape
    rows: Ints = np.arange(min(total, _FIRST_FIT_ROWS))
    _, distance, _ = _anchored(simulated, _learned(simulated, rows), min(keep, 400))
    local = min(total // (3 if simulated.searched.size < 4 else 4), _ENOUGH_ROWS)
    rows = _nearest(distance, max(total // 6, local, _ROWS_PER_REGRESSOR * regressors, keep))
    if not simulated.tame:
        simulated, rows = _within_range(simulated, rows)
    statistic = _learned(simulated, rows)
    draws, distance, anchor = _anchored(simulated, statistic, keep)
    if not (final and np.isfinite(draws.log_weight).any()):
        return draws

    near = _nearest(distance, keep)
    features, residuals = simulated.features[rows], simulated.points[rows] - statistic.fitted[rows]
    typical = least_squares(statistic.fitted[near] - anchor, simulated.features[near]).intercept
    influence, moved = (
        influences(features, simulated.observed - typical, simulated.ridge),
        statistic.observed - anchor,
    )
    log_weight = draws.log_weight
    if simulated.tame and regressors <= _MOST_CURVED_FEATURES:
        log_weight = log_weight + _curvature(residuals, influence, draws.points, moved)

    # An error in the observed statistic tilts the posterior like any other move of it (White's sandwich).
    whitening, posterior = _whitening(statistic.covariance), Weights(log_weight).covariance(draws.points)
    pulls = residuals @ whitening @ whitening.T @ posterior
    error = np.sqrt(influence**2 @ pulls**2 / (np.diag(posterior) + 1e-300))
    error = np.hypot(error, _OTHER_ERROR)
    return draws._replace(log_weight=log_weight, shared_error=error, curved=_curved(features, residuals))


def _within_range(simulated: Round, rows: Ints) -> tuple[Round, Ints]:
    """A feature that is rare among the fitted rows has a wild slope, which could send other rows anywhere."""
    local = simulated.features[rows]
    kept = np.all((simulated.features >= local.min(axis=0)) & (simulated.features <= local.max(axis=0)), 1)
    fewer = simulated._replace(points=simulated.points[kept], features=simulated.features[kept])
    return fewer, np.cumsum(kept)[rows] - 1


def _curved(features: Floats, residuals: Floats) -> float:
    """If the features tell how far off the regression will be, the statistic has missed something."""
    sizes = np.abs(residuals)
    missed = (sizes - least_squares(features, sizes)(features)).var(axis=0, ddof=features.shape[1] + 1)
    return float(np.max(1 - missed / (sizes.var(axis=0) + 1e-300)))


def _learned(simulated: Round, rows: Ints) -> _Statistic:
    fit = least_squares(simulated.features[rows], simulated.points[rows], ridge=simulated.ridge)
    fitted = fit(simulated.features)
    covariance = np.atleast_2d(np.cov(simulated.points[rows] - fitted[rows], rowvar=False))
    return _Statistic(fitted, fit(simulated.observed[None])[0], covariance)


def _anchored(simulated: Round, statistic: _Statistic, keep: int) -> tuple[Draws, Floats, Floats]:
    """Draws around an anchor that leaves their weights fairly even; every row's distance from it; and it."""
    matched = simulated.searched if simulated.searched.size else np.arange(len(statistic.observed))
    whitening = _whitening(statistic.covariance[np.ix_(matched, matched)])
    white, wish, best = statistic.fitted[:, matched] @ whitening, statistic.observed, None
    for _ in range(_ANCHOR_MOVES):
        distance = length(white - wish[matched] @ whitening)
        near = _nearest(distance, keep)
        nearest = near[_nearest(distance[near], max(int(_ANCHOR_SHARE * keep), 5))]
        anchor = statistic.fitted[nearest].mean(axis=0)
        points, log_weight = _slid(
            simulated, statistic._replace(observed=anchor) if simulated.rough else statistic, near, anchor
        )
        share = ess_share(log_weight)
        if best and share <= best[0] * 1.02 and best[0] > 0.2:
            break
        best = (
            share,
            Draws(simulated.transform, points, log_weight, float(distance[near].max()), np.zeros(wish.size)),
            distance,
            anchor,
        )
        if share > _EVEN_ENOUGH or not share or simulated.rough or not simulated.searched.size:
            break
        wish = anchor + tempered(log_weight).mean(points) - points.mean(axis=0)
    assert best
    return best[1:]


def _slid(simulated: Round, statistic: _Statistic, near: Ints, anchor: Floats) -> tuple[Floats, Floats]:
    """Points and log weights. What was solved for has no bounds or proposal, and slides all the way."""
    transform, searched, covariance = simulated.transform, simulated.searched, statistic.covariance
    whitening = _whitening(covariance[np.ix_(searched, searched)])
    tilt = whitening @ whitening.T @ (statistic.observed - anchor)[searched]
    remainder = statistic.observed - anchor - covariance[:, searched] @ tilt
    reals = transform.unconstrained(simulated.points[near])
    deviations = _with_products(statistic.fitted[near] - anchor, searched)
    points = transform.constrained(shifted(reals, deviations, np.ones(len(near))))
    remainder[searched] = 0
    points += remainder
    log_weight = simulated.log_weight(transform.theta(points)) + (points - anchor)[:, searched] @ tilt
    # A stray draw in the proposal's far tail would take all the weight.
    possible = np.sort(log_weight[np.isfinite(log_weight)])
    return points, np.minimum(
        log_weight, possible[int(_CAP_LEVEL * possible.size)] + _CAP_MARGIN if possible.size else 0
    )


def _with_products(deviations: Floats, searched: Ints) -> Floats:
    """With many parameters even the nearest draws are far, and a plane through them would miss the anchor."""
    first, second = (searched[index] for index in np.triu_indices(searched.size))
    if searched.size < 3 or len(deviations) < 30 * first.size:
        return deviations
    return np.hstack([deviations, deviations[:, first] * deviations[:, second]])


def _curvature(residuals: Floats, influence: Floats, points: Floats, moved: Floats) -> Floats:
    """The quadratic part of the log likelihood ratio of the observed data to the kept simulations.

    Data sets with equal estimates differ in how much they say: five moderate outliers pin a tail down
    better than one huge one. Products of residuals, regressed on the features, show by how much.
    That regression is noisy, so its result is shrunk by the share that is noise.
    """
    whitening = _whitening(np.cov(residuals, rowvar=False))
    first, second = np.triu_indices(len(whitening))

    def terms(offsets: Floats) -> tuple[Floats, Floats]:
        white = offsets @ whitening
        bounded = np.clip(white, -_BEND_REACH, _BEND_REACH)
        return white, bounded[:, first] * bounded[:, second]

    white, products = terms(residuals)
    skew = least_squares(white, products)  # the part that the linear tilt has brought about already
    scaling = _whitening(np.cov(products - skew(white), rowvar=False))
    change = (influence @ products - moved @ whitening @ skew.slope) @ scaling
    noise, size = np.sum(influence**2 @ ((products - skew(white)) @ scaling) ** 2), change @ change + 1e-300
    change *= np.clip(1 - noise / size, 0, _MOST_BEND / np.sqrt(size))
    white, products = terms(points - points.mean(axis=0))
    return np.clip((products - skew(white)) @ scaling @ change, -_MOST_LOG_BEND, _MOST_LOG_BEND)


def _whitening(covariance: Floats) -> Floats:
    covariance = np.atleast_2d(covariance)
    spread = np.sqrt(np.diag(covariance)) + 1e-300
    return inverse_root(covariance / spread / spread[:, None], 1e-9) / spread[:, None]


def _nearest(distance: Floats, count: int) -> Ints:
    """In the order of the rows, which is the quickest to gather."""
    return np.sort(np.argpartition(distance, min(count, distance.size) - 1)[:count])
