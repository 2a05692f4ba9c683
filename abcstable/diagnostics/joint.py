"""Posterior predictive checks for several columns: each alone, their tail indices, and their extremes."""

from itertools import chain, combinations

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, gravest, judge
from abcstable.diagnostics.bands import Z_FAIL, Z_WARN
from abcstable.diagnostics.predictive import Column
from abcstable.inference.weights import Weights
from abcstable.models.multivariate import Multivariate
from abcstable.summaries.joint import Whitening, index_and_scale

SHARES = (0.05, 0.25)  # of the rows: the farthest, whose directions count

_FEWEST_ROWS, _SECTORS, _HARMONICS = 12, 24, 6

_REPLICATES, _REPLICATED_CELLS = (60, 200), 3e6
_SCATTER_ROWS = 3000
_LIMITS = f"(warns above {Z_WARN}, fails above {Z_FAIL:g})"


def sector_counts(plane: Whitening, tables: Floats) -> Floats:
    """(tables, 2, n) -> (tables, shares, sectors): how many of the farthest rows lie in each direction."""
    x, y = (plane.matrix @ (tables - plane.origin[:, None])).swapaxes(0, 1)
    n = x.shape[1]
    counts = [min(max(int(share * n), _FEWEST_ROWS), n - 1) for share in SHARES]
    order = np.argsort(-(x * x + y * y), axis=1)[:, : counts[-1]]
    angles = np.arctan2(*(np.take_along_axis(each, order, 1) for each in (y, x)))
    cells = (
        np.rint(angles * _SECTORS / (2 * np.pi)).astype(int) % _SECTORS
        + _SECTORS * np.arange(len(x))[:, None]
    )
    found = [np.bincount(cells[:, :count].ravel(), minlength=len(x) * _SECTORS) for count in counts]
    return np.stack([each.reshape(-1, _SECTORS) for each in found], axis=1).astype(float)


def sds_off(counts: Floats) -> Floats:
    """Two χ² statistics for each pair and share: one sees many rows drift, and the other a few stray.

    `counts` has the data's, then the replicates'. Cube roots are near normal (Wilson and Hilferty 1931).
    """
    shares, waves = counts / counts.sum(axis=-1, keepdims=True), _waves()
    harmonics, expected = shares @ waves, shares[1:].mean(axis=0) + 0.02 / _SECTORS
    scores = (harmonics - harmonics[1:].mean(axis=0)) / (harmonics[1:].std(axis=0) + 1e-3)
    divergence = np.sum(shares * np.log(shares / expected + 1e-300), axis=-1) + 0.02
    roots = np.cbrt(np.stack([np.sum(scores**2, axis=-1), divergence], axis=-1))
    return (roots[0] - roots[1:].mean(axis=0)) / (roots[1:].std(axis=0) + 1e-9)


def _waves() -> Floats:
    """(sectors, terms): cos kφ and sin kφ."""
    phases = np.outer(2 * np.pi * np.arange(_SECTORS) / _SECTORS, np.arange(1, _HARMONICS + 1))
    return np.hstack([np.cos(phases), np.sin(phases)])


class Joint:
    """Tables drawn from the fit, one for each of some posterior draws. Arrays have the data's row first."""

    def __init__(
        self, model: Multivariate, table: Floats, theta: Floats, weights: Weights, rng: np.random.Generator
    ) -> None:
        self._model, self._table = model, table
        theta = theta[weights.resample(int(np.clip(_REPLICATED_CELLS / table.size, *_REPLICATES)), rng)]
        marginals = [Column(column) for column in table.T]
        origin, units = np.array([(each.origin, each.unit) for each in marginals]).T
        standard = Whitening(origin, np.diag(1 / units))
        blocks = model.whitened_blocks(theta, len(table), rng.bit_generator, standard)
        data = np.clip(standard(table), -1e30, 1e30)
        planes = {pair: Whitening.of(data[pair,].T) for pair in combinations(range(len(data)), 2)}

        described, indices, sectors = [], [], []
        for block in chain([data[None]], blocks):
            described.append([each.describe(block[:, at]) for at, each in enumerate(marginals)])
            indices.append(index_and_scale(block.reshape(-1, len(table)))[0].reshape(len(block), -1))
            sectors.append(
                np.stack([sector_counts(plane, block[:, pair]) for pair, plane in planes.items()], 1)
            )
        self.drawn = origin + units * block[-1, :, :_SCATTER_ROWS].T  # one table, for the report
        self.columns = {
            name: marginal.predictive(np.vstack(parts))
            for name, marginal, *parts in zip(model.columns, marginals, *described, strict=True)
        }
        self._pairs, self._indices, self._sectors = [*planes], np.vstack(indices), np.vstack(sectors)

    def quantile_table(self) -> list[dict[str, float | str]]:
        return [
            {"column": name, **row} for name, each in self.columns.items() for row in each.quantile_table()
        ]

    def checks(self, rows: Ints | None) -> list[Check]:
        alone = [
            check.about(f"column '{name}'")
            for (name, each), column in zip(self.columns.items(), self._table.T, strict=True)
            for check in (*each.outlier_checks(column, rows), *each.checks())
        ]
        return [*gravest(alone), self._tail_indices(), self._joint_tails()]

    def _tail_indices(self) -> Check:
        first, second = np.array(self._pairs).T
        logs = np.log(2.05 - np.minimum(self._indices, 2))  # near 2 an estimate's error is skewed
        gaps = logs[:, first] - logs[:, second]
        z = np.abs(gaps[0] - gaps[1:].mean(axis=0)) / (gaps[1:].std(axis=0) + 0.01)
        pair = self._pairs[z.argmax()]
        each = " and ".join(
            f"{min(self._indices[0, at], 2):.2f} in '{self._model.columns[at]}'" for at in pair
        )
        return judge(
            "tail-indices",
            f"Column by column, alpha is about {each}: {z.max():.1f} sds apart {_LIMITS}.",
            "The model has one alpha for all, so it understates the heavier tail and overstates the lighter. "
            "Fit each column alone, or their portfolio with --weights.",
            fail=z.max() > Z_FAIL,
            warn=z.max() > Z_WARN,
        )

    def _joint_tails(self) -> Check:
        z = sds_off(self._sectors)
        pair, share, _ = np.unravel_index(z.argmax(), z.shape)
        names = " and ".join(f"'{self._model.columns[at]}'" for at in self._pairs[pair])
        return judge(
            "joint-tails",
            f"The directions of the farthest {SHARES[share]:.0%} of the rows of {names} are "
            f"{max(z.max(), 0):.1f} sds from the fit's {_LIMITS}.",
            f"So it misjudges how the columns' extremes come together. {self._model.misfit_advice}",
            fail=z.max() > Z_FAIL,
            warn=z.max() > Z_WARN,
        )
