"""From what a config declares of its data to their `Measurement`; or a refusal, if the data contradict it."""

from dataclasses import replace

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints, Mask
from abcstable.data.design import Design
from abcstable.data.measured.record import Measurement
from abcstable.data.measured.season import FEWEST_DAYS, Season, has_times_of_day
from abcstable.data.observations import Observations
from abcstable.data.options import FileOptions
from abcstable.data.source import Source
from abcstable.errors import InputError

_OFF_GRID = 1e-3  # of its width; a value may lie so far from a grid, and still be on it
_SAME_STEP = 0.02  # Steps that differ by less, in proportion, count as one length.
_THINNEST = 1e-7  # of an input's spread; if the others leave less unexplained, it is collinear


def measured(series: Observations, options: FileOptions, *, regresses: bool) -> Observations:
    """The series with a design that says how it was measured. If it `regresses`, its inputs are vetted."""
    design, source = series.design or Design.plain(series.values.size), series.source
    values, stored = series.values, design.measurement or Measurement()
    rows = np.arange(design.rows) + 1 if source.rows is None else source.rows
    measurement = declared(options, design.rows)
    _refuse_beyond(values, rows, measurement)
    if options.rounded:
        inner = values[(values > measurement.censored[0]) & (values < measurement.censored[1])]
        measurement = measurement._replace(grid=_grid(inner, options.rounded))
    if options.lags:
        given = stored.given if stored.lags == options.lags else _given(source, rows, options.lags)
        if np.sum(~given) < limits.MIN_VALUES:
            raise InputError(f"data.lags: {options.lags} lags leave too few values to fit. Give fewer.")
        measurement = measurement._replace(given=given, starts=values[given])
    if options.durations:
        durations = stored.durations if stored.durations.size else _durations(source, rows)
        measurement = measurement._replace(durations=durations)
    if options.season:
        measurement = measurement._replace(
            season=stored.season if stored.season.profile.size else _season(values, source)
        )
    if regresses:
        _refuse_idle_inputs(design, options.lags or 0)
    checks = tuple(check for check in series.checks if not (options.durations and check.name == "gaps"))
    return series._replace(design=replace(design, measurement=measurement), checks=checks)


def declared(options: FileOptions, n: int) -> Measurement:
    """As far as it needs no data. A simulated autoregression starts from zeros."""
    lags = options.lags or 0
    censored, truncated = (
        np.array([-np.inf if low is None else low, np.inf if high is None else high])
        for low, high in (options.censored or (None, None), options.truncated or (None, None))
    )
    given, grid = np.arange(n * bool(lags)) < lags, 0.0 if options.rounded else np.nan
    return Measurement(
        lags,
        given,
        np.zeros(lags),
        rounded=options.rounded or 0.0,
        grid=grid,
        censored=censored,
        truncated=truncated,
    )


def usual_step(steps: Floats) -> float:
    """The commonest. If no length stands out, as between trades, it is the median."""
    ordered = np.sort(steps[steps > 0])
    ends = np.searchsorted(ordered, ordered * (1 + 2 * _SAME_STEP), side="right")
    first = int(np.argmax(ends - np.arange(ordered.size)))
    commonest = ordered[first : ends[first]]
    return float(np.median(commonest if commonest.size > 0.1 * ordered.size else ordered))


def repeated(counts: Floats, rows: Ints, name: str) -> Ints:
    """Each row's index, so many times. They are shuffled, since a table of frequencies has no order."""
    for at in np.flatnonzero((counts < 0) | (counts % 1 != 0))[:1]:
        raise InputError(
            f"row {rows[at]}: data.counts: '{name}' is {counts[at]:g}. A count must be a whole number from "
            "0. Correct it; shares must first be multiplied by the number of values."
        )
    if counts.sum() > limits.MAX_VALUES:
        raise InputError(
            f"data.counts: '{name}' adds up to {counts.sum():,.0f}, and the limit is {limits.MAX_VALUES:,}. "
            "Divide the counts, and round them."
        )
    return np.random.default_rng(0).permutation(np.repeat(np.arange(counts.size), counts.astype(int)))


