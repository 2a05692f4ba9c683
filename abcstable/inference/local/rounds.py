"""What a learner is given after one round of simulations, and what it gives back."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.priors.transform import Transform
from abcstable.inference.weights import tempered


class Round(NamedTuple):
    transform: Transform
    points: Floats  # (rows, free): the parameters, transformed
    searched: Ints  # the columns of the points that were drawn; the rest were solved for
    features: Floats  # (rows, r)
    observed: Floats  # (r,)
    log_weight: Callable[[Floats], Floats]  # of whole rows: log prior − log proposal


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


class Learner(Protocol):
    def __call__(self, simulated: Round, keep: int, *, final: bool) -> Draws:
        """About `keep` weighted posterior draws. Only the `final` round needs their errors."""
