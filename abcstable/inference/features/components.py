"""Principal components of the values, for a signal in a fixed place: a curve, a step, or groups' means.

Such a signal is linear in the values. Where those are too many to be features themselves, their leading
components among the simulations hold it.
"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.inference.features.settings import SETTINGS
from abcstable.summaries.features import Features
from abcstable.summaries.order import median_and_half_iqr
from abcstable.summaries.regression import least_squares


class Binned(Features):
    """Each column's values on the observed one's scale. In a very long table, neighbours are averaged."""

    def __init__(self, design: Design, observed: Floats) -> None:
        columns = design.cells[1]
        scales = [median_and_half_iqr(observed[columns == at]) for at in range(len(design.columns))]
        self._centres, self._units = np.array(scales)[columns].T
        self._order = np.argsort(columns, kind="stable")
        self._starts = np.arange(0, design.size, -(-design.size // SETTINGS.most_bins))
        self.size = self._starts.size

    def __call__(self, datasets: Floats) -> Floats:
        values = ((datasets - self._centres) / self._units).clip(-SETTINGS.farthest, SETTINGS.farthest)
        values = values.astype(np.float32)[:, self._order]
        return values if self.size == values.shape[1] else np.add.reduceat(values, self._starts, axis=1)


def with_new_components(known: Floats, values: Floats, theta: Floats, rng: np.random.Generator) -> Floats:
    """(components, bins): the `known` ones, and those of what they leave of the values that follow θ.

    A wide proposal gives precise components, and a narrow one gives the local ones, so both are kept.
    """
    known = known.reshape(-1, values.shape[1]).astype(np.float32)
    rest = values - np.median(values[: SETTINGS.median_rows], axis=0)
    rest -= rest @ known.T @ known
    rest /= np.linalg.norm(rest, axis=1, keepdims=True) + 1e-20  # so that no wild data set decides

    # This is the randomised SVD of Halko, Martinsson and Tropp (2011).
    count = min(SETTINGS.components_tried + theta.shape[1], *rest.shape)
    axes = rng.standard_normal((rest.shape[1], count), np.float32)
    for _ in range(SETTINGS.power_steps):
        axes = np.linalg.qr(rest.T @ (rest @ axes))[0]
    axes = axes @ np.linalg.svd(rest @ axes, full_matrices=False)[2].T

    # If a component is mere noise, its regression on θ explains a χ² with a degree for each parameter.
    scores, degrees = rest @ axes, theta.shape[1]
    explained = len(rest) * least_squares(theta, scores)(theta).var(axis=0) / (scores.var(axis=0) + 1e-12)
    return np.vstack([known, axes.T[explained > degrees + SETTINGS.telling_sds * np.sqrt(2 * degrees)]])
