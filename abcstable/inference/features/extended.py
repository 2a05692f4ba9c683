"""A model's fixed features, followed by those that were fitted to its simulations."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.design import Design
from abcstable.inference.features.auxiliary import AuxiliaryModel
from abcstable.inference.features.neighbours import variograms
from abcstable.inference.features.settings import SETTINGS
from abcstable.summaries.features import Features, Named
from abcstable.summaries.order import median_and_half_iqr
from abcstable.summaries.regression import least_squares

# Principal components of the values, for a signal in a fixed place: a curve, a step, or groups' means. Such a
# signal is linear in the values. Where those are too many to be features themselves, their leading components
# among the simulations hold it.


class Binned(Features):
    """Each column's values on the observed one's scale. In a very long table, neighbours are averaged."""

    def __init__(self, design: Design, observed: Floats) -> None:
        columns = design.cells[1]
        scales = [median_and_half_iqr(observed[columns == at]) for at in range(len(design.columns))]
        self._centres, self._units = np.array(scales)[columns].T
        self._order = np.argsort(columns, kind="stable")
        self._starts = np.arange(0, design.size, -(-design.size // SETTINGS.most_bins))
        self.size = self._starts.size

    def scaled(self, datasets: Floats) -> Floats:
        values = (datasets - self._centres) / self._units
        return values.clip(-SETTINGS.farthest, SETTINGS.farthest).astype(np.float32)

    def __call__(self, datasets: Floats) -> Floats:
        values = self.scaled(datasets)[:, self._order]
        return values if self.size == values.shape[1] else np.add.reduceat(values, self._starts, axis=1)


def telling_components(values: Floats, theta: Floats, rng: np.random.Generator) -> Floats:
    """(components, bins): those of the values that follow θ."""
    if len(theta) <= 2 * theta.shape[1] + 2:
        return np.empty((0, values.shape[1]), np.float32)
    rest = values - np.median(values[: SETTINGS.median_rows], axis=0)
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
    return axes.T[explained > degrees + SETTINGS.telling_sds * np.sqrt(2 * degrees)]


class Extension(NamedTuple):
    components: Floats = np.empty((0, 0))
    auxiliary: AuxiliaryModel = AuxiliaryModel()

    @property
    def is_learned(self) -> bool:
        return bool(self.auxiliary.order.size)


class Extended(Features):
    def __init__(
        self, fixed: Features, count: int, design: Design, binned: Binned, extension: Extension
    ) -> None:
        """The `fixed` features number `count`. Then come any scores, and last the components."""
        self._fixed, self._count, self._design = fixed, count, design
        self._binned, self._extension = binned, extension

    def __call__(self, datasets: Floats) -> Floats:
        return np.hstack([self._fixed(datasets), *self._fitted(datasets).values()], dtype=np.float32)

    def named(self, datasets: Floats) -> Named:
        return self._fixed.named(datasets) | self._fitted(datasets)

    def _fitted(self, datasets: Floats) -> Named:
        components, auxiliary = self._extension
        parts: Named = {}
        if self._extension.is_learned:
            parts = auxiliary.named(self._design, datasets) | variograms(
                self._design, self._binned.scaled(datasets)
            )
        if len(components):
            parts["a principal component of the values"] = self._binned(datasets) @ components.T
        return parts

    def groups(self, count: int) -> list[Ints]:
        """All; the components; the fixed ones' own groups; and all but the scores."""
        components = np.arange(count - len(self._extension.components), count)
        groups = np.arange(count), components, *self._fixed.groups(self._count), self.unlearned(count)
        return [np.array(group) for group in dict.fromkeys(tuple(group) for group in groups if group.size)]

    def unlearned(self, count: int) -> Ints:
        """All but the scores. Those are local, and may point anywhere for data that no simulation is like."""
        return np.append(np.arange(self._count), np.arange(count - len(self._extension.components), count))

    def whole_data(self, count: int) -> Ints:
        return self._fixed.whole_data(self._count)


class WithValues(Features):
    """Any features, and then the binned values, from which the first components are found."""

    def __init__(self, fixed: Features, binned: Binned) -> None:
        self._parts = fixed, binned

    def __call__(self, datasets: Floats) -> Floats:
        return np.hstack([part(datasets) for part in self._parts])
