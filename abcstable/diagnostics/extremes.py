"""Checks on the largest and smallest values, which decide much of a heavy-tailed fit."""

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.checks import Check, judge
from abcstable.data.measured.grid import piles

OUTLIER_P = 0.0003  # on each side
_MAX_NAMED = 5
_CLIPPED_FAIL = 0.005


def outlier_checks(data: Floats, extremes: Floats, rows: Ints | None) -> list[Check]:
    """`extremes` (replicates, 2) are the least and greatest of each data set drawn from the fit.

    The log of a heavy-tailed maximum has an exponential tail, which carries the replicates out to
    probabilities that they cannot reach themselves. A light tail is overstated, which is safe.
    """
    median, beyond = np.median(data), np.zeros(data.size, bool)
    for side, reach in zip((-1, 1), extremes.T, strict=True):
        logs = np.log(np.maximum(side * (reach[np.isfinite(reach)] - median), 1e-300))
        start = np.quantile(logs, 0.85)
        limit = start + max(np.mean(logs[logs >= start] - start), 0.05) * np.log(0.15 / OUTLIER_P)
        beyond |= side * (data - median) > np.exp(min(max(limit, logs.max()), 700))
    return [outlier_check(data, beyond, rows)] if beyond.any() else []


def outlier_check(data: Floats, beyond: Mask, rows: Ints | None) -> Check:
    found, median = np.flatnonzero(beyond), np.median(data)
    found = found[np.argsort(-np.abs(data[found] - median))]
    places = [f"value {at + 1} of the series" if rows is None else f"row {rows[at]}" for at in found]
    named = [f"{place} ({data[at]:g})" for place, at in zip(places[:_MAX_NAMED], found, strict=False)]
    more = f" and {found.size - _MAX_NAMED:,} more" if found.size > _MAX_NAMED else ""
    seen = f"The fit would hardly ever give a value as far out as {', '.join(named)}{more} (p < 0.001)."
    advice = "Such a value sways the tails of the fit. If it is an error or a code, correct or remove it."
    return judge("outliers", seen, advice, warn=True)


def clipping_checks(data: Floats) -> list[Check]:
    """A saturated sensor or a price limit repeats the extreme value; rounding repeats its neighbours too."""
    ends, counts = (data.min(), data.max()), piles(data)
    if not any(counts):
        return []
    share, found = sum(counts) / data.size, [*zip(ends, counts, strict=True)]
    limits = ", ".join(repr(float(end)).removesuffix(".0") if count else "null" for end, count in found)
    listed = " and ".join(f"{end:g} occurs {count:,} times" for end, count in found if count)
    return [
        judge(
            "clipping",
            f"The extremes repeat: {listed}, {share:.1%} of the data (fails above {_CLIPPED_FAIL:.1%}).",
            "The data look clipped, by an instrument's range or a cap. The fit takes that limit for a real "
            "value, so its tails are wrong, and may err either way. Say that a value there stands for all "
            f"beyond it, with 'data.censored=[{limits}]'; removing those rows would not restore the tails.",
            fail=share > _CLIPPED_FAIL,
            warn=True,
        )
    ]
