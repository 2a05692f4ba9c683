"""How much time lies between rows, if the hours and days on which a series always rests are left out."""

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.data.source import Source

DAY = 86_400.0  # seconds
_SAME_STEP = 0.02  # Steps that differ by less, in proportion, count as one length.
_LONGEST_HOLIDAY = 14 * DAY  # that of the Chinese New Year
_RESTING = 0.25  # A weekday or a time of day with under this share of the usual rows is one of rest.
_FEWEST_MISSED = 8  # The rows of other days that an hour of rest would have had, for it to show.
_LONGER = 1.5  # A step of more usual steps than this has skipped a row.


def usual_step(steps: Floats) -> float:
    """The commonest. If no length stands out, as between trades, it is the median."""
    ordered = np.sort(steps[steps > 0])
    if not ordered.size:
        return 1.0
    ends = np.searchsorted(ordered, ordered * (1 + 2 * _SAME_STEP), side="right")
    first = int(np.argmax(ends - np.arange(ordered.size)))
    commonest = ordered[first : ends[first]]
    return float(np.median(commonest if commonest.size > 0.1 * ordered.size else ordered))


def steps_before(source: Source) -> Floats | None:
    """The time from the row before to each row; 0 where there is none before it."""
    if source.steps is not None:
        return source.steps
    if source.times is not None:
        steps = np.diff(source.times, prepend=source.times[:1]) / np.timedelta64(1, "s")
    elif source.clock is not None:
        steps = np.abs(np.diff(source.clock, prepend=source.clock[:1]))
    else:
        return None
    if source.groups is not None:
        steps[np.cumsum(source.groups)[:-1]] = 0
    return steps.clip(0)


def trading_steps(steps: Floats, times: np.ndarray | None, usual: float) -> Floats:
    """In usual steps. A night, a weekend or a holiday is one, and a longer gap counts its open time alone."""
    lengths = steps / usual
    is_long = lengths > _LONGER
    if times is None or usual > 1.1 * DAY or not is_long.any():
        return lengths
    is_closure = is_long & (over_days_of_rest(steps, times) | _over_hours_of_rest(steps, times, usual))
    lengths = np.where(is_closure, 1.0, lengths)
    is_outage = ~is_closure & (steps > DAY) & is_long
    if is_closure.any():
        lengths[is_outage] *= usual * lengths[~is_outage].sum() / steps[~is_outage].sum()
    return np.where(is_outage, np.maximum(lengths, 1), lengths)


def skipped_rows(source: Source) -> np.ndarray | None:
    """How many the timetable has before each row that the data lack. Uneven times have no timetable."""
    if (steps := steps_before(source)) is None or not steps.any():
        return None
    usual = usual_step(steps)
    if np.mean(np.abs(steps / usual - 1) < 0.15) < 1 / 3:
        return None
    return (trading_steps(steps, source.times, usual).round().astype(int) - 1).clip(0)


def over_days_of_rest(steps: Floats, times: np.ndarray) -> Mask:
    """In a series that rests on some day of the week, any short break over midnight is a holiday."""
    days = times.astype("datetime64[D]").astype(int)
    spanned = np.bincount(np.arange(days.min(), days.max() + 1) % 7, minlength=7)
    rates = np.bincount(days % 7, minlength=7)[spanned > 0] / spanned[spanned > 0]
    rests = rates.min() < _RESTING * rates.mean()
    return rests & (_time_of_day(times) < steps) & (steps <= _LONGEST_HOLIDAY)


def _over_hours_of_rest(steps: Floats, times: np.ndarray, usual: float) -> Mask:
    """The steps over hours that have next to no rows on any day."""
    clock = _time_of_day(times)
    ordered = np.sort(np.concatenate([clock - DAY, clock]))
    start, end = clock - steps + usual / 2, clock - usual / 2
    inside = np.searchsorted(ordered, end) - np.searchsorted(ordered, start)
    expected = clock.size * (end - start) / DAY
    return (steps <= DAY) & (expected >= _FEWEST_MISSED) & (inside < _RESTING * expected)


def _time_of_day(times: np.ndarray) -> Floats:
    return (times - times.astype("datetime64[D]")) / np.timedelta64(1, "s")
