"""The linear learner: semi-automatic ABC, with regression adjustment and importance weights.

1. Regress θ on the features. The fitted value t estimates E[θ | data], and is the summary statistic
   (Fearnhead and Prangle 2012). Σ is the covariance of the residuals θ − t.
2. Keep the simulations whose t is nearest an anchor a, in the metric of Σ.
3. Move each kept θ to θ − B (t − a), where B is the slope of θ on t among them (Beaumont, Zhang and
   Balding 2002). They are now draws given t = a, with the proposal q for their prior.
4. Weight each by π(θ) / q(θ) · exp(θᵀ Σ⁻¹ (t_obs − a)).

The anchor is the observed t if it can be. But if prior and data disagree, no simulation from the
posterior looks like the data, so the anchor stays among the simulations. The last factor then carries
the draws the rest of the way: in an exponential family it is the likelihood ratio of t_obs to a.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Reals
from abcstable.inference.distance import length, whitener
from abcstable.inference.local.samplers import Draws, Round
from abcstable.inference.local.settings import SETTINGS
from abcstable.inference.weights import Weights, ess_share, tempered
from abcstable.summaries.regression import influences, least_squares, shifted


class _Statistic(NamedTuple):
    fitted: Floats  # (rows, free)
    observed: Floats  # (free,)
    covariance: Floats  # of the residuals


class Linear:
    def __call__(self, simulated: Round, keep: int, *, final: bool) -> Draws:
        """The second fit uses the rows that the first put nearest, where a straight line fits better."""
        total, regressors = simulated.features.shape
        rows: Ints = np.arange(min(total, SETTINGS.first_fit_rows))
        _, distance, _ = self._anchored(
            simulated, _learned(simulated, rows), min(keep, SETTINGS.first_fit_draws)
        )
        are_many = simulated.searched.size >= SETTINGS.few_and_many[1]
        local = min(total // SETTINGS.local_one_in[are_many], SETTINGS.enough_rows)
        rows = _nearest(
            distance, max(total // SETTINGS.least_one_in, local, SETTINGS.rows_a_regressor * regressors, keep)
        )
        statistic = _learned(simulated, rows)
        draws, distance, anchor = self._anchored(simulated, statistic, keep)
        if not (final and np.isfinite(draws.log_weight).any()):
            return draws

        near = _nearest(distance, keep)
        features, residuals = simulated.features[rows], simulated.points[rows] - statistic.fitted[rows]
        typical = least_squares(statistic.fitted[near] - anchor, simulated.features[near]).intercept
        influence = influences(features, simulated.observed - typical)
        log_weight = draws.log_weight
        if regressors <= SETTINGS.most_curved_features:
            log_weight = log_weight + self._second_order(
                residuals, influence, draws.points, statistic.observed - anchor
            )

        # An error in the observed statistic tilts the posterior like any other move of it (White's sandwich).
        weights = Weights(log_weight)
        whitening, posterior = whitener(statistic.covariance), weights.covariance(draws.points)
        pulls = residuals @ whitening @ whitening.T @ posterior
        variance = np.diag(posterior) + 1e-300
        # Where a posterior is skewed, as at a bound, the best line depends on where the proposal lay.
        standard = (draws.points - weights.mean(draws.points)) / np.sqrt(variance)
        skew = weights.mean(np.clip(standard, -SETTINGS.skew_reach, SETTINGS.skew_reach) ** 3)
        error = np.sqrt(
            influence**2 @ pulls**2 / variance + SETTINGS.other_error**2 + (SETTINGS.skew_error * skew) ** 2
        )
        return draws._replace(log_weight=log_weight, shared_error=error, curved=_curved(features, residuals))

    def _second_order(self, residuals: Floats, influence: Floats, points: Floats, moved: Floats) -> Reals:
        return 0.0

    def _anchored(self, simulated: Round, statistic: _Statistic, keep: int) -> tuple[Draws, Floats, Floats]:
        """Draws around an anchor that leaves their weights fairly even; each row's distance; the anchor."""
        aim, best, best_share = statistic.observed, None, 0.0
        for _ in range(SETTINGS.anchor_moves):
            distance, near, anchor = _around(simulated, statistic, aim, keep)
            draws = _adjusted(simulated, statistic, distance, near, anchor)
            share = ess_share(draws.log_weight)
            if share <= best_share * SETTINGS.least_progress and best_share > SETTINGS.fairly_even:
                break
            best, best_share = (draws, distance, anchor), share
            if share > SETTINGS.even_enough or not share or not simulated.searched.size:
                break
            aim = anchor + tempered(draws.log_weight).mean(draws.points) - draws.points.mean(axis=0)
        assert best
        return best


