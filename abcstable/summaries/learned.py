"""Regression estimates of the parameters, as in Fearnhead and Prangle (2012)."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from abcstable.arrays import Floats
from abcstable.summaries.base import Context, Statistic, Summary
from abcstable.summaries.features import Taming
from abcstable.summaries.order import chained
from abcstable.summaries.regression import influences, least_squares


class Learned(Statistic):
    """The parameters regressed on the model's features; the sharpest choice."""

    standardised: ClassVar[bool] = False

    training: int = Field(8000, ge=500, le=200_000, description="data sets simulated to fit the regression")

    def bind(self, context: Context) -> Summary:
        assert context.features
        described = chained(context.features, *([_with_log_spread] if context.invariant else []))
        theta, features = context.train(described, self.training)
        if context.features.behaviour != "regular":
            taming = Taming(features)
            described, features = chained(described, taming), taming(features)
        observed = described(context.observed[None])[0]
        context.add_error(float(np.linalg.norm(influences(features, observed - features.mean(axis=0)))))
        targets = context.straighten(theta)
        return chained(described, least_squares(features, targets[:, np.ptp(targets, axis=0) > 0]).__call__)


def _with_log_spread(features: Floats) -> Floats:
    features[:, 1] = np.log(features[:, 1])
    return features
