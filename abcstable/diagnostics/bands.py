"""The fit of data that are not independent draws: each position against its own predictive band.

Half of the replicated data sets give the band. The other half, and the data, are scored against it in
the same way, so that the scores need no theory: whatever the model's dependence, they show what is usual.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.data.design import Design
from abcstable.normal import normal_quantile

MOST_POSITIONS = 2000
Z_WARN, Z_FAIL = 3.3, 5.0

_FARTHEST = 10  # in sds; no one value counts for more
_POSITION_SHARE = 0.02  # of the ranks' variance: above it, the law differs from position to position
_WHAT = (
    "lie farther from the middle than data drawn from the fit",
    "vary less than data drawn from the fit",
    "run along one side",
    "run along one side over a range of an input",
    "move with another column otherwise than data drawn from the fit",
)


class Bands(NamedTuple):
    positions: Ints  # (k,): which of the observed values
    band: Floats  # (3, k): the median, and the central 95%
    misses: Floats  # (1 + replicates, columns, kinds), the data's first; see _WHAT
    stretch: Ints  # (columns, 2): the first and last row of the data's worst run

    @classmethod
    def of(cls, design: Design, positions: Ints, observed: Floats, replicates: Floats) -> "Bands":
        """For the values at those positions: observed (k,), and replicates (replicates, k)."""
        band = np.quantile(replicates[::2], [0.5, 0.025, 0.975], axis=0)
        scores = _scores(np.vstack([observed, replicates[1::2]]), band, replicates[::2])
        rows, columns = (index[positions] for index in design.cells)
        table = np.zeros((len(scores), np.unique(rows).size, len(design.columns)))
        table[:, np.unique(rows, return_inverse=True)[1], columns] = scores
        misses, stretches = (
            np.zeros((len(scores), len(design.columns), len(_WHAT))),
            np.zeros((table.shape[2], 2), int),
        )
        for column in np.unique(columns):
            own, at = scores[:, columns == column], rows[columns == column]
            orders = [np.arange(at.size), *(np.argsort(x[at], kind="stable") for x in design.inputs.values())]
            runs = [_worst_runs(own[:, order]) for order in orders]
            steps = np.abs(np.diff(own, axis=1)) if at.size > 1 else np.ones_like(own)
            misses[:, column] = np.column_stack(
                [
                    np.sqrt(np.mean(own**2, axis=1)),
                    -np.sqrt(steps.mean(axis=1)),
                    runs[0][0],
                    np.max([np.zeros(len(own)), *(sizes for sizes, _ in runs[1:])], axis=0),
                    _odd_relation(table, column),
                ]
            )
            stretches[column] = at[runs[0][1]]
        return cls(positions, band, misses, stretches)

    def check(self, observed: Floats, design: Design, rows: Ints | None = None, slack: float = 0.0) -> Check:
        """Of the column that fits worst. The data may vary too little by `slack` sds."""
        z = sds_off(self.misses)
        z[:, 1] -= slack
        column, kind = np.unravel_index(z.argmax(), z.shape)
        here = design.cells[1][self.positions] == column
        values, (_, low, high) = observed[self.positions[here]], self.band[:, here]
        first, last = self.stretch[column] + 1 if rows is None else rows[self.stretch[column]]
        place = (
            f", most of all from {'value' if rows is None else 'row'} {first} to {last}"
            if kind in (0, 2)
            else ""
        )
        name = f" of {design.columns[column]}" if len(design.columns) > 1 else ""
        seen = f"{np.sum((values < low) | (values > high)):,} of {values.size:,} values{name} lie outside"
        found = f". They {_WHAT[kind]}{place}" if z.max() > Z_WARN else ""
        return judge(
            "fit-band",
            f"{seen} their 95% bands{found}: {z.max():.1f} sds off (warns above {Z_WARN}, fails above "
            f"{Z_FAIL:g}).",
            "The model does not follow the data, so its parameters mislead. Look at the report's first "
            "figure; check the columns and the priors. If those are right, the model lacks something.",
            fail=z.max() > Z_FAIL,
            warn=z.max() > Z_WARN,
        )


def positions_among(n: int) -> Ints:
    return np.unique(np.linspace(0, n - 1, min(n, MOST_POSITIONS)).round().astype(int))


def depends_on_position(replicates: Floats) -> bool:
    """Whether the level or the spread of the values (replicates, k) changes from position to position."""
    centred = replicates - np.median(replicates, axis=1, keepdims=True)
    bounded = np.clip(centred, *np.quantile(centred, [0.02, 0.98], axis=1, keepdims=True))
    limit = _POSITION_SHARE + 3 / len(replicates)
    return any(x.mean(axis=0).var() > limit * x.var(axis=1).mean() for x in (bounded, np.abs(bounded)))


def sds_off(statistics: Floats) -> Floats:
    """How far the first row exceeds the others, in sds as their upper tail gives them.

    A statistic may be far from normal, as when some epidemics die out. So unless the first row exceeds
    them all, its rank decides.
    """
    observed, others = statistics[0], statistics[1:]
    middle, upper = np.quantile(others, [0.5, 0.975], axis=0)
    above = np.sum(others >= observed, axis=0)
    sd = np.maximum((upper - middle) / 1.96, others.std(axis=0)) + 1e-9
    by_rank = -normal_quantile((above + 0.5) / (len(others) + 1))
    return np.clip(
        np.where(
            above > 0,
            by_rank,
            np.minimum((observed - middle) / sd, by_rank - 0.3 + (observed - others.max(axis=0)) / sd),
        ),
        0,
        99,
    )


def _scores(values: Floats, band: Floats, replicates: Floats) -> Floats:
    """Distances from the median, in sds as that side of the band gives them."""
    median, low, high = band
    # A count may have no spread on one side: then a step counts as two sds.
    steps = np.abs(replicates - median)
    least = np.where(steps > 0, steps, np.inf).min(axis=0)
    least = np.where(
        np.isfinite(least), least, least[np.isfinite(least)].min(initial=np.abs(median).max() + 1)
    )
    reach = np.maximum(np.where(values > median, high - median, median - low), least)
    z = 1.96 * (values - median) / reach
    tamed = np.where(np.abs(z) > 2, np.sign(z) * 2 * (1 + np.log(np.maximum(np.abs(z), 2) / 2)), z)
    return np.clip(tamed, -_FARTHEST, _FARTHEST)


def _odd_relation(table: Floats, column: int) -> Floats:
    """For scores (data sets, rows, columns): the most unusual correlation of this column with another."""
    unit = table / np.sqrt(np.sum(table**2, axis=1, keepdims=True) + 1e-9)
    correlations = np.arctanh(0.99 * np.delete(np.sum(unit * unit[:, :, [column]], axis=1), column, axis=1))
    return np.abs(correlations - correlations[1:].mean(axis=0)).max(axis=1, initial=0)


def _worst_runs(scores: Floats) -> tuple[Floats, Ints]:
    """Each row's largest mean over neighbours, in sds of such means; and where the first row's is."""
    size, totals = scores.shape[1], np.cumsum(np.pad(scores, ((0, 0), (1, 0))), axis=1)
    worst, stretch = np.zeros(len(scores)), np.zeros(2, int)
    for length in {min(2**power, size) for power in range(2, 12)}:
        means = totals[:, length:] - totals[:, :-length]
        means = np.abs(means - means[1:].mean(axis=0)) / np.sqrt(means[1:].var(axis=0) + 0.1 * length)
        if means[0].max() > worst[0]:
            stretch = means[0].argmax() + np.array([0, length - 1])
        worst = np.maximum(worst, means.max(axis=1))
    return worst, stretch
