"""Changes that no market made: a price carried through a halt, a long gap, and an unadjusted split.

Each looks like ordinary data to a model, and so passes every check of the fit.
"""

import shlex
from typing import NamedTuple

import numpy as np

from abcstable.arrays import Floats, Ints
from abcstable.checks import Check, judge
from abcstable.data.measured.timing import over_days_of_rest
from abcstable.data.values.date_columns import finest_unit, is_monotone
from abcstable.data.values.names import suggests_price

# A holiday that is filled in leaves up to six weekdays. Fewer at the very end already lower a forecast.
_STALE_WARN, _STALE_FAIL, _STALE_AT_END = 7, 10, 3
_BY_CHANCE = 0.01
_LONG_GAP = 8  # usual steps
_NEIGHBOURS, _ISOLATED = 30, 8  # moves on each side, and how many of their sds a split must exceed
_MOST_NAMED, _MOST_DROPPED = 3, 20
_GAP_HARM = "The whole change over a gap counts as one step, and can pose as a heavy tail."


class Levels(NamedTuple):
    """A column in time order, before its transform."""

    values: Floats
    rows: Ints
    joined: np.ndarray  # (n − 1,): whether each row and the next belong to one series
    times: np.ndarray | None = None
    time_name: str = ""
    clock: Floats | None = None  # times that are numbers
    name: str = ""
    were_chosen: bool = False  # by --where, so that rows which are left out are no surprise

    def place(self, at: int) -> str:
        return f"row {self.rows[at]}" + ("" if self.times is None else f" ({self.date(at)})")

    def date(self, at: int) -> str:
        assert self.times is not None
        return str(np.datetime_as_string(self.times[at], finest_unit(self.times)))

    def keeping(self, operator: str, at: int) -> str:
        """The words that tell how to keep the rows on one side of this one."""
        if self.times is None or not self.time_name or "'" in self.time_name:
            return "with --where"
        return f"with --where '{self.time_name}{operator}{self.date(at)}'"

    def without(self, first: int, last: int) -> str:
        """The flag that drops just these rows; with no times, those that have their value."""
        if self.times is not None and self.time_name:
            condition = f"{self.time_name}!={self.date(first)}..{self.date(last)}"
        elif self.clock is not None and self.clock.min() >= 0 and self.time_name:
            low, high = sorted(self.clock[[first, last]])
            condition = f"{self.time_name}!={low:.15g}..{high:.15g}"
        else:
            condition = f"{self.name}!={self.values[last].item()}" if self.name else ""
        return condition and f"--where {shlex.quote(condition)}"


def artefact_checks(levels: Levels, transform: str, *, continuous: bool) -> list[Check]:
    """Counts may stay the same for long, so only continuous values can be stale."""
    are_prices = transform.endswith("returns")
    is_by_size = transform == "none" and is_monotone(levels.values)  # Then equal values stand together.
    found = [_stale(levels) if (continuous or are_prices) and not is_by_size else None]
    if transform != "none":
        found += [_gaps(levels), _splits(levels) if are_prices or suggests_price(levels.name) else None]
    return [check for check in found if check]


def _stale(levels: Levels) -> Check | None:
    unchanged = (np.diff(levels.values) == 0) & levels.joined
    starts, ends = np.flatnonzero(np.diff(unchanged, prepend=False, append=False)).reshape(-1, 2).T
    lengths, is_last = ends - starts, ends == unchanged.size
    counted = lengths + _STALE_AT_END * is_last
    # Coarse prices repeat anyway, as often as they do outside the long runs.
    long = counted >= _STALE_WARN
    repeat = lengths[~long].sum() / max(unchanged.size - lengths[long].sum(), 1)
    runs = np.flatnonzero(long & (np.where(is_last, 1, unchanged.size) * repeat**lengths < _BY_CHANCE))
    if not runs.size:
        return None
    runs = runs[np.argsort(-counted[runs], kind="stable")]
    listed = [
        f"{levels.values[ends[at]]:g} for {lengths[at]:,} rows, from {levels.place(starts[at] + 1)} to "
        f"{levels.place(ends[at])}"
        for at in runs[:_MOST_NAMED]
    ]
    flags = " ".join(filter(None, (levels.without(starts[at] + 1, ends[at]) for at in runs[:_MOST_DROPPED])))
    by_volume = ", or by a column of volumes with --where 'Volume>0'" if suggests_price(levels.name) else ""
    return judge(
        "stale-values",
        f"The value stays at {_joined(listed, runs.size)} (warns from {_STALE_WARN} rows, fails from "
        f"{_STALE_FAIL}; at the end, {_STALE_AT_END} sooner).",
        "A value carried through a halt or an outage poses as perfect calm, so the scale and the risk come "
        f"out too small. Leave those rows out{flags and ' with '}{flags}{by_volume}.",
        fail=counted[runs[0]] >= _STALE_FAIL,
        warn=True,
    )


