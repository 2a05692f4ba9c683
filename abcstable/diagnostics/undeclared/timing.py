"""Does the scale of a value depend on how long its step was, or on the time of day?"""

import numpy as np

from abcstable.arrays import Floats
from abcstable.checks import Check
from abcstable.data.declared import usual_step
from abcstable.data.measured.season import Season, days_of, has_times_of_day

# Under a stable process, sizes grow at least as the root of the step. Over weekends, daily prices grow with a
# power of 0.2 at most, as measured on stock indices, currencies and oil.
_TRADING_POWER, _SPACING_SDS = 0.2, 2.7
_FEWEST_UNEVEN = 8
_SEASON_SDS, _SEASON_RATIO = 3.5, 1.5


def spacing_check(values: Floats, steps: Floats | None, command: str) -> Check | None:
    if steps is None or np.sum(steps > 0) < 2 * _FEWEST_UNEVEN:
        return None
    lengths, sizes = np.log(steps[steps > 0] / usual_step(steps)), _log_sizes(values)[steps > 0]
    if (uneven := int(np.sum(np.abs(lengths) > 0.3))) < _FEWEST_UNEVEN:
        return None
    lengths -= lengths.mean()
    power, error = lengths @ sizes / (lengths @ lengths), sizes.std() / np.linalg.norm(lengths)
    if power < _TRADING_POWER + _SPACING_SDS * error:
        return None
    message = (
        f"{uneven:,} steps are not of the usual length, and the changes grow with it, as its power "
        f"{power:.2f} ± {error:.2f} (warns if clearly above {_TRADING_POWER}). Long steps then pose as heavy "
        f"tails. Give each change its own duration: {command}"
    )
    return Check("spacing", "warn", message)


def season_check(
    values: Floats, times: np.ndarray | None, steps: Floats | None, command: str
) -> Check | None:
    """The profile is fitted to every other day, and each of the rest is one test of it.

    So calm and wild spells, which make neighbours alike, raise no alarm.
    """
    if times is None or not has_times_of_day(times):
        return None
    days, sizes = days_of(times), _log_sizes(values)
    profile = Season.fit(values, times, steps, only=days % 2 == 0).profile
    logs, counts = np.log(profile), np.bincount(days)
    logs -= (np.bincount(days, logs) / counts)[days]
    agreements = np.bincount(days, logs * sizes)[1::2]
    sds = agreements.mean() / (agreements.std(ddof=1) + 1e-12) * agreements.size**0.5
    ratio = profile.max() / np.quantile(profile, 0.1)
    if sds < _SEASON_SDS * (1 + 3 / agreements.size) or ratio < _SEASON_RATIO:  # Few days make a Student law.
        return None
    wildest = np.datetime_as_string(times[profile.argmax()], "m")[-5:]
    message = (
        f"The scale follows the time of day: at {wildest} it is {ratio:.1f} times that of the calmest hours "
        f"(warns above {_SEASON_RATIO}, if it recurs). That season poses as heavy tails, and a forecast "
        f"ignores the hour that it is for. Model it: {command}"
    )
    return Check("season", "warn", message)


def _log_sizes(values: Floats) -> Floats:
    """A small offset keeps the zeros of coarse prices from deciding."""
    sizes = np.abs(values - np.median(values))
    return np.log(sizes + 0.1 * np.quantile(sizes, 0.75) + 1e-300)
