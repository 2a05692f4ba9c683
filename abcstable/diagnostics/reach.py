"""Whether a table of simulations reaches the data, and has enough rows near them."""

from collections.abc import Sequence

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.checks import Check, judge
from abcstable.inference.distance import inverse_root, whitener
from abcstable.inference.estimators.scaling import Scaling
from abcstable.inference.posterior import Posterior
from abcstable.inference.priors.prior import Prior

# These were tuned on the benchmark `stored`.
_NEIGHBOUR = 5  # A point's distance from the table is that to this nearest row.
_PROBES, _ROWS, _MARKS = 1000, 20_000, 4000  # It is found for so many rows, among so many others.
_RIDGE = 1e-3
_FARTHER = (1.1, 1.6)  # To warn and to fail, the data's distance must be so many times the rows' greatest.
_EXTREME = 0.003  # a share of the rows
_NEAR = 100  # So many rows should lie near the posterior.
# To warn and to fail, they must reach so many times as far as its draws. Where no network did better than a
# line, the model is so smooth that distant rows serve.
_SPARSE = {"linear": (10.0, np.inf), "network": (4.0, 12.0)}
_BOX_SDS = 5.0  # The box to simulate in next reaches so far from the posterior's mean.


class Reach:
    def __init__(
        self, features: Floats, rows: Ints, origin: Floats, names: Sequence[str], used: Mask
    ) -> None:
        """Of these `rows`, which are finite and in random order. The `origin` has been taken from them.

        Each summary's range counts. For their combination only the `used` ones do, since noise would hide it.
        """
        self._names, self._origin, self._used = names, origin, used
        self._ends = np.array([np.fmin.reduce(features), np.fmax.reduce(features)], float)
        some = features[rows[: _PROBES + _ROWS]]
        self._margins = np.abs(self._ends - np.quantile(some, [0.01, 0.99], axis=0))
        self._scaling = Scaling.ranking(some[:_MARKS, used])
        scores = self._scaling(some[:, used]).astype(float)
        self._white = inverse_root(np.atleast_2d(np.cov(scores.T)), _RIDGE)
        probes, self._rows = np.split(scores @ self._white, [min(_PROBES, len(scores) // 2)])
        self._greatest = max(self._distances(part).max() for part in np.array_split(probes, 10)) + 1e-9

    def check(self, observed: Floats) -> Check:
        """The data are outside if they pass one summary's range, or no row is like them in all at once."""
        advice = (
            "The answer is then an extrapolation, and may be far off. Check that the data's summaries were "
            "computed as the table's were. If so, simulate from wider priors, or change the model."
        )
        beyond = np.maximum(self._ends[0] - observed, observed - self._ends[1])
        beyond -= 1e-6 * np.abs(observed)  # The table is held in float32.
        far = (
            self._distances(self._scaling(observed[None, self._used].astype(np.float32)) @ self._white)[0]
            / self._greatest
        )
        if (beyond > 0).any():
            at = int(np.argmax(beyond / (self._margins.max(axis=0) + 1e-300)))
            low, high = self._ends[:, at] + self._origin[at]
            seen = (
                f"The data lie outside the table: their {self._names[at]} is "
                f"{observed[at] + self._origin[at]:.6g}, and its rows have {low:.6g} to {high:.6g}."
            )
            is_far = beyond[at] > self._margins[int(observed[at] > self._ends[1, at]), at] / 2
            return judge("outside-table", seen, advice, warn=True, fail=is_far or far > _FARTHER[1])
        seen = (
            f"Taking the summaries together, the data are {far:.2f} times as far from the table's rows as "
            f"the most unusual of those (warns above {_FARTHER[0]}, fails above {_FARTHER[1]})."
        )
        advice = f"They lie outside the table, since no row has such a combination. {advice}"
        return judge("outside-table", seen, advice, warn=far > _FARTHER[0], fail=far > _FARTHER[1])

    def is_near_an_end(self, observed: Floats) -> bool:
        """Whether few rows are as extreme in some summary. Data that point beyond a prior's bound must be."""
        rows, x = self._scaling.marks.T, observed[self._used].astype(np.float32)
        return bool(np.minimum(np.mean(rows <= x, axis=0), np.mean(rows >= x, axis=0)).min() < _EXTREME)

    def _distances(self, points: Floats) -> Floats:
        squares = (
            np.sum(points**2, axis=1)[:, None] - 2 * points @ self._rows.T + np.sum(self._rows**2, axis=1)
        )
        return np.sqrt(np.maximum(np.partition(squares, _NEIGHBOUR - 1)[:, _NEIGHBOUR - 1], 0))


def nearby_check(table: Floats, posterior: Posterior, prior: Prior) -> Check:
    """`table` has the rows' parameters. If the learner's own checks have doubts, more rows would help too."""
    theta, weights = posterior.theta[:, prior.free], posterior.weights
    offsets = (table[:, prior.free] - weights.mean(theta)) @ whitener(weights.covariance(theta))
    near = min(_NEAR, len(table) - 1)
    reach = float(np.sqrt(np.partition(np.mean(offsets**2, axis=1), near)[near]))
    warn, fail = _SPARSE[posterior.learner or "network"]
    is_rough = any(check.status != "pass" for check in posterior.checks)
    return judge(
        "table-size",
        f"The {near} rows nearest to the posterior reach {reach:.1f} times as far as its own draws (warns "
        f"above {warn:g}{f', fails above {fail:g}' if fail < np.inf else ''}).",
        f"Too few rows lie near the data{' for the other checks to pass' if reach <= warn else ''}, so the "
        f"answer leans on distant ones. Simulate a new table in this narrower box: {_box(posterior, prior)}.",
        warn=reach > warn or is_rough,
        fail=reach > fail,
    )


def _box(posterior: Posterior, prior: Prior) -> str:
    sides, weights = [], posterior.weights
    for marginal, x in zip(prior.marginals, posterior.theta.T, strict=True):
        if sd := float(weights.sd(x)) * (not marginal.fixed):
            ends = [
                *weights.mean(x) + sd * np.array([-_BOX_SDS, _BOX_SDS]),
                *weights.quantile(x, [0.0005, 0.9995]),
            ]
            (low, high), digits = marginal.clip(np.sort(ends)[[0, -1]]), max(1 - int(np.log10(sd) // 1), 0)
            sides.append(f"{marginal.name} from {low:z.{digits}f} to {high:z.{digits}f}")
    return ", ".join(sides)
