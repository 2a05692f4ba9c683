"""Features for a table of unknown kind: few values, several columns, gaps, or known inputs.

- Few values are features themselves, as are their logs if they are positive: whatever is linear in them,
  such as a normal or a Poisson curve's score, is then within the regression's reach.
- Each column gives its level, spread, shape and memory, and the likeliest place of a step in it.
- With inputs, each column is projected on a small basis in them. Σ yᵢ xᵢ is sufficient in any generalised
  linear model, and the residuals tell the noise.
- Pairs of columns give their correlations, at a few lags.
"""

from itertools import combinations

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.data.design import Design
from abcstable.summaries.features import FEW, Features, Named
from abcstable.summaries.generic import Generic
from abcstable.summaries.order import median_and_half_iqr
from abcstable.summaries.series import Rhythm

# Tuned on the benchmark `simulators`. Each feature adds a little noise to the posterior.
_FEW_WITH_LOGS, _LONG_COLUMN = 60, 40
_DEGREE, _INPUT_LAGS, _MOST_CROSSED = 6, 3, 4
_LARGEST = 1e12


class Tabular(Features):
    may_grow = True

    def __init__(self, observed: Floats, design: Design) -> None:
        rows, columns = design.cells
        self._rows, self._places = (
            design.rows,
            [np.flatnonzero(columns == at) for at in range(len(design.columns))],
        )
        self._names = [""] if design.is_plain else [f"for '{name}', " for name in design.columns]
        self._titles = design.columns
        self._in_rows = [rows[places] for places in self._places]
        self._columns = [
            _Column(observed[places], rows[places], [x[rows[places]] for x in design.predictors], design)
            for places in self._places
        ]
        # The features begin with the values, if they are few, and then the logs of those that have them.
        sizes = [
            [
                places.size if column.forms > at else 0
                for column, places in zip(self._columns, self._places, strict=True)
            ]
            for at in (0, 1)
        ]
        spans = np.split(np.arange(np.sum(sizes)), np.cumsum(sizes)[:-1])
        values, logs = spans[: len(self._columns)], spans[len(self._columns) :]
        self._value_columns = [log if log.size else value for value, log in zip(values, logs, strict=True)]
        self._values_and_logs = np.concatenate(values), np.concatenate(self._value_columns)

    def __call__(self, datasets: Floats) -> Floats:
        return np.column_stack([*self.named(datasets).values()]).astype(np.float32)

    def named(self, datasets: Floats) -> Named:
        described = [
            column(datasets[:, places]) for column, places in zip(self._columns, self._places, strict=True)
        ]
        features = {
            subject + name: forms[at]
            for at, name in enumerate(("a scaled value", "the log of a value"))
            for subject, (forms, _, _) in zip(self._names, described, strict=True)
            if at < len(forms)
        }
        for subject, (_, parts, _) in zip(self._names, described, strict=True):
            features |= {subject + name: part for name, part in parts.items()}
        if len(described) > 1 and self._rows > 2:
            features |= self._relations([residuals for _, _, residuals in described])
        return features

    def groups(self, count: int) -> list[Ints]:
        """All; the values; their logs; both; and all but those."""
        values, logs = self._values_and_logs
        parts = (
            np.arange(count),
            values,
            logs,
            np.union1d(values, logs),
            np.arange(logs.max(initial=-1) + 1, count),
        )
        return [np.array(part) for part in dict.fromkeys(tuple(part) for part in parts if part.size)]

    def whole_data(self, count: int) -> Ints:
        return self._values_and_logs[1]

    def value_columns(self) -> list[Ints]:
        return [column for column in self._value_columns if column.size]

    def _relations(self, residuals: list[Floats]) -> Named:
        table = np.zeros((2, len(residuals), len(residuals[0]), self._rows))
        for at, (x, rows) in enumerate(zip(residuals, self._in_rows, strict=True)):
            table[0, at][:, rows], table[1, at][:, rows] = _unit(x), _unit(np.abs(_tamed(x)))
        (values, sizes), found, names = table, {}, [f"'{name}'" for name in self._titles]
        is_narrow = len(values) <= _MOST_CROSSED
        for a, b in combinations(range(len(values)), 2):
            both = f"{names[a]} and {names[b]}"
            found[f"Fisher's z of the correlation of {both}"] = np.arctanh(
                0.999 * np.vecdot(values[a], values[b])
            )
            lags = 2 if is_narrow else 1 if len(values) <= 8 else 0
            for lag in range(1, min(lags + 1, self._rows // 4)):
                for i, j in ((a, b), (b, a)):
                    name = f"the correlation of {names[i]} with {names[j]} at lag {lag}"
                    found[name] = np.vecdot(values[i, :, lag:], values[j, :, :-lag])
            if is_narrow:
                found[f"the correlation of the sizes of {both}"] = np.vecdot(sizes[a], sizes[b])
        return found


class _Column:
    def __init__(self, observed: Floats, rows: Ints, inputs: list[Floats], design: Design) -> None:
        self._median, self._unit = median_and_half_iqr(observed)
        self._are_few = design.size <= FEW
        # Counts get an offset; without one, the log of a zero would say nothing but that.
        is_count = bool(np.all(observed % 1 == 0) and observed.min() >= 0)
        least, most = float(observed.min()), float(observed.max())
        self._has_logs = (least > 0 or is_count) and most > 3 * (least + is_count)
        self._offset = 0.5 if is_count else 1e-3 * least
        has_few_logs = self._has_logs and design.size <= _FEW_WITH_LOGS
        # So many forms of the values are kept as features: none, the values, or those and their logs.
        if self._are_few:
            self.forms = 2 if has_few_logs else 1
        else:
            self.forms = 2 if observed.size < 3 else 0
        is_long = observed.size >= _LONG_COLUMN and len(design.columns) == 1 and not inputs
        self._has_course = observed.size >= 10 and len(inputs) <= 1
        self._generic = Generic(observed) if is_long else None
        self._basis = input_basis(inputs, observed.size, lagged=not self._are_few)
        rhythm = (
            Rhythm((observed - self._median) / self._unit, rows)
            if observed.size >= _LONG_COLUMN and not is_long
            else None
        )
        self._rhythm = rhythm if rhythm and rhythm.stands_out else None

    def __call__(self, values: Floats) -> tuple[list[Floats], Named, Floats]:
        """The forms of its values that are features, its other features, and its residuals from the basis."""
        z = np.clip((values - self._median) / self._unit, -_LARGEST, _LARGEST)
        forms = [z, np.log(np.clip(values, 0, 1e300) + self._offset) if self._has_logs else _tamed(z)]
        kept, features = forms[: self.forms], {}
        level = z @ self._basis
        residuals = z - level @ self._basis.T
        if z.shape[1] < 3:
            return kept, {}, residuals
        if not self._are_few:
            features["a term of the level's course along the inputs or the rows"] = level
            features["a term of the level's course, with the tails cut back"] = forms[1] @ self._basis
            # Where the values have a bound that θ moves, the extremes tell more of it than any mean.
            features["the mean of a group of the sorted values, from the least up"] = _sorted_groups(z)
        for form, what in zip(forms[: 1 + self._has_logs], ("scaled values", "logs"), strict=False):
            features |= self._noise(form, what)
        if self._has_logs and self._has_course:  # steps against level: how many events lie behind a count
            for name, sizes in (("value", values), ("step", np.abs(np.diff(values)))):
                features[f"the log of the mean {name}"] = np.log(
                    sizes.clip(0, 1e150).mean(axis=1) + self._offset
                )
        features |= self._rhythm(z) if self._rhythm else {}
        features |= _change_point(forms[1]) if self._has_course else {}
        return (
            kept,
            features | (self._generic.named(values) if self._generic else _shape(residuals)),
            residuals,
        )

    def _noise(self, form: Floats, what: str) -> Named:
        """Its size about the basis and about a smooth curve, and how that changes along the basis."""
        residuals = form - form @ self._basis @ self._basis.T
        parts = {"residuals": residuals, "steps": np.diff(form), "second differences": np.diff(form, 2)}
        squares = {name: np.mean(x**2, axis=1) + 1e-6 for name, x in parts.items()}
        spread = np.sqrt(squares["residuals"])[:, None]
        return {
            f"the sd of the residuals of the {what}": spread,
            **{f"the log mean square of the {name} of the {what}": np.log(x) for name, x in squares.items()},
            f"a term of how the spread of the {what} changes along the inputs or the rows": np.abs(residuals)
            @ self._basis[:, :5]
            / spread,
        }


def _change_point(x: Floats) -> Named:
    """Where one step in the level would lie: the mean and the sd of its posterior, were the noise normal."""
    n, before = x.shape[1], np.arange(1, x.shape[1])
    explained = np.cumsum(_unit(x), axis=1)[:, :-1] ** 2 * (n / (before * (n - before)))
    logs = -n / 2 * np.log(np.maximum(1 - explained, 1e-6))
    weights = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -30))
    mean, square = (weights @ np.column_stack([before / n, (before / n) ** 2])).T / weights.sum(axis=1)
    return {
        "the likely place of a step in the level, as a share of the rows": mean,
        "the doubt about the place of a step in the level": np.sqrt(np.maximum(square - mean**2, 0)),
    }


