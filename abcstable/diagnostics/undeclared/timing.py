"""Does the scale depend on a step's length or on the time of day, though the fit does not let it?"""

import numpy as np

from abcstable.checks import Check
from abcstable.data.measured.timing import SEASON_RATIO, TRADING_POWER, Timing


def spacing_check(timing: Timing, command: str) -> Check | None:
    power, error, uneven = timing.growth
    if not timing.growth.is_clear:
        return None
    message = (
        f"{uneven:,} steps are not of the usual length, and the changes grow with it, as its power "
        f"{power:.2f} ± {error:.2f} (warns if clearly above {TRADING_POWER}). Long steps then pose as heavy "
        f"tails. Give each change its own duration: {command}"
    )
    return Check("spacing", "warn", message)


def season_check(timing: Timing, times: np.ndarray | None, command: str) -> Check | None:
    if (profile := timing.profile) is None or times is None:
        return None
    wildest = np.datetime_as_string(times[profile.argmax()], "m")[-5:]
    ratio = profile.max() / np.quantile(profile, 0.1)
    message = (
        f"The scale follows the time of day: at {wildest} it is {ratio:.1f} "
        f"times that of the calmest hours (warns above {SEASON_RATIO}, if it recurs). That season poses as "
        f"heavy tails, and a forecast ignores the hour that it is for. Model it: {command}"
    )
    return Check("season", "warn", message)
