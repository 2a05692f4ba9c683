"""Where the data differ most from data drawn from the fit, allowing for the number of places searched.

The places are traits of a data set, and most are taken of its innovations. For those, each value is first
measured from what the fit expects in its place, and then what the rows just before it predict is taken out.
So the parameters hardly affect them, and a fit cannot bend to hide them.

Every replicate has a most unusual trait too. So the data's is ranked among those, which needs no theory
and holds however the traits depend on each other.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.data.design import Design
from abcstable.diagnostics.bands import Z_FAIL, sds_off
from abcstable.summaries.features import Features
from abcstable.summaries.series import LONGEST_LAG, OWN_PEAK, autocorrelations, levinson

_FEWEST = 12  # A column with fewer values has only its least and its greatest tested.
_REACH = 5.0  # Residuals are cut at so many of their usual sizes, so that one wild value is no trend.
_NEAR_LAGS = 3
_TAIL_SHARES = (0.0, 0.01, 0.03)
_VALUES_BEYOND = 3  # A tail's share is tested only if it holds so many values.

WARN = 2.6  # sds; a sound fit passes this about once in 200 for each check

_LEVELS = (0.023, 0.159, 0.5, 0.841, 0.977)  # of a normal law at -2, -1, 0, 1 and 2 sds
_CHANCE_RATIO = 0.5  # Among 400 normal values, noise adds up to so much to the ratio of those distances.
_MOST_NAMED = 5
_ADVICE = {
    "fit-trend": "The model lacks a trend or a change over the rows, and its parameters bend to make up for "
    "that. Add it to the model, or fit a stretch of the data that is steady.",
    "fit-memory": "The model misses how rows depend on earlier ones, as with an echo or a season, so its "
    "intervals mislead. Add that lag to it.",
    "fit-extremes": "The model's tails are not those of the data, and extreme rows may sway the fit. Correct "
    "any that are errors. Otherwise change the law of the noise, or let a few rows come from another.",
    "fit-features": "No parameters give data like these, so the posterior depends on which features were "
    "trusted. Look at the report's plots and the priors. If those are right, the model lacks something.",
}

LEVELS = (0.1, 0.3, 0.5, 0.7, 0.9)

_MOST_CONDITIONS, _FEWEST_TRIALS = 16, 10
_MEMORY = 0.1  # Rows whose residuals have more autocorrelation than this are not independent trials.


# Traits of a data set that a wrong model tends to miss: a trend, an echo, or values from another law.


class Trait(NamedTuple):
    check: str
    name: str
    values: Floats  # (data sets,)
    # An extreme is a quantile of some numbers (data sets, k), which belong to these places in the data.
    among: Floats | None = None
    places: Ints | None = None


class Traits:
    def __init__(self, design: Design, reference: Floats) -> None:
        """The `reference` is a few dozen data sets drawn from the fit."""
        self._columns = [_Column(design, at, reference) for at in range(len(design.columns))]

    def __call__(self, datasets: Floats) -> list[Trait]:
        return [trait for column in self._columns for trait in column.traits(datasets)]


class _Column:
    def __init__(self, design: Design, at: int, reference: Floats) -> None:
        self._places = np.flatnonzero(design.cells[1] == at)
        rows = design.cells[0][self._places]
        self._rows, self._name = rows - rows[0], "the data" if design.is_plain else f"'{design.columns[at]}'"
        bounded = np.clip(own := reference[:, self._places], *np.quantile(own, [0.05, 0.95], axis=0))
        self._centre = _shrunk_means(bounded)
        sizes = _shrunk_means(np.abs(bounded - self._centre))
        self._unit = sizes + 0.1 * sizes.mean() + 1e-12 * np.abs(self._centre).max() + 1e-300

    def traits(self, datasets: Floats) -> Iterator[Trait]:
        values, name = datasets[:, self._places], self._name
        yield from self._extremes(values, f"of the values of {name}")
        if (n := self._places.size) < _FEWEST:
            return
        residuals = (values - self._centre) / self._unit
        middle = np.median(residuals, axis=1, keepdims=True)
        residuals = residuals - middle
        typical = _typical_size(residuals)
        bounded = np.clip(residuals, -_REACH * typical, _REACH * typical)

        time = (self._rows - self._rows.mean()) / self._rows[-1]
        rise = (self._centre + self._unit * (middle + bounded)) @ time / (time @ time)
        yield Trait("fit-trend", f"the rise of {name} from first row to last (the trend's slope)", rise)

        correlations = autocorrelations(self._in_rows(bounded), LONGEST_LAG)
        for lag, partial in enumerate(levinson(correlations)[1].T, 1):
            yield Trait("fit-memory", f"the partial autocorrelation of {name} at lag {lag}", partial)

        innovations = residuals.copy()
        for lag, slope in enumerate(levinson(correlations[:, : _NEAR_LAGS + 1])[0].T, 1):
            before = np.pad(self._in_rows(bounded), ((0, 0), (lag, 0)))[:, self._rows]
            innovations -= slope[:, None] * before
        innovations /= _typical_size(innovations)
        innovations[:, :_NEAR_LAGS] = (residuals / typical)[:, :_NEAR_LAGS]  # These have no past to go by.
        yield from self._extremes(innovations, f"of the residuals of {name}, over their usual size,")

        squares = np.minimum(innovations**2, _REACH**2)
        early, late = (half.mean(axis=1) + 1e-9 for half in np.split(squares, [n // 2], axis=1))
        spread = f"the spread (sd) of {name} in the second half, over that in the first,"
        yield Trait("fit-trend", spread, np.sqrt(late / early))
        for lag, each in enumerate(autocorrelations(self._in_rows(np.sqrt(squares)), _NEAR_LAGS).T[1:], 1):
            yield Trait(
                "fit-memory", f"the autocorrelation of the residuals' sizes in {name} at lag {lag}", each
            )

    def _extremes(self, numbers: Floats, of_what: str) -> Iterator[Trait]:
        ordered, n = np.sort(numbers, axis=1), numbers.shape[1]
        for share in _TAIL_SHARES:
            if not share or share * n >= _VALUES_BEYOND:
                rank = int(share * n)
                names = (f"{share:.0%} point", f"{1 - share:.0%} point") if share else ("least", "greatest")
                for name, values in zip(names, (ordered[:, rank], ordered[:, -1 - rank]), strict=True):
                    yield Trait("fit-extremes", f"the {name} {of_what}", values, numbers, self._places)

    def _in_rows(self, values: Floats) -> Floats:
        """Less their mean, and with zeros in the gaps."""
        series = np.zeros((len(values), self._rows[-1] + 1))
        series[:, self._rows] = values - values.mean(axis=1, keepdims=True)
        return series


def _shrunk_means(values: Floats) -> Floats:
    """Each place's mean over the data sets. The places differ only as far as noise cannot explain."""
    means, within = values.mean(axis=0), values - values.mean(axis=1, keepdims=True)
    noise = within.var(axis=0).mean() / max(len(values) - 1, 1)
    return means.mean() + max(1 - noise / (means.var() + 1e-300), 0) * (means - means.mean())


