"""A box in parameter space, outside which simulating is a waste."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.checks import Check, judge
from abcstable.inference.weights import Weights
from abcstable.models.parameter import Parameter, from_logs, logs_from_poles

_EDGE = 0.04  # of the box's width
_MAX_EDGE_WEIGHT = 0.01


class Box(NamedTuple):
    """It may reach past the prior, so draws come near an edge only where the box itself cuts."""

    low: Floats
    high: Floats

    @classmethod
    def everything(cls) -> "Box":
        return cls(np.array([-np.inf]), np.array([np.inf]))

    @classmethod
    def around(cls, theta: Floats, margin: float, parameters: Sequence[Parameter]) -> "Box":
        """The range of the rows, widened on each side by a share of its width; for a scale, in logs."""
        poles = _poles(parameters)
        points = logs_from_poles(theta, poles)
        reach = margin * np.ptp(points, axis=0)
        corners = np.array([points.min(axis=0) - reach, points.max(axis=0) + reach])
        return cls(*np.sort(from_logs(corners, poles, theta[0] < poles), axis=0))

    def widths(self, parameters: Sequence[Parameter]) -> Floats:
        return np.diff(logs_from_poles(np.array(self), _poles(parameters)), axis=0)[0]

    def edge_check(
        self, theta: Floats, weights: Weights, columns: Mask, advice: str, parameters: Sequence[Parameter]
    ) -> Check:
        poles = _poles(parameters)
        with np.errstate(all="ignore"):
            position = (logs_from_poles(theta, poles) - logs_from_poles(self.low, poles)) / self.widths(
                parameters
            )
        touching = weights.values @ (np.abs(position - 0.5) > 0.5 - _EDGE) * columns
        return judge(
            "search-box",
            f"{touching.max():.1%} of the weight lies at the edge of the region searched for "
            f"{parameters[int(touching.argmax())].name} (limit {_MAX_EDGE_WEIGHT:.0%}).",
            f"The region may cut off part of the posterior. {advice}",
            fail=bool(touching.max() > _MAX_EDGE_WEIGHT),
        )


def _poles(parameters: Sequence[Parameter]) -> Floats:
    return np.array([parameter.pole for parameter in parameters], float)
