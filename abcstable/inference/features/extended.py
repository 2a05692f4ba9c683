"""A model's fixed features, followed by those that were fitted to its simulations."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.design import Design
from abcstable.inference.features.components import Binned
from abcstable.inference.features.row_model import RowModel
from abcstable.summaries.features import Features, Named


class Extension(NamedTuple):
    components: Floats = np.empty((0, 0))
    row_model: RowModel = RowModel()

    @property
    def is_learned(self) -> bool:
        return bool(self.row_model.weights.size)


class Extended(Features):
    def __init__(
        self, fixed: Features, count: int, design: Design, binned: Binned, extension: Extension
    ) -> None:
        """The `fixed` features number `count`. Then come the components, and then the row model's scores."""
        self._fixed, self._count, self._design, self._binned, self._extension = (
            fixed,
            count,
            design,
            binned,
            extension,
        )
        self._components = count + np.arange(len(extension.components))

    def __call__(self, datasets: Floats) -> Floats:
        return np.hstack([self._fixed(datasets), *self._fitted(datasets).values()])

    def named(self, datasets: Floats) -> Named:
        return self._fixed.named(datasets) | self._fitted(datasets)

    def _fitted(self, datasets: Floats) -> Named:
        components, row_model = self._extension
        parts: Named = {}
        if len(components):
            parts["a principal component of the values"] = self._binned(datasets) @ components.T
        if self._extension.is_learned:
            parts["a learned feature of how each row follows from its inputs and the rows before"] = (
                row_model.scores(self._design, datasets)
            )
        return parts

    def groups(self, count: int) -> list[Ints]:
        """All; the components; the fixed ones' own groups; and all but the scores."""
        unlearned = np.arange(self._count + self._components.size)
        groups = np.arange(count), self._components, *self._fixed.groups(self._count), unlearned
        return [np.array(group) for group in dict.fromkeys(tuple(group) for group in groups if group.size)]

    def whole_data(self, count: int) -> Ints:
        return self._fixed.whole_data(self._count)


class WithValues(Features):
    """Any features, and then the binned values, from which the first components are found."""

    def __init__(self, fixed: Features, binned: Binned) -> None:
        self._parts = fixed, binned

    def __call__(self, datasets: Floats) -> Floats:
        return np.hstack([part(datasets) for part in self._parts])
