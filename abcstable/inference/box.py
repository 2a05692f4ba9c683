"""A box in parameter space, outside which simulating is a waste."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.checks import Check, judge
from abcstable.inference.weights import Weights
from abcstable.stable.law import GAMMA, PARAMETERS

_EDGE = 0.04  # of the box's width
_MAX_EDGE_WEIGHT = 0.01


class Box(NamedTuple):
    """It may reach past the prior, so draws come near an edge only where the box itself cuts."""

    low: Floats
    high: Floats

    @classmethod
    def everything(cls) -> "Box":
        return cls(np.array([-np.inf, -np.inf, 0, -np.inf]), np.full(4, np.inf))

    @classmethod
    def around(cls, theta: Floats, margin: float) -> "Box":
        """The range of the rows, widened on each side by a share of its width."""
        points = with_log_gamma(theta)
        reach = margin * np.ptp(points, axis=0)
        corners = np.array([points.min(axis=0) - reach, points.max(axis=0) + reach])
        corners[:, GAMMA] = np.exp(corners[:, GAMMA])
        return cls(*corners)

    def widths(self) -> Floats:
        return np.diff(with_log_gamma(np.array(self)), axis=0)[0]

    def edge_check(self, theta: Floats, weights: Weights, columns: Mask, advice: str) -> Check:
        with np.errstate(all="ignore"):
            position = (with_log_gamma(theta) - with_log_gamma(self.low)) / self.widths()
        touching = weights.values @ (np.abs(position - 0.5) > 0.5 - _EDGE) * columns
        return judge(
            "search-box",
            f"{touching.max():.1%} of the weight lies at the edge of the region searched for "
            f"{PARAMETERS[touching.argmax()]} (limit {_MAX_EDGE_WEIGHT:.0%}).",
            f"The region may cut off part of the posterior. {advice}",
            fail=bool(touching.max() > _MAX_EDGE_WEIGHT),
        )


def with_log_gamma(theta: Floats) -> Floats:
    points = theta.copy()
    with np.errstate(divide="ignore"):
        points[..., GAMMA] = np.log(points[..., GAMMA])
    return points
