"""Posterior predictive checks: do data drawn from the fit look like the data?"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check, judge
from abcstable.inference.priors import median_and_half_iqr
from abcstable.inference.weights import Weights
from abcstable.stable.blocks import draw_blocks
from abcstable.summaries.order import quantiles

REPORTED_LEVELS = (0.01, 0.05, 0.95, 0.99)

_EDGES = (0.01, 0.05, 0.2, 0.33, 0.44, 0.56, 0.67, 0.8, 0.95, 0.99)
_Z_WARN, _Z_FAIL = 3.3, 5.0
_ADVICE = (
    "The fitted law does not describe the data there, so its parameters and risk figures mislead. "
    "Look at the report's plots; check data.column, data.transform and the priors. "
    "If those are right, these data are not stable."
)


class Predictive:
    """Replicated data sets, one for each of a few hundred posterior draws."""

    def __init__(self, data: Floats, theta: Floats, weights: Weights, rng: np.random.Generator) -> None:
        self._median, self._scale = median_and_half_iqr(data)
        self._data = np.sort((data - self._median) / self._scale)
        rows = theta[weights.resample(int(np.clip(2e7 / data.size, 50, 400)), rng)]
        self._theta = (rows - [0, 0, 0, self._median]) / [1, 1, self._scale, self._scale]
        self._bits = rng.bit_generator
        levels = np.concatenate([quantiles(block, (*_EDGES, 0, 1)) for block in self._replicates()])
        self._quantiles = levels[:, :-2]
        self.extremes = self._median + self._scale * levels[:, -2:]  # each replicate's least and greatest

    def quantile_table(self) -> list[dict[str, float]]:
        """Each reported quantile of the data, beside the median and 95% interval of the replicates'."""
        table = []
        for level in REPORTED_LEVELS:
            replicated = np.nanquantile(self._quantiles[:, _EDGES.index(level)], [0.5, 0.025, 0.975])
            values = self._median + self._scale * np.append(np.quantile(self._data, level), replicated)
            table.append(
                {"level": level}
                | dict(zip(("observed", "median", "low", "high"), values.tolist(), strict=True))
            )
        return table

    def checks(self) -> list[Check]:
        """Counts between fixed edges are compared, since counts are near normal whatever the tails."""
        edges = np.sort(np.nanmedian(self._quantiles, axis=0))
        below = np.array([np.searchsorted(row, edges) for block in self._replicates() for row in block])
        below = np.vstack([np.searchsorted(self._data, edges), below])
        return [
            _compare(
                "body",
                np.diff(below[:, 1:-1]),
                [f"between its {a:.0%} and {b:.0%} points" for a, b in pairwise(_EDGES[1:-1])],
            ),
            _compare("lower-tail", below[:, :2], [f"below its {level:.0%} point" for level in _EDGES[:2]]),
            _compare(
                "upper-tail",
                self._data.size - below[:, -2:],
                [f"above its {level:.0%} point" for level in _EDGES[-2:]],
            ),
        ]

    def _replicates(self) -> Iterator[Floats]:
        return (np.sort(block, axis=1) for block in draw_blocks(self._theta, self._data.size, self._bits))


def _compare(part: str, counts: np.ndarray, regions: list[str]) -> Check:
    """counts is (1 + replicates, regions), the data's first."""
    roots = np.sqrt(counts + 3 / 8)  # Anscombe's transform
    z = np.abs(roots[0] - roots[1:].mean(axis=0)) / np.maximum(roots[1:].std(axis=0), 0.4)
    at = int(z.argmax())
    return judge(
        f"fit-{part}",
        f"The fit expects about {np.median(counts[1:, at]):,.0f} values {regions[at]} and the data have "
        f"{counts[0, at]:,}: {z[at]:.1f} sds off (warns above {_Z_WARN}, fails above {_Z_FAIL:g}).",
        _ADVICE,
        fail=z[at] > _Z_FAIL,
        warn=z[at] > _Z_WARN,
    )
