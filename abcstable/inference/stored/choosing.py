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


def learned_chances(
    features: Floats,
    labels: Ints,
    wanted: Floats,
    mended: int,
    rng: np.random.Generator,
    tick: Callable[[], None],
) -> Chances:
    """For each row of `wanted`, of which the first are `mended`. The table's rows must be in random order."""
    scaling = Scaling.ranking(features[: SETTINGS.marks])
    white = inverse_root(np.atleast_2d(np.cov(scaling(features[: SETTINGS.marks]).T)), _RIDGE)

    def inputs_of(rows: Floats) -> Floats:
        """Models often differ in how two closely related summaries part, which whitening brings out."""
        scores = scaling(rows)
        return np.hstack([scores, scores @ white.astype(np.float32)])

    steps = int(np.clip(len(labels) / SETTINGS.rows_a_step, *SETTINGS.classifier_steps))
    count = min(len(labels), SETTINGS.most_classified)
    inputs, targets = inputs_of(features[:count]), np.eye(labels.max() + 1, dtype=np.float32)[labels[:count]]
    networks = []
    for fold in range(SETTINGS.classifiers):  # Each is stopped by other rows, so together they use all.
        stops = np.arange(count) % estimators.SETTINGS.held_out_every == fold
        network = Classifier(inputs.shape[1], targets.shape[1], 1, estimators.SETTINGS.width)
        network.randomise(inputs[: SETTINGS.marks], rng)
        rows = np.flatnonzero(stops)[: SETTINGS.most_held_out]
        validation = Examples(inputs[rows], targets[rows], np.ones(rows.size))
        train(network, Examples(inputs, targets, 1.0 * ~stops), validation, steps, rng, tick)
        networks.append(network)

    def chances_at(points: Floats) -> Floats:
        """(networks, points, models)."""
        return np.array(
            [np.vstack([each(part.T).chances.T for part in in_parts(points)]) for each in networks]
        )

    chances = chances_at(inputs_of(wanted)).astype(float)
    mean, near = chances.mean(axis=0), int(min(SETTINGS.local_rows, SETTINGS.local_share * count))
    # The networks are fitted to the whole table, and may be a little off in any one place. So their answer
    # moves by their mean residual in the nearest rows, the less the fewer those are.
    tamed = (taming := Scaling.taming(features))(features[:count])
    for row, point in zip(mean, taming(wanted[:mended]), strict=False):
        tick()
        rows = np.argpartition(np.sum((tamed - point) ** 2, axis=1), near)[:near]
        shift = np.mean(targets[rows] - chances_at(inputs[rows]).mean(axis=0), axis=0)
        row[:] = np.maximum(row + shift * near / (near + SETTINGS.worth_rows), row / 2)
    # The networks share their rows, so their spread is not divided by the root of their number.
    return Chances(mean / mean.sum(axis=1, keepdims=True), chances.std(axis=0, ddof=1))


def confusion(chances: Floats, labels: Ints) -> Floats:
    """(true, likeliest): of the held-out rows of each model, the share that go to each."""
    size = chances.shape[1]
    counts = np.bincount(labels * size + chances.argmax(axis=1), minlength=size**2).reshape(size, size)
    return counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
