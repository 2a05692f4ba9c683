"""How much time lies between rows, and whether the size of a value depends on that or on the hour."""

from typing import Literal, NamedTuple

import numpy as np

from abcstable.arrays import Floats, Mask
from abcstable.data.measured.record import Season, days_of, has_times_of_day
from abcstable.data.source import Source

DAY = 86_400.0  # seconds
_SAME_STEP = 0.02  # Steps that differ by less, in proportion, count as one length.
_LONGEST_HOLIDAY = 14 * DAY  # that of the Chinese New Year
_RESTING = 0.25  # A weekday or a time of day with under this share of the usual rows is one of rest.
_FEWEST_MISSED = 8  # The rows of other days that an hour of rest would have had, for it to show.
_LONGER = 1.5  # A step of more usual steps than this has skipped a row.

# Under a stable process, sizes grow at least as the root of the step. Over weekends, daily prices grow with a
# power of 0.2 at most, as measured on stock indices, currencies and oil.
USUAL_POWER, TRADING_POWER = 0.6, 0.2
SEASON_RATIO = 1.5  # A season matters if its wildest hour is so many times as wild as its calmest.
_CLEAR_SDS, _FEWEST_UNEVEN = 2.7, 8  # With these, no daily price file that was tried seems to grow.
_HALF_WAY = 0.25  # between no growth and that of a normal process
_LIKELY_SDS = 2.3  # Steps that change nothing pass this once in a hundred series.
_SEASON_SDS = 3.5


# How much time lies between rows, if the hours and days on which a series always rests are left out.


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


class Growth(NamedTuple):
    """The sizes of the changes grow as this power of their steps."""

    power: float = 0.0
    error: float = np.inf
    uneven: int = 0  # how many steps are not of the usual length

    @classmethod
    def of(cls, values: Floats, lengths: Floats) -> "Growth":
        logs, sizes = np.log(lengths[lengths > 0]), _log_sizes(values)[lengths > 0]
        if not (uneven := int(np.sum(np.abs(logs) > 0.3))) or not np.ptp(logs):
            return cls()
        logs -= logs.mean()
        return cls(logs @ sizes / (logs @ logs), sizes.std() / np.linalg.norm(logs) + 1e-12, uneven)

    @property
    def is_likely(self) -> bool:
        """Whether it is nearer that of a stable process than none. One long gap can show that."""
        return bool(self.power > max(_HALF_WAY, _LIKELY_SDS * self.error))

    @property
    def is_clear(self) -> bool:
        """Whether it is more than prices show over a weekend."""
        return self.uneven >= _FEWEST_UNEVEN and self.power > TRADING_POWER + _CLEAR_SDS * self.error


class Timing(NamedTuple):
    durations: bool | Literal["trading"] = False  # as a config would have it
    growth: Growth = Growth()
    profile: Floats | None = None  # each row's scale, if there is a season


def timing_of(values: Floats, times: np.ndarray | None, steps: Floats | None) -> Timing:
    """Missed rows are allowed for first, then a season with its nights, and only then weekends."""
    if steps is None or not np.ptp(steps):
        return Timing(profile=_profile(values, times, steps))
    usual = usual_step(steps)
    lengths = trading_steps(steps, times, usual)
    in_trading, in_calendar = Growth.of(values, lengths), Growth.of(values, steps / usual)
    has_closures = not np.array_equal(lengths, steps / usual)
    if in_trading.is_likely:
        lengths = np.where(lengths > 0, lengths, 1)
        profile = _profile(values / lengths**USUAL_POWER, times, steps / lengths)
    else:
        profile = _profile(values, times, steps)
    if profile is None and has_closures and in_calendar.is_clear and in_calendar.is_likely:
        return Timing(True, in_calendar)
    if in_trading.is_likely:
        return Timing("trading" if has_closures else True, in_trading, profile)
    return Timing(False, in_calendar if profile is None else in_trading, profile)


def _profile(values: Floats, times: np.ndarray | None, steps: Floats | None) -> Floats | None:
    """It is fitted to every other day, and each of the rest is one test of it.

    So calm and wild spells, which make neighbours alike, are not taken for a season.
    """
    if times is None or not has_times_of_day(times):
        return None
    days, sizes = days_of(times), _log_sizes(values)
    profile = Season.fit(values, times, steps, only=days % 2 == 0).profile
    logs, counts = np.log(profile), np.bincount(days)
    logs -= (np.bincount(days, logs) / counts)[days]
    agreements = np.bincount(days, logs * sizes)[1::2]
    sds = agreements.mean() / (agreements.std(ddof=1) + 1e-12) * agreements.size**0.5
    recurs = sds >= _SEASON_SDS * (1 + 3 / agreements.size)  # Few days make a Student law.
    return profile if recurs and profile.max() >= SEASON_RATIO * np.quantile(profile, 0.1) else None


def _log_sizes(values: Floats) -> Floats:
    """A small offset keeps the zeros of coarse prices from deciding."""
    sizes = np.abs(values - np.median(values))
    return np.log(sizes + 0.1 * np.quantile(sizes, 0.75) + 1e-300)
