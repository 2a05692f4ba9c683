"""Is a posterior wider than the data allow? The answer needs no learner, and nor does the remedy.

Twins are two simulations at one θ. Under an exact posterior, θ moves no feature by more than that feature's
own noise, so the twins' features have a correlation of at most about one half. If it is far higher, the
learner is stuck. Plain ABC by those same features is not: it sifts out the rows that are nearest the data.

Rows that were simulated elsewhere have no twins. Neighbours in θ then stand in. They are less alike than
twins, so they may miss a stuck learner, but they cannot accuse a sound one.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.distance import whitener
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.estimators.training_set import TrainingSet
from abcstable.inference.pooled.conditioning import Target
from abcstable.inference.pooled.settings import SETTINGS
from abcstable.inference.sampling import NormalMixture
from abcstable.inference.weights import Weights

_FEWEST = 30  # Fewer effective pairs, or sifted rows, show nothing.
_DIMENSIONS = 5  # Rows are counted as if there were at most so many parameters.
_MOST_NEIGHBOURS = 8000  # Without twins, only so many of the latest rows are looked at.
_MARKS = 500  # Features are ranked among so many rows.
_FLAT = 0.2  # A feature whose normal scores have less variance is nearly always at one value.


class Twins(NamedTuple):
    support: float = np.inf  # the effective number of rows that lie in the posterior
    correlation: float = 0.0  # the largest, over the features
    sifted: Floats = np.empty((0, 0))  # if the learner is stuck, the reals of the rows nearest the data

    @property
    def is_stuck(self) -> bool:
        return bool(self.sifted.size)


def twins_of(target: Target) -> Twins:
    """The table's own rows serve, each weighted to stand for a draw from the posterior."""
    training, table = target.fit.training, target.fit.training.table
    logs = np.full(table.size, -np.inf)
    firsts, places = table.twins, np.arange(training.rows.size)
    places = places if firsts.size else places[-_MOST_NEIGHBOURS:]  # It may be asked for each of many groups.
    seen = training.rows[places]
    logs[seen] = training.log_prior_weights[seen] + target.log_likelihood(training.theta.at(places))
    # Weights grow uneven with the dimension alone, which says nothing against the posterior.
    support = Weights(logs * min(_DIMENSIONS / training.space.size, 1)).ess
    if training.space.is_vast:  # No row is near the posterior then, but the proposal is little wider.
        logs[training.rows] = np.log(training.weights)
    if (weights := Weights(logs)).ess < _FEWEST:
        return Twins(support)
    rows = weights.resample(int(min(weights.ess, SETTINGS.sifted_from)), training.rng)
    if np.isfinite(logs[firsts]).any():
        seconds, pairs = firsts + 1, Weights(logs[firsts])
    else:
        firsts, seconds = _neighbours(training, rows)
        pairs = Weights.equal(firsts.size)
    if pairs.ess < _FEWEST:
        return Twins(support)
    ranking = Scaling.ranking(table.features[rows[:_MARKS]])
    first, second = (ranking(table.features[each]) for each in (firsts, seconds))
    variances = (pairs.sd(first) ** 2 + pairs.sd(second) ** 2) / 2
    correlations = np.where(
        variances > _FLAT, 1 - pairs.mean((first - second) ** 2) / (2 * variances + 1e-9), 0
    )
    if training.space.is_vast:  # The proposal has up to twice the variance, and so twice the odds.
        correlations /= 2 - correlations
    largest = float(correlations.max())
    if largest - 2 * (1 - largest**2) / pairs.ess**0.5 < SETTINGS.stuck_correlation:
        return Twins(support, largest)
    distances = (ranking(table.features[rows]) - ranking(target.observed[None])) ** 2 @ correlations.clip(
        0
    ) ** 4
    kept = max(int(SETTINGS.sifted_share * rows.size), _FEWEST + 5 * training.space.size)
    sifted = table.reals[rows[np.argsort(distances, kind="stable")[:kept]]]
    # Data may happen to tell less than their twins do. Then sifting finds nothing narrower.
    narrow, whole = (_fitted(each, training) for each in (sifted, table.reals[rows]))
    gain = np.mean(narrow.log_density(sifted) - whole.log_density(sifted))
    return Twins(support, largest, sifted) if gain > SETTINGS.sifting_gain else Twins(support, largest)


def _neighbours(training: TrainingSet, draws: Ints) -> tuple[Ints, Ints]:
    """Some of the rows that are `draws` from the posterior, and the row nearest to each in θ."""
    reals, firsts = training.table.reals, np.unique(draws[:: 1 + draws.size // _MARKS])
    white = (reals - reals[draws].mean(axis=0)) @ whitener(np.cov(reals[draws], rowvar=False))
    others = training.rows[np.argsort(np.sum(white[training.rows] ** 2, axis=1))[: SETTINGS.sifted_from]]
    distances = np.sum(white[others] ** 2, axis=1) - 2 * white[firsts] @ white[others].T
    return firsts, others[np.where(firsts[:, None] == others, np.inf, distances).argmin(axis=1)]


def _fitted(reals: Floats, training: TrainingSet) -> NormalMixture:
    return NormalMixture.fitted(reals, Weights.equal(len(reals)), SETTINGS.components[1], training.rng)
