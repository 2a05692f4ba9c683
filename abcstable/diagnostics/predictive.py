"""Posterior predictive checks: do data drawn from the fit look like the data?"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.data.design import Design
from abcstable.diagnostics.bands import Z_FAIL, Z_WARN, Bands, depends_on_position, positions_among
from abcstable.diagnostics.extremes import outlier_checks
from abcstable.diagnostics.misfit import Conditions, Misfits, MisfitSearch, Trait
from abcstable.inference.weights import Weights
from abcstable.models.base import Model
from abcstable.summaries.base import Summary
from abcstable.summaries.features import Features, Named, finite_summaries
from abcstable.summaries.order import median_and_half_iqr, quantiles

REPORTED_LEVELS = (0.01, 0.05, 0.95, 0.99)

_EDGES = (0.01, 0.05, 0.2, 0.33, 0.44, 0.56, 0.67, 0.8, 0.95, 0.99)
_LAGS = (1, 2, 3)
_FEWEST_REPLICATES, _FEWEST_SIMULATED, _LONG = 20, 40, 20_000
# The first replicates are held whole, to learn what the fit expects in each place.
_HELD_VALUES, _HELD_REPLICATES = 2_000_000, (8, 50)
_FEW_PARAMETERS = 8  # The thresholds of the checks were set on fits of up to so many.
_MEMORY, _FEWEST_FOR_A_LAW = 0.05, 30
_ADVICE = (
    "The fitted law does not describe the data there, so its parameters and risk figures mislead. "
    "Look at the report's plots; check data.column, data.transform and the priors. "
    "If those are right, the model does not suit these data."
)


class Predictive:
    """Replicated data sets, one for each of a few hundred posterior draws.

    Only their summaries are kept, as `arrays`. A run folder stores those, so that it opens without
    running its model. Each has a row for the data and then one for each replicate.
    """

    arrays: dict[str, Floats]

    def __init__(
        self,
        data: Floats,
        theta: Floats,
        weights: Weights,
        rng: np.random.Generator,
        model: Model,
        simulate: Callable[[Floats, Summary], Floats] | None = None,
        features: Features | None = None,
    ) -> None:
        """`simulate` gives the summary of a data set for each row, and may stop early.

        With it and the `features` that the fit used, the replicates are also searched for misfits.
        """
        design = model.design or Design.plain(data.size)
        is_series = (design.is_plain and data.size >= _FEWEST_FOR_A_LAW) or not model.takes_tables
        levels = _levels(data.size) if is_series else np.empty(0)
        by_rank = model.draws_ranks and data.size > _LONG and model.drawn_directly(theta, data.size).all()
        rows = theta[weights.resample(400 if by_rank else int(np.clip(2e7 / data.size, 50, 400)), rng)]
        origin, unit = median_and_half_iqr(data) if model.is_equivariant else (0.0, 1.0)
        residuals = partial(model.residuals, weights.mean(theta))
        standard = (data - origin) / unit
        edges = np.quantile(residuals(standard[None]), _EDGES)
        positions = positions_among(0 if model.independent else data.size)
        describe = (
            partial(_describe, levels, edges, positions) if is_series else partial(_at, edges.size, positions)
        )
        describe = partial(_of, describe, residuals)
        rows = model.rescaled(rows, origin, unit) if model.is_equivariant else rows
        search = None
        if by_rank:
            replicated = _describe_by_rank(model, rows, data.size, levels, edges, rng)
        elif simulate and features:
            reference = simulate(rows[: int(np.clip(_HELD_VALUES / data.size, *_HELD_REPLICATES))], np.array)
            rest, finite = rows[len(reference) :], np.isfinite(reference).all(axis=1)
            if finite.sum() > 1:
                search = MisfitSearch(design, reference[finite], features, partial(_in_units, origin, unit))
            summary = partial(_side_by_side, describe, search) if search else describe
            replicated = (
                np.vstack([finite_summaries(summary, reference), simulate(rest, summary)])
                if len(reference)
                else describe(standard[None])[:0]
            )
        elif simulate:
            replicated = simulate(rows, describe)
        else:
            replicated = model.summaries(rows, data.size, rng.bit_generator, describe)
        own = describe(standard[None])
        described, traits = np.split(replicated[np.isfinite(replicated).all(axis=1)], [own.size], axis=1)
        described = np.vstack([own, described])
        ends = np.cumsum([levels.size, len(_EDGES), positions.size])
        values, below, courses, dependence = np.split(described, ends, axis=1)
        self.arrays = {
            "levels": levels,
            "quantiles": origin + unit * values,
            "below": np.column_stack([below, np.full(len(below), data.size)]),
            "dependence": dependence,
            "simulated": np.array(len(replicated)),
        }
        if (
            self.usable
            and positions.size
            and not (is_series and _looks_independent(courses[1:], dependence[1:]))
        ):
            self.arrays |= Bands.of(design, positions, data[positions], origin + unit * courses[1:])._asdict()
            if conditions := Conditions.of(design, positions, origin + unit * courses):
                self.arrays |= conditions._asdict()
        if search and self.usable:
            self.arrays |= search.misfits(standard, traits)._asdict()

    @classmethod
    def of_features(cls, observed: Named, replicated: Floats) -> Self:
        """For data sets of any length, of which only the features (replicates, features) can be compared."""
        traits = [Trait("fit-features", name, values) for name, values in observed.items()]
        values = np.vstack(
            [np.column_stack([*observed.values()]), replicated[np.isfinite(replicated).all(axis=1)]]
        )
        arrays = dict.fromkeys(("quantiles", "below", "dependence"), values[:, :0])
        arrays |= {"levels": np.empty(0), "simulated": np.array(len(replicated))}
        return cls.stored(
            arrays | (Misfits.of(traits, values)._asdict() if len(values) > _FEWEST_REPLICATES else {})
        )

    @classmethod
    def stored(cls, arrays: dict[str, Floats]) -> Self:
        predictive = cls.__new__(cls)
        keys = (
            "levels",
            "quantiles",
            "below",
            "dependence",
            *({"simulated", *Bands._fields, *Misfits._fields, *Conditions._fields} & arrays.keys()),
        )
        predictive.arrays = {key: arrays[key] for key in keys}
        return predictive

    @property
    def usable(self) -> bool:
        return len(self.arrays["below"]) > _FEWEST_REPLICATES

    @property
    def has_quantiles(self) -> bool:
        """Of one column, which is long enough and has no inputs."""
        return self.usable and bool(self.arrays["levels"].size)

    @property
    def bands(self) -> Bands | None:
        """Unless the model's values are independent draws from one law."""
        return self._part(Bands)

    @property
    def misfits(self) -> Misfits | None:
        return self._part(Misfits)

    @property
    def conditions(self) -> Conditions | None:
        return self._part(Conditions)

    def _part(self, kind: Any) -> Any:
        return kind(*(self.arrays[key] for key in kind._fields)) if kind._fields[0] in self.arrays else None

    def band(self) -> Floats:
        """(4, levels): the data's quantiles, then the median and the 95% interval of the replicates'."""
        observed, replicated = np.split(self.arrays["quantiles"], [1])
        return np.vstack([observed, np.quantile(replicated, [0.5, 0.025, 0.975], axis=0)])

    def cdf(self, x: Floats) -> Floats:
        """The share of all replicated values below x."""
        return np.mean(
            [np.interp(x, row, self.arrays["levels"]) for row in self.arrays["quantiles"][1:]], axis=0
        )

    def quantile_table(self) -> list[dict[str, float]]:
        if not self.has_quantiles:
            return []
        columns = self.band()[:, np.searchsorted(self.arrays["levels"], REPORTED_LEVELS)].T.tolist()
        return [
            dict(zip(("level", "observed", "median", "low", "high"), [level, *column], strict=True))
            for level, column in zip(REPORTED_LEVELS, columns, strict=True)
        ]

    def outlier_checks(self, data: Floats, rows: np.ndarray | None) -> list[Check]:
        return outlier_checks(data, self.arrays["quantiles"][1:, [0, -1]], rows) if self.has_quantiles else []

    def checks(
        self,
        data: Floats | None = None,
        rows: np.ndarray | None = None,
        design: Design | None = None,
        free: int = 0,
    ) -> list[Check]:
        """Counts between fixed edges are compared, since counts are near normal whatever the tails.

        A fit of many `free` parameters follows the data's noise. So the data lie closer to it than its own
        replicates do, and what is left of them alternates. That is allowed for, in sds.
        """
        slack = 0.0 if data is None else 2 * max(free - _FEW_PARAMETERS, 0) / data.size**0.5
        if self.arrays.get("simulated", np.inf) < _FEWEST_SIMULATED:
            return [Check("fit-body", "warn", "The budget left too little to check the fit. Raise it.")]
        if not self.usable:
            seen = "Almost no data set drawn from the fit is finite, so the fit cannot be checked."
            return [Check("fit-body", "fail", f"{seen} Narrow the priors to where the simulator works.")]
        dependence = [_dependence(self.arrays["dependence"])] if self.arrays["dependence"].size else []
        if self.misfits and data is not None:
            cells = (design or Design.plain(data.size)).cells[0]
            numbers, noun = (cells + 1, "value") if rows is None else (rows[cells], "row")
            dependence += self.misfits.judged(data, numbers, noun, slack)
        if self.bands and data is not None:
            return [self.bands.check(data, design or Design.plain(data.size), rows, slack), *dependence]
        if not self.arrays["below"].size:
            return dependence
        below, total = self.arrays["below"][:, :-1], self.arrays["below"][:, -1:]
        between = [f"between the data's {a:.0%} and {b:.0%} points" for a, b in pairwise(_EDGES[1:-1])]
        return [
            _compare("body", np.diff(below[:, 1:-1]), between),
            _compare("lower-tail", below[:, :2], [f"below the data's {p:.0%} point" for p in _EDGES[:2]]),
            _compare(
                "upper-tail", total - below[:, -2:], [f"above the data's {p:.0%} point" for p in _EDGES[-2:]]
            ),
            *dependence,
        ]


