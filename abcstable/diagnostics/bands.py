"""The fit of data that are not independent draws: each position against its own predictive band.

Half of the replicated data sets give the band. The other half, and the data, are scored against it in
the same way, so that the scores need no theory: whatever the model's dependence, they show what is usual.
"""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge

MOST_POSITIONS = 2000
Z_WARN, Z_FAIL = 3.3, 5.0

_FARTHEST = 10  # in sds; no one value counts for more
_POSITION_SHARE = 0.02  # of the ranks' variance: above it, the law differs from position to position
_WHAT = (
    "The values lie farther from the middle of their bands than those of data drawn from the fit",
    "The values vary less within their bands than those of data drawn from the fit",
    "The values run along one side of their bands",
)


class Bands(NamedTuple):
    positions: Ints  # (k,), from 0
    band: Floats  # (3, k): the median, and the central 95%
    misses: Floats  # (1 + replicates, 3), the data's first: too far, too smooth, and to one side
    stretch: Ints  # (2,): the first and last position of the data's worst run

    @classmethod
    def of(cls, positions: Ints, observed: Floats, replicates: Floats) -> "Bands":
        """For the values at those positions: observed (k,), and replicates (replicates, k)."""
        band = np.quantile(replicates[::2], [0.5, 0.025, 0.975], axis=0)
        scores = _scores(np.vstack([observed, replicates[1::2]]), band, replicates[::2])
        runs, stretch = _worst_runs(scores)
        steps = np.abs(np.diff(scores, axis=1)) if positions.size > 1 else np.ones_like(scores)
        misses = np.sqrt(np.mean(scores**2, axis=1)), -np.sqrt(steps.mean(axis=1)), runs
        return cls(positions, band, np.column_stack(misses), positions[stretch])

    def check(self, observed: Floats, rows: Ints | None = None, column: str = "") -> Check:
        z = sds_off(self.misses)
        at, values = int(z.argmax()), observed[self.positions]
        outside = int(np.sum((values < self.band[1]) | (values > self.band[2])))
        first, last = self.stretch + 1 if rows is None else rows[self.stretch]
        place = f"from {'value' if rows is None else 'row'} {first} to {last}"
        seen = f"{outside:,} of {values.size:,} {column or 'values'} lie outside their 95% bands"
        found = f". {_WHAT[at]}{f', most of all {place}' * (at != 1)}" * bool(z[at] > Z_WARN)
        return judge(
            "fit-band",
            f"{seen}{found}: {z[at]:.1f} sds off (warns above {Z_WARN}, fails above {Z_FAIL:g}).",
            "The model does not follow the data, so its parameters mislead. Look at the report's first "
            "figure; check the columns and the priors. If those are right, the model lacks something.",
            fail=z[at] > Z_FAIL,
            warn=z[at] > Z_WARN,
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
    from scipy.special import ndtri

    observed, others = statistics[0], statistics[1:]
    middle, upper = np.quantile(others, [0.5, 0.975], axis=0)
    above = np.sum(others >= observed, axis=0)
    sd = np.maximum((upper - middle) / 1.96, others.std(axis=0)) + 1e-9
    by_rank = -ndtri((above + 0.5) / (len(others) + 1))
    return np.clip(
        np.where(
            above > 0,
            by_rank,
            np.minimum((observed - middle) / sd, 2.5 + (observed - others.max(axis=0)) / sd),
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
