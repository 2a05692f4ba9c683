"""How values were measured: their rounding, limits, durations, lags and season."""

from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints, Mask

FEWEST_DAYS = 5

_DAY = 86_400.0  # seconds
_MOST_SLOTS = 288
_CLOSURE = 4  # A step longer than so many slots spans a closure, if such steps often end in the same slot.
_FEWEST_CLOSURES = 3
_SPREAD = 0.85  # the error of a slot's log scale, times the root of its count, for α from 1.5 to 2
_MOST_PROFILES = 4000
_BANDWIDTHS = (0.4, 0.7, 1, 1.5, 2.5, 4, 7, 12, 25)  # in slots

_LONGEST_GAP = 500  # steps; at φ = 0.99, under 1% of a spell of volatility outlasts so many


class Season(NamedTuple):
    profile: Floats = np.empty(0)  # (n,): each row's scale, over the median one
    clock: Floats = np.empty(0)  # the slots of a usual day, in seconds, from the one after the last row's
    scales: Floats = np.empty(0)  # of those slots
    doubt: Floats = np.empty((0, 0))  # times standard normal variables, the errors of those scales' logs

    @classmethod
    def fit(
        cls, values: Floats, times: np.ndarray, steps: Floats | None, only: Mask | None = None
    ) -> "Season":
        """The first change after a closure has a scale of its own. The others' are smoothed.

        With `only`, the other rows get a profile and have no say in it.
        """
        slots, width = slots_of(times, steps)
        kinds, kind, counts = np.unique(slots, return_inverse=True, return_counts=True)
        sizes, order = (
            np.abs(values - np.median(values if only is None else values[only])),
            np.argsort(kind, kind="stable"),
        )
        groups = [
            rows if only is None else rows[only[rows]] for rows in np.split(order, np.cumsum(counts)[:-1])
        ]
        parts = [sizes[rows] if rows.size else sizes[:1000] for rows in groups]
        # The mean with its largest fifth cut back is sharper than the median, and is seldom zero for ticks.
        typical = np.array([np.minimum(part, np.quantile(part, 0.8)).mean() for part in parts])
        logs, is_open = np.log(np.maximum(typical, 0.05 * np.average(typical, weights=counts))), kinds >= 0
        smoother = np.eye(kinds.size)
        smoother[np.ix_(is_open, is_open)] = _smoother(
            kinds[is_open].astype(float), logs[is_open], counts[is_open]
        )
        logs, doubt = smoother @ logs, smoother * _SPREAD / np.sqrt(counts)
        doubt -= np.average(
            doubt, axis=0, weights=counts
        )  # What all the slots share is in the doubt about γ.
        scales = np.exp(logs - np.median(logs[kind]))

        places = np.where(is_open, kinds, ~kinds)
        usual = np.flatnonzero(counts >= np.median(counts[kind]) / 2)
        usual = usual[np.unique(places[usual], return_index=True)[1]]
        usual = np.roll(usual, -np.searchsorted(places[usual], places[kind[-1]], side="right"))
        return cls(scales[kind], width * places[usual], scales[usual], doubt[usual])

    def ahead(self, count: int, theta: Floats) -> Floats:
        """The scales (rows, count) of the next rows. Each draw of θ gets its own draw of the profile."""
        if not self.scales.size:
            return np.ones((1, count))
        scales = self.scales[None]
        if self.doubt.size:
            rng = np.random.default_rng(np.ascontiguousarray(theta[:1]).view(np.uint32).ravel())
            normals = rng.standard_normal((min(len(theta), _MOST_PROFILES), self.doubt.shape[1]))
            scales = scales * np.exp(normals @ self.doubt.T)
        return scales[np.ix_(np.arange(len(theta)) % len(scales), np.arange(count) % scales.shape[1])]


def days_of(times: np.ndarray) -> Ints:
    return np.unique(times.astype("datetime64[D]"), return_inverse=True)[1]


def has_times_of_day(times: np.ndarray | None) -> bool:
    """Whether there are several rows a day, on enough days."""
    if times is None or np.isnat(times).any():
        return False
    return bool(FEWEST_DAYS <= days_of(times).max() + 1 <= times.size / 1.5)


def slots_of(times: np.ndarray, steps: Floats | None) -> tuple[Ints, float]:
    """Each row's slot of the day, as its complement (~) after a closure; and the slots' width in seconds."""
    seconds = (times - times.astype("datetime64[D]")) / np.timedelta64(1, "s")
    gaps = np.abs(np.diff(times, prepend=times[:1]) / np.timedelta64(1, "s"))
    width = max(float(np.median(gaps)), _DAY / _MOST_SLOTS)
    slots = np.round(seconds / width).astype(int)
    is_long = (gaps if steps is None else steps) > _CLOSURE * width
    recurs = np.bincount(slots, is_long)[slots] >= _FEWEST_CLOSURES
    return np.where(is_long & recurs, ~slots, slots), width


def _smoother(x: Floats, y: Floats, counts: Ints) -> Floats:
    """The matrix of local lines, with the bandwidth that best predicts each slot from the others."""
    if x.size < 6:
        return np.eye(x.size)

    def smoother(bandwidth: float) -> Floats:
        offsets = x - x[:, None]
        weights = counts * np.exp(-np.square(offsets / bandwidth) / 2)
        weights = weights / weights.sum(axis=1, keepdims=True)
        mean = np.vecdot(weights, offsets)[:, None]
        variance = np.vecdot(weights, (offsets - mean) ** 2)[:, None] + 0.05
        return weights * (1 - mean * (offsets - mean) / variance)

    def error(matrix: Floats) -> float:
        return float(counts @ (y - matrix @ y) ** 2 / (1 - np.trace(matrix) / x.size + 1e-9) ** 2)

    return min(map(smoother, _BANDWIDTHS), key=error)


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
    censored: Floats = np.array([-np.inf, np.inf])  # (2,), or (2, n) if each row has its own limits
    truncated: Floats = np.array([-np.inf, np.inf])

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite(self.censored).any() or np.isfinite(self.truncated).any())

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

    def for_new_rows(self) -> "Measurement":
        """A limit that differs from row to row is not known for another, which then has none."""
        censored, truncated = (
            np.where((x := ends.reshape(2, -1)).min(axis=1) == x.max(axis=1), x[:, 0], [-np.inf, np.inf])
            for ends in (self.censored, self.truncated)
        )
        return self._replace(censored=censored, truncated=truncated)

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