class Column:
    """The same summaries for one column of a table of independent rows, which is replicated as a whole."""

    def __init__(self, data: Floats) -> None:
        self.origin, self.unit = median_and_half_iqr(data)
        self._size, self._levels = data.size, _levels(data.size)
        self._edges = (np.quantile(data, _EDGES) - self.origin) / self.unit

    def describe(self, standardised: Floats) -> Floats:
        return _describe(self._levels, self._edges, np.empty(0, int), standardised)

    def predictive(self, described: Floats) -> Predictive:
        values, below = np.split(described, [self._levels.size], axis=1)
        below = np.column_stack([below, np.full(len(below), self._size)])
        arrays = {"levels": self._levels, "quantiles": self.origin + self.unit * values, "below": below}
        return Predictive.stored(arrays | {"dependence": below[:, :0]})


def _of(outer: Summary, inner: Summary, datasets: Floats) -> Floats:
    return outer(inner(datasets))


def _in_units(origin: float, unit: float, datasets: Floats) -> Floats:
    return origin + unit * datasets.astype(float)


def _side_by_side(first: Summary, second: Summary, datasets: Floats) -> Floats:
    return np.hstack([first(datasets), second(datasets)])


def _levels(n: int) -> Floats:
    """From 0 to 1, dense in both tails."""
    tail = np.unique(np.round(np.geomspace(1, 0.1 * n, 25))) / (n - 1)
    return np.unique([*tail, *(1 - tail), *np.linspace(0, 1, 41).round(3), *REPORTED_LEVELS])


