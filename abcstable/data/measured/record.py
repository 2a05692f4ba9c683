"""How each row was measured."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.data.measured.season import Season

_LONGEST_GAP = 500  # steps; at φ = 0.99, under 1% of a spell of volatility outlasts so many


class Measurement(NamedTuple):
    """An array is empty where it does not apply."""

    lags: int = 0
    given: Mask = np.empty(0, bool)  # (n,): the rows that have too few before them, and so are not fitted
    starts: Floats = np.empty(0)  # their values
    durations: Floats = np.empty(0)  # (n,), in usual steps
    skipped: Ints = np.empty(0, int)  # (n,): how many rows of the timetable are missing before each
    season: Season = Season()
    rounded: float = 0.0  # the width of the interval that a value stands for
    grid: float = np.nan  # a point of the grid that the rounded values lie on, if they do
    censored: Floats = np.array([-np.inf, np.inf])
    truncated: Floats = np.array([-np.inf, np.inf])

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite([self.censored, self.truncated]).any())

    @property
    def keys(self) -> list[str]:
        """Those of a config's `data` that it answers to."""
        used = {
            "lags": self.lags,
            "durations": self.durations.size or self.skipped.size,
            "season": self.season.profile.size,
            "rounded": self.rounded,
            "censored": np.isfinite(self.censored).any(),
            "truncated": np.isfinite(self.truncated).any(),
        }
        return [key for key, is_used in used.items() if is_used]

    def snapped(self, values: Floats) -> Floats:
        """Rounded to the grid, if there is one, and then censored."""
        if not np.isnan(self.grid):
            inside = (values > self.censored[0]) & (values < self.censored[1])
            nearest = self.grid + self.rounded * np.round((values - self.grid) / self.rounded)
            values = np.where(inside, nearest, values)
        return np.clip(values, *self.censored)


def places_of(measurement: Measurement | None, n: int) -> Ints:
    """The step at which each value stands, if the rows that are missing take steps too."""
    if not (measurement and measurement.skipped.size):
        return np.arange(n)
    return np.cumsum(1 + np.minimum(measurement.skipped, _LONGEST_GAP) * (np.arange(n) > 0)) - 1
