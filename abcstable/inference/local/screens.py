"""How a round's features are made fit for a learner. Only the screen by rank heeds `keep`."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.local.settings import SETTINGS
from abcstable.summaries.features import Features, Taming

Screened: TypeAlias = tuple[Floats, Floats, Floats]  # the rows, their features, and the observed features
Screen: TypeAlias = Callable[[Features, Floats, Floats, Floats, int], Screened]


def as_they_are(kind: Features, theta: Floats, features: Floats, observed: Floats, keep: int) -> Screened:
    return theta, features, observed


def by_rank(kind: Features, theta: Floats, features: Floats, observed: Floats, keep: int) -> Screened:
    """The rows nearest the data, with each feature replaced by its rank."""
    pooled = np.vstack([observed, features]).T
    ranks = np.array([np.searchsorted(np.sort(x), x) for x in pooled], np.float32).T
    near = np.argsort(np.sum((ranks[1:] - ranks[0]) ** 2, axis=1), kind="stable")[:keep]
    return theta[near], ranks[1:][near], ranks[0].astype(float)


def tamed(kind: Features, theta: Floats, features: Floats, observed: Floats, keep: int) -> Screened:
    """Without the rows that are wild where the data are not: their fitted values could land anywhere."""
    taming, unlike = Taming(features), kind.unlike(features, observed)
    features, observed = taming(features), taming(observed[None])[0].astype(float)
    wildness = (np.abs(features) - np.maximum(2 * np.abs(observed), 1)).max(axis=1)
    usual = (wildness <= max(np.quantile(wildness, SETTINGS.tame_share), 0)) & (
        unlike <= max(np.quantile(unlike, SETTINGS.alike_share), 1)
    )
    return theta[usual], features[usual], observed