def _describe(levels: Floats, edges: Floats, positions: Ints, datasets: Floats) -> Floats:
    ordered = np.sort(datasets, axis=1)
    edges = edges.astype(ordered.dtype)
    parts = [quantiles(ordered, levels.tolist()), np.array([np.searchsorted(row, edges) for row in ordered])]
    if positions.size:
        parts.append(datasets[:, positions])
        lower, median, upper = quantiles(ordered, [0.1, 0.5, 0.9]).T[:, :, None]
        bounded = np.clip(datasets, lower, upper) - median  # the values may have no variance
        for series in (bounded, np.abs(bounded)):
            x = series - series.mean(axis=1, keepdims=True)
            parts += [np.vecdot(x[:, lag:], x[:, :-lag]) / (np.vecdot(x, x) + 1e-300) for lag in _LAGS]
    return np.column_stack(parts)


def _at(skipped: int, positions: Ints, datasets: Floats) -> Floats:
    """As `_describe`, for a table: it has no one law, so only the values themselves count."""
    return np.hstack([np.zeros((len(datasets), skipped)), datasets[:, positions]])


def _looks_independent(courses: Floats, correlations: Floats) -> bool:
    """Whether a simulator that makes no such claim gives independent draws from one law all the same."""
    n = courses.shape[1]
    has_memory = np.abs(correlations.mean(axis=0)).max() > _MEMORY + 1 / n
    return n >= _FEWEST_FOR_A_LAW and not (has_memory or depends_on_position(courses))


