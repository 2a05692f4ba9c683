"""Regression estimates of the parameters, as in Fearnhead and Prangle (2012)."""

from functools import partial

import numpy as np
from pydantic import Field

from abcstable.arrays import Floats
from abcstable.stable.law import GAMMA
from abcstable.summaries.base import Context, Statistic, Summary
from abcstable.summaries.regression import LinearFit, influences, least_squares
from abcstable.summaries.shape import Shape


class Learned(Statistic):
    """α, β, log γ and δ regressed on many order statistics; the sharpest choice."""

    training: int = Field(8000, ge=500, le=200_000, description="data sets simulated to fit the regression")

    def bind(self, context: Context) -> Summary:
        shape = Shape(context.observed)
        theta, features = context.train(partial(_features, shape), self.training)
        theta[:, GAMMA] = np.log(theta[:, GAMMA])
        fit = least_squares(features, theta)
        influence = influences(features, _features(shape, context.observed[None])[0] - features.mean(axis=0))
        context.add_error(float(np.linalg.norm(influence)))
        return partial(_estimate, shape, fit)


def _features(shape: Shape, datasets: Floats) -> Floats:
    features = shape(datasets)
    features[:, 1] = np.log(features[:, 1])
    return features


def _estimate(shape: Shape, fit: LinearFit, datasets: Floats) -> Floats:
    return fit(_features(shape, datasets))
