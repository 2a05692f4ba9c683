"""Posterior predictive checks for several columns: each alone, their tail indices, and the joint tails."""

from itertools import chain, combinations

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, gravest, judge
from abcstable.diagnostics.bands import Z_FAIL, Z_WARN
from abcstable.diagnostics.joint.directions import SHARES, sds_off, sector_counts
from abcstable.diagnostics.predictive import Column
from abcstable.inference.weights import Weights
from abcstable.models.capabilities import HasSeveralColumns
from abcstable.summaries.joint import Whitening, index_and_scale

_REPLICATES, _REPLICATED_CELLS = (60, 200), 3e6
_SCATTER_ROWS = 3000
_LIMITS = f"(warns above {Z_WARN}, fails above {Z_FAIL:g})"


class Joint:
    """Tables drawn from the fit, one for each of some posterior draws. Arrays have the data's row first."""

    def __init__(
        self,
        model: HasSeveralColumns,
        table: Floats,
        theta: Floats,
        weights: Weights,
        rng: np.random.Generator,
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
