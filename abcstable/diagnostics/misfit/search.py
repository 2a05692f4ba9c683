"""Taking the traits and the fit's own features of each replicate, as it is drawn."""

from collections.abc import Callable

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.design import Design
from abcstable.diagnostics.misfit.traits import Trait, Traits
from abcstable.diagnostics.misfit.worst import Misfits
from abcstable.summaries.features import Features
from abcstable.summaries.series.rhythm import OWN_PEAK


class Search:
    def __init__(
        self, design: Design, reference: Floats, features: Features, in_units: Callable[[Floats], Floats]
    ) -> None:
        """`in_units` takes simulated data sets, such as the `reference`, to the units of the data."""
        self._traits, self._features, self._in_units = Traits(design, in_units(reference)), features, in_units

    def __call__(self, datasets: Floats) -> Floats:
        """(datasets, traits)."""
        return np.column_stack([trait.values for trait in self._all(datasets)])

    def misfits(self, observed: Floats, replicated: Floats) -> Misfits:
        values = np.nan_to_num(np.vstack([self(observed[None]), replicated])).clip(-1e300, 1e300)
        return Misfits.of(self._all(observed[None]), values)

    def _all(self, datasets: Floats) -> list[Trait]:
        with np.errstate(all="ignore"):
            traits, named = self._traits(self._in_units(datasets)), self._features.named(datasets)
        for name, block in ((name, block) for name, block in named.items() if OWN_PEAK not in name):
            columns = np.reshape(block, (len(datasets), -1)).T
            for at, values in enumerate(columns, 1):
                number = f" (number {at} of {len(columns)})" * (len(columns) > 1)
                traits.append(Trait("fit-features", name + number, values))
        return traits