def _refuse_beyond(values: Floats, rows: Ints, measurement: Measurement) -> None:
    for key, (low, high) in (("censored", measurement.censored), ("truncated", measurement.truncated)):
        if (beyond := np.flatnonzero((values < low) | (values > high))).size:
            raise InputError(
                f"data.{key}: {beyond.size:,} of the values lie beyond the limits {low:g} and {high:g}, the "
                f"first in row {rows[beyond[0]]} ({values[beyond[0]]:g}). Correct the limits or the rows."
            )


def _grid(values: Floats, width: float) -> float:
    places = (values - values[:1]) / width
    is_on_grid = values.size and np.abs(places - places.round()).max() < _OFF_GRID
    return float(values[0] - width * np.round(values[0] / width)) if is_on_grid else np.nan


def _given(source: Source, rows: Ints, lags: int) -> Mask:
    """The rows that follow the start of a group, or a row that was skipped."""
    jumps = np.diff(rows)
    is_in_file_order = np.all(jumps > 0) or np.all(jumps < 0)
    starts = np.append(True, is_in_file_order & (np.abs(jumps) > np.median(np.abs(jumps))))
    if source.groups is not None:
        starts[np.cumsum(source.groups)[:-1]] = True
    places = np.arange(rows.size)
    return places - np.maximum.accumulate(places * starts) < lags


def _durations(source: Source, rows: Ints) -> Floats:
    if source.steps is None:
        raise InputError(
            "data.durations is for changes over known lengths of time. Give the levels with a column of "
            "dates or times, and a --transform such as diff."
        )
    for at in np.flatnonzero(~(source.steps > 0))[:1]:
        raise InputError(
            f"data.durations: row {rows[at]} has the same time as the row before, so its change took no "
            "time. Keep one row for each time."
        )
    return source.steps / usual_step(source.steps)


def _season(values: Floats, source: Source) -> Season:
    if source.times is None or not has_times_of_day(source.times):
        raise InputError(
            "data.season is a profile over the time of day, and needs several dated rows on each of "
            f"{FEWEST_DAYS} days or more. Give a column of dates with their times, or remove it."
        )
    return Season.fit(values, source.times, source.steps)


def _refuse_idle_inputs(design: Design, lags: int) -> None:
    names = [*design.regressors, *(f"lag{lag + 1}" for lag in range(lags))]
    for name in (name for name, labels in design.labels.items() if len(labels) == 1):
        raise InputError(f"data.inputs: '{name}' is constant, so delta already holds it. Leave it out.")
    if len(names) > min(limits.PARAMETERS - 4, design.rows / 3):
        raise InputError(
            f"data.inputs: they make {len(names):,} coefficients, counting each label, which is too many for "
            f"{design.rows:,} rows or for one fit. Leave some out, or merge rare labels."
        )
    basis = np.full((design.rows, 1), design.rows**-0.5)
    for at, (name, x) in enumerate(design.regressors.items()):
        if not np.ptp(x):
            raise InputError(f"data.inputs: '{name}' is constant, so delta already holds it. Leave it out.")
        x = (x - x.mean()) / np.linalg.norm(x - x.mean())
        if np.linalg.norm(rest := x - basis @ (basis.T @ x)) < _THINNEST**0.5:
            earlier = np.column_stack([(y - y.mean()) / y.std() for y in [*design.regressors.values()][:at]])
            parts = np.abs(np.linalg.lstsq(earlier, x)[0])
            others = " and ".join(
                f"'{each}'" for each, part in zip(names, parts, strict=False) if part > 0.01 * parts.max()
            )
            raise InputError(
                f"data.inputs: '{name}' is collinear with {others}, so their effects cannot be told apart. "
                "Leave one out."
            )
        basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    for name in (name for name in names if names.count(name) > 1):
        raise InputError(f"data.inputs: two coefficients would be called b_{name}. Rename a column.")