def _typical_size(residuals: Floats) -> Floats:
    """The mean size of each data set's residuals, with the largest tenth cut back."""
    sizes = np.abs(residuals)
    cut = np.quantile(sizes, 0.9, axis=1, keepdims=True)
    return np.minimum(sizes, np.where(cut > 0, cut, np.inf)).mean(axis=1, keepdims=True) + 1e-12


class Misfits(NamedTuple):
    """Each array has an entry for each check."""

    checks: np.ndarray
    names: np.ndarray  # of the worst trait
    counts: Ints  # of the traits tested
    sds: Floats  # how far the worst one stands out, allowing for their number
    drawn: Floats  # (checks, 1 + replicates): its values, the data's first
    culprits: Ints  # (checks, 1 + named): how many values make an extreme, and the places of the worst

    @classmethod
    def of(cls, traits: list[Trait], values: Floats) -> "Misfits":
        """`traits` are the data's, and `values` (1 + replicates, traits) has theirs first."""
        found, z = [], np.abs(_normal_scores(values))
        for check in dict.fromkeys(trait.check for trait in traits):
            own = np.flatnonzero([trait.check == check for trait in traits])
            worst, sds = own[z[0, own].argmax()], float(sds_off(z[:, own].max(axis=1)))
            trait, drawn = traits[worst], values[:, worst]
            found.append((check, trait.name, own.size, sds, drawn, _culprits(trait, drawn)))
        return cls(*map(np.array, zip(*found, strict=True)))

    def judged(self, data: Floats, rows: Ints, noun: str, slack: float = 0.0) -> list[Check]:
        """`rows` has the number of each value's row, which a message calls by that `noun`.

        The memory may be off by `slack` sds.
        """
        verdicts = []
        for check, name, count, sds, drawn, (total, *places) in zip(*self, strict=True):
            sds = max(sds - slack, 0) if check == "fit-memory" else sds
            low, high = np.quantile(drawn[1:], [0.025, 0.975])
            size = np.abs([drawn[0], low, high]).max()
            # There are digits enough to tell the ends apart, and to write 230 in place of 2.3e+02.
            digits = int(np.clip(np.log10(max(100 * (size / (high - low + 1e-300) + 1), 10 * size)), 2, 7))
            seen = (
                f"{name[0].upper()}{name[1:]} is {drawn[0]:z.{digits}g}; in data drawn from the fit, it is "
                f"{low:z.{digits}g} to {high:z.{digits}g}. As the worst of {count:,}, that is "
                f"{sds:.1f} sds off (warns above {WARN}, fails above {Z_FAIL:g})."
            )
            if total and sds > WARN:
                named = ", ".join(f"{noun} {rows[at]} ({data[at]:.4g})" for at in places[:total])
                seen += f" See {named}{f' and {total - len(places):,} more' * int(total > len(places))}."
            verdicts.append(judge(str(check), seen, _ADVICE[check], warn=sds > WARN, fail=sds > Z_FAIL))
        return verdicts


