"""Regression estimates of the parameters, as in Fearnhead and Prangle (2012)."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from abcstable.arrays import Floats
from abcstable.summaries.base import Context, Statistic, Summary
from abcstable.summaries.features import Taming
from abcstable.summaries.order import chained
from abcstable.summaries.regression import LinearFit, influences, least_squares

_PUSH = 10.0  # in the statistic's sds, for a row twice as remote as the median training row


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
        fit = least_squares(features, targets[:, np.ptp(targets, axis=0) > 0])
        is_trusted = context.features.behaviour != "unknown"
        return chained(described, fit.__call__ if is_trusted else _Guarded(fit, features, observed))


class _Guarded:
    """For rows unlike the data, a line can land on the data's value by chance. They are pushed away."""

    def __init__(self, fit: LinearFit, features: Floats, observed: Floats) -> None:
        self._fit, self._centre, self._observed = fit, observed, fit(observed[None])
        self._spread = features.std(axis=0) + 0.01  # a tamed feature's bulk has an sd near 1/6
        self._push = _PUSH * fit(features).std(axis=0)
        self._reach = np.median(self._remoteness(features)) + 1e-9

    def __call__(self, features: Floats) -> Floats:
        fitted, excess = self._fit(features), np.maximum(self._remoteness(features) / self._reach - 1, 0)
        return fitted + np.copysign(excess[:, None] * self._push, fitted - self._observed)

    def _remoteness(self, features: Floats) -> Floats:
        return np.linalg.norm((features - self._centre) / self._spread, axis=-1)


def _with_log_spread(features: Floats) -> Floats:
    features[:, 1] = np.log(features[:, 1])
    return features
