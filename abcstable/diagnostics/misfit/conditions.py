"""Independent trials under a few conditions: each column's distribution in each, against the fit's."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.design import Design

LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)

_MOST_CONDITIONS, _FEWEST_TRIALS = 16, 10
_MEMORY = 0.1  # Rows whose residuals have more autocorrelation than this are not independent trials.


class Conditions(NamedTuple):
    settings: Floats  # (conditions, inputs)
    # (4, columns, conditions, 1 + levels): the data's mean and quantiles, and then the median and the 95%
    # interval of the replicates'.
    profiles: Floats

    @classmethod
    def of(cls, design: Design, positions: Ints, values: Floats) -> "Conditions | None":
        """`values` (1 + replicates, k) lie at those positions. None, unless the rows are such trials."""
        rows, columns = (index[positions] for index in design.cells)
        inputs = np.column_stack([np.zeros(design.rows), *map(np.nan_to_num, design.inputs.values())])
        settings, condition = np.unique(inputs[rows], axis=0, return_inverse=True)
        cells = columns * len(settings) + condition.ravel()
        counts = np.bincount(cells, minlength=len(design.columns) * len(settings))
        if design.is_plain or len(settings) > _MOST_CONDITIONS or counts.min() < _FEWEST_TRIALS:
            return None
        parts = [values[:, cells == cell] for cell in range(counts.size)]
        if any(_memory(part[1:]) > _MEMORY + 2 / part.shape[1] for part in parts):
            return None
        each = np.array([[part.mean(axis=1), *np.quantile(part, LEVELS, axis=1)] for part in parts])
        profiles = np.array([each[..., 0], *np.quantile(each[..., 1:], [0.5, 0.025, 0.975], axis=-1)])
        return cls(settings[:, 1:], profiles.reshape(4, len(design.columns), len(settings), -1))


def _memory(replicates: Floats) -> float:
    signs = replicates > replicates.mean(axis=1, keepdims=True)
    centred = signs - signs.mean(axis=1, keepdims=True)
    return abs(float(np.sum(centred[:, 1:] * centred[:, :-1]) / (np.sum(centred**2) + 1e-9)))
