"""Checks on the largest and smallest values, which decide much of a heavy-tailed fit."""

import numpy as np

from abcstable.arrays import Floats, Ints, Mask
from abcstable.checks import Check, judge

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
    more = f" and {found.size - _MAX_NAMED:,} more" * (found.size > _MAX_NAMED)
    seen = f"The fit would hardly ever give a value as far out as {', '.join(named)}{more} (p < 0.001)."
    advice = "Such a value sways the tails of the fit. If it is an error or a code, correct or remove it."
    return judge("outliers", seen, advice, warn=True)


def clipping_checks(data: Floats) -> list[Check]:
    """A saturated sensor or a price limit repeats the extreme value; rounding repeats its neighbours too."""
    values, counts = np.unique(data, return_counts=True)
    least = 2 if values.size > 0.99 * data.size else 3
    piles = [
        (int(inwards[0]), value)
        for inwards, value in ((counts, values[0]), (counts[::-1], values[-1]))
        if inwards[0] >= max(least, 2 * inwards[1:6].max(initial=0))
    ]
    if not piles:
        return []
    share = sum(count for count, _ in piles) / data.size
    piled = [value for _, value in piles]
    limits = ", ".join(
        repr(float(end)).removesuffix(".0") if end in piled else "null" for end in values[[0, -1]]
    )
    listed = " and ".join(f"{value:g} occurs {count:,} times" for count, value in piles)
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
