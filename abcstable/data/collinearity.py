"""Columns that say nothing which the others do not. A joint law of them would have no density."""

from collections.abc import Sequence

import numpy as np

from abcstable.arrays import Floats
from abcstable.errors import InputError

_THINNEST = 5e-4  # of the cloud of rows, over its width; a correlation of 0.999999 leaves 7e-4


def refuse_collinear(table: Floats, names: Sequence[str]) -> None:
    """On the directions of the differences between rows, which no location or outlier can sway."""
    steps = np.diff(table[:100_000], axis=0)
    steps /= np.quantile(np.abs(steps), 0.75, axis=0) + 1e-300
    steps /= np.abs(steps).max(axis=1, keepdims=True) + 1e-300
    for count in range(2, len(names) + 1):
        _, widths, axes = np.linalg.svd(steps[:, :count], full_matrices=False)
        if widths[-1] < _THINNEST * widths[0]:
            others = [
                f"'{name}'" for name, part in zip(names, axes[-1, :-1], strict=False) if abs(part) > 0.01
            ]
            how = "repeats" if len(others) == 1 else "is a weighted sum of"
            raise InputError(
                f"column '{names[count - 1]}' {how} {' and '.join(others)}, apart from its units. Such "
                "columns are collinear, and have no joint law to fit. Leave one out."
            )