def _gaps(levels: Levels) -> Check | None:
    if levels.times is None:
        return None
    seconds, days = (
        np.diff(levels.times) * levels.joined / np.timedelta64(1, "s"),
        levels.times.astype("datetime64[D]"),
    )
    if not (seconds > 0).any():
        return None
    usual = np.median(seconds[seconds > 0])
    if seconds.max() <= _LONG_GAP * usual:
        return None
    seconds[over_days_of_rest(seconds, levels.times[1:])] = 0
    if levels.were_chosen:
        jumps = np.abs(np.diff(levels.rows))
        seconds[jumps > _LONG_GAP / 2 * np.median(jumps)] = 0
    # A pause that comes on every other day, such as a lunch break, is part of the timetable.
    recurring = np.sort(seconds)[-min(max(int(np.count_nonzero(np.diff(days))) // 2, 2), seconds.size)]
    gaps = np.flatnonzero(seconds > max(_LONG_GAP * usual, 5 * recurring))
    if not gaps.size:
        return None
    gaps = gaps[np.argsort(-seconds[gaps], kind="stable")]
    listed = [
        f"{seconds[at] / usual:,.0f} usual steps from {levels.place(at)} to {levels.place(at + 1)}"
        for at in gaps[:_MOST_NAMED]
    ]
    return judge(
        "gaps",
        f"There is a gap of {_joined(listed, gaps.size)} (warns above {_LONG_GAP}, but not for a weekend or "
        "a holiday).",
        f"{_GAP_HARM} Fill in the rows, or keep one side of it {levels.keeping('>=', gaps[0] + 1)}.",
        warn=True,
    )


def with_its_length(gaps: Check) -> Check:
    """The same check, for a fit that gives each change its own duration."""
    advice = "The change over it is fitted with its own duration. If rows were lost there, restore them."
    return Check(gaps.name, gaps.status, gaps.message.partition(_GAP_HARM)[0] + advice)


def _splits(levels: Levels) -> Check | None:
    if levels.values.min() <= 0:
        return None
    moves = np.diff(np.log(levels.values)) * levels.joined
    jumps = np.flatnonzero(np.abs(moves) > np.log(1.4))
    jumps = jumps[np.argsort(-np.abs(moves[jumps]), kind="stable")][:100]
    splits = [(at, terms) for at in jumps.tolist() if (terms := _split_terms(moves, at))]
    if not splits:
        return None
    listed = [
        f"{levels.values[at]:g} to {levels.values[at + 1]:g} at {levels.place(at + 1)}, as in a {terms} split"
        for at, terms in splits[:_MOST_NAMED]
    ]
    return judge(
        "splits",
        f"The price jumps from {_joined(listed, len(splits))}.",
        "A split or a change of units is no gain or loss, but makes the tails and the risk far too large. "
        "Unless the move was real, fit an adjusted column such as Adj Close, or keep one side of it "
        f"{levels.keeping('>=', max(at for at, _ in splits) + 1)}.",
        warn=True,
    )


def _split_terms(moves: Floats, at: int) -> str:
    """Such as 2-for-1, if a lone jump is within a day's ordinary move of a whole ratio, or of 3 to 2."""
    size, around = abs(moves[at]), np.abs(moves[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS + 1])
    sd = np.quantile(around, 0.68)
    if size < _ISOLATED * sd:
        return ""
    ratio = round(float(np.exp(min(size, 30))))
    if ratio > 1 and abs(size - np.log(ratio)) < np.clip(4 * sd, 0.02, 0.1):
        return f"{ratio:,}-for-1" if moves[at] < 0 else f"1-for-{ratio:,}"
    # A crash can take a third too, but then seldom stands alone.
    is_alone = np.sum(around > size / 4) == 1
    return "3-for-2" if is_alone and abs(moves[at] + np.log(1.5)) < np.clip(3 * sd, 0.01, 0.024) else ""


def _joined(listed: list[str], count: int) -> str:
    return "; ".join(listed) + (f"; and {count - len(listed):,} more" if count > len(listed) else "")
