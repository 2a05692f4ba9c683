"""Regression estimates of the parameters, as in Fearnhead and Prangle (2012)."""

from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field

from abcstable.arrays import Floats
from abcstable.summaries.base import Context, Statistic, Summary
from abcstable.summaries.features import Features, Taming
from abcstable.summaries.regression import influences, least_squares


class Learned(Statistic):
    """The parameters regressed on the model's features; the sharpest choice."""

    standardised: ClassVar[bool] = False

    training: int = Field(8000, ge=500, le=200_000, description="data sets simulated to fit the regression")

    def bind(self, context: Context) -> Summary:
        assert context.features
        steps: list[Summary] = [partial(_described, context.features, context.invariant)]
        theta, features = context.train(steps[0], self.training)
        if not context.features.tame:
            steps.append(Taming(features))
            features = steps[1](features)
        observed = _in_turn(steps, context.observed[None])[0]
        context.add_error(float(np.linalg.norm(influences(features, observed - features.mean(axis=0)))))
        targets = context.straighten(theta)
        fit = least_squares(features, targets[:, np.ptp(targets, axis=0) > 0])
        return partial(_in_turn, [*steps, fit.__call__])


def _described(features: Features, invariant: bool, datasets: Floats) -> Floats:
    described = features(datasets)
    if invariant:
        described[:, 1] = np.log(described[:, 1])
    return described


def _in_turn(steps: list[Summary], values: Floats) -> Floats:
    for step in steps:
        values = step(values)
    return values
