"""A network that predicts one row from θ and its context, and the scores that it gives a data set.

One simulation of n rows is n examples, so a few hundred simulations train it. Its errors add up over the
rows, so it must not be taken for the likelihood. But its scores make good features, as in indirect inference
(Gallant and Tauchen 1996): as features, its errors cost sharpness and never calibration.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.inference.distance import whitener
from abcstable.inference.features.context import Context
from abcstable.inference.features.settings import SETTINGS
from abcstable.inference.network.layers import Network
from abcstable.inference.network.training import Examples, train
from abcstable.models.base import in_blocks


class RowModel(NamedTuple):
    context: Context = Context()
    parameters: int = 0
    weights: Floats = np.empty(0)

    @classmethod
    def fit(
        cls,
        design: Design,
        observed: Floats,
        datasets: Floats,
        theta: Floats,
        steps: int,
        rng: np.random.Generator,
        tick: Callable[[], None] = lambda: None,
    ) -> "RowModel":
        """To finite simulated `datasets`. Its scores are those at the mean of their `theta`."""
        theta = (theta - theta.mean(axis=0)) @ whitener(np.cov(theta, rowvar=False))
        model = cls(Context.fit(design, observed, datasets, theta), theta.shape[1])
        inputs, targets = model._examples(design, datasets, theta, rng)
        held = min(SETTINGS.validation_rows, len(inputs) // 8)
        validation, examples = (
            Examples(inputs[rows], targets[rows], np.ones(len(inputs[rows])))
            for rows in (slice(held), slice(held, None))
        )
        network = model._network()
        network.randomise(validation.inputs, rng)
        with np.errstate(all="ignore"):
            train(network, examples, validation, steps, rng, tick, SETTINGS.batch)
        return model._replace(weights=network.weights)

    def scores(self, design: Design, datasets: Floats) -> Floats:
        """(datasets, features): the mean over the rows of the gradient of their log density."""
        network, sums = self._network(), []
        height = max(SETTINGS.rows_at_once // design.rows, 1)
        for block in in_blocks(datasets, 4 * design.rows):
            context, innovations = self.context.rows(design, block)
            for first in range(0, len(block), height):
                parts = []
                for start in range(0, design.rows, SETTINGS.rows_at_once):
                    here = np.s_[:, first : first + height, start : start + SETTINGS.rows_at_once]
                    y = innovations[here]
                    pulls = network.scores(self._inputs(context[here]), y.reshape(len(y), -1))
                    ones = np.full(y.shape[2], y[0].size / design.rows, np.float32)
                    parts.append(np.vstack([pull.reshape(-1, *y.shape[1:]) @ ones for pull in pulls]))
                sums.append(np.sum(parts, axis=0).T)
        return np.vstack(sums)

    def _examples(
        self, design: Design, datasets: Floats, theta: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        share, inputs, targets = SETTINGS.most_examples / len(datasets) / design.rows, [], []
        for some, own in zip(in_blocks(datasets, design.rows), in_blocks(theta, design.rows), strict=True):
            context, innovations = self.context.rows(design, some, rng)
            dataset, row = np.nonzero((rng.random(context.shape[1:]) < share) & design.present.any(axis=1))
            block = self._inputs(context[:, dataset, row])
            block[: self.parameters] = own[dataset].T
            inputs.append(block.T)
            targets.append(innovations[:, dataset, row].T)
        return np.vstack(inputs), np.vstack(targets)

    def _inputs(self, context: Floats) -> Floats:
        """(inputs, batch): θ, which is zero at its mean, and then the whitened context."""
        intercept, slope = (each.astype(np.float32) for each in self.context.whitening)
        inputs = np.zeros((self.parameters + len(context), context[0].size), np.float32)
        np.matmul(slope.T, context.reshape(len(context), -1), out=inputs[self.parameters :])
        inputs[self.parameters :] += intercept[:, None]
        return inputs

    def _network(self) -> Network:
        inputs, size = self.parameters + self.context.whitening.intercept.size, self.context.units.size
        network = Network(inputs, size, SETTINGS.components, SETTINGS.width, depth=SETTINGS.depth)
        network.weights[:] = self.weights if self.weights.size else 0
        return network