def _normal_scores(values: Floats) -> Floats:
    """Each column on a scale where it is about normal, so that no trait with long tails hides the others.

    On each side a sinh curve is drawn through the quantiles, as for Johnson's (1949) unbounded law.
    """
    lowest, low, middle, high, highest = np.quantile(values, _LEVELS, axis=0)
    distance, is_above = np.abs(values - middle), values > middle
    # A count may have no spread on one side. Then its smallest step counts as two sds.
    step = np.where(distance > 0, distance, np.inf).min(axis=0)
    least = np.maximum(step, 1e-6 * (np.abs(middle) + highest - lowest))  # float32 rounds by about this much
    near = np.maximum(np.where(is_above, high - middle, middle - low), least)
    far = np.maximum(np.where(is_above, highest - middle, middle - lowest), least)
    ratio = np.divide(far, near, out=np.ones_like(far), where=np.isfinite(far))
    bend = np.arccosh(np.clip((ratio - _CHANCE_RATIO) / 2, 1 + 1e-6, 1e6))
    return np.arcsinh(distance / far * np.sinh(2 * bend)) / bend


def _culprits(trait: Trait, drawn: Floats) -> Ints:
    """Of an extreme that lies too far out: the values beyond where the replicates' reach."""
    culprits = np.zeros(1 + _MOST_NAMED, int)
    if trait.among is not None and trait.places is not None:
        numbers, side = trait.among[0], np.sign(drawn[0] - np.median(drawn[1:]))
        if side == np.sign(drawn[0] - np.median(numbers)):
            count = int(np.sum(side * numbers > np.quantile(side * drawn[1:], 0.975)))
            worst = trait.places[np.argsort(-side * numbers, kind="stable")[:_MOST_NAMED]]
            culprits[0], culprits[1 : 1 + worst.size] = count, worst
    return culprits


class MisfitSearch:
    def __init__(
        self, design: Design, reference: Floats, features: Features, in_units: Callable[[Floats], Floats]
    ) -> None:
        """`in_units` takes simulated data sets, such as the `reference`, to the units of the data."""
        self._traits, self._features, self._in_units = Traits(design, in_units(reference)), features, in_units

    def __call__(self, datasets: Floats) -> Floats:
        """(datasets, traits)."""
        return np.column_stack([trait.values for trait in self._all(datasets)])

    def misfits(self, observed: Floats, replicated: Floats) -> Misfits:
        values = np.nan_to_num(np.vstack([self(observed[None]), replicated])).clip(-1e300, 1e300)
        return Misfits.of(self._all(observed[None]), values)

    def _all(self, datasets: Floats) -> list[Trait]:
        with np.errstate(all="ignore"):
            traits, named = self._traits(self._in_units(datasets)), self._features.named(datasets)
        for name, block in ((name, block) for name, block in named.items() if OWN_PEAK not in name):
            columns = np.reshape(block, (len(datasets), -1)).T
            for at, values in enumerate(columns, 1):
                number = f" (number {at} of {len(columns)})" if len(columns) > 1 else ""
                traits.append(Trait("fit-features", name + number, values))
        return traits


# Independent trials under a few conditions: each column's distribution in each, against the fit's.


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
