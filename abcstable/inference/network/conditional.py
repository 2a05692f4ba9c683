"""A fitted law of whitened residuals given inputs: one normal law, or a network's mixture."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.inference.network.components import Components
from abcstable.inference.network.layers import Network

_ROWS_AT_ONCE = 2048


class Conditional(NamedTuple):
    size: int
    network: Network | None = None  # without one, the residuals are standard normal

    def log_density(self, inputs: Floats, residuals: Floats) -> Floats:
        """Row by row."""
        cuts = range(0, len(inputs), _ROWS_AT_ONCE)
        parts = (slice(first, first + _ROWS_AT_ONCE) for first in cuts)
        return np.concatenate(
            [
                self._components(inputs[part]).log_density(residuals[part].T.astype(np.float32))
                for part in parts
            ]
        ).astype(float)

    def table(self, inputs: Floats, centres: Floats, y: Floats) -> Floats:
        """(inputs, rows of y): of every y less each input's centre, given that input."""
        components = self._components(inputs)
        return components._replace(means=components.means + centres.T).table(y.T)

    def _components(self, inputs: Floats) -> Components:
        if self.network:
            return self.network(inputs.T)
        return Components.of(np.zeros((Components.outputs(self.size), len(inputs)), np.float32), self.size)
