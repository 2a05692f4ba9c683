"""Does the size of a value depend on how long its step was, or on the time of day?"""

from typing import Literal, NamedTuple

import numpy as np

from abcstable.arrays import Floats
from abcstable.data.measured.season import Season, days_of, has_times_of_day
from abcstable.data.measured.timetable import trading_steps, usual_step

# Under a stable process, sizes grow at least as the root of the step. Over weekends, daily prices grow with a
# power of 0.2 at most, as measured on stock indices, currencies and oil.
USUAL_POWER, TRADING_POWER = 0.6, 0.2
SEASON_RATIO = 1.5  # A season matters if its wildest hour is so many times as wild as its calmest.
_CLEAR_SDS, _FEWEST_UNEVEN = 2.7, 8  # With these, no daily price file that was tried seems to grow.
_HALF_WAY = 0.25  # between no growth and that of a normal process
_LIKELY_SDS = 2.3  # Steps that change nothing pass this once in a hundred series.
_SEASON_SDS = 3.5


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
