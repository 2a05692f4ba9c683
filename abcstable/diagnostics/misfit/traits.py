"""Traits of a data set that a wrong model tends to miss: a trend, an echo, or values from another law.

Most are taken of the innovations. For those, each value is first measured from what the fit expects in its
place, and then what the rows just before it predict is taken out. So the parameters hardly affect them, and
a fit cannot bend to hide them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.design import Design
from abcstable.summaries.series.lags import LONGEST_LAG, autocorrelations, levinson

_FEWEST = 12  # A column with fewer values has only its least and its greatest tested.
_REACH = 5.0  # Residuals are cut at so many of their usual sizes, so that one wild value is no trend.
_NEAR_LAGS = 3
_TAIL_SHARES = (0.0, 0.01, 0.03)
_VALUES_BEYOND = 3  # A tail's share is tested only if it holds so many values.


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