class Cautious(Linear):
    """For features that cannot be extrapolated: it goes no farther than the nearest simulations."""

    def _anchored(self, simulated: Round, statistic: _Statistic, keep: int) -> tuple[Draws, Floats, Floats]:
        distance, near, anchor = _around(simulated, statistic, statistic.observed, keep)
        return (
            _adjusted(simulated, statistic._replace(observed=anchor), distance, near, anchor),
            distance,
            anchor,
        )


class SecondOrder(Linear):
    """For a few well-behaved features, which can also show how much the data say."""

    def _second_order(self, residuals: Floats, influence: Floats, points: Floats, moved: Floats) -> Reals:
        """The quadratic part of the log likelihood ratio of the data to the kept simulations.

        Data sets with equal estimates differ in how much they say: five moderate outliers pin a tail down
        better than one huge one. Products of residuals, regressed on the features, show by how much, as in
        the heteroscedastic adjustment of Blum and François (2010).
        That regression is noisy, so its result is shrunk by the share that is noise.
        """
        whitening = whitener(np.cov(residuals, rowvar=False))
        first, second = np.triu_indices(len(whitening))

        def terms(offsets: Floats) -> tuple[Floats, Floats]:
            white = offsets @ whitening
            bounded = np.clip(white, -SETTINGS.curvature_reach, SETTINGS.curvature_reach)
            return white, bounded[:, first] * bounded[:, second]

        white, products = terms(residuals)
        skew = least_squares(white, products)  # the part that the linear tilt has brought about already
        scaling = whitener(np.cov(products - skew(white), rowvar=False))
        change = (influence @ products - moved @ whitening @ skew.slope) @ scaling
        noise, size = (
            np.sum(influence**2 @ ((products - skew(white)) @ scaling) ** 2),
            change @ change + 1e-300,
        )
        change *= np.clip(1 - noise / size, 0, SETTINGS.most_curvature / np.sqrt(size))
        white, products = terms(points - points.mean(axis=0))
        most = SETTINGS.most_curvature
        return np.clip((products - skew(white)) @ scaling @ change, -most, most)


def _curved(features: Floats, residuals: Floats) -> float:
    """If the features tell how far off the regression will be, the statistic has missed something."""
    sizes = np.abs(residuals)
    missed = (sizes - least_squares(features, sizes)(features)).var(axis=0, ddof=features.shape[1] + 1)
    return float(np.max(1 - missed / (sizes.var(axis=0) + 1e-300)))


def _learned(simulated: Round, rows: Ints) -> _Statistic:
    fit = least_squares(simulated.features[rows], simulated.points[rows])
    fitted = fit(simulated.features)
    covariance = np.atleast_2d(np.cov(simulated.points[rows] - fitted[rows], rowvar=False))
    return _Statistic(fitted, fit(simulated.observed[None])[0], covariance)


def _around(simulated: Round, statistic: _Statistic, aim: Floats, keep: int) -> tuple[Floats, Ints, Floats]:
    """Gives every row's distance from the statistic aimed at, the rows to keep, and the anchor."""
    matched = simulated.searched if simulated.searched.size else np.arange(aim.size)
    whitening = whitener(statistic.covariance[np.ix_(matched, matched)])
    distance = length(statistic.fitted[:, matched] @ whitening - aim[matched] @ whitening)
    near = _nearest(distance, keep)
    nearest = near[
        _nearest(distance[near], max(int(SETTINGS.anchor_share * keep), SETTINGS.least_anchor_draws))
    ]
    return distance, near, statistic.fitted[nearest].mean(axis=0)


def _adjusted(simulated: Round, statistic: _Statistic, distance: Floats, near: Ints, anchor: Floats) -> Draws:
    """Steps 3 and 4. A parameter that was solved for has no bounds or proposal, so it moves all the way."""
    transform, searched, covariance = simulated.transform, simulated.searched, statistic.covariance
    whitening = whitener(covariance[np.ix_(searched, searched)])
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
    cap = possible[int(SETTINGS.cap_level * possible.size)] + SETTINGS.cap_margin if possible.size else 0
    return Draws(transform, points, np.minimum(log_weight, cap), float(distance[near].max()), 0 * anchor)


def _with_products(deviations: Floats, searched: Ints) -> Floats:
    """With many parameters even the nearest draws are far, and a plane through them would miss the anchor."""
    first, second = (searched[index] for index in np.triu_indices(searched.size))
    if searched.size < SETTINGS.products_from or len(deviations) < SETTINGS.rows_a_product * first.size:
        return deviations
    return np.hstack([deviations, deviations[:, first] * deviations[:, second]])


def _nearest(distance: Floats, count: int) -> Ints:
    """In the order of the rows, which is the quickest to gather."""
    return np.sort(np.argpartition(distance, min(count, distance.size) - 1)[:count])