def _describe_by_rank(
    model: Model, theta: Floats, n: int, levels: Floats, edges: Floats, rng: np.random.Generator
) -> Floats:
    """The same from order statistics alone. Each edge lies near one, so its count can be interpolated."""
    wanted = np.round(levels * (n - 1)).astype(int)
    ranks = np.union1d(wanted, np.round(np.array(_EDGES) * (n - 1)).astype(int))
    values = model.order_statistics(theta, ranks, n, rng.bit_generator).astype(float)
    below = np.array([np.interp(edges, row, ranks) for row in values])
    return np.hstack([values[:, np.searchsorted(ranks, wanted)], below])


def _compare(part: str, counts: np.ndarray, regions: list[str]) -> Check:
    """counts is (1 + replicates, regions), the data's first."""
    roots = np.sqrt(counts + 3 / 8)  # Anscombe's transform
    z = np.abs(roots[0] - roots[1:].mean(axis=0)) / np.maximum(roots[1:].std(axis=0), 0.5)
    at = int(z.argmax())
    seen = (
        f"The fit expects about {np.median(counts[1:, at]):,.0f} values {regions[at]} and there are "
        f"{counts[0, at]:,.0f}"
    )
    return _verdict(part, seen, z[at], _ADVICE)


def _dependence(correlations: Floats) -> Check:
    expected = correlations[1:].mean(axis=0)
    z = np.abs(correlations[0] - expected) / (correlations[1:].std(axis=0) + 0.01)
    at = int(z.argmax())
    seen = (
        f"The fit expects the {'values' if at < len(_LAGS) else 'sizes of the values'} to have "
        "autocorrelation "
        f"{expected[at]:z.2f} at lag {_LAGS[at % len(_LAGS)]} and they have {correlations[0, at]:z.2f}"
    )
    advice = "The model misses how the values depend on each other, so its intervals mislead. Add that to it."
    return _verdict("dependence", seen, z[at], advice)


def _verdict(part: str, seen: str, z: float, advice: str) -> Check:
    limits = f"(warns above {Z_WARN}, fails above {Z_FAIL:g})"
    return judge(
        f"fit-{part}", f"{seen}: {z:.1f} sds off {limits}.", advice, fail=z > Z_FAIL, warn=z > Z_WARN
    )