def _sorted_groups(x: Floats) -> Floats:
    """Means of groups of the sorted values. The least and the greatest stand alone."""
    n = x.shape[1]
    lower = np.append([0, 1], np.round(np.array([0.03, 0.1, 0.25, 0.5]) * n).astype(int))
    starts = np.union1d(lower, n - lower)[:-1]
    return np.add.reduceat(_tamed(np.sort(x, axis=1)), starts, axis=1) / np.diff(starts, append=n)


def _shape(residuals: Floats) -> Named:
    """Their sorted groups, and short autocorrelations of the residuals and their sizes."""
    n = residuals.shape[1]
    features = {"the mean of a group of the sorted residuals, from the least up": _sorted_groups(residuals)}
    for name, x, lags in (("", _unit(residuals), (1, 2, 3, 4)), ("' sizes", _unit(np.abs(residuals)), (1,))):
        for lag in (lag for lag in lags if n >= 5 * lag):
            features[f"the autocorrelation of the residuals{name} at lag {lag}"] = np.vecdot(
                x[:, lag:], x[:, :-lag]
            )
    return features


def input_basis(inputs: list[Floats], n: int, *, lagged: bool) -> Floats:
    """(n, terms), orthonormal: a constant; each input, their products, and cosines of their ranks.

    Without inputs, the position in the series is the one input.
    """
    scaled = [(x - x.mean()) / (x.std() or 1) for x in map(np.nan_to_num, inputs)]
    terms = [np.ones(n), *scaled]
    if len(scaled) <= _MOST_CROSSED:
        terms += [a * b for a, b in combinations(scaled, 2)]
    for k in range(1, 1 + (_DEGREE if len(scaled) <= 2 else 2)):
        ranks = (np.unique(x, return_inverse=True)[1] for x in scaled or ([np.arange(n)] if lagged else []))
        terms += [np.cos(np.pi * k * (rank + 0.5) / (rank.max() + 1)) for rank in ranks]
    if lagged and len(scaled) <= 2:
        terms += [np.pad(x, (lag, 0))[:n] for x in scaled for lag in range(1, _INPUT_LAGS + 1)]
    basis = np.empty((n, 0))
    for term in terms:
        rest = term - basis @ (basis.T @ term)
        if np.linalg.norm(rest) > 1e-4 * n**0.5 and basis.shape[1] < max(n // 3, 1):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis


def _tamed(z: Floats) -> Floats:
    return np.copysign(np.log1p(np.abs(z)), z)


def _unit(x: Floats) -> Floats:
    centred = x - x.mean(axis=1, keepdims=True)
    return centred / np.sqrt(np.vecdot(centred, centred) + 1e-20)[:, None]
