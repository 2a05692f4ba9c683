"""One tail of a mixture, for each row of parameters: its probability, quantile and mean."""

from collections.abc import Callable

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.models.predictive import Mixture
from abcstable.models.tails import StandardTail


class Tail:
    """Of side · value, so that the tail in question is always the upper one."""

    def __init__(self, mixture: Mixture, side: int) -> None:
        self._standard = StandardTail(mixture.noise, mixture.theta, side)
        self._weights, self._locations, self._scales = (
            mixture.weights,
            side * mixture.locations,
            mixture.scales,
        )
        self._rows = np.arange(len(mixture.theta))

    def beyond(self, x: Floats | float, rows: Ints | None = None) -> Floats:
        """(rows,), for one x or for one in each row."""
        rows = self._rows if rows is None else rows
        z = (np.reshape(x, (-1, 1)) - self._locations[rows]) / self._scales[rows]
        return np.vecdot(self._weights[rows], self._standard.beyond(z, rows))

    def parts_beyond(self, x: Floats) -> Floats:
        """(rows · parts, points), for each part alone."""
        z = (x - self._locations[:, :, None]) / self._scales[:, :, None]
        return self._standard.beyond(z.reshape(len(z), -1), self._rows).reshape(-1, x.size)

    def part_quantiles(self, p: float) -> Floats:
        """(rows, parts). A mixture's quantile lies between those of its parts."""
        return self._locations + self._scales * self._standard.quantile(p)

    def quantile(self, p: float) -> Floats:
        parts = self.part_quantiles(p)
        if parts.shape[1] == 1:
            return parts[:, 0]
        centre, unit = np.median(self._locations, axis=1), np.median(self._scales, axis=1)
        return solved(self.beyond, p, parts.min(axis=1), parts.max(axis=1), centre, unit)

    def mean_beyond(self, x: Floats, p: float) -> Floats:
        """For each row's quantile x at p."""
        return x + self.excess(x) / p

    def excess(self, x: Floats | float) -> Floats:
        """(rows,): E max(X − x, 0), for one x or for one in each row."""
        z = (np.reshape(x, (-1, 1)) - self._locations) / self._scales
        return np.vecdot(self._weights * self._scales, self._standard.excess(z, self._rows))


def solved(
    beyond: Callable[[Floats, Ints], Floats],
    p: float,
    low: Floats,
    high: Floats,
    centre: Floats,
    unit: Floats,
) -> Floats:
    """For each row, the x from low to high with beyond(x, row) = p. It is sought in asinh x and log p."""
    from scipy.optimize.elementwise import find_root

    def gap(y: Floats, rows: Floats) -> Floats:
        at = rows.astype(np.intp)
        return np.log(beyond(centre[at] + unit[at] * np.sinh(y), at) + 1e-300) - np.log(p)

    ends = np.arcsinh((low - centre) / unit) - 1e-3, np.arcsinh((high - centre) / unit) + 1e-3
    root = find_root(gap, ends, args=(np.arange(low.size),), tolerances={"xatol": 1e-6})
    return centre + unit * np.sinh(root.x)
