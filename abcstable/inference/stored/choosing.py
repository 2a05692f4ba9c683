"""The chance of each model given some summaries, by networks that learn to tell the table's labels apart.

Such a classifier gives the posterior probabilities under the prior that the table's own shares make (Pudlo
and others 2016 do the same with a forest).
They are those given the summaries, which may tell less than the data.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.inference.distance import inverse_root
from abcstable.inference.estimators import settings as estimators
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.network import Classifier, Examples, train
from abcstable.inference.stored.settings import SETTINGS
from abcstable.summaries.regression import in_parts

_RIDGE = 1e-3  # Differences between summaries that are this small are left to the ranks' own noise.


class Chances(NamedTuple):
    values: Floats  # (data sets, models)
    errors: Floats  # their Monte Carlo errors


class Classifiers:
    """Small networks that tell the labels apart. The rows must be in random order."""

    def __init__(
        self, features: Floats, labels: Ints, rng: np.random.Generator, tick: Callable[[], None]
    ) -> None:
        self._scaling = Scaling.ranking(features[: SETTINGS.marks])
        scores = self._scaling(features[: SETTINGS.marks])
        self._white = inverse_root(np.atleast_2d(np.cov(scores.T)), _RIDGE).astype(np.float32)
        steps = int(np.clip(len(labels) / SETTINGS.rows_a_step, *SETTINGS.classifier_steps))
        inputs, targets = self._inputs(features), np.eye(labels.max() + 1, dtype=np.float32)[labels]
        self._networks = []
        for fold in range(SETTINGS.classifiers):  # Each is stopped by other rows, so together they use all.
            stops = np.arange(len(labels)) % estimators.SETTINGS.held_out_every == fold
            network = Classifier(inputs.shape[1], targets.shape[1], 1, estimators.SETTINGS.width)
            network.randomise(inputs[: SETTINGS.marks], rng)
            rows = np.flatnonzero(stops)[: SETTINGS.most_held_out]
            validation = Examples(inputs[rows], targets[rows], np.ones(rows.size))
            train(network, Examples(inputs, targets, 1.0 * ~stops), validation, steps, rng, tick)
            self._networks.append(network)

    def __call__(self, features: Floats) -> Floats:
        """The chances (networks, rows, models)."""
        parts = in_parts(self._inputs(features))
        return np.array([np.vstack([each(part.T).chances.T for part in parts]) for each in self._networks])

    def _inputs(self, features: Floats) -> Floats:
        """Models often differ in how two closely related summaries part, which whitening brings out."""
        scores = self._scaling(features)
        return np.hstack([scores, scores @ self._white])


def learned_chances(
    features: Floats,
    labels: Ints,
    wanted: Floats,
    mended: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Chances:
    """For each row of `wanted`, of which the first are `mended`. The table's rows must be in random order."""
    count = min(len(labels), SETTINGS.most_classified)
    chances_at = Classifiers(features[:count], labels[:count], rng, tick)
    targets = np.eye(labels.max() + 1, dtype=np.float32)[labels[:count]]
    chances = chances_at(wanted).astype(float)
    mean, near = chances.mean(axis=0), int(min(SETTINGS.local_rows, SETTINGS.local_share * count))
    # The networks are fitted to the whole table, and may be a little off in any one place. So their answer
    # moves by their mean residual in the nearest rows, the less the fewer those are.
    tamed = (taming := Scaling.taming(features))(features[:count])
    for row, point in zip(mean, taming(wanted[:mended]), strict=False):
        tick()
        rows = np.argpartition(np.sum((tamed - point) ** 2, axis=1), near)[:near]
        shift = np.mean(targets[rows] - chances_at(features[rows]).mean(axis=0), axis=0)
        row[:] = np.maximum(row + shift * near / (near + SETTINGS.worth_rows), row / 2)
    # The networks share their rows, so their spread is not divided by the root of their number.
    return Chances(mean / mean.sum(axis=1, keepdims=True), chances.std(axis=0, ddof=1))


def confusion(chances: Floats, labels: Ints) -> Floats:
    """(true, likeliest): of the held-out rows of each model, the share that go to each."""
    size = chances.shape[1]
    counts = np.bincount(labels * size + chances.argmax(axis=1), minlength=size**2).reshape(size, size)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
