"""From what a config declares of its data to their `Measurement`; or a refusal, if the data contradict it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from abcstable import limits
from abcstable.arrays import Floats, Ints, Mask
from abcstable.checks import Check
from abcstable.data.artefacts import with_its_length
from abcstable.data.design import Design
from abcstable.data.measured.record import FEWEST_DAYS, Measurement, Season, has_times_of_day
from abcstable.data.measured.timing import USUAL_POWER, skipped_rows, trading_steps, usual_step
from abcstable.data.observations import Observations
from abcstable.data.options import FileOptions
from abcstable.data.source import Source
from abcstable.errors import InputError, TooLittleData

_OFF_GRID = 1e-3  # of its width; a value may lie so far from a grid, and still be on it


def measured(
    series: Observations, options: FileOptions, *, has_memory: bool = False, step: float | None = None
) -> Observations:
    """The series with a design that says how it was measured.

    A model that `has_memory` is also told which rows are missing. Groups are given their file's usual `step`.
    """
    design, source, values = series.design or Design.plain(series.values.size), series.source, series.values
    rows = np.arange(design.rows) + 1 if source.rows is None else source.rows
    measurement = declared(options, design.rows, series.limits or _stored_limits(options, design))
    _refuse_beyond(values, rows, measurement)
    if options.rounded:
        inner = values[(values > measurement.censored[0]) & (values < measurement.censored[1])]
        measurement = measurement._replace(grid=_grid(inner, options.rounded))
    if options.lags:
        given = _given(source, rows, options.lags)
        if np.sum(~given) < limits.MIN_VALUES:
            raise TooLittleData(f"data.lags: {options.lags} lags leave too few values to fit. Give fewer.")
        measurement = measurement._replace(given=given, starts=values[given])
    if options.durations and has_memory and (skipped := skipped_rows(source)) is not None:
        measurement = measurement._replace(skipped=skipped)
    if options.durations and not (measurement.skipped.size and source.steps is None):
        in_trading_time = options.durations == "trading" or bool(options.season)
        measurement = measurement._replace(durations=_durations(source, rows, step, in_trading_time))
    if options.season:
        measurement = measurement._replace(season=season_of(values, source, measurement.durations))
    return series._replace(
        design=replace(design, measurement=measurement), checks=tuple(_remaining(series.checks, options))
    )


def _remaining(checks: Sequence[Check], options: FileOptions) -> Iterator[Check]:
    """Reading knew nothing of a limit, at which values may stay; or of durations, which explain a gap."""
    for check in checks:
        if check.name == "gaps" and options.durations:
            if options.durations == "trading":
                yield with_its_length(check)
        elif not (check.name == "stale-values" and options.censored and options.transform == "none"):
            yield check


def declared(options: FileOptions, n: int, columns: Mapping[str, Floats] | None = None) -> Measurement:
    """As far as it needs no data but the `columns` of limits. Simulated lags start from zeros."""

    def limit(end: float | str | None, if_none: float) -> Floats | float:
        if not isinstance(end, str):
            return if_none if end is None else end
        if not columns:
            raise InputError(
                f"The limit '{end}' is a column, and these data have none. Give a number, or a file."
            )
        return np.where(np.isnan(columns[end]), if_none, columns[end])

    lags = options.lags or 0
    censored, truncated = (
        np.array(np.broadcast_arrays(limit(low, -np.inf), limit(high, np.inf)))
        for low, high in (options.censored or (None, None), options.truncated or (None, None))
    )
    given, grid = np.arange(n if lags else 0) < lags, 0.0 if options.rounded else np.nan
    return Measurement(
        lags,
        given,
        np.zeros(lags),
        rounded=options.rounded or 0.0,
        grid=grid,
        censored=censored,
        truncated=truncated,
    )


def _stored_limits(options: FileOptions, design: Design) -> dict[str, Floats]:
    """A run folder's copy keeps each row's limits in its measurement."""
    pairs = (
        zip(getattr(options, key) or (), getattr(design.measurement, key, ()), strict=False)
        for key in ("censored", "truncated")
    )
    return {name: x for pair in pairs for name, x in pair if isinstance(name, str) and np.ndim(x)}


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
            low, high = (np.broadcast_to(end, values.shape)[beyond[0]] for end in (low, high))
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
    if (skipped := skipped_rows(source)) is not None:
        starts |= skipped > 0
    if source.groups is not None:
        starts[np.cumsum(source.groups)[:-1]] = True
    places = np.arange(rows.size)
    return places - np.maximum.accumulate(places * starts) < lags


def _durations(source: Source, rows: Ints, step: float | None, in_trading_time: bool) -> Floats:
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
    step = step or usual_step(source.steps)
    return trading_steps(source.steps, source.times, step) if in_trading_time else source.steps / step


def season_of(values: Floats, source: Source, durations: Floats, only: Mask | None = None) -> Season:
    """With `only`, the other rows get a profile and have no say in it."""
    if source.times is None or not has_times_of_day(source.times):
        raise InputError(
            "data.season is a profile over the time of day, and needs several dated rows on each of "
            f"{FEWEST_DAYS} days or more. Give a column of dates with their times, or remove it."
        )
    if durations.size and source.steps is not None:
        return Season.fit(values / durations**USUAL_POWER, source.times, source.steps / durations, only)
    return Season.fit(values, source.times, source.steps, only)
